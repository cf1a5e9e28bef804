"""The profile likelihood of a sum: the least chi-square within the constraints, given ``a.u = t``."""

import numpy as np

from cvxtikh.assess.inequalities import rows_of
from cvxtikh.assess.least_squares import FreeColumns, NonNegative
from cvxtikh.assess.likelihood import REACH, Likelihood, too_large
from cvxtikh.compiler.constraints import LinearConstraints
from cvxtikh.linalg.matrices import MOST_ENTRIES, dense
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection

#: An end counts as infinite beyond this many times the sum that all of u could make.
_FAR = 10.0
#: Constraints enter as rows that weigh this much more than the data (Lawson and Hanson 1974, chapter 22).
_HEAVY = 100.0
#: Newton's method for an end stops within this share of the quantile.
_TOLERANCE = 1e-3
_MOST_STEPS = 100
#: An entry is first tried this many times as far above the fit as the data allowed the one before.
_MORE_ROOM = 1.3
#: The pairs of opposite noise draws that measure the bias. In a pair, what is linear in the noise cancels.
_PAIRS = 3
#: An end is moved outwards if the bias there exceeds the allowance for it by this many standard deviations,
#: which would take a coverage of 95 % down to 92 %. That is repeated at most so many times.
_LEAST_BIAS = 0.5
_MOST_ROUNDS = 4


class Profile:
    """Chi-square within the constraints, as non-negative least squares ``||r - My||^2``.

    An entry of x with a bound is written as that bound plus or minus some y >= 0, every further inequality
    has a slack in y, and the entries without a bound are eliminated.
    """

    def __init__(self, likelihood: Likelihood, limits: LinearConstraints, u: Array) -> None:
        self.likelihood = likelihood
        self.limits = limits
        self._u = u
        size = len(limits.lower)
        has_lower = np.isfinite(limits.lower)
        self._bounded = has_lower | np.isfinite(limits.upper)
        self._signs = np.where(has_lower, 1.0, -1.0)[self._bounded]
        self._origin = np.where(self._bounded, np.where(has_lower, limits.lower, limits.upper), 0.0)
        caps = np.where(has_lower, limits.upper, np.inf)
        inequalities, equalities = rows_of(np.full(size, -np.inf), caps, limits.general)
        self._slacks = len(inequalities.b)
        if (self._slacks + len(equalities.b)) * size > MOST_ENTRIES:
            raise too_large(size)
        rows = np.vstack([dense(inequalities.A), dense(equalities.A)])
        heavy = self._heavy(np.count_nonzero(rows, axis=0) > 0)
        A = np.vstack([heavy * rows, np.pad(likelihood.R, ((0, 0), (0, size - len(u))))])
        self._M = np.hstack([A[:, self._bounded] * self._signs, -np.eye(len(A), self._slacks)])
        self._r = np.r_[-heavy * inequalities.b, -heavy * equalities.b, likelihood.h] - A @ self._origin
        self._free = FreeColumns(A[:, ~self._bounded], REACH * likelihood.size)
        self._unpinned = NonNegative(self._free.remainder(self._M))
        noise = np.random.default_rng(0).standard_normal((len(likelihood.h), _PAIRS))
        self._noise = np.pad(np.c_[noise, -noise], ((len(rows), 0), (0, 0)))
        self._least = _least(self._unpinned, self._free.remainder(self._r))

    @classmethod
    def of(cls, model: Model, fit: Selection) -> "Profile":
        """That of a model as `with_learned_noise` returns it. It is in u itself, even under a link."""
        tangent = model.tangent(fit.solution)
        return cls(Likelihood.of(model, fit, tangent), tangent.limits, fit.u.ravel())

    def ends(self, a: Array, level: float, simulate: bool = True) -> tuple[float, float]:
        """The least and the greatest ``a.u`` that the data allow, widened to hold the fit's value.

        Most of the work is to `simulate` the bias of the constraints.
        """
        if not a.any():
            return 0.0, 0.0
        value = float(a @ self._u)
        far = _FAR * np.abs(a).max() * self.likelihood.size
        pinned = self._pinned(a)
        quantile = np.sqrt(self.likelihood.allowance(level))
        ends = []
        for sign in (-1, 1):
            # The bounds alone may end the sum, as u >= 0 ends an area at zero.
            corner = np.where(sign * a > 0, self.limits.upper[: len(a)], self.limits.lower[: len(a)])
            utmost = float(a[a != 0] @ corner[a != 0])
            start = float(value + sign * min(far, abs(utmost - value)))
            end = (pinned.end if simulate else pinned.approach)(start, sign, quantile)
            ends.append(utmost if end == start else end)
        return min(ends[0], value), max(ends[1], value)

    def highest(self, entries: Array, most: Array, level: float) -> Array:
        """The greatest value that the data allow in each of these entries, up to `most` and the size of u."""
        quantile = np.sqrt(self.likelihood.allowance(level))
        found = np.minimum(most, self._u[entries] + self.likelihood.size)
        room = np.inf
        for k, entry in enumerate(entries):
            pinned = self._pinned(np.eye(1, len(self._u), entry)[0])
            # Neighbours have about the same room, and Newton's method is quick from just beyond the end.
            start = min(found[k], self._u[entry] + _MORE_ROOM * room)
            end = pinned.approach(start, 1, quantile)
            found[k] = pinned.approach(found[k], 1, quantile) if end == start < found[k] else end
            room = max(found[k] - self._u[entry], 0)
        return np.maximum(found, self._u[entries])

    def is_positive(self, a: Array, level: float) -> bool:
        """Whether the data rule out ``a.u <= 0``."""
        return self._pinned(a).signed_root(0.0) < -np.sqrt(self.likelihood.allowance(level))

    def _pinned(self, a: Array) -> "_Pinned":
        a = np.pad(a, (0, len(self._origin) - len(a)))
        estimator, deviation = self._free.estimator(a[~self._bounded])
        weight = 1 / np.hypot(deviation, np.linalg.norm(a) / self._heavy(a != 0))
        row = np.r_[a[self._bounded] * self._signs, np.zeros(self._slacks)] - estimator @ self._M
        r = np.r_[self._free.remainder(self._r), -weight * (a @ self._origin + estimator @ self._r)]
        noise = np.vstack([self._free.remainder(self._noise), -weight * estimator @ self._noise])
        return _Pinned(self._unpinned, weight * row, weight, r, noise, self._least)

    def _heavy(self, used: Array) -> float:
        """The weight of a unit row on these entries of x. Any heavier would only cost digits."""
        columns = self.likelihood.R[:, used[: len(self._u)]]
        return _HEAVY * max(float(np.linalg.norm(columns)), _HEAVY / self.likelihood.size)


class _Pinned:
    """The same problem with one more heavy row, which asks for ``a.x = t``.

    Parameters
    ----------
    row, weight
        That row of M, and how fast its right side grows with t.
    r, noise
        The right side at ``t = 0``; and in each column, what a draw of noise adds to it.
    least
        The least chi-square without that row.
    """

    def __init__(
        self, unpinned: NonNegative, row: Array, weight: float, r: Array, noise: Array, least: float
    ) -> None:
        self._unpinned = unpinned
        self._problem = NonNegative(np.vstack([unpinned.M, row]))
        self._weight = weight
        self._r = r
        self._noise = noise
        self._least = least

    def signed_root(self, t: float) -> float:
        """The root of the rise of chi-square that t costs; negative for a t below the best."""
        return _signed_root(self._problem.residual(self._side(t)), self._least)

    def end(self, start: float, sign: int, quantile: float) -> float:
        """The t, from `start` inwards, where the signed root exceeds its bias by ``sign * quantile``."""
        allowed = 0.0
        for _ in range(_MOST_ROUNDS):
            t = self.approach(start, sign, quantile + allowed)
            if t == start or (bias := sign * self._bias(t)) < allowed + _LEAST_BIAS:
                return t
            allowed = bias
        return self.approach(start, sign, quantile + allowed)

    def approach(self, t: float, sign: int, quantile: float) -> float:
        """Newton's method on the length of the residual, which is convex in t and so never passes the end."""
        target = np.sqrt(self._least + quantile**2)
        for _ in range(_MOST_STEPS):
            left = self._problem.residual(self._side(t))
            if sign * _signed_root(left, self._least) <= (1 + _TOLERANCE) * quantile:
                break
            length = np.linalg.norm(left)
            t -= float(length * (length - target) / (self._weight * left[-1]))
        return t

    def _bias(self, t: float) -> float:
        """The mean of the signed root if the best u with this sum were the truth."""
        exact = self._side(t) - self._problem.residual(self._side(t))
        sides = exact + self._noise.T
        roots = [_signed_root(self._problem.residual(r), _least(self._unpinned, r[:-1])) for r in sides]
        return float(np.mean(roots))

    def _side(self, t: float) -> Array:
        return np.append(self._r[:-1], self._r[-1] + self._weight * t)


def _least(problem: NonNegative, r: Array) -> float:
    return float(np.sum(problem.residual(r) ** 2))


def _signed_root(left: Array, least: float) -> float:
    return float(np.sign(left[-1]) * np.sqrt(max(left @ left - least, 0)))
