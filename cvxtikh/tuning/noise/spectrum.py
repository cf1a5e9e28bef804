"""The correlation of the noise: a white part and a slow part, by the likelihood of Whittle (1953)."""

from dataclasses import replace

import numpy as np

from cvxtikh.results import Array
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood

#: The slow part, as a function of frequency over its cut-off: that of an exponential correlation, two steeper
#: ones of Butterworth's, and that of a Gaussian filter.
_SHAPES = (
    lambda s: 1 / (1 + s**2),
    lambda s: 1 / (1 + s**4),
    lambda s: 1 / (1 + s**8),
    lambda s: np.exp(-(s**2)),
)
#: The cut-offs that are tried lie this factor apart.
_CUT_OFF_STEP = 1.3
#: Frequencies within this factor of each other are pooled.
_BAND = 1.03
#: A spectrum is rejected, as having absorbed the signal, if the noise holds this share of the data's energy
#: in fewer than so many independent components, and its white part is less than that share of it.
_LARGE_SHARE = 1e-3
_FEW = 6
_SMOOTH = 0.02
#: The steps of the multiplicative update.
_STEPS = 40
#: The least share of the white part. Data taken for more exact would amplify any error of K.
_LEAST_WHITE = 1e-6


def with_spectrum(likelihood: NoiseLikelihood) -> NoiseLikelihood:
    """The spectrum learned afresh, or none if that costs less."""
    trial = likelihood.under(replace(likelihood.noise, spectrum=_likeliest(likelihood)))
    white = likelihood
    if likelihood.noise.spectrum is not None:
        white = likelihood.under(replace(likelihood.noise, spectrum=None))
        if white.cost < trial.cost:
            return white
    return white if _absorbs_the_signal(trial) else trial


def _absorbs_the_signal(likelihood: NoiseLikelihood) -> bool:
    """Whether the noise has become one smooth curve that makes up a good part of the data.

    That explains them cheaply where the weights are relative errors, which make the weighted data constant.
    """
    spectrum = likelihood.spectrum
    components = spectrum.sum() ** 2 / (spectrum @ spectrum)
    is_large = likelihood.variance > _LARGE_SHARE * likelihood.sample.mean_square
    return is_large and components < _FEW and spectrum[-1] < _SMOOTH


def _likeliest(likelihood: NoiseLikelihood) -> Array:
    """The variances of the cosine coefficients, with a mean of 1.

    What the other coefficients fail to predict of one has the variance of its noise, plus that of the
    prediction. The second is proportional to the prior's, so there are three amplitudes to fit.
    """
    freedom = likelihood.by_frequency.freedom.mean(axis=0)
    squares = (
        likelihood.spectrum * likelihood.by_frequency.squares.mean(axis=0) / freedom / likelihood.variance
    )
    prediction = likelihood.spectrum * (1 - freedom) / freedom
    m = len(freedom)
    frequency = np.sin(np.pi * np.arange(m) / (2 * m))
    band = np.unique(np.floor(np.log(np.arange(1, m + 1)) / np.log(_BAND)), return_inverse=True)[1]
    counts = np.bincount(band)
    centres, squares, prediction, freedom = (
        np.bincount(band, freedom * values) / np.bincount(band, freedom)
        for values in (frequency, squares, prediction, freedom)
    )
    cut_offs = _CUT_OFF_STEP ** -np.arange(np.log(m) / np.log(_CUT_OFF_STEP))
    candidates = [(shape, cut_off) for shape in _SHAPES for cut_off in cut_offs]
    parts = np.array([[np.ones(len(counts)), shape(centres / c), prediction] for shape, c in candidates])
    white = np.median(squares[centres >= np.median(frequency)])
    slow = (parts[:, 1] @ (counts * freedom * squares)) / (parts[:, 1] @ (counts * freedom))
    amplitudes = np.column_stack([np.full(len(parts), white), slow, np.ones(len(parts))])[:, None]
    # Those of every candidate at once, by the multiplicative update of Fevotte, Bertin and Durrieu (2009).
    transposed = parts.swapaxes(1, 2)
    for _ in range(_STEPS):
        variances = amplitudes @ parts
        amplitudes *= (
            (counts * squares / variances**2) @ transposed / ((counts / variances) @ transposed + TINY)
        )
    variances = (amplitudes @ parts)[:, 0]
    best = ((np.log(variances) + squares / variances) @ counts).argmin()
    shape, cut_off = candidates[best]
    spectrum = amplitudes[best, 0, 0] + amplitudes[best, 0, 1] * shape(frequency / cut_off)
    spectrum = spectrum / spectrum.mean() + _LEAST_WHITE
    return spectrum / spectrum.mean()
