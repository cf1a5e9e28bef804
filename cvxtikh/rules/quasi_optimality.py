"""The quasi-optimality principle (Tikhonov and Glasko): minimise ``||u(2 eta) - u(eta)||``."""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.rules.criterion import select_minimum
from cvxtikh.rules.trail import Trail


def quasi_optimality(model: Model, *, progress: bool = False) -> Selection:
    """Choose the eta at which u changes least when eta is doubled; no noise level is needed.

    The criterion is ``||u(2 eta) - u(eta)||``. It also dies away where the penalties have flattened u and
    where they no longer count beside the fidelity, so the lowest dip between these is taken.
    """

    def change(solution: Solution) -> float:
        doubled = trail.solve(2 * solution.eta)
        return np.inf if doubled is None else float(np.linalg.norm(doubled.u - solution.u))

    def in_between(solution: Solution) -> bool:
        flattened = np.all(solution.penalties < 1e-2 * model.typical_penalties)
        return bool(not flattened and solution.eta @ solution.penalties > 1e-2 * solution.fidelity)

    with Trail(model, "quasi_optimality", progress) as trail:
        return select_minimum(trail, change, in_between)
