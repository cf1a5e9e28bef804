# ruff: noqa: RUF001
"""One noise draw of one example, solved by every method that the tables compare."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import cvxtikh as ct
from cvxtikh.problems import Problem
from cvxtikh.results import Array

GAMMAS = (0.01, 0.1, 1.0, 10.0)


@dataclass(frozen=True)
class Outcome:
    """What a rule chose; or, if it raised, its best solution and the `failure`'s message.

    `minimum` says of a calibrated balancing point whether it is a local minimum of Phi_gamma.
    """

    solution: ct.Solution
    error: float
    history: tuple[ct.Step, ...]
    failure: str = ""
    gamma: float | None = None
    delta: float | None = None
    minimum: bool = False


#: The outcomes of one draw by method; and all draws, by example and noise level.
Trial = dict[str, Outcome]
Trials = dict[str, dict[float, list[Trial]]]


def problem_of(example: str, noise: float, seed: int = 0) -> Problem:
    return getattr(ct.problems, example)(noise=noise, seed=seed)


def model_of(problem: Problem, *names: str) -> ct.Model:
    """The model with the named penalties, or with all."""
    penalties = {name: problem.penalties[name] for name in names or problem.penalties}
    return ct.Model(problem.K, problem.g, penalties, shape=problem.shape)


def error_of(problem: Problem, u: Array) -> float:
    return float(np.linalg.norm(u - problem.u_true) / np.linalg.norm(problem.u_true))


def attempt(problem: Problem, rule: Callable[..., ct.Selection], *arguments: Any, **options: Any) -> Outcome:
    try:
        with warnings.catch_warnings():
            # A rule's note that one weight is at an edge does not change its error.
            warnings.simplefilter("ignore", UserWarning)
            fit = rule(*arguments, **options)
    except ct.SelectionError as failure:
        if failure.best is None:
            raise
        return Outcome(failure.best, error_of(problem, failure.best.u), failure.history, str(failure))
    return Outcome(fit.solution, error_of(problem, fit.u), fit.history, gamma=fit.gamma, delta=fit.delta)


def is_minimum(model: ct.Model, solution: ct.Solution) -> bool:
    """Whether Phi_gamma is convex here in log-log terms, as F then is, whatever gamma."""
    eta, slopes = solution.eta, model.derivatives(solution.eta)
    if slopes is None:
        return False
    a = eta * solution.penalties / solution.value
    hessian = np.diag(a) - np.outer(a, a) + np.outer(eta, eta) * slopes.penalties / solution.value
    return bool(np.linalg.eigvalsh(hessian).min() > 0)


def trial(example: str, noise: float, seed: int) -> Trial:
    problem = problem_of(example, noise, seed)
    model, delta = model_of(problem), problem.delta
    outcomes = {
        "bdp": attempt(problem, ct.balanced_discrepancy, model, delta),
        "opt": attempt(problem, ct.oracle, model, problem.u_true),
        "as printed": attempt(problem, ct.balanced_discrepancy, model, delta, safeguard=False),
        "choose": attempt(problem, ct.choose, model, delta),
        "choose, no δ": attempt(problem, ct.choose, model),
    }
    calibrated = attempt(problem, ct.balancing, model)
    outcomes["calibrated"] = replace(calibrated, minimum=is_minimum(model, calibrated.solution))
    # The run-aways of Example 3 take as long as all the rest of its draw, so it shows them once.
    for gamma in GAMMAS if example != "example3" or seed == 0 else ():
        start = outcomes["bdp"].solution.eta
        outcomes[f"γ = {gamma:g}"] = attempt(problem, ct.balancing, model, gamma, eta0=start)
    for name in problem.penalties:
        outcomes[name] = attempt(problem, ct.oracle, model_of(problem, name), problem.u_true)
    if example == "example2" and noise == 5e-2:
        # Here the best that l1 can do alone is u = 0, which shows nothing of its character.
        outcomes["l1 by discrepancy"] = attempt(problem, ct.discrepancy, model_of(problem, "l1"), delta)
    return outcomes
