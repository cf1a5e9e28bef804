"""What the fields' default grids are made of."""

from typing import NamedTuple

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: The points of a default grid, which give several to the narrowest peak that such data resolve.
POINTS = 100


class Range(NamedTuple):
    """Points that are evenly spaced ("lin"), or evenly in their logarithm ("log")."""

    spacing: str
    first: float
    last: float
    length: int = POINTS

    def points(self) -> Array:
        spread = np.geomspace if self.spacing == "log" else np.linspace
        return spread(self.first, self.last, self.length)

    def rounded(self) -> str:
        """The range as text, with as many digits as a person would type."""
        return f"{self.spacing}:{self.first:.3g}:{self.last:.3g}:{self.length}"


def positive_span(x: Array) -> tuple[float, float]:
    """The least and the greatest of the points above zero."""
    positive = x[x > 0]
    if len(np.unique(positive)) < 2:
        raise InputError(f"The data have too few points above zero for a default grid. Give {option.grid}.")
    return float(positive.min()), float(positive.max())


def reciprocal_range(x: Array) -> Range:
    """From ``0.1 / max(x)`` to ``10 / min(x)``: a kernel of the product ``x t`` is flat beyond these t."""
    least, greatest = positive_span(x)
    return Range("log", 0.1 / greatest, 10 / least)
