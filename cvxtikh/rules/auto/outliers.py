"""Outliers: data that lie too far from what the others predict."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from cvxtikh.results import Array
from cvxtikh.rules.auto.evidence import Evidence
from cvxtikh.rules.auto.sizes import robust_variance

#: The largest of m Gaussian numbers is about ``sqrt(2 log m)``; an outlier exceeds that by this much.
_MARGIN = 1.1
#: The worst datum is still tried if it is so many standard deviations off.
_DOUBTFUL = 3
#: With it go others, up to this share of those found so far; one by one, a long record takes far longer.
_GROWTH = 0.2
#: At most this share of the data is set aside, and at most that share before the rest are looked at again.
_MOST = 0.2
_MOST_AT_ONCE = 0.02
#: An outlier pulls the fit away from its neighbours, so of so many in a row only one is taken at once.
_NEIGHBOURS = 5


def with_outliers(evidence: Evidence) -> Evidence:
    """The outliers sought afresh, the worst first."""
    if len(evidence.noise.outliers):
        evidence = _without(evidence, np.zeros(0, int))
    m = len(evidence.kept)
    largest = np.sqrt(2 * np.log(m))
    while len(evidence.noise.outliers) < _MOST * m:
        variance = max(robust_variance(evidence.by_datum), evidence.sample.least_variance)
        scores = np.sqrt(evidence.by_datum.squares.max(axis=0) / variance)
        worst = scores.max()
        # An outlier that the signal can bend to has a low score, and shows only in the cost.
        is_clear = worst > largest + _MARGIN
        if not is_clear and (worst < _DOUBTFUL or not evidence.sample.has_signal):
            break
        peaks = scores == ndimage.maximum_filter(scores, _NEIGHBOURS)
        peaks &= scores >= (max(largest + _MARGIN, worst / 2) if is_clear else _DOUBTFUL)
        more = _MOST_AT_ONCE * m if is_clear else _GROWTH * len(evidence.noise.outliers)
        found = evidence.kept[peaks][np.argsort(-scores[peaks])][: 1 + int(more)]
        trial = _without(evidence, np.union1d(evidence.noise.outliers, found))
        if not is_clear and trial.cost > evidence.cost:
            break
        evidence = trial
    return evidence


def _without(evidence: Evidence, outliers: Array) -> Evidence:
    spectrum = evidence.noise.spectrum
    if spectrum is not None:
        count = len(spectrum) + len(evidence.noise.outliers) - len(outliers)
        spectrum = np.interp(np.arange(count) / count, np.arange(len(spectrum)) / len(spectrum), spectrum)
        spectrum /= spectrum.mean()
    return evidence.under(replace(evidence.noise, spectrum=spectrum, outliers=outliers))
