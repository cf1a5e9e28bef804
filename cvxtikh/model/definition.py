"""The arguments of a model, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from cvxtikh.checks import finite_array
from cvxtikh.constraints import Constraint
from cvxtikh.errors import InputError
from cvxtikh.fidelities import Fidelity
from cvxtikh.model.forward import Forward
from cvxtikh.model.parts import OnParts, refuse_other_shape
from cvxtikh.operators.suspects import Suspect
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
    offset
        In a linearisation, what is added to ``Ku`` to give the mean of the data, flat and in their units.
    nonlinearity
        What a `NonlinearModel` holds beyond this, which is then its linearisation at the start.
    suspects
        As in the `Operator` that the user gave as K.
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
    offset: Array | None = None
    nonlinearity: Any = None
    suspects: tuple[Suspect, ...] = ()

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


def checked_penalties(penalties: Any, named: dict[str, Part] | None) -> dict[str, Penalty]:
    """Functions of u by name, from a mapping or from a list, whose names are psi1, psi2, ...

    `named` holds the parts of u, if the user's functions take those by name.
    """
    if isinstance(penalties, list | tuple):
        penalties = {f"psi{k}": penalty for k, penalty in enumerate(penalties, 1)}
    if not isinstance(penalties, Mapping) or not penalties:
        raise InputError(
            "penalties must be a list or a mapping with at least one penalty, such as [penalties.l2()]."
        )
    return {str(name): _on_u(psi, named) for name, psi in penalties.items()}


def checked_constraints(constraints: Any, named: dict[str, Part] | None) -> tuple[Constraint, ...]:
    if not isinstance(constraints, list | tuple):
        raise InputError("constraints must be a list of functions, such as [constraints.nonneg()].")
    return tuple(_on_u(constraint, named) for constraint in constraints)


def _on_u(builder: Any, named: dict[str, Part] | None) -> Any:
    takes_parts = callable(builder) and not isinstance(builder, OnParts)
    return OnParts(builder, named) if named and takes_parts else builder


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
    remedy = "mask them (np.ma.masked_invalid), or give them weight 0"
    g = finite_array(g, "g", allow_complex=True, remedy=remedy)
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
