"""Solve with one of CVXPY's solvers, on rescaled data, and check the answer.

The problem is compiled once. Its data are scaled by the sizes that served for the last solve, and solved
again by those of the answer if it fails its check.
"""

import logging
import warnings
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import failure_solution

from cvxtikh.compiler.compilation import Compilation
from cvxtikh.compiler.evaluation import evaluate
from cvxtikh.errors import InfeasibleError, InputError, SolveError
from cvxtikh.results import Array, Statistics
from cvxtikh.solvers.conic.backends import BACKENDS, Backend, Options
from cvxtikh.solvers.conic.certificate import duality_gap, violation
from cvxtikh.solvers.conic.program import ConeProgram, Sizes, unchecked
from cvxtikh.solvers.protocol import Answer, Solver
from cvxtikh.tolerances import VANISHED

_log = logging.getLogger(__name__)

#: The largest relative duality gap that is accepted.
_GAP = 1e-7
#: The largest relative distance in u from the exact solver's answer, or from that of another attempt.
_DISTANCE = 1e-5
#: Neither limit bounds the error of u, so attempts go on until they reach this share of the limit, unless
#: each further digit takes long.
_AIM = 0.1
#: Values of J that differ by less than this share are equal.
_SAME_VALUE = 1e-12
#: A least-squares phi below this share of the squared norm of the data cannot be told from zero.
_LEAST_FIDELITY = 1e-14


@dataclass(frozen=True)
class _Attempt(Answer):
    """A checked answer, with CVXPY's solution of the cone program that it came from."""

    solution: Any = None


class ConicSolver(Solver):
    """One of CVXPY's solvers, by name. Its x is u alone; it leaves the other variables their values.

    Parameters
    ----------
    referee
        Gives the exact minimiser for an eta, to measure the answer against.
    repeat
        Whether two differently scaled solves must agree. A small gap alone bounds the error of u only if the
        problem is not close to singular, and one that defeated the exact solver is.
    """

    def __init__(
        self, name: str, compilation: Compilation, referee: Solver | None = None, repeat: bool = False
    ) -> None:
        self.name = name
        self._backend = BACKENDS.get(name, Backend())
        self._compilation = compilation
        self._form = compilation.formulation
        self._referee = referee
        self._repeat = repeat
        self._sizes: Sizes | None = None
        self._workspace: dict[str, Any] = {}

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """The minimiser, always to full accuracy."""
        program = self._compiled(eta)
        second_opinion = self._referee is not None or self._repeat
        limit = _DISTANCE if second_opinion else _GAP
        rough = cache(lambda: program.rough_sizes(self._form.u, self._compilation.unit))
        sizes = self._sizes or rough()
        inherited = self._sizes is not None
        attempts: list[_Attempt] = []
        iterations = 0
        quick = program.has_slow_cones and not second_opinion
        first, *others = self._backend.attempts
        for changes in [first | self._backend.quick if quick else first, *others]:
            solution = self._run(program, sizes, self._backend.options | changes)
            iterations += solution.attr.get(cp.settings.NUM_ITERS) or 0
            if (point := self._unscaled(solution, program, sizes)) is None:
                # A verdict such as "infeasible" may be due to a scaling that was made for another eta, and a
                # breakdown to the options. Only in those cases can another attempt help.
                if not inherited and solution.status != cp.SOLVER_ERROR:
                    break
                sizes = rough()
                inherited = False
                continue
            attempts.append(self._checked(program, solution, *point, eta))
            best = self._best(attempts, eta)
            _log.debug("%s: %s, accuracy %.1e", self.name, solution.status, best.optimality)
            if best.optimality <= (limit if quick else _AIM * limit):
                break
            sizes = program.observed_sizes(*point, _objective(attempts[-1], eta), rough())
        if not attempts:
            raise _failure(solution.status)
        if not best.optimality <= limit:
            raise SolveError(f"it reached a relative accuracy of {best.optimality:.1e}, not {limit:.0e}")
        if best.solution is not attempts[-1].solution:
            self._assign(best.solution)
        self._sizes = sizes
        self._solution = best.solution
        return replace(best, statistics=Statistics(iterations))

    def duals(self) -> dict[int, Array]:
        """CVXPY's dual of each constraint at the last solution, by the constraint's id."""
        return self._inverted(copy(self._solution)).dual_vars

    def _compiled(self, eta: Array) -> ConeProgram:
        self._form.eta.save_value(eta)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*(backend|dimension greater than 2|not DPP).*")
            try:
                data, self._chain, self._inverse = self._form.problem.get_problem_data(
                    self.name, solver_opts=dict(self._backend.options)
                )
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"CVXPY cannot put this model to solver={self.name!r} ({type(error).__name__}: {error}). "
                    "Use solver='auto', name a solver that can take it, or write it with other atoms."
                ) from error
        return ConeProgram(data, self.name)

    def _run(self, program: ConeProgram, sizes: Sizes, options: Options) -> Any:
        interface = self._chain.solver
        try:
            result = self._backend.run(interface, program.scaled(sizes), options, self._workspace)
        except cp.SolverError as error:
            _log.debug("%s: %s", self.name, error)
            return failure_solution(cp.SOLVER_ERROR)
        return interface.invert(result, self._inverse[-1])

    def _unscaled(self, solution: Any, program: ConeProgram, sizes: Sizes) -> tuple[Array, Array] | None:
        """x and the dual in the user's units, or None if there are none. `solution` is rescaled in place."""
        if not solution.primal_vars:
            return None
        ((key, x),) = solution.primal_vars.items()
        x = solution.primal_vars[key] = np.ravel(x) * sizes.x
        dual = np.concatenate([[], *map(np.ravel, solution.dual_vars.values())])
        if len(dual) != len(sizes.dual):
            raise unchecked(self.name)
        dual = np.where(program.vacuous, 0, dual * sizes.dual)
        start = 0
        for key, values in solution.dual_vars.items():
            solution.dual_vars[key] = dual[start : start + np.size(values)].reshape(np.shape(values))
            start += np.size(values)
        return (x, dual) if np.isfinite(x).all() and np.isfinite(dual).all() else None

    def _inverted(self, solution: Any) -> Any:
        for reduction, memory in reversed(list(zip(self._chain.reductions, self._inverse, strict=True))[:-1]):
            solution = reduction.invert(solution, memory)
        return solution

    def _assign(self, solution: Any) -> Array:
        """Give the variables their values, and return u, which is clipped to meet its bounds exactly."""
        primal = copy(solution)
        primal.dual_vars = {}
        values = self._inverted(primal).primal_vars
        for variable in self._form.problem.variables():
            variable.save_value(values[variable.id])
        u = self._form.u
        limits = self._compilation.limits
        clipped = np.clip(np.ravel(u.value), limits.lower[: u.size], limits.upper[: u.size])
        u.save_value(clipped.reshape(u.shape))
        return clipped

    def _checked(self, program: ConeProgram, solution: Any, x: Array, dual: Array, eta: Array) -> _Attempt:
        form = self._form
        u = self._assign(solution)
        values = np.array([evaluate(expr).item() for expr in (form.phi, *form.penalties.values())])
        answer = _Attempt(u, values, np.inf, solution=solution)
        if not np.isfinite(value := _objective(answer, eta)):
            return answer
        floor = _LEAST_FIDELITY * (form.data.g @ form.data.g) if form.data.fidelity is None else 0.0
        gap = duality_gap(program, x, dual, value, self._inverse[-1]["offset"], floor)
        error = np.max([gap, violation(form.constraints, max(np.abs(u).max(), self._compilation.unit))])
        return replace(answer, optimality=float(np.nan_to_num(error, nan=np.inf)))

    def _best(self, attempts: list[_Attempt], eta: Array) -> _Attempt:
        """The best attempt so far, with the measure that it is judged by as its optimality."""
        best = min(attempts, key=lambda attempt: attempt.optimality)
        measure = best.optimality
        if self._referee is not None:
            exact = self._referee.solve(eta)
            best = min(attempts, key=lambda attempt: self._distance(attempt, exact))
            measure = self._distance(best, exact)
            # Where the minimiser is not unique, an equal value is all that can be asked.
            equal = _objective(best, eta) <= _objective(exact, eta) * (1 + _SAME_VALUE)
            if measure > _DISTANCE and equal and best.optimality <= _AIM * _GAP:
                return replace(best, status="not unique")
        elif self._repeat:
            others = [self._distance(best, other) for other in attempts if other is not best]
            measure = max(measure, min(others, default=np.inf)) if measure <= _GAP else np.inf
        return replace(best, optimality=measure)

    def _distance(self, a: Answer, b: Answer) -> float:
        u = b.x[: self._form.u.size]
        size = max(float(np.linalg.norm(u)), VANISHED * self._compilation.unit)
        return float(np.linalg.norm(a.x - u)) / size


def _objective(answer: Answer, eta: Array) -> float:
    """J; a penalty of weight zero may be infinite."""
    return float(answer.values[0] + eta[eta > 0] @ answer.values[1:][eta > 0])


def _failure(status: str) -> SolveError:
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return InfeasibleError(
            "The constraints are infeasible: no u meets all of them (and the domains of the penalties and "
            "the fidelity). Remove or widen one."
        )
    return SolveError(f"it ended with the status {status!r}")
