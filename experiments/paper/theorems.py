# ruff: noqa: RUF001
"""The paper's four theorems, measured. Each check has a control, which must fail it."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.paper import sources
from experiments.paper.sources import ElasticNet, Sobolev, noisy, share

#: ``delta / ||g||``.
LEVELS = np.logspace(-1, -6, 11)
C_M = 1.1
#: The controls solve with the chosen weights divided by this.
TOO_SMALL = 1000

#: Measurements by name, with one entry for each noise level; NaN where the rule ran away.
Series = dict[str, Array]


def _series(rows: list[dict[str, float]]) -> Series:
    names = {name: None for row in rows for name in row}
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def minimising_solution(K: Array, g: Array, t: float) -> Array:
    """The solution of ``Ku = g`` with the least ``t l1 + (1 - t) l2``, by CVXPY alone."""
    u, (Q, R) = cp.Variable(K.shape[1]), linalg.qr(K.T, mode="economic")
    psi = t * cp.norm1(u) + (1 - t) * cp.sum_squares(u) / 2
    problem = cp.Problem(cp.Minimize(psi), [Q.T @ u == linalg.solve(R.T, g)])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return u.value


def consistency(seed: int) -> Series:
    """Theorem 2.1, with eight data for 200 unknowns, so that the penalties decide the limit."""
    problem = sources.bump()
    K = problem.K[12::25]
    exact = K @ problem.u_true

    def terms(u: Array, t: float) -> Array:
        return np.array([t * np.abs(u).sum(), (1 - t) * (u @ u) / 2])

    # The limit of t balances the two terms of its own minimising solution.
    limit = optimize.brentq(lambda t: np.diff(terms(minimising_solution(K, exact, t), t))[0], 0.1, 0.9)
    u, other = minimising_solution(K, exact, limit), minimising_solution(K, exact, 0.0)
    rows = []
    for level in LEVELS:
        g, delta = noisy(exact, level, seed)
        model = ct.Model(K, g, [ct.penalties.l1(), ct.penalties.l2()])
        fit = ct.balanced_discrepancy(model, delta, c_m=C_M)
        t = share(fit.eta)
        rows.append(
            {
                "u": linalg.norm(fit.u - u) / linalg.norm(u),
                "t": abs(t / limit - 1),
                "psi": abs(terms(fit.u, t).sum() / terms(u, limit).sum() - 1),
                "control": linalg.norm(fit.u - other) / linalg.norm(other),
            }
        )
    return _series(rows)


def bregman_rate(problem: ElasticNet, seed: int) -> Series:
    """Theorem 2.2: the Bregman distance at the balanced discrepancy point, and ``(1 + c_m) ||w|| delta``."""
    rows = []
    for level in LEVELS:
        g, delta = noisy(problem.K @ problem.u_true, level, seed)
        model = problem.model(g)
        fit = ct.balanced_discrepancy(model, delta, c_m=C_M)
        t = share(fit.eta)
        rows.append(
            {
                "error": problem.distance(fit.u, t),
                "bound": (1 + C_M) * linalg.norm(problem.w(t)) * delta,
                "control": problem.distance(model.solve(fit.eta / TOO_SMALL).u, t),
            }
        )
    return _series(rows)


def a_posteriori(problem: ElasticNet | Sobolev, gamma: float | None, seed: int) -> Series:
    """Theorems 2.3 and 2.4, with the constants of their proofs; see docs/theorems.md."""
    rows: list[dict[str, float]] = []
    for level in LEVELS:
        g, delta = noisy(problem.K @ problem.u_true, level, seed)
        model = problem.model(g)
        try:
            fit = ct.balancing(model, gamma)
        except ct.SelectionError:
            rows.append({})
            continue
        assert fit.gamma is not None
        t, residual = share(fit.eta), fit.solution.residual_norm
        w = linalg.norm(problem.w(t))
        if isinstance(problem, Sobolev):
            rate = 2 * problem.mu / (2 * problem.mu + 1)
            rival, power = delta ** (2 - 2 * rate), (2 + fit.gamma) / 4
            approximation = w ** (1 - rate) * (delta + residual) ** rate
        else:
            rate, rival, power = 1.0, delta, (2 + fit.gamma) / 2
            approximation = w * (9 * delta + residual)
        ratio = ct.theory.value_function(model, [rival, rival]) / fit.solution.value
        rows.append(
            {
                "error": problem.distance(fit.u, t),
                "bound": approximation + ratio**power * delta**rate / 2,
                "control": problem.distance(model.solve(fit.eta / TOO_SMALL).u, t),
                # Phi_gamma at the choice over Phi_gamma at the rival, which the proofs take to be at most 1.
                "premise": rival**2 / fit.eta.prod() / ratio ** (2 + fit.gamma),
            }
        )
    return _series(rows)


def measure(seed: int) -> dict[str, Series]:
    """Everything, for one draw of the noise."""
    bump, sobolev = sources.bump(), sources.sobolev()
    return {
        "consistency": consistency(seed),
        "bump": bregman_rate(bump, seed),
        "box": bregman_rate(sources.bump(smooth=False), seed),
        "Hilbert": a_posteriori(sobolev, None, seed),
        "Hilbert, γ = 1": a_posteriori(sobolev, 1.0, seed),
        "Banach": a_posteriori(bump, None, seed),
        "Banach, γ = 1": a_posteriori(bump, 1.0, seed),
    }


def stacked(draws: list[dict[str, Series]]) -> dict[str, Series]:
    """The same measurements, with a row for each draw."""
    return {
        case: {name: np.array([draw[case][name] for draw in draws]) for name in series}
        for case, series in draws[0].items()
    }


def slope(errors: Array) -> float:
    """The exponent of delta that fits the median error best."""
    return float(np.polyfit(np.log(LEVELS), np.log(np.median(errors, axis=0)), 1)[0])


@dataclass(frozen=True)
class Check:
    """A value that must not pass a limit, and the value of its control, which must."""

    claim: str
    value: float
    limit: float
    control: str
    control_value: float

    @property
    def holds(self) -> bool:
        return self.value <= self.limit < self.control_value


def checks(results: dict[str, Series]) -> list[Check]:
    limit = {name: values[:, -1] for name, values in results["consistency"].items()}
    found = [
        Check(
            "2.1: relative distance of u, t and the penalty from their limits, at the least noise",
            max(limit[name].max() for name in ("u", "t", "psi")),
            1e-3,
            "the limit for t = 0",
            limit["control"].min(),
        ),
        Check(
            "2.2: shortfall of the fitted exponent of δ from 1",
            1 - slope(results["bump"]["error"]),
            0.1,
            "a box, with no source condition",
            1 - slope(results["box"]["error"]),
        ),
    ]
    bounds = {
        "2.2: Bregman distance over its bound": ["bump"],
        "2.3: error over its bound": ["Hilbert", "Hilbert, γ = 1"],
        "2.4: Bregman distance over its bound": ["Banach", "Banach, γ = 1"],
    }
    for claim, cases in bounds.items():
        value, control = (
            float(np.nanmax([results[case][name] / results[case]["bound"] for case in cases]))
            for name in ("error", "control")
        )
        found.append(Check(claim, value, 1.0, f"u at η / {TOO_SMALL}", control))
    return found
