"""The peer: the balanced discrepancy principle as a careful user would write it in plain CVXPY."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from cvxtikh.problems import Problem
from cvxtikh.results import Array

#: Each solver from its defaults to tight tolerances; the benchmark takes the fastest that is accurate.
SETTINGS: list[dict[str, Any]] = [
    *({"solver": "OSQP", "eps_abs": eps, "eps_rel": eps} for eps in (1e-5, 1e-7)),
    *(
        {"solver": "CLARABEL", "tol_gap_abs": eps, "tol_gap_rel": eps, "tol_feas": eps}
        for eps in (1e-8, 1e-11)
    ),
    *(
        {"solver": "PIQP", "eps_abs": eps, "eps_duality_gap_abs": eps, "eps_duality_gap_rel": eps / 10}
        for eps in (1e-8, 1e-11)
    ),
]


class CarefulScript:
    """The residual is scaled by delta, the problem compiled once, and Broyden's method runs in log(eta)."""

    def __init__(self, problem: Problem, settings: dict[str, Any]) -> None:
        self._delta, self._settings = problem.delta, settings
        self._u, self._eta = cp.Variable(problem.K.shape[1]), cp.Parameter(2, nonneg=True)
        self._misfit = cp.sum_squares((problem.K @ self._u - problem.g) / problem.delta)
        self._psi = [penalty(self._u) for penalty in problem.penalties.values()]
        objective = self._misfit / 2 + self._eta[0] * self._psi[0] + self._eta[1] * self._psi[1]
        self._problem = cp.Problem(cp.Minimize(objective))

    def solve(self, eta: Array) -> Array:
        self._eta.value = eta / self._delta**2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # accuracy is measured, not taken from the status
            self._problem.solve(warm_start=True, enforce_dpp=True, **self._settings)
        return self._u.value

    def balanced_discrepancy(self, eta0: Array) -> Array:
        """u at the root, with the equations met to 1e-5."""

        def equations(x: Array) -> Array:
            self.solve(np.exp(x))
            terms = np.exp(x) * [psi.value for psi in self._psi]
            return np.log([self._misfit.value, terms[0] / terms[1]])

        x = np.log(eta0)
        value = equations(x)
        J = np.column_stack([(equations(x + 0.1 * unit) - value) / 0.1 for unit in np.eye(2)])
        for _ in range(30):
            dx = -np.linalg.solve(J, value)
            dx *= min(1, 2 / np.abs(dx).max())
            new = equations(x + dx)
            x, value, J = x + dx, new, J + np.outer(new - value - J @ dx, dx) / (dx @ dx)
            if np.abs(value).max() < 1e-5:
                break
        return self._u.value
