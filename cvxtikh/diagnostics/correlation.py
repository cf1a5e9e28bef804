"""Whether the residuals are correlated."""

import math

import numpy as np

from cvxtikh.diagnostics import learned, outliers
from cvxtikh.diagnostics.evidence import FEWEST_FOR_PATTERN, Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.results import Array

NOT_WHITE = "The residuals are not white"

#: How many standard errors a correlation must reach, and how large it must be to matter: that of
#: neighbours, and the mean over `_LAGS` lags.
SIGNIFICANT = 3.0
_LEAST_CORRELATION = 0.1
_LEAST_MEAN_CORRELATION = 0.03
_LAGS = 10
#: Any fit takes the slow part out of the noise, which leaves a correlation of up to about this size.
_FROM_THE_FIT = 0.25
#: The largest of m powers in a periodogram of noise is about log m. A period must exceed that by this much.
_PERIODIC = 6.0
#: Its amplitude must also be this share of the mean, and it may be at most that many data long.
_DEPTH = 0.1
_LONGEST_PERIOD = 8
#: In white noise, the correlation between the sizes of neighbouring second differences.
_BEND_CORRELATION = 0.41


def not_white(evidence: Evidence) -> Finding | None:
    """Neighbours are correlated along some axis: closely, or weakly over a longer stretch."""
    if evidence.once(learned.learned_correlation) or evidence.once(learned.discounted_misfit):
        # Those findings give the same two readings of the same pattern.
        return None
    residual = outliers.residual_without(evidence)
    sizes = np.abs(residual[evidence.used])
    if len(sizes) < FEWEST_FOR_PATTERN or evidence.is_exact:
        return None
    # A few large residuals would drown the pattern in the rest.
    rank = len(sizes) * 19 // 20
    ceiling = np.sort(sizes)[rank]
    if not ceiling:
        return None
    clipped = np.maximum(np.minimum(residual, ceiling), -ceiling) / ceiling
    squares = clipped * clipped
    total = clipped.dot(clipped)
    # Noise of uneven size makes for fewer effective data.
    count = min(len(sizes), 3 * total**2 / squares.dot(squares))
    chance = SIGNIFICANT / math.sqrt(count)
    # A safety factor above one leaves this share of the squared residual as signal, on purpose.
    wanted = 1 - evidence.safety_factor**-2
    lines = evidence.lines(clipped)
    for axis in range(1, lines.ndim):
        rows = lines.swapaxes(axis, -1)
        rho = _lagged_products(rows) / total
        mean = rho.sum() / _LAGS
        if rho[0] > wanted + max(chance, _LEAST_CORRELATION):
            return _correlated(evidence, rho[0])
        if mean > wanted + max(chance / math.sqrt(_LAGS), _LEAST_MEAN_CORRELATION):
            return _correlated(evidence, mean)
        lag = int(np.abs(rho).argmax())
        if abs(rho[lag]) > wanted + _FROM_THE_FIT + chance:
            return _oscillating(evidence, rho[lag], lag + 1)
        if found := _interpolated(evidence, rows):
            return found
    return None


def _lagged_products(rows: Array) -> Array:
    """``sum r[i] r[i + lag]`` along the last axis, for the lags from 1."""
    # Zeros between the rows let them be taken as one.
    padded = np.zeros((*rows.shape[:-1], rows.shape[-1] + _LAGS))
    padded[..., :-_LAGS] = rows
    joined = padded.ravel()
    return np.correlate(joined[1:], joined[:-_LAGS])


def _correlated(evidence: Evidence, correlation: float) -> Finding:
    return Finding(
        NOT_WHITE,
        f"Nearby residuals have a correlation of {correlation:.2f}, where noise would give about 0. Either "
        "the model misses part of the signal, or the noise is correlated, as it is in filtered data. The "
        "noise level and the weights may then be off.",
        learned.remedy_for_K(evidence) + _for_correlated_noise(evidence),
        float(correlation),
        # The oracle's weights are the best whatever the residuals are, and often leave some signal in them.
        # Any rule leaves a little, and a pattern with under a tenth of the squared residual does no harm.
        doubt=bool(evidence.fit.rule != "oracle" and correlation > _LEAST_CORRELATION),
    )


def _oscillating(evidence: Evidence, correlation: float, lag: int) -> Finding:
    pairs = "neighbours" if lag == 1 else f"data that are {lag} apart"
    return Finding(
        NOT_WHITE,
        f"The residuals oscillate, with a correlation of {correlation:.2f} between {pairs}. Either the fit "
        "follows the noise, or the data were filtered or hold a hum, or odd and even data differ.",
        f"If you know the noise level, give it with {evidence.spelling.sigma}."
        + _for_correlated_noise(evidence),
        float(correlation),
    )


def _interpolated(evidence: Evidence, rows: Array) -> Finding | None:
    """Interpolated data bend at the original points and hardly between them (Gallagher, 2005).

    Their noise is too smooth to be told from signal, so that the residuals may show nothing else.
    """
    length = rows.shape[-1] - 2
    if length < FEWEST_FOR_PATTERN or len(evidence.used) < len(evidence.g):
        return None
    bends = np.abs(rows[..., 2:] - 2 * rows[..., 1:-1] + rows[..., :-2]).reshape(-1, length).sum(axis=0)
    level = bends.sum() / length
    bends -= level
    # Padding to twice the length keeps a period from falling between two frequencies.
    waves = np.abs(np.fft.rfft(bends, 2 * length))
    slowest = 2 * length // _LONGEST_PERIOD
    peak = slowest + int(waves[slowest:].argmax())
    # Neighbouring bends share two data, so even in white noise their slow waves are the stronger.
    colour = 1 + 2 * _BEND_CORRELATION * max(math.cos(math.pi * peak / length), 0)
    is_chance = waves[peak] ** 2 <= (math.log(length) + _PERIODIC) * colour * bends.dot(bends)
    if is_chance or waves[peak] < _DEPTH * level * length:
        return None
    period = 2 * length / peak
    return Finding(
        NOT_WHITE,
        f"The residuals bend once in {period:.2g} data and little between, as those of interpolated data "
        "do. Such noise passes for signal, so that its level is underestimated and u may be far off.",
        f"Fit the data as they were measured, or give the noise level with {evidence.spelling.sigma}."
        + _for_correlated_noise(evidence),
        period,
    )


def _for_correlated_noise(evidence: Evidence) -> str:
    if evidence.has_learned or not evidence.model.least_squares:
        return ""
    spelling = evidence.spelling
    return f" For correlated noise use {spelling.auto}, which learns it, or {spelling.covariance}."
