"""Which entries of u a user means by a grid or by the name of a part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from cvxtikh.checks import one_of
from cvxtikh.compiler.affine import pulled_back
from cvxtikh.errors import InputError
from cvxtikh.model.convex import Model
from cvxtikh.model.parts import checked_grid, lengths
from cvxtikh.parts import Part, Shape, squeezed, whole
from cvxtikh.results import Array


def located(model: Model, grid: Any = None, name: str | None = None) -> Part:
    """The part with this name, or else the only one that suits the grid; with that grid, or with its own.

    A grid may also be shorter than its part, if the rest are free columns that the user stacked onto K.
    """
    if name is not None:
        one_of(name, "part", model.parts)
    parts = {key: part for key, part in model.parts.items() if name in (None, key)}
    if grid is None:
        suited = {key: part for key, part in parts.items() if part.grid is not None}
    else:
        grid = checked_grid(grid)
        suited = {key: part for key, part in parts.items() if squeezed(part.shape) == lengths(grid)}
    if len(suited) > 1:
        raise InputError(f"The parts {' and '.join(map(repr, suited))} could be meant; name one with part=.")
    if not suited and grid is None:
        raise InputError(f"{name or 'u'} has no grid. Give its points as grid=, here or to Model.")
    if not suited:
        return _covered(model, parts[name] if name else whole(model.shape)["u"], grid)
    (part,) = suited.values()
    if grid is None:
        return part
    # The same points in another unit hold the same amounts, so a density keeps the cells of its own grid.
    return replace(part, grid=grid, quadrature=part.cells if part.density and part.axes else None)


def without_free_columns(model: Model, part: Part) -> Part:
    """A part with no grid, less the entries at either end that no penalty acts on."""
    if part.axes or len(squeezed(part.shape)) > 1:
        return part
    entries = part.entries.start + np.flatnonzero(_acted_on(model, model.names)[part.entries])
    if not len(entries):
        return part
    first, last = entries[[0, -1]].tolist()
    return Part(slice(first, last + 1), (last + 1 - first,))


def shape_under(model: Model, penalty: str) -> Shape:
    """The shape of what a penalty acts on: that of u, or with named parts that of the largest it uses."""
    if not model.definition.by_name:
        return model.shape
    acted_on = _acted_on(model, [penalty])
    return max(model.parts.values(), key=lambda part: part.size * acted_on[part.entries].any()).shape


def _acted_on(model: Model, penalties: Sequence[str]) -> Array:
    """For each entry of u, whether any of these penalties depends on it."""
    random = np.random.default_rng(0)
    return np.any([_gradient(model.penalties[name], model.variable, random) for name in penalties], axis=0)


def _covered(model: Model, part: Part, grid: Any) -> Part:
    """The entries of a part that a grid covers, if those that it leaves out are free columns."""
    shape = lengths(grid)
    if shape == squeezed(part.shape):
        return replace(part, grid=grid)
    if len(shape) == len(squeezed(part.shape)) == 1 and shape[0] < part.size:
        penalised = without_free_columns(model, replace(part, grid=None))
        if penalised.size <= shape[0]:
            start = max(penalised.entries.stop - shape[0], part.entries.start)
            return Part(slice(start, start + shape[0]), shape, grid, part.density)
    raise InputError(
        f"grid has {' x '.join(map(str, shape))} points, but u has shape {part.shape}. Give one position for "
        "each entry of u, as a vector for each axis, leaving out only free terms at its ends, which no "
        "penalty acts on."
    )


def _gradient(expr: Any, u: cp.Variable, random: np.random.Generator, weights: Any = None) -> Array:
    """The gradient of ``weights . expr`` in u, with a random linear map for each atom that is not affine.

    It is zero at just those entries of u that the expression does not depend on.
    """
    total = np.zeros(u.size)
    if not any(variable is u for variable in expr.variables()):
        return total
    if not isinstance(expr, cp.Expression):
        # A constraint or a whole problem, as in CVXPY's indicator and partial_optimize.
        return total + 1
    # A cumulative sum depends on all of its argument, and its matrix would be dense.
    is_followed = isinstance(expr, AffAtom) and not isinstance(expr, cp.cumsum)
    if expr is not u and (not is_followed or any(arg.is_complex() for arg in expr.args)):
        return sum((_gradient(arg, u, random) for arg in expr.args), total)
    weights = random.standard_normal(expr.size) if weights is None else weights
    if expr is u:
        return weights
    return sum((_gradient(arg, u, random, own) for arg, own in pulled_back(expr, weights)), total)
