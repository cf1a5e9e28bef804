"""Outliers: data that lie too far from what the others predict."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from cvxtikh.inference.observations import TINY
from cvxtikh.inference.outliers import outlier_limit, spread
from cvxtikh.results import Array
from cvxtikh.rules.auto.evidence import Evidence

#: Within the limit for outliers, the worst datum is still tried if it is so many standard deviations off.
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
    limit = outlier_limit(m)
    least = np.sqrt(evidence.sample.least_variance + TINY)
    while len(evidence.noise.outliers) < _MOST * m:
        sizes = np.sqrt(evidence.by_datum.squares)
        telling = sizes[:, ~evidence.sample.repeats[evidence.kept]]
        scores = sizes.max(axis=0) / max(spread(telling if telling.size else sizes), least)
        worst = scores.max()
        # An outlier that the signal can bend to has a low score, and shows only in the cost.
        is_clear = worst > limit
        if not is_clear and (worst < _DOUBTFUL or not evidence.sample.has_signal):
            break
        peaks = scores == ndimage.maximum_filter(scores, _NEIGHBOURS)
        peaks &= scores >= (max(limit, worst / 2) if is_clear else _DOUBTFUL)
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
