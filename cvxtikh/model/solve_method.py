"""``problem.solve(method="cvxtikh")``, by the conventions of CVXPY's own solvers."""

from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution

from cvxtikh.errors import InfeasibleError, InputError

#: Keywords of `Problem.solve` that steer CVXPY's compilation, which the fast solvers do not use.
_WITHOUT_EFFECT = {"enforce_dpp", "ignore_dpp", "canon_backend", "bibtex"}
#: Keywords that ask for another kind of problem; they are taken only when false.
_OTHER_PROBLEMS = {"gp", "qcp", "nlp", "requires_grad"}
#: The `Model` of each problem that has been handed out, by the problem's id.
OWNERS: WeakValueDictionary[int, Any] = WeakValueDictionary()


def _solve(
    problem: cp.Problem,
    solver: str | None = None,
    warm_start: bool = True,
    verbose: bool = False,
    tolerance: float | None = None,
    **options: Any,
) -> float:
    """Solve at the value of ``model.eta``; fill in the variables, duals, status and statistics."""
    model = OWNERS.get(id(problem))
    if model is None:
        raise InputError(
            "method='cvxtikh' solves the problem of a Model that is still in use; pass model.problem."
        )
    ignored = _WITHOUT_EFFECT | {key for key in _OTHER_PROBLEMS if not options.get(key)}
    refused = [key for key in options if key not in ignored]
    if solver is not None or refused:
        raise InputError(
            f"method='cvxtikh' picks its solver and that solver's options, so it does not take "
            f"{', '.join(refused or ['solver'])}. Give Model(..., solver=...), or leave out method."
        )
    if model.eta.value is None:
        raise InputError("model.eta has no value; set model.eta.value to one weight for each penalty.")
    if not warm_start:
        model.line_up.reset()
    try:
        solution = model.solve(model.eta.value, tolerance=tolerance)
    except InfeasibleError:
        problem.unpack(failure_solution(cp.INFEASIBLE))
        problem._solver_stats = SolverStats("cvxtikh")
        return problem.value
    values = {variable.id: variable.value for variable in problem.variables()}
    problem.unpack(CvxpySolution(cp.OPTIMAL, solution.value, values, model.line_up.duals(), {}))
    work = solution.statistics
    extra = {"optimality": solution.optimality, "status": solution.status, **vars(work)}
    problem._solver_stats = SolverStats(solution.solver, work.seconds, None, work.iterations, extra)
    if verbose:
        print(f"{solution.solver}: {solution.status}, value {solution.value:.6g}, {work}")
    return solution.value


cp.Problem.register_solve("cvxtikh", _solve)
