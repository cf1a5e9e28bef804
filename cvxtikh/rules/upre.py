"""The unbiased predictive risk estimate (Mallows 1973, Stein 1981)."""

from cvxtikh.inference.noise_free import SOLVE_ERROR
from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.tuning.criterion import minimise
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise_level import noise_level, require_least_squares
from cvxtikh.tuning.search import Search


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
    with Search(model, "upre", progress, delta=delta, sigma=sigma) as search:
        require_least_squares(search)
        fits = Fits(search)
        noise = noise_level(fits, delta, sigma)
        if not noise.given and noise.delta <= SOLVE_ERROR * model.data_norm:
            # For noise-free data the risk is only rounding, and has no minimum. The pilot fits them exactly.
            pilot = fits.pilot.solution
            return search.selection(search.final(pilot.eta, pilot), **noise.fields)

        def risk(solution: Solution) -> float:
            share = model.degrees_of_freedom(solution.eta) / model.data_count
            return solution.residual_norm**2 + noise.delta**2 * (2 * share - 1)

        return search.selection(minimise(search, risk), **noise.fields)
