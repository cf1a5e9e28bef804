"""The noise level: as the user gave it, or estimated from the data."""

import logging
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cvxtikh.checks import positive
from cvxtikh.errors import InputError
from cvxtikh.inference.differences import trimmed_variance_of_differences, variance_of_differences
from cvxtikh.inference.observations import Counts
from cvxtikh.model import Model
from cvxtikh.tuning.fits import DECADE, Fits
from cvxtikh.tuning.search import Search

_log = logging.getLogger(__name__)

#: The estimate stays this share of the range of misfits below the largest. Data that are all noise would else
#: give a level that only an infinite eta attains.
_MARGIN = 0.02
#: Any fit absorbs the slow part of correlated noise, so its residual shows about half of the variance.
_ABSORBED = 2
#: Relative to the data, a lower level is hidden by rounding.
_LEAST_LEVEL = 1e-10
#: The differences of the data show the noise only if there are at least so many.
_SHORTEST = 20
#: The level of the differences replaces an estimate that is over this many times as large.
_CONTRADICTION = 3
#: That level must be attained within so many decades below the pilot's weights, each of which cuts the misfit
#: to this share.
_DECADES = 12
_FALLING = 0.7
#: The pilot follows the data if it has this share of m in degrees of freedom.
_FOLLOWING = 0.4
#: K is near the identity if it passes on at most so many times the noise that the identity would.
_NEAR_IDENTITY = 2
#: Differences show white noise if their variance is below this share of the data's, and changes by less than
#: that factor when their order is doubled. Smooth signals and filtered noise fall by far more.
_SMALL = 0.25
_FLAT = 1.5
#: The orders that are compared. A higher one removes a faster signal, but spreads each edge over more data.
_ORDERS = (4, 8, 16)


@dataclass(frozen=True)
class Level:
    """The norm delta of the noise in m data, and whether the user gave it."""

    delta: float
    m: int
    given: bool

    @property
    def variance(self) -> float:
        """sigma^2."""
        return self.delta**2 / self.m

    def with_variance(self, variance: float) -> "Level":
        """Another estimate for the same data."""
        return Level(float(np.sqrt(self.m * variance)), self.m, given=False)

    @property
    def fields(self) -> dict[str, Any]:
        """As `Selection` records it."""
        return {"delta": self.delta, "delta_source": "given" if self.given else "estimated"}


def estimate_noise(model: Model, *, progress: bool = False) -> float:
    """Estimate delta, the norm of the weighted noise; sigma is ``delta / sqrt(model.data_count)``.

    It is ``sigma^2 = ||Ku - g||^2 / (m - dof)``, at the fit that a cautious form of GCV prefers. The model's
    own penalties and constraints tell signal from noise, so K may have any shape, errors of the model count
    as noise, and some eta always attains the level. Where the penalties are blind to a smooth signal, the
    level that differences of the data show is taken instead.
    """
    with Search(model, "estimate_noise", progress) as search:
        require_least_squares(search)
        return noise_level(Fits(search)).delta


def require_least_squares(search: Search) -> None:
    if not search.model.least_squares:
        raise InputError(
            f"{search.rule} assumes Gaussian noise and the least-squares fidelity; for another fidelity use "
            "choose, balancing, l_curve or quasi_optimality."
        )


def noise_level(fits: Fits, delta: float | None = None, sigma: float | None = None) -> Level:
    """The level that the user gave in either form, or else an estimate from the fits."""
    m = fits.model.data_count
    if delta is not None and sigma is not None:
        raise InputError("Give delta (the norm of the noise) or sigma (its size per datum), not both.")
    if np.size(sigma) > 1:  # type: ignore[arg-type]
        raise InputError(
            "sigma must be one number; for one per datum, give Model weights=1/sigma, and sigma=1."
        )
    if sigma is not None:
        return Level(_checked(sigma, "sigma") * float(np.sqrt(m)), m, given=True)
    if delta is not None:
        return Level(_checked(delta, "delta"), m, given=True)
    level = Level(float(np.sqrt(_estimate(fits))), m, given=False)
    _log.info("the noise is estimated at sigma = %.4g", np.sqrt(level.variance))
    return level


def _checked(level: float, name: str) -> float:
    if np.array_equal(level, 0):
        raise InputError(
            f"{name} must be one positive number, but is 0. For exact data leave it out: the level is then "
            "estimated, down to rounding error."
        )
    return positive(level, name)


def _estimate(fits: Fits) -> float:
    """The estimate of delta^2."""
    model = fits.model
    m = model.data_count
    if (smoother := fits.smoother_than(fits.pilot)) is not None:
        _log.info("the pilot fit follows correlated noise; the level is taken at %.1f dof", smoother.dof)
    estimate = m * (fits.pilot.variance if smoother is None else _ABSORBED * smoother.variance)
    if isinstance(fits.observations, Counts):
        return max(estimate, m * fits.observations.least_variance)
    misfits = [fit.misfit for fit in fits]
    estimate = min(estimate, (1 - _MARGIN) * max(misfits) + _MARGIN * min(misfits))
    estimate = max(estimate, (_LEAST_LEVEL * model.data_norm) ** 2)
    if (floor := _noise_floor(fits)) is not None:
        return floor
    if (
        smoother is None
        and estimate > _CONTRADICTION**2 * (bound := _from_differences(fits)) > 0
        and _attains(fits, bound)
    ):
        return bound
    if estimate > model.data_norm**2 / 2:
        fits.search.notes.append(
            "Most of the data has been taken for noise, as these penalties cannot tell it from signal. If "
            "the noise is smaller, give its level, or add a penalty that describes u better."
        )
    return estimate


def _noise_floor(fits: Fits) -> float | None:
    """delta^2 from the differences of the data, if K is near the identity and the pilot follows most data.

    The few residuals that such a pilot leaves may be missed signal, or luck. The differences are noise if
    doubling their order hardly changes them, and they are small beside the data. Uneven weights would put
    their own steps into them.
    """
    model, pilot, observations = fits.model, fits.pilot, fits.observations
    m = model.data_count
    is_even = model.weights is None or np.ptp(model.weights[model.weights > 0]) == 0
    if m < _SHORTEST or pilot.dof < _FOLLOWING * m or not is_even:
        return None
    if pilot.gain * model.data_norm**2 > _NEAR_IDENTITY * pilot.dof * np.sum(pilot.solution.u**2):
        return None
    most = _SMALL * observations.data[observations.used].var()
    variances = [trimmed_variance_of_differences(observations, order) for order in _ORDERS if 2 * order < m]
    flat = (low for low, high in pairwise(variances) if low / _FLAT < high < low * _FLAT and low < most)
    return next((m * variance for variance in flat), None)


def _from_differences(fits: Fits) -> float:
    """delta^2 if the differences of the data were noise alone: for white noise, a bound from above.

    It catches penalties that describe u too poorly to see a signal, such as l2 with a slight blur.
    """
    m = fits.model.data_count
    return m * variance_of_differences(fits.observations) if m >= _SHORTEST else np.inf


def _attains(fits: Fits, misfit: float) -> bool:
    """Whether weights below the pilot's bring the misfit down to this, before it levels off."""
    last = fits.pilot
    for _ in range(_DECADES):
        if (fit := fits.at(last.log_eta - DECADE)) is None or fit.misfit <= misfit:
            return fit is not None
        if _FALLING * last.misfit < fit.misfit < fits.model.data_norm**2 / 2:
            break
        last = fit
    return False
