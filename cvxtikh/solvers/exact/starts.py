"""Earlier minimisers, from which later solves start."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.exact.instance import Point, Result
from cvxtikh.solvers.exact.program import Program
from cvxtikh.solvers.exact.smooth_rows import Expansion
from cvxtikh.tolerances import TINY

#: A search for eta goes back and forth around its best point, so this many of the last solutions are kept;
#: fewer if together they would hold more than `_MOST_ENTRIES` numbers.
_MOST_KEPT = 10
_MOST_ENTRIES = 1e6


@dataclass(frozen=True)
class Start:
    """The minimiser of a program under some weights."""

    program: Program
    weights: Array
    point: Point

    @classmethod
    def of(cls, result: Result) -> "Start":
        return cls(result.instance.program, result.instance.weights, result.point)

    def ratios(self, weights: Array) -> Array:
        """The ratios of other weights to those of this start."""
        return weights / np.maximum(self.weights, TINY)

    def suits(self, program: Program) -> bool:
        """Whether another program has the same rows. Smooth terms need a start within their own domain."""
        same_rows = np.array_equal(program.owner, self.program.owner)
        return same_rows and program.smooth is None and self.program.smooth is None

    def under(self, weights: Array) -> Point:
        """The point, with its duals in proportion to other weights."""
        p = self.program
        ratios = self.ratios(weights)
        smooth = self.point.smooth
        if smooth is not None and p.smooth is not None:
            ratio = ratios[p.smooth.owner]
            smooth = Expansion(smooth.z, ratio * smooth.gradient, ratio * smooth.curvature, smooth.couplings)
        return Point(self.point.x, self.point.y * ratios[p.owner], self.point.side, smooth)


class Starts:
    """The last few minimisers of one program."""

    def __init__(self, size: int) -> None:
        most = int(np.clip(_MOST_ENTRIES / size, 1, _MOST_KEPT))
        #: Each start, after the logarithms of its weights.
        self._kept: deque[tuple[list[float], Start]] = deque(maxlen=most)

    def add(self, result: Result) -> None:
        self._kept.appendleft((_logarithms(result.instance.weights), Start.of(result)))

    def nearest(self, weights: Array) -> Start | None:
        """The one whose weights differ by the least factors; None before the first solve."""
        wanted = _logarithms(weights)
        return min(self._kept, key=lambda kept: math.dist(wanted, kept[0]))[1] if self._kept else None


def _logarithms(weights: Array) -> list[float]:
    """The logarithms of the weights in use, as a list: for so few numbers it is faster than an array."""
    return [math.log(weight) for weight in weights.tolist() if weight]
