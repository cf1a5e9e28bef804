"""Smooth terms made of logarithms and exponentials."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cvxtikh.results import Array
from cvxtikh.terms.nonsmooth import Intervals
from cvxtikh.terms.smooth import Smooth


@dataclass(frozen=True, eq=False)
class Poisson(Smooth):
    """``sum weight (counts log(counts / z) - counts + z)``: half the deviance of counts with means z.

    Where a count is zero this is z, and the minimiser may lie on the edge z = 0 of the domain.
    """

    counts: Array
    least = 0.0

    def f(self, z: Array) -> float:
        return float(self.weight @ _divergence(self.counts, z))

    def gradient(self, z: Array) -> Array:
        return self.weight * (1 - self._over(z))

    def curvature(self, z: Array) -> Array:
        return self.weight * self._over(z * z)

    def prox(self, z: Array, step: float) -> Array:
        # The positive root of a quadratic, in the form that does not cancel.
        t = step * self.weight
        shifted = z - t
        total = np.abs(shifted) + np.sqrt(shifted * shifted + 4 * t * self.counts)
        return np.where(shifted > 0, total / 2, 2 * t * self._over(total))

    def typical_curvature(self, size: float) -> Array:
        """The curvature at means that are in proportion to the counts."""
        counts = np.maximum(self.counts, self.counts.min(where=self.counts > 0, initial=self.counts.max()))
        return self.weight * (counts.mean() / size) ** 2 / counts if counts.any() else self.weight / size

    def pieces(self) -> tuple[list[Smooth], list[Intervals]]:
        if self.counts.all():
            return [self], []
        zeros = self.rows(np.flatnonzero(self.counts == 0))
        edge = Intervals(zeros.A, zeros.b, np.full(len(zeros.b), -np.inf), zeros.weight, zeros.counts)
        return [self.rows(np.flatnonzero(self.counts))] if self.counts.any() else [], [edge]

    def _over(self, values: Array) -> Array:
        return np.divide(self.counts, values, out=np.zeros(len(values)), where=self.counts > 0)


@dataclass(frozen=True, eq=False)
class Entropy(Smooth):
    """``sum weight (z log(z / default) - z + default)``."""

    default: Array
    least = 0.0

    def f(self, z: Array) -> float:
        return float(self.weight @ _divergence(z, self.default))

    def gradient(self, z: Array) -> Array:
        return self.weight * np.log(z / self.default)

    def curvature(self, z: Array) -> Array:
        return self.weight / z

    def prox(self, z: Array, step: float) -> Array:
        t = step * self.weight
        return t * special.wrightomega(z / t + np.log(self.default / t))


@dataclass(frozen=True, eq=False)
class Exponential(Smooth):
    """``sum weight exp(z)``."""

    def f(self, z: Array) -> float:
        return float(self.weight @ np.exp(z))

    def gradient(self, z: Array) -> Array:
        return self.weight * np.exp(z)

    def curvature(self, z: Array) -> Array:
        return self.gradient(z)

    def typical_curvature(self, size: float) -> Array:
        return self.weight

    def prox(self, z: Array, step: float) -> Array:
        log_t = np.log(step * self.weight)
        omega = special.wrightomega(z + log_t)
        # Both forms are the same number; the second does not cancel for a large z.
        return np.where(omega < 1, z - omega, np.log(np.maximum(omega, 1)) - log_t)


@dataclass(frozen=True, eq=False)
class Logistic(Smooth):
    """``sum weight log(1 + exp(z))``."""

    def f(self, z: Array) -> float:
        return float(self.weight @ np.logaddexp(0, z))

    def gradient(self, z: Array) -> Array:
        return self.weight * special.expit(z)

    def curvature(self, z: Array) -> Array:
        return self.gradient(z) * special.expit(-z)

    def typical_curvature(self, size: float) -> Array:
        return self.weight / (4 + size)

    def prox(self, z: Array, step: float) -> Array:
        # The equation has its inflection at zero, so Newton's method is monotone from there.
        return self._prox_from(np.zeros(len(z)), z, step)


def _divergence(a: Array, b: Array) -> Array:
    """``a log(a / b) - a + b``, without the cancellation that large, close a and b would bring."""
    difference = a - b
    close = np.abs(difference) < b / 2
    ratio = np.divide(difference, b, out=np.zeros(len(b)), where=close)
    return np.where(close, a * np.log1p(ratio) - difference, special.kl_div(a, b))
