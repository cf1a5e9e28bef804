"""The unbiased predictive risk estimate (Mallows, Stein): ``||Ku - g||^2 + 2 sigma^2 dof - m sigma^2``."""

from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.rules.criterion import select_minimum
from cvxtikh.rules.landscape import Landscape
from cvxtikh.rules.noise import noise_level
from cvxtikh.rules.trail import Trail


def upre(
    model: Model, delta: float | None = None, *, sigma: float | None = None, progress: bool = False
) -> Selection:
    """Choose the eta that minimises ``||Ku - g||^2 + 2 sigma^2 dof - m sigma^2``.

    That is an unbiased estimate of ``||Ku - g_exact||^2``; dof is `Model.degrees_of_freedom`.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated.
    progress
        Whether to show a progress bar.
    """
    with Trail(model, "upre", progress) as trail:
        noise = noise_level(Landscape(trail), delta, sigma)

        def risk(solution: Solution) -> float:
            share = model.degrees_of_freedom(solution.eta) / model.data_count
            return solution.residual_norm**2 + noise.delta**2 * (2 * share - 1)

        return select_minimum(trail, risk, **noise.fields)
