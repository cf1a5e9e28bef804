"""Smooth terms made of powers of z."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from cvxtikh.results import Array
from cvxtikh.terms.nonsmooth import Intervals
from cvxtikh.terms.smooth import Smooth, newton


@dataclass(frozen=True, eq=False)
class Power(Smooth):
    """``sum weight |z|^p`` for p > 1. Below p = 2 its curvature is infinite at zero."""

    p: float

    def f(self, z: Array) -> float:
        return float(self.weight @ np.abs(z) ** self.p)

    def gradient(self, z: Array) -> Array:
        return self.p * self.weight * np.sign(z) * np.abs(z) ** (self.p - 1)

    def curvature(self, z: Array) -> Array:
        return self.p * (self.p - 1) * self.weight * np.abs(z) ** (self.p - 2)

    def prox(self, z: Array, step: float) -> Array:
        return _shrunk(z, step * self.p * self.weight, self.p - 1)


@dataclass(frozen=True, eq=False)
class HingePower(Power):
    """``sum weight max(z, 0)^p`` for p > 1, such as the squared hinge."""

    def f(self, z: Array) -> float:
        return super().f(np.maximum(z, 0))

    def gradient(self, z: Array) -> Array:
        return super().gradient(np.maximum(z, 0))

    def curvature(self, z: Array) -> Array:
        return np.where(z > 0, super().curvature(np.where(z > 0, z, 1)), 0)

    def prox(self, z: Array, step: float) -> Array:
        return np.where(z > 0, super().prox(z, step), z)

    def pieces(self) -> tuple[list[Smooth], list[Intervals]]:
        if self.p != 2:
            return [self], []
        rows = len(self.b)
        return [], [Intervals(self.A, self.b, np.zeros(rows), np.full(rows, np.inf), 1 / (2 * self.weight))]


@dataclass(frozen=True, eq=False)
class LowPower(Smooth):
    """``sum weight z^p`` for p < 0, and ``-sum weight z^p`` for 0 < p < 1: reciprocals, and minus a root."""

    p: float
    least = 0.0

    def f(self, z: Array) -> float:
        return float(-np.sign(self.p) * self.weight @ z**self.p) if z.min() >= 0 else np.inf

    def gradient(self, z: Array) -> Array:
        return -abs(self.p) * self.weight * z ** (self.p - 1)

    def curvature(self, z: Array) -> Array:
        return abs(self.p) * (1 - self.p) * self.weight * z ** (self.p - 2)

    def prox(self, z: Array, step: float) -> Array:
        # The equation ``v - z = c / v^r`` is concave in v, so Newton's method is monotone from below.
        c = step * abs(self.p) * self.weight
        r = 1 - self.p
        balanced = (c / 2) ** (1 / (1 + r))
        below = np.where(z < -balanced, (c / (2 * np.maximum(-z, balanced))) ** (1 / r), balanced)
        return self._prox_from(np.maximum(below, z), z, step)


@dataclass(frozen=True, eq=False)
class Norm(Smooth):
    """``(sum weight |z|^p)^(1 / p)`` for p > 1; smooth except at z = 0."""

    p: float
    separable = False

    def f(self, z: Array) -> float:
        size = np.abs(z).max() or 1.0
        return float(size * (self.weight @ np.abs(z / size) ** self.p) ** (1 / self.p))

    def gradient(self, z: Array) -> Array:
        return self.weight * np.sign(z) * np.abs(z / (self.f(z) or 1.0)) ** (self.p - 1)

    def curvature(self, z: Array) -> Array:
        if not (norm := self.f(z)):
            return np.full(len(z), np.inf)
        return (self.p - 1) / norm * self.weight * np.abs(z / norm) ** (self.p - 2)

    def coupling(self, z: Array) -> Array:
        return np.sqrt((self.p - 1) / self.f(z)) * self.gradient(z)

    def prox(self, z: Array, step: float) -> Array:
        """Given the norm of the result, the rows are those of `Power`; so search for that norm."""
        top = self.f(z)

        def shrunk(share: float) -> Array:
            return share * top * _shrunk(z / (share * top), step * self.weight / (share * top), self.p - 1)

        def excess(share: float) -> float:
            return self.f(shrunk(share)) / (share * top) - 1

        rounding = np.finfo(float).eps
        if not top or excess(rounding) <= 0:
            return np.zeros(len(z))
        return shrunk(optimize.brentq(excess, rounding, 1, xtol=rounding) if excess(1) < 0 else 1)

    @property
    def family(self) -> Hashable:
        """A sum of two norms is no norm of their joined rows."""
        return self


def _shrunk(z: Array, c: Array, r: float) -> Array:
    """The root of ``v + c sign(v) |v|^r = z``; in logarithms the equation is convex, and nearly linear."""
    size = np.where(z == 0, 1, np.abs(z))
    # With v = z exp(s), the equation is ``log(exp(s) + exp(shift + r s)) = 0``.
    shift = np.log(c) + (r - 1) * np.log(size)

    def step(s: Array) -> Array:
        left = np.logaddexp(s, shift + r * s)
        return left / (r + (1 - r) * np.exp(s - left))

    return z * np.exp(newton(step, np.minimum(0, -shift / r)))
