"""Solve with one of CVXPY's solvers, on rescaled data, and check the answer.

The problem is compiled once. Solvers' tolerances and regularisation assume that the primal and the dual
solution are of size one, which small noise or SI units make untrue by many decades. So the compiled data are
scaled by the sizes of the last solution, and solved again if those turn out to be wrong. The status that a
solver reports is no certificate: the duality gap is computed here, from the true objective at the point.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxtikh.errors import InfeasibleError, InputError, SolveError
from cvxtikh.results import Array
from cvxtikh.solvers.formulation import Formulation, evaluate
from cvxtikh.solvers.matrices import Matrix
from cvxtikh.solvers.structure import Answer

_TIGHT: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13),
        "accept_unknown": True,
        "max_iter": 150,
    },
    "PIQP": {"eps_abs": 1e-11, "eps_rel": 1e-13, "eps_duality_gap_abs": 1e-12, "eps_duality_gap_rel": 1e-12},
    "OSQP": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 100_000, "polishing": True},
    "SCS": {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 50_000},
    "ECOS": {"abstol": 1e-12, "reltol": 1e-12, "feastol": 1e-12},
}
#: The relative duality gap that ends the attempts, and the largest that is accepted.
_GOOD_GAP, _WORST_GAP = 1e-9, 1e-7
#: The largest relative distance in u from a second opinion.
_DISTANCE = 1e-5


@dataclass(frozen=True)
class _Cone:
    """``minimise x'Px / 2 + c.x`` with ``b - Ax`` in a cone."""

    P: Matrix
    c: Array
    A: Matrix
    b: Array


@dataclass(frozen=True)
class _Sizes:
    """The expected sizes of x, of the dual and of the objective."""

    x: Array
    dual: Array
    value: float


class ConicSolver:
    """One of CVXPY's solvers, by name.

    Parameters
    ----------
    bounds
        The answer's u is clipped to these, so that it meets them exactly.
    referee
        Gives the exact minimiser for an eta, to measure the answer against.
    repeat
        Whether two differently scaled solves must agree. A small gap alone bounds the error of u only if the
        problem is not close to singular, and one that defeated the exact solver is.
    """

    def __init__(
        self,
        name: str,
        formulation: Formulation,
        posed: Callable[[], tuple[cp.Expression, cp.Problem]],
        unit: float,
        bounds: tuple[Array, Array],
        referee: Callable[[Array], Answer] | None = None,
        repeat: bool = False,
    ) -> None:
        self.name, self._formulation, self._posed, self._unit = name, formulation, posed, unit
        self._bounds, self._referee, self._repeat = bounds, referee, repeat
        self._sizes: _Sizes | None = None
        self._workspace: dict[str, Any] = {}

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """The minimiser, always to full accuracy."""
        self._formulation.eta.value = eta
        options = _TIGHT.get(self.name, {})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*(backend|dimension greater than 2).*")
            try:
                data, chain, inverse = self._posed()[1].get_problem_data(
                    self.name, enforce_dpp=True, solver_opts=dict(options)
                )
            except cp.SolverError as error:
                raise InputError(
                    f"solver={self.name!r} cannot take this model; use 'auto'. {error}"
                ) from error
        cone, answers = _read(data, self.name), []
        rough = _rough_sizes(cone, data, self._formulation.u, self._unit)
        sizes, fresh, status = self._sizes or rough, self._sizes is None, "no solution"
        for _ in range(5):
            status, x, dual = self._attempt(data, cone, sizes, chain, inverse, options)
            if x is None:
                if fresh:
                    break
                sizes, fresh = rough, True
                continue
            answers.append(self._checked(cone, x, dual, inverse[-1]["offset"], eta))
            sizes = _observed_sizes(cone, data, x, dual, rough, answers[-1].values @ np.append(1, eta))
            verdict = self._verdict(answers, eta)
            if verdict.optimality <= (_DISTANCE / 10 if self._referee or self._repeat else _GOOD_GAP):
                break
        if not answers:
            if "infeasible" in status:
                raise InfeasibleError(
                    "The constraints are infeasible: no u meets all of them (and the domains of the penalties "
                    "and the fidelity). Remove or widen one."
                )
            raise SolveError(f"it ended with the status {status!r}")
        limit = _DISTANCE if self._referee or self._repeat else _WORST_GAP
        if not verdict.optimality <= limit:
            raise SolveError(f"it reached a relative accuracy of {verdict.optimality:.1e}, not {limit:.0e}")
        self._sizes = sizes
        return verdict

    def _attempt(
        self,
        data: dict[str, Any],
        cone: _Cone,
        sizes: _Sizes,
        chain: Any,
        inverse: Any,
        options: dict[str, Any],
    ) -> tuple[str, Any, Any]:
        """The status, x and the dual; the problem's variables take the values in x."""
        rows = sizes.dual / sizes.value
        scaled = _written(data, cone, sizes.x, rows, sizes.value)
        # Interior-point solvers gain nothing from the last solve, and would keep its equilibration.
        warm = self.name in ("OSQP", "SCS")
        try:
            raw = chain.solver.solve_via_data(scaled, warm, False, dict(options), self._workspace)
        except cp.SolverError as error:
            return str(error), None, None
        solution = chain.solver.invert(raw, inverse[-1])
        if not solution.primal_vars:
            return solution.status, None, None
        ((key, x),) = solution.primal_vars.items()
        x = np.ravel(x) * sizes.x
        dual = np.concatenate([[], *(np.ravel(values) for values in solution.dual_vars.values())])
        if len(dual) != len(rows):
            raise InputError(
                f"The answers of solver={self.name!r} cannot be checked; use 'auto' or 'CLARABEL'."
            )
        if not (np.isfinite(x).all() and np.isfinite(dual).all()):
            return solution.status, None, None
        solution.primal_vars[key], solution.dual_vars = x, {}
        for reduction, memory in reversed(list(zip(chain.reductions, inverse, strict=True))[:-1]):
            solution = reduction.invert(solution, memory)
        for variable in self._posed()[1].variables():
            variable.save_value(solution.primal_vars[variable.id])
        return solution.status, x, dual * sizes.dual

    def _checked(self, cone: _Cone, x: Array, dual: Array, offset: float, eta: Array) -> Answer:
        """The answer in the variables, with its duality gap and its violations of the constraints."""
        form, (phi, problem) = self._formulation, self._posed()
        u = np.clip(np.ravel(form.u.value), *self._bounds)
        form.u.save_value(u.reshape(form.u.shape))
        values = np.array([evaluate(expr).item() for expr in (phi, *form.penalties.values())])
        with np.errstate(invalid="ignore"):
            value = values[0] + eta[eta > 0] @ values[1:][eta > 0]
        Px = cone.P @ x
        residual = Px + cone.c + dual @ cone.A
        gap = abs(value - (offset - x @ Px / 2 - cone.b @ dual)) + abs(residual @ x)
        rounding = 1e-6 * (np.abs(cone.b) @ np.abs(dual)) + 1e-14 * (form.g @ form.g) * (
            form.fidelity is None
        )
        errors = [gap / (abs(value) + rounding + 1e-300)]
        # The gap is a bound only if the dual is feasible, which the product with x alone would not show.
        size = np.abs(Px) + np.abs(cone.c) + np.abs(dual) @ abs(cone.A)
        reach = np.abs(x) + np.abs(x).mean()
        errors.append(1e-2 * (np.abs(residual) @ reach) / (size @ reach + rounding + 1e-300))
        for constraint in problem.constraints:
            sides = max(np.abs(np.nan_to_num(arg.value, posinf=0, neginf=0)).max() for arg in constraint.args)
            errors.append(1e-2 * np.max(constraint.violation()) / max(sides, np.abs(u).max(), self._unit))
        point = np.concatenate([np.ravel(variable.value) for variable in form.variables])
        return Answer(point, values, float(np.nan_to_num(np.max(errors), nan=np.inf)))

    def _verdict(self, answers: list[Answer], eta: Array) -> Answer:
        """The best answer so far, with the measure that it is judged by."""
        best = min(answers, key=lambda answer: answer.optimality)
        if self._referee is not None:
            exact, weights = self._referee(eta), np.append(1, eta)
            best = min(answers, key=lambda answer: self._distance(answer, exact))
            # Where the minimiser is not unique, an equal value is all that can be asked.
            tie = (
                best.values @ weights <= exact.values @ weights * (1 + 1e-12) and best.optimality <= _GOOD_GAP
            )
            distance = self._distance(best, exact)
            return Answer(best.x, best.values, best.optimality if tie and distance > _DISTANCE else distance)
        if self._repeat:
            others = [self._distance(best, other) for other in answers if other is not best]
            distance = min(others, default=np.inf) if best.optimality <= _WORST_GAP else np.inf
            return Answer(best.x, best.values, max(best.optimality, distance))
        return best

    def _distance(self, a: Answer, b: Answer) -> float:
        size = self._formulation.u.size
        return float(np.linalg.norm((a.x - b.x)[:size]) / max(np.linalg.norm(b.x[:size]), 1e-3 * self._unit))


def _layout(data: dict[str, Any]) -> tuple[str, list[tuple[str, str]]]:
    """The keys under which a solver's interface keeps c, and each block of A and b."""
    if "F" in data:
        return "q", [("A", "b"), ("F", "G")]
    return "c", [(A, b) for A, b in (("A", "b"), ("G", "h")) if data.get(A) is not None]


def _read(data: dict[str, Any], name: str) -> _Cone:
    slope, blocks = _layout(data)
    if slope not in data or not blocks or data.get("dualized"):
        raise InputError(f"The answers of solver={name!r} cannot be checked; use 'auto' or 'CLARABEL'.")
    size = len(data[slope])
    A = sparse.vstack([sparse.csr_array(data[key]) for key, _ in blocks], format="csr")
    P = sparse.csr_array(data["P"] if data.get("P") is not None else (size, size))
    return _Cone(P, data[slope], A, np.concatenate([data[key] for _, key in blocks]))


def _written(data: dict[str, Any], cone: _Cone, columns: Array, rows: Array, value: float) -> dict[str, Any]:
    """The solver's data for ``x / columns``, with the rows multiplied and the objective divided."""
    slope, blocks = _layout(data)
    D = sparse.diags_array(columns)
    scaled = {**data, slope: cone.c * columns / value}
    if data.get("P") is not None:
        scaled["P"] = sparse.csc_array(D @ cone.P @ D / value)
    A, start = sparse.diags_array(rows) @ cone.A @ D, 0
    for matrix, side in blocks:
        block = slice(start, start := start + len(data[side]))
        scaled[matrix], scaled[side] = sparse.csc_array(A[block]), (rows * cone.b)[block]
    for key in ("lower_bounds", "upper_bounds"):
        if data.get(key) is not None:
            scaled[key] = data[key] / columns
    return scaled


def _blocks(data: dict[str, Any]) -> tuple[Array, Array]:
    """The variable of each column and the constraint of each row."""
    program = data["param_prob"]
    starts = sorted(program.var_id_to_col.values())
    variable = np.searchsorted(starts, np.arange(program.x.size), side="right") - 1
    sizes = [constraint.size for constraint in program.constraints]
    return variable, np.repeat(np.arange(len(sizes)), sizes)


def _typical(values: Array, block: Array) -> Array:
    """The root mean square of each block, repeated for its members."""
    return np.sqrt(np.bincount(block, values**2) / np.maximum(np.bincount(block), 1))[block]


def _row_sizes(cone: _Cone, x: Array, constraint: Array) -> Array:
    return _typical(
        np.sqrt((cone.A * cone.A) @ x**2 + np.where(np.isinf(cone.b), 0, cone.b) ** 2), constraint
    )


def _rough_sizes(cone: _Cone, data: dict[str, Any], u: cp.Variable, unit: float) -> _Sizes:
    """Sizes before any solve: u has its unit, and each other variable the size of the rows that it is in."""
    variable, constraint = _blocks(data)
    x, start = np.zeros(len(cone.c)), data["param_prob"].var_id_to_col[u.id]
    x[start : start + u.size] = unit
    squares = cone.A * cone.A
    for _ in range(8):
        rows = _row_sizes(cone, x, constraint)
        norms = np.bincount(variable, (rows > 0) @ squares)[variable]
        reached = np.bincount(variable, rows**2 @ (squares != 0))[variable]
        x = np.where(x > 0, x, np.sqrt(np.divide(reached, norms, out=np.zeros_like(x), where=norms > 0)))
        if x.all():
            break
    x[x == 0] = unit
    rows = _row_sizes(cone, x, constraint)
    value = float(x @ (cone.P.diagonal() * x) + np.abs(cone.c) @ x) / len(x) or 1.0
    return _Sizes(x, value / np.where(rows > 0, rows, 1), value)


def _observed_sizes(
    cone: _Cone, data: dict[str, Any], x: Array, dual: Array, rough: _Sizes, total: float
) -> _Sizes:
    variable, constraint = _blocks(data)
    sizes = np.maximum(_typical(x, variable), 1e-7 * rough.x)
    value = max(abs(total) / len(x), 1e-20 * rough.value) if np.isfinite(total) else rough.value
    rows = _row_sizes(cone, sizes, constraint)
    return _Sizes(sizes, np.maximum(_typical(dual, constraint), value / np.where(rows > 0, rows, 1)), value)
