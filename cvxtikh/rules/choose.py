"""Choose eta by the risk estimate of `tuning.risk`. It is ours, and not peer-reviewed."""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection
from cvxtikh.tuning.box import Bounds, Box, Fixed
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise_level import noise_level
from cvxtikh.tuning.ray import match_fidelity
from cvxtikh.tuning.risk import least_risk
from cvxtikh.tuning.search import Search

#: A given level may differ from the noise that was drawn by this many standard deviations of its square.
_DEVIATIONS = 3


def choose(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    progress: bool = False,
) -> Selection:
    """Choose eta by a risk estimate that also charges for the noise passed on to u.

    It minimises::

        ||Ku - g||^2 / sigma^2 + 2.5 dof + 0.3 d log(gain) + 2 sum_i log(1 + 2 sigma^2 dof / (eta_i psi_i))

    where dof and gain are those of `Model.sensitivity`, and d is ``dof (1 - dof / m)`` at a first fit. For
    counts the deviance takes the place of ``||Ku - g||^2``, and for Huber's fidelity and l1 the squares are
    capped. Two penalties take about 50 inner solves.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated. Outliers do not count
        towards it. For counts, sigma^2 is the ratio of the variance to the mean.
    fixed
        Weights that are not to be chosen, by name: ``{"tv": 0.1}``.
    bounds
        Ranges for weights, by name: ``{"tv": (0.01, 1)}``, with None for an open end.
    progress
        Whether to show a progress bar.

    Raises
    ------
    InputError
        If the fidelity is none of those; `balancing` takes any.
    SelectionError
        If the given level contradicts a least-squares fit; the message gives the attainable bound.
    """
    with Search(model, "choose", progress, delta=delta, sigma=sigma, fixed=fixed, bounds=bounds) as search:
        box = Box(model, fixed, bounds)
        fits = Fits(search)
        noise = noise_level(fits, delta, sigma)
        best = least_risk(fits, noise.variance, box).solution
        if noise.given and model.least_squares:
            _check_attainable(fits, noise.delta, exact=sigma is None)
        search.notes += box.notes(best.eta)
        return search.selection(search.final(best.eta, best), **noise.fields)


def _check_attainable(fits: Fits, delta: float, exact: bool) -> None:
    """Raise if no eta attains delta, allowing for the chance variation of the norm of the noise."""
    model = fits.model
    misfits = [fit.misfit for fit in fits]
    chance = 1 + _DEVIATIONS * np.sqrt(2 / model.data_count)
    too_small = min(misfits) > delta**2 * (1 if exact else chance)
    if delta >= model.data_norm:
        too_large = delta**2 > max(misfits)
    else:
        # Where the flattest fit is about as close as any, as for constant data, it suits any larger level.
        too_large = delta**2 > chance * max(misfits) and max(misfits) > chance * fits.pilot.misfit
    if too_small or too_large:
        count = len(fits.search.history)
        match_fidelity(fits.search, fits.pilot.solution.eta, delta**2 / 2)
        fits.search.forget_criteria(count)
