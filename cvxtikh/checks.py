"""Checks of numbers and arrays, with errors that name the argument."""

from typing import Any

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.results import Array


def finite_array(value: Any, name: str, *, allow_complex: bool = False) -> Array:
    """A double-precision copy of an array that is not empty and holds finite numbers only."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; remove them, or fill them and give them zero weight.")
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
            f"{where[0].tolist()}; remove or replace these values."
        )
    return array


def positive(value: Any, name: str) -> float:
    """One finite number above zero."""
    array = finite_array(value, name)
    if array.size != 1 or array.item() <= 0:
        raise InputError(f"{name} must be one positive number, but is {value!r:.60}.")
    return float(array.item())
