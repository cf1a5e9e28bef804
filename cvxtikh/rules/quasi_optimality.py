"""The quasi-optimality principle (Tikhonov and Glasko): minimise ``||u(2 eta) - u(eta)||``."""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.rules.criterion import select_minimum
from cvxtikh.rules.trail import Trail


def quasi_optimality(model: Model, *, progress: bool = False) -> Selection:
    """Choose the eta at which u changes least when eta is doubled; no noise level is needed.

    The change also dies away for very small and very large eta, so the lowest dip between them is taken. It
    is not evaluated where the penalties have flattened u, or where they no longer count beside the fidelity.
    """

    def change(solution: Solution) -> float:
        flattened = np.all(solution.penalties < 1e-2 * model.typical_penalties)
        if flattened or solution.eta @ solution.penalties < 1e-3 * solution.fidelity:
            return np.inf
        doubled = trail.solve(2 * solution.eta)
        return np.inf if doubled is None else float(np.linalg.norm(doubled.u - solution.u))

    with Trail(model, "quasi_optimality", progress) as trail:
        return select_minimum(trail, change, dips_only=True)
