"""The primal-dual active-set method (Hintermueller, Ito and Kunisch, 2002): exact, and fast from nearby.

Each round guesses which rows sit at their kink and solves the smooth problem that is left by Newton's
method. It then activates the rows that crossed their kink and releases those whose dual left its set. This
need not converge from afar, so it gives up after a set amount of work.

An active row with one entry fixes that entry of x. The others are enforced by an augmented Lagrangian
(Hestenes, 1969; Powell, 1969), which unlike elimination copes with rows that depend on each other.
"""

import numpy as np

from cvxtikh.linalg.matrices import SMALL, largest
from cvxtikh.results import Array
from cvxtikh.solvers.exact.exchange import SafeExchange, exchange_all
from cvxtikh.solvers.exact.instance import DAMPING, Curvature, Instance, Point, Result, scale_of
from cvxtikh.tolerances import ROUNDING

#: The penalty parameter of the augmented Lagrangian, relative to the problem's own curvature. At its first
#: value, half the digits of the Newton matrix survive. While the multipliers converge slowly it grows by
#: `_FACTOR`, up to a value at which hardly any digits survive.
_AUGMENTATION = 1e7
_FACTOR = 100
_MOST_AUGMENTATION = 1e13
#: If x itself converges slowly, the damping falls by `_FACTOR` down to this value, at which rounding would
#: move x by 1e-4.
_LEAST_DAMPING = 1e-12
#: A wrong guess may leave a direction without curvature, along which x runs away. A huge x passes every
#: relative test, so a result may be only this many times larger than its start.
_GROWTH = 1e3
#: Refinement has stalled if a step is more than this share of the last.
_STALLED = 0.2
#: Refinement ends at a step of this size relative to x; or, if it has stalled, at the larger one.
_STEP = 1e-8
_STALLED_STEP = 1e-6
#: The largest KKT residual of a result.
_RESIDUAL = 1e-7
#: A row has crossed its kink if it lies beyond it by more than this share of x.
_CROSSED = 1e-11


def active_set(instance: Instance, start: Point, budget: float) -> Result | None:
    """The minimiser, or None if it takes more work than `budget` factorisations over all of x."""
    p = instance.program
    x = start.x.copy()
    y = start.y.copy()
    side = start.side.copy()
    kinked = instance.smoothing == 0
    ratio = _AUGMENTATION
    damping = DAMPING
    width = instance.upper - instance.lower
    # The safe exchange takes many rounds. That pays only for a separable program, whose rounds are cheap.
    exchange = SafeExchange(side) if p.separable else exchange_all
    # A row is not released if its dual leaves its set only by rounding, since it would come straight back.
    # With smooth terms no such allowance is made: their quadratic model may be steep only at this point, and
    # the allowance would then hide an entry that is yet to grow.
    rounding = (instance.model is None) * np.finfo(float).eps / instance.steps
    while budget > 0:
        instance.work.iterations += 1
        active = side == 0
        rows, columns, entries, free = _fix_entries(instance, active & kinked, x)
        # The overhead of a round is about the work for a small matrix.
        budget -= (p.size - len(columns) + SMALL) / (p.size + SMALL) if p.separable else 1
        r, z, quadratic = instance.at(x)
        d = active / (instance.smoothing + kinked * instance.steps / ratio)
        d[rows] = 0
        curvature = _onto_surface(instance, side, d, y, z)
        factor = instance.factor(curvature, x, r, y, free, damping)
        augmentation = d * (active & kinked)
        steepness = np.sum(width, where=(augmentation > 0) & np.isfinite(width))

        before = x
        last = np.inf
        while True:
            y[rows] = 0
            update = curvature.times(p, z - instance.smoothing * y)
            dx = factor.solve(-quadratic - p.A_transposed @ (y + update))
            x = x + dx
            y += update + curvature.times(p, p.A @ dx)
            r, z, quadratic = instance.at(x)
            if len(rows):
                y[rows] = -(quadratic + p.A_transposed @ y)[columns] / entries
            scale = scale_of(x, p)
            slack = largest(z[augmentation > 0])
            change = max(largest(dx), slack) / scale
            if not np.isfinite(change):
                return None
            # The slack of the active rows also blurs the others, by up to about ten times as much.
            margin = _CROSSED * scale + 10 * slack
            beyond = z - instance.smoothing * y
            wrong = _wrong_rows(instance, side, curvature, y, beyond, margin, scale * rounding)
            if any(map(np.count_nonzero, wrong)):
                exchange(side, beyond, *wrong)
                if p.separable and wrong[0].any():
                    # The damping pulls towards x, which must therefore not be one that overshot.
                    x = before
                break
            stalled = change > _STALLED * last
            # Under a large weight, a slack too small to matter for x still shows in the value of J.
            tight = slack <= ROUNDING * scale
            closed = tight or slack * steepness <= _STEP * ((instance.w * r) @ r + abs(y @ z))
            settled = (change <= _STEP and closed) or (stalled and change <= _STALLED_STEP)
            if settled and scale > _GROWTH * max(largest(start.x), p.unit):
                return None
            if settled and (residual := instance.kkt_residual(x, y, (r, z, quadratic))) <= _RESIDUAL:
                augmented = augmentation if augmentation.any() else None
                return Result(instance, Point(x, y, side), max(residual, change), factor, augmented)
            if stalled or change == 0 or curvature.direction is not None:
                if stalled and not tight:
                    ratio = min(_FACTOR * ratio, _MOST_AUGMENTATION)
                elif stalled:
                    damping = max(damping / _FACTOR, _LEAST_DAMPING)
                break
            last = change
    return None


def _fix_entries(instance: Instance, active: Array, x: Array) -> tuple[Array, Array, Array, Array | None]:
    """Put x on the kinks of the active rows that have one entry, and take those entries out of the system."""
    p = instance.program
    chosen = active[p.single].nonzero()[0]
    if not len(chosen):
        return chosen, chosen, chosen, None
    # Where two such rows share an entry, one fixes it and the other stays in the augmented Lagrangian.
    fixer = np.full(p.size, -1)
    fixer[p.single_column[chosen]] = chosen
    columns = (fixer >= 0).nonzero()[0]
    chosen = fixer[columns]
    x[columns] = p.single_kink[chosen]
    return p.single[chosen], columns, p.single_entry[chosen], (fixer < 0).nonzero()[0]


def _onto_surface(instance: Instance, side: Array, d: Array, y: Array, z: Array) -> Curvature:
    """Put the duals of the released rows on the edge of their sets, and linearise the balls there."""
    p = instance.program
    if not p.groups or not side[p.count :].any():
        np.copyto(y, instance.upper, where=side > 0)
        np.copyto(y, instance.lower, where=side < 0)
        return Curvature(d)
    tail = slice(p.count, None)
    lead = p.leader
    released = side[lead] != 0
    radius = instance.upper[lead]
    # This is the semismooth Newton step for y = projection(y + z / steps).
    trial = y[tail] + (z - instance.smoothing * y)[tail] / instance.steps[tail]
    length = np.sqrt(p.dot(trial, trial))
    direction = trial * np.divide(released, length, out=np.zeros(p.groups), where=length > 0)[p.group]
    across = np.maximum(length / radius - 1, 1 / _AUGMENTATION) * instance.steps[lead]
    d[tail] = np.where(released, 1 / (across + instance.smoothing[lead]), d[lead])[p.group]
    inside = y[tail].copy()
    np.copyto(y, instance.upper, where=side > 0)
    np.copyto(y, instance.lower, where=side < 0)
    y[tail] = np.where(released[p.group], radius[p.group] * direction, inside)
    return Curvature(d, direction, np.where(released, 0, d[lead]))


def _wrong_rows(
    instance: Instance, side: Array, curvature: Curvature, y: Array, z: Array, margin: float, rounding: Array
) -> tuple[Array, Array, Array]:
    """Where z has crossed its kink, and where y has left its set above and below."""
    p = instance.program
    crossed = side * z < -margin
    above = y - rounding > instance.upper
    below = y + rounding < instance.lower
    if p.groups:
        tail = slice(p.count, None)
        outward = np.zeros(p.groups) if curvature.direction is None else p.dot(curvature.direction, z[tail])
        crossed[tail] = (outward < -margin)[p.group]
        outside = p.dot(y[tail], y[tail]) > instance.upper[p.leader] ** 2
        above[tail] = outside[p.group] & (side[tail] == 0)
        below[tail] = False
    return crossed, above, below
