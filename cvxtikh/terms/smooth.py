"""The form of the terms that Newton's method can take as they are: twice differentiable in their domain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvxtikh.results import Array
from cvxtikh.terms.nonsmooth import Intervals
from cvxtikh.terms.term import Term
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

#: Newton's method for a prox converges from one side, at worst by one unit of a logarithm a step.
_MOST_STEPS = 100
#: A step this small, relative to the root, leaves an error of its square: the rounding of a double.
_LAST_STEP = 1e-8


@dataclass(frozen=True, eq=False)
class Smooth(Term):
    """A smooth function of z, with a `weight` above zero for each row.

    Its Hessian is ``diag(curvature(z)) - v v'`` with ``v = coupling(z)``.
    """

    weight: Array

    #: Whether f is a sum over its rows. The step of its prox may then differ from row to row.
    separable: ClassVar[bool] = True

    def coupling(self, z: Array) -> Array | None:
        """None if f is separable."""
        return None

    def typical_curvature(self, size: float) -> Array:
        """A curvature above zero for each row, of the order that it has where z is about this size."""
        return self.curvature(np.full(len(self.b), size))

    def pieces(self) -> tuple[list["Smooth"], list[Intervals]]:
        """The same function, with the rows that are piecewise linear or quadratic as `Intervals`."""
        return [self], []

    def _prox_from(self, start: Array, z: Array, step: float) -> Array:
        """The prox by Newton's method, from a start from which that is monotone."""
        return newton(lambda v: (v - z + step * self.gradient(v)) / (1 + step * self.curvature(v)), start)

    def value(self, x: Array) -> float:
        z = self.at(x)
        # Rounding may leave a row that lies on the edge of its domain just outside.
        if np.isfinite(self.least) and self.least - z.min() <= ACCUMULATED_ROUNDING * np.abs(z).max():
            z = np.maximum(z, self.least)
        return self.f(z)


def newton(step: Callable[[Array], Array], start: Array) -> Array:
    """The roots of many scalar equations, given Newton's step and a start from which it is monotone."""
    root = start
    for _ in range(_MOST_STEPS):
        change = step(root)
        root = root - change
        if np.all(np.abs(change) <= _LAST_STEP * np.abs(root) + np.finfo(float).eps * np.abs(start)):
            break
    return root
