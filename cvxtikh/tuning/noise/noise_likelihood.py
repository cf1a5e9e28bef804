"""How probable the data are under a model of the noise, with the signal integrated out.

For a flat prior this is the restricted likelihood of Patterson and Thompson (1971).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from cvxtikh.linalg.matrices import dense
from cvxtikh.model.refinement import whitened
from cvxtikh.results import Array, Noise
from cvxtikh.tolerances import ROUNDING
from cvxtikh.tuning.noise.sample import Sample

#: The prior's variances are raised to one of these powers, as u may be far smoother than its penalties
#: demand. A smooth signal would else be explained best as slow noise.
_POWERS = np.array([1, 1.4, 2, 3])
#: The strength at which the signal equals the noise is sought to this factor beyond all strengths, on so many
#: points, and then on as many around the best.
_BEYOND = 30
_POINTS = 20
#: A spectrum has an amplitude and a cut-off.
_SPECTRUM_PARAMETERS = 2
#: The cost of an outlier's own variance.
_OUTLIER_CHARGE = 6


@dataclass(frozen=True)
class Residuals:
    """The residuals r of the likeliest signal, whose variance is ``freedom`` times that of the noise.

    Both arrays have a row for the real parts and one for any imaginary parts.

    Attributes
    ----------
    squares
        ``r^2 / freedom``.
    freedom
        One less the leverage: the share of the noise that the signal does not absorb.
    """

    squares: Array
    freedom: Array


class NoiseLikelihood:
    """A sample's likelihood under one model of the noise, with the signal's variance at its likeliest.

    Parameters
    ----------
    size_parameters
        How many numbers were fitted to get the noise's sizes.

    Attributes
    ----------
    kept, sizes, spectrum
        The indices of the data that have a weight, and the noise's sizes and spectrum over them.
    variance
        The likeliest variance of the whitened noise.
    cost
        -2 log(likelihood), plus ``log m`` for each parameter of the noise, as in Schwarz's criterion (BIC).
    """

    def __init__(self, sample: Sample, noise: Noise, size_parameters: int = 0) -> None:
        self.sample = sample
        self.noise = noise
        self._size_parameters = size_parameters
        forward = whitened(sample.forward, noise)
        assert forward.weights is not None
        self.kept = np.flatnonzero(forward.weights)
        self.sizes = np.ones(len(self.kept)) if noise.sizes is None else noise.sizes[self.kept]
        self.spectrum = np.ones(len(self.kept)) if noise.spectrum is None else noise.spectrum
        columns = forward.K.shape[1]
        rows = dense(forward.K).reshape(-1, sample.signal.size, columns)[:, self.kept]
        self._shape = rows.shape[:2]
        rows = rows.reshape(-1, columns)
        y = rows[:, -1]
        self._U, strengths, directions = linalg.svd(rows[:, :-1], full_matrices=False, check_finite=False)
        strengths = np.maximum(strengths, ROUNDING * strengths.max(initial=0))
        coefficients = y @ self._U
        outside = y - self._U @ coefficients
        ratios = _likeliest_ratios(strengths, coefficients, outside)
        self._filter = ratios / (1 + ratios)
        self._residual = outside + self._U @ (coefficients / (1 + ratios))
        self.variance = float(_misfit(ratios, coefficients, outside)) / len(y)
        parameters = size_parameters + _SPECTRUM_PARAMETERS * (noise.spectrum is not None)
        self.cost = float(
            len(y) * (1 + np.mean(np.log(self.variance * self.sizes**2 * self.spectrum)))
            + np.log1p(ratios).sum()
            + self._outliers_cost((self._filter * coefficients / strengths) @ directions)
            + parameters * np.log(sample.forward.count)
        )

    def under(self, noise: Noise, size_parameters: int | None = None) -> "NoiseLikelihood":
        """The likelihood of the same sample for another noise."""
        count = self._size_parameters if size_parameters is None else size_parameters
        return NoiseLikelihood(self.sample, noise, count)

    def on(self, sample: Sample) -> "NoiseLikelihood":
        """The likelihood of another sample for the same noise."""
        return NoiseLikelihood(sample, self.noise, self._size_parameters)

    @cached_property
    def by_datum(self) -> Residuals:
        """The whitened residuals of the data that are kept."""
        residuals = self._residuals(self._residual, self._U)
        return replace(
            residuals, freedom=np.where(self.sample.repeats[self.kept], ROUNDING, residuals.freedom)
        )

    @cached_property
    def by_frequency(self) -> Residuals:
        """Their cosine coefficients."""

        def transformed(rows: Array) -> Array:
            return fft.dct(rows.reshape(*self._shape, -1), axis=1, norm="ortho").reshape(rows.shape)

        return self._residuals(transformed(self._residual), transformed(self._U))

    def _residuals(self, residual: Array, U: Array) -> Residuals:
        freedom = np.maximum(1 - U**2 @ self._filter, ROUNDING)
        return Residuals((residual**2 / freedom).reshape(self._shape), freedom.reshape(self._shape))

    def _outliers_cost(self, a: Array) -> float:
        """Each has a variance of its own, at its likeliest, and a place that has to be named."""
        outliers = self.noise.outliers
        if not len(outliers):
            return 0.0
        forward = self.sample.forward
        weights = 1 if forward.weights is None else forward.weights[outliers]
        errors = np.abs(weights * (forward.given @ np.append(-a, 1))[outliers])
        naming = 2 * np.log(forward.count / len(outliers)) + _OUTLIER_CHARGE
        return float(np.sum(self._shape[0] * (1 + np.log(errors**2 + self.variance)) + naming))


def _misfit(ratios: Array, coefficients: Array, outside: Array) -> Array:
    return outside @ outside + (coefficients**2 / (1 + ratios)).sum(axis=-1) + np.finfo(float).tiny


def _likeliest_ratios(strengths: Array, coefficients: Array, outside: Array) -> Array:
    """The variance of the signal over that of the noise, ``(strength / crossing)^(2 power)``."""
    if not len(strengths):
        return strengths
    logarithms = np.log(strengths)
    centres = np.full(len(_POWERS), (logarithms[0] + logarithms[-1]) / 2)
    reach = np.ptp(logarithms) / 2 + np.log(_BEYOND)
    for _ in range(2):
        crossings = centres[:, None] + reach * np.linspace(-1, 1, _POINTS)
        ratios = np.exp(2 * _POWERS[:, None, None] * (logarithms - crossings[..., None]))
        costs = len(outside) * np.log(_misfit(ratios, coefficients, outside)) + np.log1p(ratios).sum(axis=-1)
        centres = crossings[np.arange(len(_POWERS)), costs.argmin(axis=1)]
        reach *= 2 / _POINTS
    return ratios.reshape(-1, len(strengths))[costs.argmin()]
