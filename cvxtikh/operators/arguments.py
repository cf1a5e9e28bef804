"""Checks of the numbers, grids and shapes from which operators and test problems are built."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError


def vector(values: ArrayLike, name: str) -> NDArray[np.float64]:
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


def sizes(shape: int | Sequence[int]) -> tuple[int, ...]:
    """Return the shape of a signal, image or volume as a tuple."""
    entries = tuple(shape) if np.iterable(shape) else (shape,)
    if not entries:
        raise InputError("shape is empty; pass the shape of u, such as (256, 256).")
    return tuple(integer(entry, "each entry of shape") for entry in entries)


def one_of(value: object, name: str, options: Collection[object]) -> None:
    """Insist that `value` is among `options`."""
    if not isinstance(value, str | Integral) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
