"""Run an active-set method from the nearest solution, else the interior-point method; and differentiate."""

import logging

import numpy as np

from cvxtikh.errors import InfeasibleError, SolveError
from cvxtikh.linalg.matrices import Matrix, dense, scale_rows, stack
from cvxtikh.results import Array, Statistics, Status
from cvxtikh.solvers.exact.active_set import active_set
from cvxtikh.solvers.exact.instance import Instance, Point, Result, Work
from cvxtikh.solvers.exact.interior_point import interior_point
from cvxtikh.solvers.exact.newton import continuation
from cvxtikh.solvers.exact.pivoting import Pivoting
from cvxtikh.solvers.exact.presolve import Box
from cvxtikh.solvers.exact.program import Program
from cvxtikh.solvers.exact.starts import Start, Starts
from cvxtikh.solvers.protocol import Answer, Solver
from cvxtikh.terms import Structure

_log = logging.getLogger(__name__)

#: The active-set method gets this many rounds, which cost about as much as an interior-point solve.
_ROUNDS = 15
#: On a separable program it is sure to converge, and gets as many as a hard interior-point solve costs.
_SURE_ROUNDS = 40
#: A trace is exact if that takes no more operations and stored numbers than these: some tens of milliseconds.
_TRACE_OPERATIONS = 6e8
_TRACE_ENTRIES = 4e6
#: A larger trace is Hutchinson's (1989) estimate. Its relative error falls as the rows grow in number, so
#: from `_MANY_ROWS` on a few probes are enough.
_PROBES = 16
_FEW_PROBES = 2
_MANY_ROWS = 20_000


class ExactSolver(Solver):
    """Solves one structure for any eta. Raises `UnaffordableError` if no factorisation is affordable.

    Attributes
    ----------
    operations
        The arithmetic that a factorisation takes, even from a good start.
    """

    name = "cvxtikh-exact"

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._programs: dict[bytes, tuple[Program, Pivoting | None, Starts]] = {}
        program = self._prepared(np.ones(len(structure.functions), bool))[0]
        # A separable program is factorised over its free entries alone, which may be few.
        self.operations = 0.0 if program.separable else program.system.operations
        self._why_infinite = _why_infinite(structure)
        self._last: Result | None = None
        self._inherited: Start | None = None

    def _prepared(self, used: Array) -> tuple[Program, Pivoting | None, Starts]:
        if (key := used.tobytes()) not in self._programs:
            program = Program(self._structure, used)
            self._programs[key] = program, Pivoting.of(program), Starts(program.size)
        return self._programs[key]

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """The minimiser, always to full accuracy."""
        if self._why_infinite:
            raise InfeasibleError(self._why_infinite)
        weights = np.concatenate([[1.0], eta])
        p, pivoting, starts = self._prepared(weights > 0)
        near = starts.nearest(weights)
        if near is None and self._inherited is not None and self._inherited.suits(p):
            near = self._inherited
        work = Work()

        def quadratic(instance: Instance, start: Point | None) -> Result:
            return (pivoting and pivoting.solve(instance, start)) or _general(instance, start)

        # A failed attempt may overflow on its way; only a finite, certified result gets out.
        with np.errstate(all="ignore"):
            try:
                if p.smooth is None:
                    result = quadratic(Instance(p, weights, work), near.under(weights) if near else None)
                else:
                    result = continuation(p, weights, near, quadratic, work)
            except np.linalg.LinAlgError as error:
                raise SolveError(str(error)) from error
        self._last = result
        starts.add(result)
        x = np.minimum(np.maximum(result.point.x, self._structure.lower), self._structure.upper)
        statistics = Statistics(work.iterations, work.factorisations, work.products)
        status: Status = "not unique" if result.tied else "optimal"
        return Answer(x, self._structure.values(x), result.optimality, status, statistics)

    def continue_from(self, other: "ExactSolver") -> None:
        self._inherited = other._inherited if other._last is None else Start.of(other._last)

    def multipliers(self) -> tuple[list[Array], Array]:
        assert self._last is not None
        return self._last.instance.program.multipliers(self._last.point.y)

    def derivatives(self) -> tuple[Array, Array]:
        """``-M^-1 G`` and ``-G'M^-1 G``, with the Newton matrix M and the penalties' gradients G."""
        assert self._last is not None
        result = self._last
        instance = result.instance
        p = instance.program
        point = result.point
        y = np.where((point.side == 0) & (p.smoothing == 0), 0, point.y)
        duals = instance.w * (p.Q @ point.x + p.q)
        if point.smooth is not None:
            duals[p.square_count :] = point.smooth.gradient
        owners = np.arange(1, len(instance.weights))[:, None]
        G = (p.Q_transposed @ ((p.square_owner == owners) * duals).T).T + ((p.owner == owners) * y) @ p.A
        G = G / instance.weights[1:, None] + p.slopes[1:]
        dx = -result.response(G.T)
        return dx, G @ dx

    def sensitivity(self, scales: Array) -> tuple[float, float] | None:
        """``trace(M^-1 K'WK)``, and the sum of the squares in the first rows of ``M^-1 K'W^(1/2)``.

        W is the curvature of the fidelity. None if that has a kink at the solution, as l1 has. For counts g
        with means z the trace is ``sum (g / z) dz / dg``, which corrects the deviance (Hudson, 1978).
        """
        assert self._last is not None
        result = self._last
        instance = result.instance
        p = instance.program
        if ((p.owner == 0) & (p.smoothing == 0) & np.isfinite(p.width)).any():
            return None
        K = self._curved_data(instance, result.point)
        rows = K.shape[0]
        if min(K.shape) * result.factor.cost <= _TRACE_OPERATIONS and rows * K.shape[1] <= _TRACE_ENTRIES:
            probes = 1
            right = dense(K).T
        else:
            probes = _PROBES if rows < _MANY_ROWS else _FEW_PROBES
            right = K.T @ np.random.default_rng(0).choice([-1.0, 1.0], (rows, probes))
        if right.shape[1] > 2 * len(right):
            # Any root of K'WK will do, and a square one is cheaper.
            values, vectors = np.linalg.eigh(right @ right.T)
            right = vectors * np.sqrt(np.maximum(values, 0))
        dx = result.response(right)
        return float((right * dx).sum()) / probes, float(
            scales**2 @ (dx[: len(scales)] ** 2).sum(axis=1)
        ) / probes

    def _curved_data(self, instance: Instance, point: Point) -> Matrix:
        """``W^(1/2) K``."""
        p = instance.program
        blocks = [term.gram.root for k, term in self._structure.squares if k == 0]
        if instance.model is not None and p.smooth is not None and (mine := p.smooth.owner == 0).any():
            blocks.append(scale_rows(np.sqrt(instance.model.curvature[mine]), p.smooth.S[mine.nonzero()[0]]))
        inliers = np.flatnonzero((p.owner == 0) & (p.smoothing > 0) & (point.side == 0))
        if len(inliers) or not blocks:
            blocks.append(scale_rows(p.smoothing[inliers] ** -0.5, p.A[inliers]))
        return stack(blocks)


def _why_infinite(structure: Structure) -> str | None:
    """Why J is infinite for every x, if the bounds show that it is."""
    bounds = Box(structure.lower, structure.upper)
    for owner, term in structure.smooth:
        if rows := bounds.infinite_rows(term):
            where = f"in {len(rows)} of its entries (the first is entry {rows[0]})"
            if owner:
                return (
                    f"Penalty {owner} is infinite for every u within the bounds, {where}. Widen the bounds."
                )
            return (
                f"The fidelity is infinite for every u within the bounds, {where}: these data are outside "
                "its domain, as a count is whose mean cannot be above zero. Check K and the constraints, "
                "give the model a background, or give these data the weight 0."
            )
    return None


def _general(instance: Instance, start: Point | None) -> Result:
    p = instance.program
    if start is None and p.separable:
        # Where every row fixes one entry, rounds factorise only the free ones: the origin is a fair start.
        start = Point(np.zeros(p.size), np.zeros(len(p.b)), np.zeros(len(p.b)))
    if start and (result := active_set(instance, start, _SURE_ROUNDS if p.separable else _ROUNDS)):
        return result
    _log.debug("No active set after %d rounds; following the central path.", instance.work.iterations)
    return interior_point(instance)
