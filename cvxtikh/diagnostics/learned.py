"""Whether the noise that a rule has learned may be an error of K.

What K cannot fit is smooth, and so passes for correlated noise; no test of one data set can tell the two
apart. Where the misfit is local, it passes for a stretch of large noise or for a run of outliers instead. But
those are taken to be independent, which can be tested.
"""

import math

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.inference.misfit import plain_misfit
from cvxtikh.results import Array, Noise

CORRELATED = "The noise is correlated, or K is wrong"
DISCOUNTED = "The fit misses the data that it takes for noisy"

#: A datum is discounted if its learned noise is so many times that of the quietest quarter of the data.
_LOUD = 2.0
_QUIET_SHARE = 0.25
#: Twice the logarithm of the likelihood ratio by which correlated residuals must beat independent ones. It is
#: the square of 3.5 standard errors.
_LEAST_EVIDENCE = 12.0
#: The ratio is not to be trusted for fewer pairs of neighbours.
_FEWEST_PAIRS = 5


def learned_correlation(evidence: Evidence) -> Finding | None:
    """The rule has taken the noise for correlated, which it must not do in silence."""
    noise, white = evidence.fit.noise, evidence.fit.if_white
    if noise is None or noise.spectrum is None:
        return None
    misfit = plain_misfit(evidence.model, evidence.fit).share
    comparison = ""
    if white is not None:
        comparison = (
            f" With the noise taken as white, as by {evidence.spelling.choose}, it leaves "
            f"{100 * white.misfit:.3g} %, and u moves by {100 * white.distance:.3g} % of its norm."
        )
    return Finding(
        CORRELATED,
        f"What K does not fit was taken for noise with a correlation of {noise.correlation:.2f} between "
        "neighbours. An error of K looks the same, and u and its band may then be far off. The fit leaves a "
        f"plain residual of {100 * misfit:.3g} % of the data.{comparison}",
        f"{remedy_for_K(evidence)} If the noise is known to be correlated, give "
        f"{evidence.spelling.covariance}.",
        noise.correlation,
    )


def discounted_misfit(evidence: Evidence) -> Finding | None:
    """The residuals are smooth where the rule has found large noise or outliers."""
    noise = evidence.fit.noise
    if noise is None or noise.is_white or noise.spectrum is not None:
        return None
    model = evidence.model
    sizes = np.ones(model.g.size) if noise.sizes is None else noise.sizes
    is_loud = sizes > _LOUD * np.quantile(sizes, _QUIET_SHARE)
    is_loud &= evidence.observations.used[: model.g.size]
    is_loud[noise.outliers] = True
    correlation, pairs = _correlation_among(evidence, noise, np.resize(is_loud, len(evidence.g)))
    if pairs < _FEWEST_PAIRS or correlation <= 0 or 1 - correlation**2 > math.exp(-_LEAST_EVIDENCE / pairs):
        return None
    data = np.flatnonzero(is_loud).tolist()
    first, last = (evidence.spelling.datum(index, model.g.shape) for index in (data[0], data[-1]))
    misfit = plain_misfit(model, evidence.fit).share
    return Finding(
        DISCOUNTED,
        f"It gives little or no weight to {len(data)} of the data, between {first} and {last}. But "
        f"neighbouring residuals there have a correlation of {correlation:.2f}, so either K misses part of "
        f"the signal, or that noise is correlated. The fit leaves a plain residual of {100 * misfit:.3g} % "
        "of the data.",
        f"{remedy_for_K(evidence)} To give all data their weight, use {evidence.spelling.white}.",
        correlation,
        data=tuple(data),
    )


def _correlation_among(evidence: Evidence, noise: Noise, is_loud: Array) -> tuple[float, int]:
    """The correlation of the residuals of neighbours that are both loud, and the number of such pairs."""
    residual = evidence.residual.copy()
    # An outlier has no weight, and so no weighted residual. It enters by its sign, at the size of the others.
    plain = (evidence.model.g - evidence.observations.expected(evidence.fit)).ravel()[noise.outliers]
    size = math.sqrt(residual.dot(residual) / evidence.model.data_count)
    for row, part in zip(residual.reshape(-1, evidence.model.g.size), (plain.real, plain.imag), strict=False):
        row[noise.outliers] = size * np.sign(part)
    lines, loud = evidence.lines(residual), evidence.lines(is_loud)
    are_both = loud[..., 1:] & loud[..., :-1]
    earlier, later = lines[..., :-1][are_both], lines[..., 1:][are_both]
    scale = np.linalg.norm(earlier) * np.linalg.norm(later)
    return float(earlier @ later / scale) if scale else 0.0, len(earlier)


def remedy_for_K(evidence: Evidence) -> str:
    """The remedy that would show an error of K, with the settings of a bundled operator to try first."""
    spelling = evidence.spelling
    names = [suspect.name for suspect in evidence.model.definition.suspects]
    return (
        f"To test K, fit what is uncertain in it with {spelling.parameters(names)}; "
        f"or add a term that it lacks, as with {spelling.term()}. Check the grid and the constraints too."
    )
