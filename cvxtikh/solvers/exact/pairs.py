"""The complementary pairs of the interior-point method: ends of intervals, and cones for the balls.

Both kinds take part in an iteration alike. `linearise` writes their share of D; `aim` subtracts from the
shift the part of z that the step leaves beyond the kink; `follow` completes the step from dy and returns
the length at which it leaves the interior; `guess` marks the rows that are leaving their kink; `advance`
takes the step.
"""

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.exact.instance import Curvature, Instance, scale_of
from cvxtikh.tolerances import TINY

#: A vector in each second-order cone: the heads, one a ball, and the tails, one entry a row.
Conic = tuple[Array, Array]

#: A constraint starts at least this share of x inside its boundary.
_START_SLACK = 1e-3
#: The step that is reported where no boundary is in the way.
_LONGEST_STEP = 1e9


class Ends:
    """Pairs ``v = sign (end - y) > 0`` and ``s > 0``, with ``z - smoothing y = sum sign s`` in each row."""

    def __init__(self, instance: Instance, x: Array, y: Array, z: Array, mu: float) -> None:
        """Start near the centre for the gap mu; this moves the duals of the inequalities off their ends."""
        count = instance.program.count
        upper, lower = (np.isfinite(end[:count]).nonzero()[0] for end in (instance.upper, instance.lower))
        self.row = np.concatenate([upper, lower])
        self.sign = np.concatenate([np.ones(len(upper)), -np.ones(len(lower))])
        self.count = len(self.row)
        self._rows = len(y)
        half = (instance.upper - instance.lower)[self.row] / 2
        beyond = self.sign * z[self.row]
        open_ended = np.isinf(half)
        least = _START_SLACK * scale_of(x, instance.program)
        typical = max(np.abs(beyond[open_ended]).mean(), least) if open_ended.any() else 0
        self.s = np.maximum(beyond, 0) + np.where(open_ended, typical, mu / half)
        self.v = np.where(open_ended, mu / self.s, half)
        end = np.concatenate([instance.upper[upper], instance.lower[lower]])
        y[self.row[open_ended]] = (end - self.sign * self.v)[open_ended]
        self.ds = self.dv = np.zeros(self.count)

    def linearise(self, curvature: Curvature, floor: Array) -> None:
        self._ratio = self.s / self.v
        curvature.d = 1 / (floor + np.bincount(self.row, self._ratio, self._rows))

    def aim(self, shift: Array, target: float | None) -> None:
        if target is None:
            self._left: Array | float = 0.0
        else:
            self._left = (target - self.ds * self.dv) / self.v
            shift -= np.bincount(self.row, self.sign * self._left, self._rows)

    def follow(self, dy: Array) -> float:
        self.dv = -self.sign * dy[self.row]
        self.ds = self._left - self.s - self._ratio * self.dv
        self._rates = self.ds / self.s, self.dv / self.v
        return 1 / max(-self._rates[0].min(), -self._rates[1].min(), 1 / _LONGEST_STEP)

    def gap(self, length: float) -> float:
        return float((self.s + length * self.ds) @ (self.v + length * self.dv) if length else self.s @ self.v)

    def guess(self, side: Array) -> None:
        # Of each pair, the member that the predictor shrinks faster is the one that vanishes.
        leaving = self._rates[1] < self._rates[0]
        side[self.row[leaving]] = self.sign[leaving]

    def advance(self, length: float) -> None:
        self.s += length * self.ds
        self.v += length * self.dv


class Cones:
    """Pairs ``v = (radius, -y)`` and ``s = (t, z - smoothing y)`` in second-order cones.

    The scaling W is Nesterov and Todd's (1997): ``W v = W^-1 s``.
    """

    def __init__(self, instance: Instance, x: Array, y: Array, z: Array, mu: float) -> None:
        self._program = p = instance.program
        self.count = p.groups
        self._tail = slice(p.count, None)
        if self.count:
            radius = instance.upper[p.leader]
            z = z[self._tail]
            self.v: Conic = radius, np.zeros_like(z)
            self.s: Conic = np.sqrt(p.dot(z, z)) + mu / radius, z

    def linearise(self, curvature: Curvature, floor: Array) -> None:
        p = self._program
        s = self.s
        v = self.v
        a = np.sqrt(self._determinant(s))
        b = np.sqrt(self._determinant(v))
        twice = np.sqrt(2 + 2 * (s[0] * v[0] + p.dot(s[1], v[1])) / (a * b))
        self._beta = np.sqrt(a / b)
        self._w = (s[0] / a + v[0] / b) / twice, s[1] / (a * twice)[p.group] - v[1] / (b * twice)[p.group]
        self._middle = self._scaled(v, 1)
        length = np.sqrt(p.dot(self._w[1], self._w[1]))
        curvature.d[self._tail] = 1 / (floor[self._tail] + (a / b)[p.group])
        curvature.direction = self._w[1] / np.maximum(length, TINY)[p.group]
        curvature.radial = 1 / (floor[p.leader] + a / b * (1 + 2 * length**2))

    def aim(self, shift: Array, target: float | None) -> None:
        p = self._program
        self._left: Conic = np.zeros(self.count), np.zeros(len(p.group))
        if target is not None:
            a = self._scaled(self.ds, -1)
            b = self._scaled(self.dv, 1)
            m = self._middle
            head = target - a[0] * b[0] - p.dot(a[1], b[1])
            tail = -a[0][p.group] * b[1] - b[0][p.group] * a[1]
            # Divide by m in the Jordan algebra of the cone.
            first = (m[0] * head - p.dot(m[1], tail)) / self._determinant(m)
            self._left = self._scaled((first, (tail - first[p.group] * m[1]) / m[0][p.group]), 1)
            shift[self._tail] -= self._left[1]

    def follow(self, dy: Array) -> float:
        p = self._program
        w = self._w
        dy = dy[self._tail]
        along = 2 * p.dot(w[1], dy)
        square = self._beta**2
        self.dv: Conic = np.zeros(self.count), -dy
        self.ds: Conic = (
            self._left[0] - self.s[0] + square * along * w[0],
            self._left[1] - self.s[1] + square[p.group] * (dy + along[p.group] * w[1]),
        )
        return 1 / max(self._approach(self.s, self.ds), self._approach(self.v, self.dv), 1 / _LONGEST_STEP)

    def gap(self, length: float) -> float:
        s = _moved(self.s, self.ds, length)
        v = _moved(self.v, self.dv, length)
        return float(s[0] @ v[0] + s[1] @ v[1])

    def guess(self, side: Array) -> None:
        side[self._tail] = (self.ds[0] > -self.s[0] / 2)[self._program.group]

    def advance(self, length: float) -> None:
        self.s = _moved(self.s, self.ds, length)
        self.v = _moved(self.v, self.dv, length)

    def _determinant(self, a: Conic) -> Array:
        length = np.sqrt(self._program.dot(a[1], a[1]))
        return np.maximum(a[0] - length, np.finfo(float).epsneg * a[0]) * (a[0] + length)

    def _scaled(self, a: Conic, power: int) -> Conic:
        """``W a`` or ``W^-1 a``."""
        p = self._program
        w = self._w
        beta = self._beta**power
        along = p.dot(w[1], a[1])
        tail = a[1] + (power * a[0] + along / (1 + w[0]))[p.group] * w[1]
        return beta * (w[0] * a[0] + power * along), beta[p.group] * tail

    def _approach(self, a: Conic, da: Conic) -> float:
        """The reciprocal of the step along da that takes a to the boundary of a cone."""
        p = self._program
        size = np.sqrt(self._determinant(a))
        head = (a[0] * da[0] - p.dot(a[1], da[1])) / size
        tail = da[1] - ((head + da[0]) / (a[0] + size))[p.group] * a[1]
        return float(((np.sqrt(p.dot(tail, tail)) - head) / size).max())


def _moved(a: Conic, da: Conic, length: float) -> Conic:
    return a[0] + length * da[0], a[1] + length * da[1]
