"""Outliers: data that lie too far from what the others predict."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from cvxtikh.inference.outliers import outlier_limit, spread
from cvxtikh.results import Array
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood

#: At most this share of the data is set aside, and at most that share before the rest are looked at again.
_MOST = 0.2
_MOST_AT_ONCE = 0.02
#: An outlier pulls the fit away from its neighbours, so of so many in a row only one is taken at once.
_NEIGHBOURS = 5


def with_outliers(likelihood: NoiseLikelihood) -> NoiseLikelihood:
    """The outliers sought afresh, the worst first."""
    if len(likelihood.noise.outliers):
        likelihood = _without(likelihood, np.zeros(0, int))
    m = len(likelihood.kept)
    least = np.sqrt(likelihood.sample.least_variance + TINY)
    while len(likelihood.noise.outliers) < _MOST * m:
        sizes = np.sqrt(likelihood.by_datum.squares)
        telling = sizes[:, ~likelihood.sample.repeats[likelihood.kept]]
        scores = sizes.max(axis=0) / max(spread(telling if telling.size else sizes), least)
        scores[scores < ndimage.maximum_filter(scores, _NEIGHBOURS)] = 0
        worst = np.argsort(-scores)[: 1 + int(_MOST_AT_ONCE * m)]
        # The worst outlier may have caused those of under half its score, so they wait for the next pass.
        worst = worst[scores[worst] > max(outlier_limit(m), scores.max() / 2)]
        if not len(worst):
            break
        likelihood = _without(likelihood, np.union1d(likelihood.noise.outliers, likelihood.kept[worst]))
    return likelihood


def _without(likelihood: NoiseLikelihood, outliers: Array) -> NoiseLikelihood:
    """The likelihood with these outliers, and with the spectrum resampled for the data that are left."""
    spectrum = likelihood.noise.spectrum
    if spectrum is not None:
        count = len(spectrum) + len(likelihood.noise.outliers) - len(outliers)
        spectrum = np.interp(np.arange(count) / count, np.arange(len(spectrum)) / len(spectrum), spectrum)
        spectrum /= spectrum.mean()
    return likelihood.under(replace(likelihood.noise, spectrum=spectrum, outliers=outliers))
