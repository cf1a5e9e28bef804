"""Mehrotra's (1992) predictor-corrector method, condensed to one Newton matrix in x: it needs no good start.

Each finite end of an interval, and each ball, is a complementary pair: the room ``v`` that the dual has
left, and the part ``s`` of z that lies beyond the kink. Eliminating the pairs leaves
``dy = D (A dx + shift)`` with a block-diagonal D. As soon as the active set shows, the active-set method
takes over, so that zeros and flat stretches are exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.linalg.inverses import Factor
from cvxtikh.linalg.matrices import largest
from cvxtikh.results import Array
from cvxtikh.solvers.exact.active_set import active_set
from cvxtikh.solvers.exact.instance import Curvature, Instance, Point, Result, scale_of
from cvxtikh.solvers.exact.pairs import Cones, Ends
from cvxtikh.tolerances import TINY

#: The largest certificate that is accepted: both the KKT residual and the last Newton step, relative to x.
ACCURACY = 1e-6
#: Minimisers may tie, as when no datum tells where TV should put a jump. No Newton step settles that, so a
#: point is also accepted if it is the exact minimiser for penalties whose subgradients change by this share.
_BACKWARD_ERROR = 1e-9
#: D is capped at this multiple of the problem's curvature, which keeps the Newton matrix factorisable.
_CAP = 1e10
#: The method takes 10 to 40 iterations; beyond this many, it never recovers.
_MOST_ITERATIONS = 100
#: A step goes this share of the way to the boundary.
_TO_BOUNDARY = 0.99
#: After a step shorter than this, the method has jammed.
_LEAST_LENGTH = 1e-6
#: Below this relative duality gap, an iterate may be a result.
_SMALL_GAP = 1e-8
#: Below this gap, rounding may spoil an iterate.
_ROUNDED_GAP = 1e-14
#: Below this gap, nothing but rounding is left.
_LEAST_GAP = 1e-17
#: The active-set method is tried for this many rounds each time that the gap has fallen by `_CROSSOVER_GAP`.
#: If more than `_SETTLED_SHARE` of the rows changed sides in the last step, it waits until the gap has fallen
#: by `_UNSETTLED_GAP` as well.
_CROSSOVER_ROUNDS = 4
_CROSSOVER_GAP = 1e-2
_SETTLED_SHARE = 0.02
_UNSETTLED_GAP = 1e-3
#: The iteration stops at a certificate this good, or after `_PATIENCE` iterates that did not improve it.
_AMPLE_ACCURACY = 1e-9
_PATIENCE = 4
#: In the problem that gives the start, a constraint is a square this many times weaker than the others.
_START_STEPS = 1e4
#: The duality gap at the start is at least what an error of this share of x would cause.
_LEAST_START_ERROR = 1e-10


@dataclass(frozen=True)
class Iterate:
    """A point with a guess of its active set, the relative gap, and the predicted relative error of x."""

    point: Point
    gap: float
    error: float
    factor: Factor


def interior_point(instance: Instance) -> Result:
    """Follow the central path until the active-set method can finish, or else to its end."""
    best: Result | None = None
    tied: Result | None = None
    next_try = _CROSSOVER_GAP
    side = None
    stale = 0
    for iterate in _central_path(instance):
        point = iterate.point
        settled = side is not None and np.count_nonzero(side != point.side) <= _SETTLED_SHARE * len(side)
        side = point.side
        if iterate.gap <= next_try * (1 if settled else _UNSETTLED_GAP):
            next_try = _CROSSOVER_GAP * iterate.gap
            if result := active_set(instance, point, _CROSSOVER_ROUNDS):
                return result
        if iterate.gap <= _SMALL_GAP:
            residual = max(iterate.gap, instance.kkt_residual(point.x, point.y, instance.at(point.x)))
            optimality = max(residual, iterate.error)
            if optimality > ACCURACY:
                backward = max(residual, instance.backward_error(point.x, point.y))
                if backward <= _BACKWARD_ERROR:
                    tied = Result(instance, point, backward, iterate.factor, tied=True)
            stale += optimality <= ACCURACY or iterate.gap <= _ROUNDED_GAP
            if best is None or optimality < best.optimality:
                best = Result(instance, point, optimality, iterate.factor)
                stale = 0
            if stale > _PATIENCE or best.optimality <= _AMPLE_ACCURACY:
                break
    if best is None:
        raise SolveError("the interior-point method did not converge")
    if best.optimality <= ACCURACY:
        return best
    if tied is None:
        raise SolveError(f"it reached a relative accuracy of {best.optimality:.1e}, not {ACCURACY:.0e}")
    return tied


def _central_path(instance: Instance) -> Iterator[Iterate]:
    """Iterates that approach the minimiser, until rounding stops them."""
    p = instance.program
    x, y, mu = _start(instance)
    z = p.A @ x + p.b
    pairs: list[Ends | Cones] = [
        pair for kind in (Ends, Cones) if (pair := kind(instance, x, y, z, mu)).count
    ]
    count = sum(pair.count for pair in pairs)
    floor = instance.smoothing + instance.steps / _CAP
    for _ in range(_MOST_ITERATIONS):
        instance.work.iterations += 1
        r, z, quadratic = instance.at(x)
        curvature = Curvature(1 / floor)
        for pair in pairs:
            pair.linearise(curvature, floor)
        factor = instance.factor(curvature, x, r, y)
        gradient = quadratic + p.A_transposed @ y
        slack = z - instance.smoothing * y

        # The predictor aims at a gap of zero, so its length estimates the error of x.
        dx, dy, length = _step(instance, pairs, curvature, factor, gradient, slack)
        gap = sum(pair.gap(0) for pair in pairs)
        side = np.zeros(len(y))
        for pair in pairs:
            pair.guess(side)
        energy = instance.energy(x, y, r, z) + TINY
        error = largest(dx) / scale_of(x, p)
        if not np.isfinite(error + gap):
            return
        yield Iterate(Point(x, y, side), gap / energy, error, factor)

        if pairs:
            target = (sum(pair.gap(min(length, 1)) for pair in pairs) / gap) ** 3 * gap / count
            dx, dy, length = _step(instance, pairs, curvature, factor, gradient, slack, target)
        length = min(1.0, _TO_BOUNDARY * length)
        if length < _LEAST_LENGTH or (pairs and gap < _LEAST_GAP * energy):
            return
        x = x + length * dx
        y = y + length * dy
        for pair in pairs:
            pair.advance(length)


def _step(
    instance: Instance,
    pairs: list[Ends | Cones],
    curvature: Curvature,
    factor: Factor,
    gradient: Array,
    slack: Array,
    target: float | None = None,
) -> tuple[Array, Array, float]:
    """The predictor or, given a target for the gap of each pair, the corrector; and how far it may go."""
    p = instance.program
    shift = slack.copy()
    for pair in pairs:
        pair.aim(shift, target)
    dx = factor.solve(-gradient - p.A_transposed @ curvature.times(p, shift))
    dy = curvature.times(p, p.A @ dx + shift)
    return dx, dy, min((pair.follow(dy) for pair in pairs), default=np.inf)


def _start(instance: Instance) -> tuple[Array, Array, float]:
    """Minimise with a weak square in place of each row, and take the gap of a pair from the result."""
    p = instance.program
    width = instance.upper - instance.lower
    bounded = np.isfinite(width)
    d = 1 / (instance.smoothing + np.where(bounded, p.unit / width, _START_STEPS * instance.steps))
    y = np.where(bounded, np.where(bounded, instance.lower, 0) + width / 2, 0)
    x = np.zeros(p.size)
    r, _, quadratic = instance.at(x)
    x = instance.factor(Curvature(d), x, r, y).solve(-quadratic - p.A_transposed @ (y + d * p.b))
    r, z, _ = instance.at(x)
    value = (instance.w * r) @ r + np.abs(z) @ np.where(bounded, width, d * np.abs(z)) + abs(instance.c @ x)
    least = (_LEAST_START_ERROR * p.unit) ** 2 * instance.diagonal.sum()
    return x, y, max(value / 2, least) / max(len(y), 1)
