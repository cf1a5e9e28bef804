"""Gauss-Newton: linearise the map, solve the convex problem that results, and search along the step.

The penalties and the constraints are kept as they are, so a step ends where they hold, and a point that is
its own step's end meets the first-order conditions of the non-linear problem (Fletcher 1982).

Two additions make it practical for ``u = exp(v)``. With 16 spectra at a small weight, plain steps took 91
iterations on average, the first addition brought that to 30, and both to 5.

- The exponential adds ``diag(d phi / d v)`` to the Hessian of phi. Its positive part is convex, and damps
  each step; without it, entries that the data push towards zero would take steps of any length.
- The valley of an ill-posed problem is narrow and curved, so a good step may raise J until the next one
  corrects it. Whole steps are therefore trusted for a while, before the search goes back to the best point
  and shortens its step (the watchdog of Chamberlain, Powell, Lemarechal and Pedersen 1982).
"""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxtikh.compiler.evaluation import assign
from cvxtikh.errors import InfeasibleError, SolveError
from cvxtikh.model import Model
from cvxtikh.nonlinear.linearising import Care, Linearising, Point, Step
from cvxtikh.nonlinear.parameters import MapAt
from cvxtikh.results import Array, Solution
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.search import COARSE

_log = logging.getLogger(__name__)

#: With no tolerance given, the iteration ends when a step would change u by less than this share.
_ACCURACY = 1e-7
#: It also ends when a step would lower chi-square by less than this times the square of the tolerance.
#: A small change of u ends it only if chi-square would fall by less than so many times that: in data of
#: little noise, such a step may still be all that matters.
_GAIN = 1e3
_SLACK = 100
#: The parameters are left once they are within this many standard deviations of their minimum.
_CLOSE = 0.01
#: From a first guess, the parameters are held until u is known to this tolerance. Before that, their
#: derivatives are those of a wrong u, and would lead them astray.
_FIRST_TOLERANCE = 0.03
#: A loose solve fits the parameters only to this tolerance: a third of a standard deviation.
_LOOSE = 0.01
#: The parameters' differences cost two maps each, so they are kept until one has moved by this share of
#: its range; for the last step of an accurate solve, by that share.
_STALE = 0.01
_LAST_STALE = 0.001
#: The most steps of one descent.
_MOST_STEPS = 300
#: A step is idle if it would lower chi-square by less than `_HARMLESS`. Such steps crawl on for long in the
#: tails of log u, so a descent takes only so many, or that many to make u accurate. A descent that cannot go
#: on is an error unless its step is idle.
_MOST_IDLE = (10, 50)
_HARMLESS = 0.1
#: Steps that change u by less than this share are taken whole, up to so many in a row that do not lower J.
_SHORT = 0.5
_TRUSTED = 5
#: A step is halved at most so many times, until J falls by this share of what the linearisation predicts.
_MOST_HALVINGS = 30
_SUFFICIENT = 0.1
#: A parabola does not know the domain of phi. Once less than this share of a step stays within that, the
#: steps take phi as it is.
_JAMMED = 0.01
#: The ridges that are tried in turn; see `Care`.
_RIDGES = (1e-6, 1e-2, 1e2, 1e6)
#: A search for eta goes back and forth around its best point, so a solve may start from so many earlier ones.
_MOST_KEPT = 10


class GaussNewton:
    """Solves for any eta, from the earlier solution that is best for that eta.

    Parameters
    ----------
    at, v
        The map at the first values of the parameters; and a solution for similar ones, if there is one.
    """

    def __init__(self, problem: Linearising, at: MapAt, v: Array | None) -> None:
        self.at = at
        self._problem = problem
        self._link = problem.link
        self._is_linear = at.map.is_linear and self._link.mask is None
        self._given = (at, v)
        self._starts: list[Point] = []
        self._earlier: deque[Point] = deque(maxlen=_MOST_KEPT)
        self._convex: Model | None = None
        self._steps = 0

    @property
    def convex(self) -> Model:
        """The linearisation at the last solution."""
        v = np.zeros(0) if self._is_linear else self._earlier[0].v
        self._convex = self._convex or self._problem.convex(self.at, v)
        return self._convex

    def solve(self, eta: Array, tolerance: float | None, free: Sequence[str] = ()) -> Solution:
        """A local minimum of J over u and the `free` parameters."""
        if self._is_linear:
            solution = self._problem.solve(self.convex, eta, tolerance)
            if free:
                start = self._problem.point(self.at, solution.u.ravel(), solution.penalties)
                self.at = self._descent(start, eta, tolerance, free)[0].at
                self._convex = None
                solution = self._problem.solve(self.convex, eta, tolerance)
            return replace(solution, parameters=self.at.parameters)
        self._steps = 0
        if not self._starts:
            at, given = self._given
            self._starts = [self._problem.point(at, v) for v in (self._problem.start, given) if v is not None]
        point = min([*self._earlier, *self._starts], key=lambda point: point.value(eta))
        if free:
            loose = max(tolerance or 0, _LOOSE)
            if point is self._starts[0]:
                point = self._descent(point, eta, _FIRST_TOLERANCE)[0]
            elif point is not self._starts[-1]:
                # At a new eta, u often settles alone, and then no other map has to be built.
                point = self._descent(point, eta, loose)[0]
            point = self._descent(point, eta, loose if (tolerance or 0) >= COARSE else tolerance, free)[0]
        point, step, error = self._descent(point, eta, tolerance)
        _log.debug("Gauss-Newton took %d steps at eta = %s", self._steps, eta)
        return self._finished(point, step, eta, error)

    def _descent(
        self, point: Point, eta: Array, tolerance: float | None, free: Sequence[str] = ()
    ) -> tuple[Point, Step, float]:
        """The point at which the steps end, the last of them, and the relative error of u."""
        accuracy = tolerance or _ACCURACY
        best: tuple[Point, Step, int] | None = None
        care = Care()
        idle = 0
        for count in range(_MOST_STEPS):
            step, care = self._step(point, eta, tolerance, free, care)
            change = self._change(point.v, step.v)
            if _is_last(step, change, accuracy, bool(free)):
                if free and accuracy < COARSE and self._problem.renew_derivatives(point.at, _LAST_STALE):
                    continue
                if free and accuracy >= COARSE and not count:
                    # The parameters are good enough as they are, which spares building the map again.
                    return point, step, change
                # Where J is level, as in the tails of log u, a step may be wild although it gains nothing.
                whole = self._along(point, step, free, 1)
                is_sound = change <= accuracy or whole.value(eta) <= point.value(eta) + step.rounding
                return whole if is_sound else point, step, max(step.answer.optimality, min(change, accuracy))
            if best is None or point.value(eta) < best[0].value(eta):
                best = (point, step, count)
                idle += _is_idle(step)
                if idle > _MOST_IDLE[accuracy < COARSE and not free]:
                    break
            whole = self._along(point, step, free, 1)
            if change < _SHORT and count < best[2] + _TRUSTED and np.isfinite(whole.phi):
                point = whole
                continue
            (point, step, since), best = best, None
            lower, share = self._search(point, step, eta, free, whole if since == count else None)
            if share < _JAMMED and not np.isfinite(whole.phi):
                care = care._replace(takes_phi_whole=True)
            if lower is not None:
                point = lower
            elif free and self._problem.renew_derivatives(point.at, 0):
                continue
            elif free and change < _SHORT:
                # The parameters are at a kink of the map, where a step down its tangent leads up.
                return point, step, change
            elif (more := self._more(care)) is not None:
                care = more
            else:
                break
        point, step = best[:2] if best else (point, step)
        if not _is_idle(step):
            raise SolveError(
                f"Gauss-Newton found no stationary point at eta = {eta}: after {count + 1} steps, u would "
                f"still change by {change:.1e}. Use larger weights or another start, and check that the map "
                "is smooth and can produce these data."
            )
        return point, step, min(change, 1)

    def _step(
        self, point: Point, eta: Array, tolerance: float | None, free: Sequence[str], care: Care
    ) -> tuple[Step, Care]:
        """The step, and the care with which its convex problem could be solved."""
        self._steps += 1
        if free:
            self._problem.renew_derivatives(point.at, _STALE)
        try:
            return self._problem.step(point, eta, tolerance, free, care), care
        except SolveError as error:
            if isinstance(error, InfeasibleError) or (more := self._more(care)) is None:
                raise
        return self._step(point, eta, tolerance, free, more)

    def _more(self, care: Care) -> Care | None:
        """The next remedy for a step that has failed; None if all have been tried."""
        ridges = [ridge for ridge in _RIDGES if ridge > care.ridge and self._link.mask is not None]
        if ridges:
            return care._replace(ridge=ridges[0])
        is_whole = care.takes_phi_whole or self._problem.model.least_squares
        return None if is_whole else Care(takes_phi_whole=True)

    def _change(self, v: Array, other: Array) -> float:
        u = self._link.u(v)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.linalg.norm(self._link.u(other) - u) / (np.linalg.norm(u) + TINY))

    def _along(self, point: Point, step: Step, free: Sequence[str], share: float) -> Point:
        """The point at this share of a step."""
        psi = step.answer.values[1:]
        if share == 1:
            return self._problem.point(point.at.moved(free, step.shares), step.v, psi)
        starts, ends = (point.at.shares(free), point.v, point.psi), (step.shares, step.v, psi)
        shares, v, psi = ((1 - share) * start + share * end for start, end in zip(starts, ends, strict=True))
        return self._problem.point(point.at.moved(free, shares), v, psi)

    def _search(
        self, point: Point, step: Step, eta: Array, free: Sequence[str], whole: Point | None
    ) -> tuple[Point | None, float]:
        """The first point along a step, by halving, at which J is low enough (Armijo), and its share."""
        now = point.value(eta)
        predicted = step.decrease if np.isfinite(now) else 0
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = whole if whole and share == 1 else self._along(point, step, free, share)
            if trial.value(eta) < now - _SUFFICIENT * share * predicted:
                return trial, share
            if share * step.decrease < step.rounding + bool(free) * _CLOSE**2 * step.chance:
                break
        return None, 0

    def _finished(self, point: Point, step: Step, eta: Array, error: float) -> Solution:
        model, answer = self._problem.model, step.answer
        psi = point.psi if point.v is step.v else model.compiled.psi(point.v, eta)
        assign(model.compiled.form.variables, np.append(point.v, answer.x[len(point.v) :]))
        point = replace(
            point, psi=model.compiled.checked_psi(psi, point.v, eta, lambda: model.typical_penalties)
        )
        self._earlier.appendleft(point)
        self.at = point.at
        self._convex = None
        return Solution(
            u=self._link.u(point.v).reshape(model.shape),
            eta=eta,
            fidelity=point.phi,
            penalties=point.psi,
            value=point.value(eta),
            residual_norm=model.compiled.residual_norm(point.mean),
            optimality=error,
            solver=step.solver,
            status="approximate" if error > COARSE else answer.status,
            statistics=replace(answer.statistics, iterations=self._steps),
            layout=model.parts,
            parameters=point.at.parameters,
            log_u=None if self._link.mask is None else point.v.reshape(model.shape),
        )


def _is_idle(step: Step) -> bool:
    return step.decrease <= step.rounding + _HARMLESS * step.chance


def _is_last(step: Step, change: float, accuracy: float, moves_parameters: bool) -> bool:
    """Whether a step, which changes u by this share, is too small to go on."""
    error = step.answer.optimality
    gain = _GAIN * accuracy**2
    if moves_parameters:
        # u may stay as it is while they move. An inexact solve errs in J by its share too.
        return step.decrease <= step.rounding + step.chance * max(gain, _CLOSE**2) + error * abs(step.value)
    least = step.rounding + step.chance * gain
    return step.decrease <= least or change <= 2 * error + accuracy * (step.decrease <= _SLACK * least)
