"""Run ADMM until its own progress and residuals show that u is as accurate as was asked."""

import logging
from math import prod

import numpy as np
from numpy.linalg import norm

from cvxtikh.errors import SolveError
from cvxtikh.results import Array, Statistics
from cvxtikh.solvers.matrix_free.admm import Admm, Cycle
from cvxtikh.solvers.matrix_free.sensitivity import Responses
from cvxtikh.solvers.protocol import Answer, Solver
from cvxtikh.terms import Structure
from cvxtikh.tolerances import VANISHED

_log = logging.getLogger(__name__)

#: If no tolerance is given, a solve must reach this relative error.
ACCURACY = 1e-4
#: It goes on towards this error for as long as its steps times its unknowns stay below `_CHEAP`.
_AIM = 1e-5
_CHEAP = 5e6
#: The estimate of the error is not to be trusted above this.
_LOOSEST = 3e-3
#: The most steps and cycles of a solve.
_MOST_STEPS = 30_000
_MOST_CYCLES = 60
#: After so many steps, a solve ends if four times the work has not halved the error.
_PATIENCE = 3000
#: A prox with so short a step moves a point just inside the domain of its term.
_SHORT_STEP = 1e-9

#: The factors in `_estimate`, calibrated by comparing its estimates with exact solutions.
_SLOWEST_RATE = 0.8
_MARGIN = 2.0
_LULL = 0.4
_PRIMAL = 4.0
_DUAL = 0.03


class MatrixFreeSolver(Solver):
    """Solves one structure for any eta, from the state of the last solve. Its set-up waits for the first."""

    name = "cvxtikh-matrix-free"
    has_slow_solves = True

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._admm: Admm | None = None
        self._responses: Responses | None = None
        self._weights = np.ones(len(structure.functions))

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """The minimiser; its optimality is an estimate from above of the relative error in u."""
        needed = ACCURACY if tolerance is None else min(tolerance, _LOOSEST)
        # A solve that fails or is interrupted leaves no state behind to mislead the next.
        admm = self._admm
        self._admm = None
        self._responses = self._responses if admm else None
        self._weights = np.append(1.0, eta)
        products = admm.products if admm else 0
        with np.errstate(all="ignore"):
            admm = admm or Admm(self._structure)
            x, error, iterations = self._iterate(admm, needed, _AIM if tolerance is None else needed)
        self._admm = admm
        statistics = Statistics(iterations, products=admm.products - products)
        return Answer(x, self._values(x), error, statistics=statistics)

    def sensitivity(self, scales: Array) -> tuple[float, float] | None:
        assert self._admm is not None
        count = max(len(term.b) for term in self._structure.functions[0])
        responses = self._responses or Responses(self._admm, count)
        # As in `solve`, an interruption leaves no state behind.
        self._responses = None
        with np.errstate(all="ignore"):
            found = responses.sensitivity(self._weights, scales)
        self._responses = responses
        return found

    def multipliers(self) -> tuple[list[Array], Array] | None:
        return self._admm.multipliers() if self._admm else None

    def _values(self, x: Array) -> Array:
        """``(phi, *psi)``. Within the error of x, a row may lie outside the domain of its term."""
        values = np.zeros(len(self._structure.functions))
        for owner, function in enumerate(self._structure.functions):
            for term in function:
                z = term.at(x)
                if (outside := z <= term.least).any():
                    z[outside] = term.prox(z, _SHORT_STEP)[outside]
                values[owner] += term.f(z)
        return values

    def _iterate(self, admm: Admm, needed: float, aim: float) -> tuple[Array, float, int]:
        structure = self._structure
        pixels = prod(structure.shape)
        x = np.clip(admm.x, structure.lower, structure.upper)
        moves = [np.inf]
        errors: list[tuple[int, float]] = []
        cycles = admm.cycles(self._weights)
        while True:
            cycle = next(cycles)
            last = x
            x = np.clip(cycle.x, structure.lower, structure.upper)
            if not np.isfinite(x).all():
                raise SolveError("its iterates overflowed")
            moves.append(float(norm((x - last)[:pixels])))
            size = max(float(norm(x[:pixels])), VANISHED * structure.unit * np.sqrt(pixels))
            error = _estimate(cycle, moves[-1], moves[-2], size)
            _log.debug("ADMM, iteration %d: relative error about %.1e", cycle.iterations, error)
            errors.append((cycle.steps, error))
            spent = _is_spent(errors)
            if error <= aim or (error <= needed and (spent or cycle.steps * structure.size > _CHEAP)):
                return x, error, cycle.iterations
            if spent:
                raise SolveError(f"it reached a relative accuracy of {error:.1e}, not {needed:.0e}")


def _is_spent(errors: list[tuple[int, float]]) -> bool:
    """Whether to give up, given the steps and the error after each cycle."""
    steps = errors[-1][0]
    early = min((error for then, error in errors if 4 * then <= steps), default=np.inf)
    stalled = steps > _PATIENCE and not min(error for _, error in errors) < early / 2
    return stalled or steps > _MOST_STEPS or len(errors) > _MOST_CYCLES


def _estimate(cycle: Cycle, moved: float, before: float, size: float) -> float:
    """The relative error in u, from how far it moved in the last two cycles and from the residuals.

    The way still to go is the tail of the geometric series that the two moves begin, with a margin. It is at
    least a share of the earlier move, in case the last was small by chance. The residuals reveal an iteration
    that moves slowly although it is far from the minimiser.
    """
    rate = min(moved / before, _SLOWEST_RATE) if before else _SLOWEST_RATE
    remaining = max(_MARGIN * moved * max(1, rate / (1 - rate)), _LULL * before)
    return float(np.max([remaining / size, _PRIMAL * cycle.primal / size, _DUAL * cycle.dual]))
