"""The corner of the L-curve (Hansen), or of the L-hypersurface (Belge, Kilmer and Miller).

The surface is log(phi) as a function of log(psi). Since ``d phi = -eta . d psi``, its slopes are
``-s_i = -eta_i psi_i / phi``, and its curvature needs only the first derivatives of psi.
"""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.rules.criterion import select_minimum
from cvxtikh.rules.trail import Trail
from cvxtikh.search.broyden import differences


def l_curve(model: Model, *, progress: bool = False) -> Selection:
    """Choose the eta of largest Gaussian curvature on the L-hypersurface; no noise level is needed.

    The criterion in the history is minus the curvature. The curve also turns sharply where it ends, at the
    unregularised solution. That is no corner, so a turn counts only where the slope is above a tenth.
    """

    def sloping(solution: Solution) -> bool:
        return bool(solution.eta @ solution.penalties > 0.1 * solution.fidelity)

    def log_psi(x: Array) -> Array | None:
        solution = trail.solve(np.exp(x))
        return np.log(solution.penalties) if solution is not None and solution.penalties.all() else None

    def flatness(solution: Solution) -> float:
        eta, psi, n = solution.eta, solution.penalties, len(solution.eta)
        s = eta * psi / max(solution.fidelity, 1e-300)
        if np.any(psi < 1e-8 * model.typical_penalties):
            return 0.0
        if (exact := model.derivatives(eta)) is not None:
            D: Array | None = exact.penalties * eta / psi[:, None]
        else:
            D = differences(log_psi, np.log(eta), np.log(psi), np.full(n, -0.1))
        if D is None or np.linalg.eigvals(-D).real.min() < 1e-9:
            return 0.0
        # D is d log(psi) / d log(eta), and the bracket is d log(s) / d log(eta).
        hessian = -(s[:, None] * (np.eye(n) + D + s @ D)) @ np.linalg.inv(D)
        curvatures = np.linalg.eigvalsh(hessian + hessian.T) / 2
        return -float(np.maximum(curvatures, 0).prod() / (1 + s @ s) ** (1 + n / 2))

    with Trail(model, "l_curve", progress) as trail:
        return select_minimum(trail, flatness, sloping)
