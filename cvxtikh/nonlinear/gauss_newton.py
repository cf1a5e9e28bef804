"""Gauss-Newton: linearise the map, solve the convex model that results, and search along the step.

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
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.linalg.matrices import identity, scale_rows
from cvxtikh.model import Model
from cvxtikh.nonlinear.linearising import Linearising, Point
from cvxtikh.nonlinear.maps import Map, Parameters
from cvxtikh.results import Array, Solution
from cvxtikh.tolerances import ROUNDING, TINY

_log = logging.getLogger(__name__)

#: With no tolerance given, the iteration ends when a step would change u by less than this share.
_ACCURACY = 1e-7
#: The most steps of one solve.
_MOST_STEPS = 300
#: Steps that change u by less than this share are taken whole, up to so many in a row that do not lower J.
_SHORT = 0.5
_TRUSTED = 5
#: A step is halved at most so many times, until J falls by this share of what the linearisation predicts.
_MOST_HALVINGS = 30
_SUFFICIENT = 0.1
#: A search for eta goes back and forth around its best point, so a solve may start from so many earlier ones.
_MOST_KEPT = 10


class GaussNewton:
    """Solves for any eta at fixed parameters, from the earlier solution that is best for that eta."""

    def __init__(
        self, problem: Linearising, forward: Map, parameters: Parameters, after: Solution | None
    ) -> None:
        """`after` is a solution for other parameters, which may serve as a start."""
        self.forward = forward
        self.parameters = parameters
        self._problem = problem
        self._link = problem.link
        self._is_linear = forward.is_linear and self._link.mask is None
        self._starts = cache(partial(problem.starts, forward, after))
        self._earlier: deque[Point] = deque(maxlen=_MOST_KEPT)
        self._convex: Model | None = None

    @property
    def convex(self) -> Model:
        """The linearisation at the last solution."""
        self._convex = self._convex or self.linearised(np.zeros(0) if self._is_linear else self._earlier[0].v)
        return self._convex

    def linearised(self, v: Array, damped: bool = False) -> Model:
        """The convex model that agrees with the map at v, in its value and its derivatives."""
        jacobian = self.forward.jacobian(v, self._link)
        if self._is_linear:
            return self._problem.convex(jacobian, None)
        mean = self.forward(self._link.u(v))
        damping = None
        if damped and self._link.mask is not None:
            roots = np.sqrt(np.maximum(self._problem.gradient(jacobian, mean), 0) * self._link.mask)
            damping = (scale_rows(roots, identity(len(v))), -roots * v)
        return self._problem.convex(jacobian, mean - jacobian @ v, damping)

    def solve(self, eta: Array, tolerance: float | None) -> Solution:
        if self._is_linear:
            return replace(self.convex.solve(eta, tolerance=tolerance), parameters=self.parameters)
        point = min([*self._earlier, *self._starts()], key=lambda point: point.value(eta))
        best = None
        for step in range(1, _MOST_STEPS + 1):
            target = self.linearised(point.v, damped=True).solve(eta, tolerance=tolerance)
            u = self._link.u(point.v)
            with np.errstate(over="ignore", invalid="ignore"):
                change = float(
                    np.linalg.norm(self._link.u(target.u.ravel()) - u) / (np.linalg.norm(u) + TINY)
                )
            # Where minimisers tie, u may go on changing although J cannot fall.
            is_level = (
                abs(point.value(eta) - target.value) <= ROUNDING * abs(target.value) and change < _SHORT
            )
            if change <= max(tolerance or _ACCURACY, 2 * target.optimality) or is_level:
                _log.debug("Gauss-Newton took %d steps at eta = %s", step, eta)
                return self._finished(target, min(change, _ACCURACY) if is_level else change, step)
            if best is None or point.value(eta) < best[0].value(eta):
                best = (point, target, step)
            point = self._at(target.u.ravel(), target.penalties)
            if not (change < _SHORT and step < best[2] + _TRUSTED and np.isfinite(point.phi)):
                point = self._along(*best[:2], change)
                best = None
        raise _failure(eta, f"u still changed by {change:.1e} after {_MOST_STEPS} steps")

    def _at(self, v: Array, psi: Array) -> Point:
        return Point(v, self._problem.fidelity(self.forward(self._link.u(v)))[0], psi)

    def _along(self, point: Point, target: Solution, change: float) -> Point:
        """The first point on the way to the target, by halving, at which J is low enough (Armijo's rule)."""
        eta = target.eta
        now = point.value(eta)
        predicted = max(now - target.value, 0) if np.isfinite(now) else 0
        for t in 0.5 ** np.arange(_MOST_HALVINGS):
            v = point.v + t * (target.u.ravel() - point.v)
            psi = target.penalties if t == 1 else (1 - t) * point.psi + t * target.penalties
            trial = self._at(v, psi)
            if trial.value(eta) < now - _SUFFICIENT * t * predicted + ROUNDING * abs(now):
                return trial
        raise _failure(eta, f"no step lowers J, although u would still change by {change:.1e}")

    def _finished(self, target: Solution, change: float, steps: int) -> Solution:
        v = target.u.ravel()
        u = self._link.u(v)
        phi, norm = self._problem.fidelity(self.forward(u))
        point = Point(v, phi, target.penalties)
        self._earlier.appendleft(point)
        self._convex = None
        return replace(
            target,
            u=u.reshape(target.u.shape),
            log_u=None if self._link.mask is None else target.u,
            parameters=self.parameters,
            fidelity=phi,
            value=point.value(target.eta),
            residual_norm=norm,
            optimality=max(target.optimality, change),
            statistics=replace(target.statistics, iterations=steps),
        )


def _failure(eta: Array, cause: str) -> SolveError:
    return SolveError(
        f"Gauss-Newton found no stationary point at eta = {eta}: {cause}. Use larger weights or another "
        "start, and check that the map is smooth and can produce these data."
    )
