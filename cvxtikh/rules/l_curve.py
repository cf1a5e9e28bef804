"""The corner of the L-curve (Hansen 1992), or of the L-hypersurface (Belge, Kilmer and Miller 2002).

The surface is log(phi) as a function of log(psi). Since ``d phi = -eta . d psi``, its slopes are
``-s_i = -eta_i psi_i / phi``, and its curvature needs only the first derivatives of psi.
"""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.criterion import minimise
from cvxtikh.tuning.methods.broyden import differences
from cvxtikh.tuning.search import Search

#: A turn on a flatter part than this is the end of the curve, not its corner.
_LEAST_SLOPE = 0.1
#: The curvature is rounding error where psi is below this share of its typical value, or where log(psi) moves
#: with log(eta) at less than that rate.
_VANISHED = 1e-8
_STILL = 1e-9
#: The step in log(eta) for differences: downwards, where no penalty vanishes.
_STEP = -0.1


def l_curve(model: Model, *, progress: bool = False) -> Selection:
    """Choose the eta of largest Gaussian curvature on the L-hypersurface; no noise level is needed.

    The criterion in the history is minus the curvature. The curve also turns sharply where it ends, at the
    unregularised solution. That is no corner, so a turn counts only where the slope is above a tenth.
    """

    def sloping(solution: Solution) -> bool:
        return bool(solution.eta @ solution.penalties > _LEAST_SLOPE * solution.fidelity)

    def log_psi(x: Array) -> Array | None:
        solution = search.solve(np.exp(x))
        return np.log(solution.penalties) if solution is not None and solution.penalties.all() else None

    def flatness(solution: Solution) -> float:
        eta = solution.eta
        psi = solution.penalties
        n = len(eta)
        s = eta * psi / max(solution.fidelity, TINY)
        if np.any(psi < _VANISHED * model.typical_penalties):
            return 0.0
        if (exact := model.derivatives(eta)) is not None:
            D: Array | None = exact.penalties * eta / psi[:, None]
        else:
            D = differences(log_psi, np.log(eta), np.log(psi), np.full(n, _STEP))
        if D is None or np.linalg.eigvals(-D).real.min() < _STILL:
            return 0.0
        # D is d log(psi) / d log(eta), and the bracket is d log(s) / d log(eta).
        hessian = -(s[:, None] * (np.eye(n) + D + s @ D)) @ np.linalg.inv(D)
        curvatures = np.linalg.eigvalsh(hessian + hessian.T) / 2
        return -float(np.maximum(curvatures, 0).prod() / (1 + s @ s) ** (1 + n / 2))

    with Search(model, "l_curve", progress) as search:
        return search.selection(minimise(search, flatness, sloping))
