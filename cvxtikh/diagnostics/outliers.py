"""Which data are outliers.

A fit bends towards an outlier, so that its neighbours seem to be outliers too, and at an end of the data it
may hide it. The data are therefore taken out one by one, each by its studentised residual. An outlier must
also stand out from its neighbours: a stretch of large residuals is uneven noise, or signal that K misses.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.influence import hat_factor, without
from cvxtikh.inference.outliers import gaussian_size, outlier_limit, spread
from cvxtikh.results import Array
from cvxtikh.tolerances import TINY

OUTLIERS = "There are outliers"
SET_ASIDE = "Some data were set aside"

#: Where most data are fitted exactly, the spread is still this share of what the largest tenth suggest.
_LEAST_SPREAD = 0.66
#: At most so many outliers are named. More than that are a property of the noise, and not single faults.
_MOST_NAMED = 12
#: About so many neighbours give the spread near a datum.
_NEIGHBOURS = 40


class Outliers(NamedTuple):
    """Places in `Evidence.g`, worst first; their sizes in standard deviations; the residual without them."""

    indices: Array
    sizes: Array
    residual: Array


def residual_without(evidence: Evidence) -> Array:
    """The residual that the fit would leave without its outliers."""
    found = evidence.once(search)
    return evidence.residual if found is None else found.residual


def search(evidence: Evidence) -> Outliers | None:
    """The residuals that are too large for Gaussian noise, of the size found overall and about them."""
    residual = evidence.residual
    count = len(evidence.used)
    limit = outlier_limit(count)
    if evidence.is_exact or np.abs(residual).max() <= limit * _spread(evidence, residual):
        return None
    B = hat_factor(evidence)
    scores = _unshadowed(evidence) if B is None else _studentised(evidence, B, limit)
    overall = _spread(evidence, residual if B is None else scores)
    nearby = _spread_nearby(evidence, residual if B is None else scores, overall)
    sizes = np.abs(scores)
    indices = np.flatnonzero(sizes > np.maximum(limit * overall, outlier_limit(count, _NEIGHBOURS) * nearby))
    if not len(indices):
        return None
    indices = indices[np.argsort(-sizes[indices])]
    rest = residual.copy() if B is None else without(residual, B, indices[: 2 * _MOST_NAMED].tolist())[0]
    rest[indices] = 0
    return Outliers(indices, sizes[indices] / np.maximum(overall, nearby[indices]), rest)


def _studentised(evidence: Evidence, B: Array, limit: float) -> Array:
    """The studentised residuals, once the largest have been left out, one by one."""
    left_out: list[int] = []
    while True:
        scores = without(evidence.residual, B, left_out)[1]
        others = np.abs(scores)
        others[left_out] = 0
        worst = int(others.argmax())
        if others[worst] <= limit * _spread(evidence, scores) or len(left_out) == 2 * _MOST_NAMED:
            return scores
        left_out.append(worst)


def _unshadowed(evidence: Evidence) -> Array:
    """The residuals, less those that only show the fit bending towards an outlier.

    Such a residual has a neighbour of the opposite sign and at least twice its size.
    """
    lines = evidence.lines(evidence.residual)
    window = _window(lines)
    opposite = np.where(lines > 0, *(ndimage.maximum_filter(sign * lines, window) for sign in (-1, 1)))
    return evidence.unlined(np.where(2 * np.abs(lines) > opposite, lines, 0))


def _spread(evidence: Evidence, residual: Array) -> float:
    used = residual[evidence.used]
    return max(spread(used), _LEAST_SPREAD * spread(used, share=0.9), TINY)


def _spread_nearby(evidence: Evidence, residual: Array, at_gaps: float) -> Array:
    sizes = np.full(len(residual), at_gaps)
    sizes[evidence.used] = np.abs(residual[evidence.used])
    lines = evidence.lines(sizes)
    return evidence.unlined(ndimage.percentile_filter(lines, 75, _window(lines))) / gaussian_size(0.75)


def _window(lines: Array) -> tuple[int, ...]:
    axes = lines.ndim - 1
    return (1, *[int(_NEIGHBOURS ** (1 / axes)) // 2 * 2 + 1] * axes)


def outliers(evidence: Evidence) -> Finding | None:
    """Some data lie too far from the fit. A robust fidelity is there for them, and so leaves no doubt."""
    found = evidence.once(search)
    if found is None:
        return None
    spelling = evidence.spelling
    shape = evidence.model.g.shape
    data = np.unique(found.indices % evidence.model.g.size).tolist()
    worst = spelling.datum(int(found.indices[0]) % evidence.model.g.size, shape)
    among = f"the worst of {len(data)}, " * (len(data) > 1)
    cause = f"At {worst}, {among}the data lie {found.sizes[0]:.1f} standard deviations from the fit."
    if evidence.is_robust:
        remedy = "This fidelity gives them little weight, so that nothing need be done."
    elif len(data) > _MOST_NAMED:
        remedy = f"So many are a property of the noise: use {spelling.robust}."
    else:
        remedy = f"If that is a fault, {spelling.exclude(data, shape)}."
    if evidence.model.least_squares and not evidence.has_learned:
        remedy += f" Or use {spelling.auto}, which sets outliers aside."
    return Finding(OUTLIERS, cause, remedy, float(found.sizes[0]), not evidence.is_robust, tuple(data))


def set_aside(evidence: Evidence) -> Finding | None:
    """The rule has left data out, which it must not do in silence."""
    noise = evidence.fit.noise
    if noise is None or not len(noise.outliers):
        return None
    data = noise.outliers.tolist()
    named = ", ".join(evidence.spelling.datum(index, evidence.model.g.shape) for index in data[:_MOST_NAMED])
    rest = f", and {len(data) - _MOST_NAMED} more" * (len(data) > _MOST_NAMED)
    return Finding(
        SET_ASIDE,
        f"The fit leaves out {len(data)} of the {evidence.model.g.size} data as outliers: {named}{rest}.",
        f"If they are sound, K misses something there; to keep them, use {evidence.spelling.white}.",
        len(data),
        data=tuple(data),
    )
