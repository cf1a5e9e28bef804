"""The arguments of a model, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import sparse

from cvxtikh.checks import finite_array
from cvxtikh.compiler.fidelity import is_poisson
from cvxtikh.constraints import Constraint
from cvxtikh.errors import InputError
from cvxtikh.fidelities import Fidelity
from cvxtikh.model.forward import Forward
from cvxtikh.model.parts import OnParts, named_parts, own_parts, refuse_other_shape, with_grids
from cvxtikh.operators.base import shapes_of
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.parts import Part, Shape
from cvxtikh.penalties import Penalty
from cvxtikh.results import Array

#: The matrix-free solver spends a product with K on each free term beside an image, so they must be few.
_MOST_FREE_TERMS = 100


@dataclass(frozen=True)
class Definition:
    """All of a model but its data.

    Attributes
    ----------
    penalties, constraints
        Functions of u in its `shape`, also where the user's take the parts by name.
    by_name
        Whether the user's builders take a mapping of the parts, as they do if K was one.
    data_shape
        The shape of g that K expects, if it knows one.
    """

    forward: Forward
    penalties: dict[str, Penalty]
    constraints: tuple[Constraint, ...]
    shape: Shape
    fidelity: Fidelity | None
    solver: str
    parts: dict[str, Part]
    by_name: bool
    data_shape: Shape | None

    @property
    def layers(self) -> Shape | None:
        """The number and the shape of the images, if the parts are images of one shape and then free terms.

        The matrix-free solver needs this to treat them as images, since u itself is flat.
        """
        parts = list(self.parts.values())
        images = list(takewhile(lambda part: part.shape == parts[0].shape, parts))
        rest = sum(part.size for part in parts[len(images) :])
        is_hidden = len(self.shape) == 1 and len(parts[0].shape) > 1
        return (len(images), *parts[0].shape) if is_hidden and rest <= _MOST_FREE_TERMS else None

    def with_penalties(self, penalties: Any) -> "Definition":
        """With the user's penalties: a mapping by name, or a list, whose names are psi1, psi2, ..."""
        if isinstance(penalties, list | tuple):
            penalties = {f"psi{k}": penalty for k, penalty in enumerate(penalties, 1)}
        if not isinstance(penalties, Mapping) or not penalties:
            raise InputError(
                "penalties must be a list or a mapping with at least one penalty, such as [penalties.l2()]."
            )
        return replace(self, penalties={str(name): self._on_u(psi) for name, psi in penalties.items()})

    def with_constraints(self, constraints: Any) -> "Definition":
        """With the user's constraints."""
        if not isinstance(constraints, list | tuple):
            raise InputError("constraints must be a list of functions, such as [constraints.nonneg()].")
        return replace(self, constraints=tuple(map(self._on_u, constraints)))

    def _on_u(self, builder: Any) -> Any:
        takes_parts = self.by_name and callable(builder) and not isinstance(builder, OnParts)
        return OnParts(builder, self.parts) if takes_parts else builder

    def real_data(self, g: Array) -> Array:
        """g as the real, weighted vector that the fidelity sees; an error if it does not suit this model."""
        refuse_other_shape("g has shape", g.shape, self.data_shape)
        if np.iscomplexobj(g) and not self.forward.is_complex:
            raise InputError("g is complex, but this model was built for real data; build a new Model.")
        data = self.forward.data(g)
        if not data.any():
            raise InputError(
                "g is all zero, so there is nothing to recover; check that the right data were read."
            )
        return data


def checked_input(
    K: Any,
    g: Any,
    penalties: Any,
    constraints: Sequence[Constraint],
    shape: Any,
    weights: Any,
    covariance: Any,
    fidelity: Fidelity | None,
    solver: str,
    grid: Any,
    density: Any,
) -> tuple[Definition, Array]:
    """The arguments of `Model`, as its definition and its data."""
    if weights is not None and covariance is not None:
        raise InputError("Give weights or covariance, not both. To leave out data, mask them in g.")
    # SciPy's dictionary of keys is a mapping too.
    by_name = isinstance(K, Mapping) and not sparse.issparse(K)
    if by_name:
        matrix, parts, data_shape = named_parts(K, shape)
        shape = (matrix.shape[1],)
    else:
        matrix = checked_matrix(K)
        shape, parts = own_parts(K, matrix.shape[1], shape)
        data_shape = shapes_of(K)[1]
    parts = with_grids(parts, grid, density, default=None if by_name else next(iter(parts)))
    g, gaps = checked_data(g, weights, matrix.shape[0])
    forward = Forward(matrix, weights, np.iscomplexobj(g), covariance, gaps)
    if forward.whitening is not None and is_poisson(fidelity, forward.K.shape[0]):
        raise InputError(
            "Poisson counts are independent, but this covariance has correlations. Leave it out, or keep it "
            "with the least-squares fidelity."
        )
    definition = Definition(forward, {}, (), shape, fidelity, solver, parts, by_name, data_shape)
    return definition.with_penalties(penalties).with_constraints(constraints), g


def checked_data(g: Any, weights: Any, rows: int) -> tuple[Array, Array | None]:
    """g with zeros in place of missing data, and a flat mask of those; None for a plain array with none."""
    gaps = np.ma.getmaskarray(g).ravel() if np.ma.isMaskedArray(g) else None
    if gaps is not None:
        g = g.filled(0)
    if weights is not None and np.size(weights) == np.size(g) and np.asarray(g).dtype.kind in "fc":
        missing = (np.reshape(weights, np.shape(g)) == 0) & ~np.isfinite(np.asarray(g))
        if missing.any():
            g = np.where(missing, 0, g)
            gaps = missing.ravel() if gaps is None else gaps | missing.ravel()
    g = finite_array(
        g, "g", allow_complex=True, remedy="mask them (np.ma.masked_invalid), or give them weight 0"
    )
    if g.size != rows:
        raise InputError(
            f"g has {g.size} values (shape {g.shape}) but K has {rows} rows; give one value for each row."
        )
    return g, gaps


def in_order(values: Any, names: Sequence[str], label: str) -> Any:
    """Values that are given by name, in a mapping or a pandas Series, as a list; others as they are."""
    keys = list(values.keys()) if hasattr(values, "keys") else []
    if not isinstance(values, Mapping) and not any(isinstance(key, str) for key in keys):
        return values
    by_name = {str(key): values[key] for key in keys}
    if len(keys) != len(names) or by_name.keys() != set(names):
        raise InputError(
            f"{label} names {', '.join(map(str, keys)) or 'nothing'}, but the penalties are "
            f"{', '.join(names)}; give one weight for each of these."
        )
    return [by_name[name] for name in names]
