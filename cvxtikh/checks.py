"""Checks of numbers and arrays, with errors that name the argument."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.errors import InputError
from cvxtikh.results import Array


def finite_array(
    value: Any, name: str, *, allow_complex: bool = False, remedy: str = "remove or replace these values"
) -> Array:
    """A double-precision copy of an array that is not empty and holds finite numbers only."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; remove or fill them.")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "SU" or value is None:
            raise TypeError
        array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers in a regular array, but is {value!r:.60}.") from None
    if array.dtype.kind == "c" and not allow_complex:
        raise InputError(f"{name} must be real, but is complex.")
    if array.size == 0:
        raise InputError(f"{name} is empty; give it at least one value.")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        raise InputError(
            f"{name} holds NaN or infinity in {len(where)} of {array.size} places, first at index "
            f"{where[0].tolist()}; {remedy}."
        )
    return array


def positive(value: Any, name: str) -> float:
    """One finite number above zero."""
    array = finite_array(value, name)
    if array.size != 1 or array.item() <= 0:
        raise InputError(f"{name} must be one positive number, but is {value!r:.60}.")
    return float(array.item())


def vector(values: ArrayLike, name: str) -> Array:
    """Return `values` as a 1-D array. A single number, a row and a column all count as vectors."""
    array = finite_array(values, name)
    if array.squeeze().ndim > 1:
        raise InputError(f"{name} has shape {array.shape}; pass a vector.")
    return array.ravel()


def number(value: float, name: str, *, at_least: float = -math.inf) -> float:
    """Return `value` as a finite float within its bound."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    if value < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value}.")
    return float(value)


def integer(value: object, name: str, *, at_least: int = 1) -> int:
    """Return `value` as an int within its bound."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise InputError(f"{name} must be an integer of at least {at_least}, not {value!r}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def sizes(shape: int | Sequence[int]) -> tuple[int, ...]:
    """Return the shape of a signal, image or volume as a tuple."""
    entries = tuple(shape) if np.iterable(shape) else (shape,)
    if not entries:
        raise InputError("shape is empty; pass the shape of u, such as (256, 256).")
    return tuple(integer(entry, "each entry of shape") for entry in entries)


def shaped(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """Return one value for each entry of an array of this shape; a flat `values` is taken in C order."""
    if values.shape == (math.prod(shape),):
        return values.reshape(shape)
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}; give one number, or an array of shape {shape}."
        ) from None


def one_of(value: object, name: str, options: Collection[object]) -> None:
    """Insist that `value` is among `options`."""
    if not isinstance(value, str | Integral) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
