"""The arguments of a model, checked."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxtikh.checks import finite_array
from cvxtikh.constraints import Constraint
from cvxtikh.errors import InputError
from cvxtikh.fidelities import Fidelity, is_poisson
from cvxtikh.model.forward import Forward
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.penalties import Penalty
from cvxtikh.results import Array

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Definition:
    """All of a model but its data. `data_shape` is the shape of g that K expects, if it knows one."""

    forward: Forward
    penalties: dict[str, Penalty]
    constraints: tuple[Constraint, ...]
    shape: Shape
    fidelity: Fidelity | None
    solver: str
    data_shape: Shape | None = None

    def whitened(self, g: Array) -> Array:
        """g as the real, weighted vector that the fidelity sees; an error if it does not suit this model."""
        _refuse_other_shape("g has shape", g.shape, self.data_shape)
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
) -> tuple[Definition, Array]:
    """The arguments of `Model`, as its definition and its data."""
    if weights is not None and covariance is not None:
        raise InputError("Give weights or covariance, not both. To leave out data, mask them in g.")
    if not isinstance(constraints, list | tuple):
        raise InputError("constraints must be a list of functions, such as [constraints.nonneg()].")
    u_shape, g_shape = _operator_shapes(K)
    K = checked_matrix(K)
    g, gaps = checked_data(g, weights, K.shape[0])
    forward = Forward(K, weights, np.iscomplexobj(g), covariance, gaps)
    if forward.whitening is not None and is_poisson(fidelity):
        raise InputError(
            "Poisson counts are independent, but this covariance has correlations. Leave it out, or keep it "
            "with the least-squares fidelity."
        )
    shape = _checked_shape(shape, K.shape[1], u_shape)
    return Definition(
        forward, named_penalties(penalties), tuple(constraints), shape, fidelity, solver, g_shape
    ), g


def named_penalties(penalties: Any) -> dict[str, Penalty]:
    if isinstance(penalties, Mapping) and penalties:
        return {str(name): penalty for name, penalty in penalties.items()}
    if isinstance(penalties, list | tuple) and penalties:
        return {f"psi{k}": penalty for k, penalty in enumerate(penalties, 1)}
    raise InputError(
        "penalties must be a list or a mapping with at least one penalty, such as [penalties.l2()]."
    )


def checked_data(g: Any, weights: Any, rows: int) -> tuple[Array, Array | None]:
    """g with zeros in its gaps; and where they are, or None if it is no masked array and has none."""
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


def _operator_shapes(K: Any) -> tuple[Shape | None, Shape | None]:
    """The shapes of u and of g that an operator was built for, by our names or by those of PyLops."""

    def first(*names: str) -> Shape | None:
        known = (tuple(map(int, shape)) for name in names if np.iterable(shape := getattr(K, name, None)))
        return next((shape for shape in known if len(_squeezed(shape)) > 1), None)

    return first("image_shape", "dims"), first("data_shape", "dimsd")


def _checked_shape(shape: Any, columns: int, expected: Shape | None) -> Shape:
    """The shape of u, which must not contradict the one that K was built for."""
    lengths = np.atleast_1d(columns if shape is None else shape)
    if (
        lengths.dtype.kind not in "iu"
        or lengths.ndim != 1
        or np.any(lengths < 1)
        or lengths.prod() != columns
    ):
        raise InputError(
            f"shape must be whole numbers whose product is the {columns} columns of K, not {shape}."
        )
    if shape is None and expected is not None:
        warnings.warn(
            f"K acts on arrays of shape {expected}, but shape= is left out, so the penalties see u as one "
            f"long row. Give shape={expected}, or shape={columns} if that is what you mean.",
            stacklevel=4,
        )
    _refuse_other_shape("shape is", tuple(lengths.tolist()), expected)
    return tuple(lengths.tolist())


def _refuse_other_shape(label: str, shape: Shape, expected: Shape | None) -> None:
    """Raise if an array with K's number of axes has other lengths, so that its entries would be scrambled."""
    if expected is None:
        return
    lengths = _squeezed(shape)
    if len(lengths) == len(_squeezed(expected)) and lengths != _squeezed(expected):
        raise InputError(
            f"{label} {shape}, but K was built for {expected}, so the entries would be scrambled. Put the "
            "axes in K's order, or build K for this shape."
        )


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


def _squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)
