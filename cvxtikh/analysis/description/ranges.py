"""Short notations: points, as in ``log:1e-4:10:100``; ends, as in ``0:5``; places, as in ``1,5,10-20``."""

import math
import re
from typing import Any

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.fields.grids import Range
from cvxtikh.files.reading import check_size
from cvxtikh.results import Array


def is_range(value: Any) -> bool:
    """Whether this is meant as a range, perhaps mistyped, and not as a column's or a file's name."""
    return isinstance(value, str) and bool(re.fullmatch(r"(log|lin):.*|[\w.+-]*(:[-+.\deE]+){2,}", value))


def points(text: str, what: str) -> Array:
    """The points of ``lin:first:last:count`` or ``log:first:last:count``."""
    spelt_range = parsed(text, what)
    check_size([spelt_range.length], what)
    return spelt_range.points()


def parsed(text: str, what: str) -> Range:
    """A range, whose length can be checked before its points are made."""
    try:
        spacing, *numbers = text.split(":")
        first, last, length = map(float, numbers)
        if spacing not in ("lin", "linear", "log") or not length.is_integer() or length < 2:
            raise ValueError
        if first == last or not math.isfinite(last - first):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{what} is {text!r}, but a range is lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, with two or "
            "more different points, such as log:1e-4:10:100."
        ) from None
    if spacing == "log" and min(first, last) <= 0:
        raise InputError(
            f"{what} is {text!r}, but the ends of a log range are positive values, not their logarithms, "
            "as in log:1e-4:10:100."
        )
    return Range(spacing, first, last, int(length))


def ends(text: str, what: str) -> tuple[float, float]:
    """The numbers of ``LOW:HIGH``. An end that is left out is infinite."""
    try:
        first, last = text.split(":")
        low, high = float(first.strip() or "-inf"), float(last.strip() or "inf")
    except ValueError:
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"{what} is {text!r}, but must be LOW:HIGH, two numbers of which the first is the smaller. "
            "Either may be left out, as in 0.5: or :20."
        )
    return low, high


def positions(places: Any, length: int, what: str) -> Array:
    """The rising indices, from 0, of places counted from 1: ``3``, ``10-20``, ``30-`` or a list of these."""
    chosen = np.zeros(length, dtype=bool)
    for item in places if isinstance(places, list) else str(places).split(","):
        match = re.fullmatch(r"(\d{1,12})(-(\d{0,12}))?", str(item).strip())
        first = int(match[1]) if match else 0
        last = int(match[3] or length) if match and match[2] else first
        if not 1 <= first <= last <= length:
            raise InputError(f"{what} holds {item!r}; give places from 1 to {length}, as in 1,5,10-20.")
        chosen[first - 1 : last] = True
    return np.flatnonzero(chosen)


def sizes(shape: Any) -> str:
    return " x ".join(map(str, shape))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def spelt(indices: Array, most: int = 8) -> str:
    """The inverse of `positions`, cut short after so many runs."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ",".join(words[:most] + ["..."] * (len(words) > most))
