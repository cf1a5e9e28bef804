"""The rule that we recommend."""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.rules.balanced_discrepancy import balanced_root
from cvxtikh.rules.noise import noise_level
from cvxtikh.rules.trail import Trail


def choose(
    model: Model, delta: float | None = None, *, sigma: float | None = None, progress: bool = False
) -> Selection:
    """Choose eta by a risk estimate that is kept near the balanced discrepancy point."""
    with Trail(model, "choose", progress) as trail:
        noise = noise_level(trail, delta, sigma)
        anchor = balanced_root(trail, noise.delta**2 / 2, accuracy=0.02)
        trail.forget_criteria()

        def risk(solution: Solution) -> float:
            return 2 * solution.fidelity * model.data_count / noise.delta**2 + 2.8 * model.degrees_of_freedom(
                solution.eta
            )

        for move in [np.zeros(len(anchor.eta)), *np.eye(len(anchor.eta)), *-np.eye(len(anchor.eta))]:
            if solution := trail.solve(anchor.eta * np.exp(move), 1e-3):
                trail.judge(solution, risk(solution))
        assert trail.best is not None
        return trail.selection(trail.final(trail.best.eta, risk), **noise.fields)
