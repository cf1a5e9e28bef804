"""Smooth terms, by a sequence of the quadratic programs that the other methods solve.

This is Newton's method for generalised equations (Josephy, 1979), in primal and dual at once. A quadratic
program yields z and a multiplier y, which need not lie on the graph of the terms' gradient, nor even in
their domain. The next program takes the tangent at the closest point of that graph. So an entropy's entry may
fall to 1e-300 and rise again in one step, and the infinite curvature of a power below 2 does no harm.

Newton's method converges from nearby. Where it does not, the weights are approached by continuation: from
those of the nearest solution, or else from larger and smaller ones in turn.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.linalg.matrices import largest
from cvxtikh.results import Array
from cvxtikh.solvers.exact.instance import Instance, Point, Result, Work, scale_of
from cvxtikh.solvers.exact.program import Program
from cvxtikh.solvers.exact.smooth_rows import Expansion, SmoothRows
from cvxtikh.solvers.exact.starts import Start
from cvxtikh.tolerances import TINY

_log = logging.getLogger(__name__)

#: The estimated error, and the distance from the gradient's graph, must fall below this share of x.
_ACCURACY = 1e-7
#: Newton's method takes 3 to 20 steps. It is given up after so many, or so many in a row without progress.
_MOST_STEPS = 40
_PATIENCE = 6
#: With no solution to start from, continuation starts at weights that differ by powers of this factor.
_RESTART_FACTOR = 1e3
#: Continuation runs Newton's method at most this many times.
_MOST_ATTEMPTS = 25
#: A step in the weights that fails is halved, unless it changes them by less than this factor.
_LEAST_FACTOR = 1.5
#: Relative to its typical size, the curvature of a row is kept within these limits, so that a program is
#: bounded and can be factorised. They change the steps, but not the point that these converge to.
_LEAST_CURVATURE = 1e-14
_MOST_CURVATURE = 1e8
#: A prox step is at most this many times the typical one. A longer one would make the flat tail of a logistic
#: term look steep.
_LONGEST_STEP = 100
#: A row this close to the edge of its domain, relative to x, is on the edge as far as a solve can tell.
_ON_EDGE = 1e-12

#: Solves an instance, from a start if there is one.
Quadratic = Callable[[Instance, Point | None], Result]


def continuation(p: Program, weights: Array, last: Start | None, solve: Quadratic, work: Work) -> Result:
    """The minimiser of a program with smooth terms."""
    assert p.smooth is not None
    pending = [weights]
    factors = (_RESTART_FACTOR ** (sign * power) for power in count(1) for sign in (1, -1))
    for _ in range(_MOST_ATTEMPTS):
        target = pending[-1]
        try:
            result = _Newton(p, p.smooth, target, solve, work).minimise(last)
        except (SolveError, np.linalg.LinAlgError) as error:
            _log.debug("At the weights %s, %s.", target[1:], error)
            if last and largest(np.log(last.ratios(target)[target > 0])) > np.log(_LEAST_FACTOR):
                pending.append(np.sqrt(target) * np.sqrt(last.weights))
            else:
                last = None
                pending = [weights, np.append(1.0, next(factors) * weights[1:])]
            continue
        pending.pop()
        if not pending:
            return result
        last = Start.of(result)
    raise SolveError("Newton's method did not converge")


class _Newton:
    """Newton's method at one eta."""

    def __init__(self, p: Program, rows: SmoothRows, weights: Array, solve: Quadratic, work: Work) -> None:
        self._program = p
        self._rows = rows
        self._weights = weights
        self._solve = solve
        self._work = work
        self._typical = weights[rows.owner] * rows.typical
        # "Closest" is measured with a row's own curvature, unless the rest of the program has less.
        steps = rows.S_squared @ (1 / Instance(p, weights, work).diagonal)
        self._shortest = np.where(steps > 0, steps, 1 / self._typical)
        self._longest = np.maximum(self._shortest, _LONGEST_STEP / self._typical)

    def minimise(self, last: Start | None) -> Result:
        rows = self._rows
        point = last.under(self._weights) if last else self._start()
        least_curvature = _LEAST_CURVATURE * self._typical
        envelope = np.minimum(self._shortest, 1 / self._typical) / _MOST_CURVATURE
        previous = 0.0
        least = np.inf
        stale = 0
        for _ in range(_MOST_STEPS):
            at = point.smooth
            assert at is not None
            steps = np.minimum(np.maximum(1 / at.curvature, self._shortest), self._longest)
            model = rows.expand(self._weights, at.z, at.gradient, steps)
            result = self._step(model.within(least_curvature, envelope), point)
            step = largest(result.point.x - point.x) / scale_of(result.point.x, self._program)
            point = result.point
            # If the steps go on shrinking at this rate, their sum is the error (Deuflhard, 2004).
            error = step**2 / (previous - step) if 2 * step < previous else step
            if error <= _ACCURACY and (certified := self._certified(result, error)):
                return certified
            previous = step
            if step <= _ACCURACY:
                # x waits at a kink, while the multipliers grow until they can move it.
                continue
            stale = 0 if step < least else stale + 1
            least = min(least, step)
            if stale >= _PATIENCE or not np.isfinite(step):
                break
        raise SolveError(f"Newton's method stalled at a step of {least:.1e}")

    def _start(self) -> Point:
        """The minimiser with a square of the typical curvature in place of each row."""
        rows = self._rows
        model = rows.expand(self._weights, rows.s, np.zeros(len(rows.s)), 1 / self._typical)
        return self._step(Expansion(model.z, model.gradient, self._typical, model.couplings[:0]), None).point

    def _step(self, model: Expansion, start: Point | None) -> Result:
        """The minimiser with the model in place of the smooth terms."""
        rows = self._rows
        result = self._solve(Instance(self._program, self._weights, self._work, model), start)
        if len(model.couplings):
            # A program takes only the diagonal of the Hessian. The couplings change the gradient instead, by
            # as much as they would at their own minimiser if the active set stayed.
            along = result.coupled(model.couplings @ (rows.S @ result.point.x + rows.s - model.z))
            model = replace(model, gradient=model.gradient - along @ model.couplings)
            result = self._solve(Instance(self._program, self._weights, self._work, model), result.point)
        point = result.point
        moved = Point(point.x, point.y, point.side, model.at(rows.S @ point.x + rows.s))
        return replace(result, point=moved)

    def _certified(self, result: Result, error: float) -> Result | None:
        """The result, if its z and y lie on the graph of the terms' gradient; else None.

        The test uses the longest prox step, which reveals the entries that are small but still have to grow.
        """
        rows = self._rows
        at = result.point.smooth
        assert at is not None
        t = rows.expand(self._weights, at.z, at.gradient, self._longest).z
        size = rows.reach * scale_of(result.point.x, self._program) + np.abs(rows.s) + TINY
        # A row that x does not reach, such as that of a datum of weight zero, has nothing to converge to.
        distance = largest((t - at.z)[rows.reach > 0] / size[rows.reach > 0])
        if not distance <= _ACCURACY:
            return None
        # Next to the edge of a domain z is lost in rounding, so x is taken from the multiplier instead.
        lost = (np.maximum(t, at.z) - rows.least <= _ON_EDGE * size)[rows.single]
        result.point.x[rows.single_column[lost]] = (t - rows.s)[rows.single[lost]] / rows.single_entry[lost]
        return replace(result, optimality=max(result.optimality, error, distance))
