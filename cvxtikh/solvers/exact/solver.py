"""Run the active-set method from the last solution, else the interior-point method; and differentiate."""

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.results import Array
from cvxtikh.solvers.exact.active_set import active_set
from cvxtikh.solvers.exact.interior_point import interior_point
from cvxtikh.solvers.exact.program import Instance, Point, Program, Result
from cvxtikh.solvers.structure import Answer, Squares, Structure

#: The largest certificate that is accepted: both the KKT residual and the last Newton step, relative to x.
ACCURACY = 1e-6
WARM = 12


class ExactSolver:
    """Solves one structure for any eta. Construction raises `TooLargeError` if no factorisation is affordable."""

    name = "cvxtikh-exact"

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        everything = np.ones(len(structure.parts), bool)
        self._programs = {everything.tobytes(): Program(structure, everything)}
        self._last: tuple[Instance, Result] | None = None

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """The minimiser, always to full accuracy."""
        weights = np.concatenate([[1.0], eta])
        used = weights > 0
        if used.tobytes() not in self._programs:
            self._programs[used.tobytes()] = Program(self._structure, used)
        # A failed attempt may overflow on its way; only a finite, certified result gets out.
        with np.errstate(all="ignore"):
            instance = Instance(self._programs[used.tobytes()], weights)
            try:
                result = self._warm(instance) or _cold(instance)
            except np.linalg.LinAlgError as error:
                raise SolveError(str(error)) from error
        self._last = instance, result
        x = np.minimum(np.maximum(result.point.x, self._structure.lower), self._structure.upper)
        return Answer(x, self._structure.values(x), result.optimality)

    def _warm(self, instance: Instance) -> Result | None:
        p = instance.program
        if self._last is not None and self._last[0].program is p:
            before, result = self._last
            start = result.point.rescaled(instance.weights[p.owner] / before.weights[p.owner])
            return active_set(instance, start, WARM)
        if not len(p.b):
            return active_set(instance, Point(np.zeros(p.size), p.b, p.b), WARM)
        return None

    def derivatives(self) -> tuple[Array, Array]:
        """``d x / d eta`` (a column for each eta_j) and ``d psi / d eta`` at the last solution; eta must be > 0.

        With G the gradients of the penalties and M the Newton matrix, these are ``-M^-1 G`` and ``-G'M^-1 G``.
        """
        assert self._last is not None
        instance, result = self._last
        p, x, y = instance.program, result.point.x, np.where(result.held > 0, 0, result.point.y)
        owners = np.arange(1, len(instance.weights))[:, None]
        G = ((p.square_owner == owners) * (p.Q @ x + p.q)) @ p.Q + p.slopes[1:]
        G += ((p.owner == owners) * y) @ p.A / instance.weights[1:, None]
        dx = -self._response(G.T)
        return dx, G @ dx

    def degrees_of_freedom(self) -> float:
        """``trace(K M^-1 K')`` at the last solution: exact if that is cheap, else from seeded random probes."""
        assert self._last is not None
        K = next(term.A for term in self._structure.parts[0] if isinstance(term, Squares))
        factor, rows = self._last[1].factor, K.shape[0]
        if rows * factor.cost <= 1e8 and rows * K.shape[1] <= 4e6:
            right = K.T if isinstance(K, np.ndarray) else K.T.toarray()
            return float((right * self._response(right)).sum())
        probes = 16 if rows < 20_000 else 2
        right = K.T @ np.random.default_rng(0).choice([-1.0, 1.0], (rows, probes))
        return float((right * self._response(right)).sum()) / probes

    def _response(self, right: Array) -> Array:
        """``M^-1 right`` with the held rows kept at their kinks, by updating the duals of their springs."""
        assert self._last is not None
        instance, result = self._last
        A, solution = instance.program.A, result.factor.solve(right)
        if result.held.any():
            for _ in range(2):
                right = right - A.T @ (result.held[:, None] * (A @ solution))
                solution = result.factor.solve(right)
        return solution


def _cold(instance: Instance) -> Result:
    """Follow the central path until the active-set method can finish, or else to its end."""
    best: Result | None = None
    next_try, side, stale = 1e-2, None, 0
    for iterate in interior_point(instance):
        point = iterate.point
        settled = side is not None and np.count_nonzero(side != point.side) <= 0.02 * len(side)
        side = point.side
        if iterate.gap <= next_try and (settled or iterate.gap <= 1e-3 * next_try):
            next_try = 1e-2 * iterate.gap
            if result := active_set(instance, point, 4):
                return result
        if iterate.gap <= 1e-8:
            optimality = max(iterate.gap, iterate.error, instance.kkt_residual(point.x, point.y))
            stale += 1
            if best is None or optimality < best.optimality:
                best, stale = Result(point, optimality, iterate.factor, np.zeros(len(side))), 0
            if stale > 4 or best.optimality <= 1e-3 * ACCURACY:
                break
    if best is None:
        raise SolveError("the interior-point method did not converge")
    if not best.optimality <= ACCURACY:
        raise SolveError(f"it reached a relative accuracy of {best.optimality:.1e}, not {ACCURACY:.0e}")
    return best
