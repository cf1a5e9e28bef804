"""Whether the residuals are of one size."""

from typing import NamedTuple

import numpy as np

from cvxtikh.diagnostics import outliers
from cvxtikh.diagnostics.evidence import FEWEST_FOR_PATTERN, Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.influence import hat_factor
from cvxtikh.results import Array

UNEVEN = "The noise is uneven"
RAW_COUNTS = "Check that the data are raw counts, with no gain or offset, and that K has their background."

#: The data are cut into so many stretches, and each run of stretches is compared with the rest.
_STRETCHES = 12
#: A run must differ by so many standard errors: more than the usual three, since many runs are tried.
_SIGNIFICANT = 3.8
#: Noise whose size varies by less than this factor does little harm.
_LEAST_RATIO = 2.0
#: Residuals whose mean is this share of their mean size are signal that the fit misses, and not noise.
_ONE_SIDED = 0.9
#: Data whose residuals are below this share of the others' are fitted exactly, and show no noise.
_EXACT = 1e-6

#: A column for each run of stretches, which is true at its members.
_FIRST, _LAST = np.triu_indices(_STRETCHES)
_RUNS = (np.arange(_STRETCHES)[:, None] >= _FIRST) & (np.arange(_STRETCHES)[:, None] <= _LAST)


class _Contrast(NamedTuple):
    """Which data in use have the larger residuals, and whether they were picked by signal or by place."""

    louder: Array
    with_signal: bool


def uneven(evidence: Evidence) -> Finding | None:
    """The residuals are larger in some places, or where the signal is strong."""
    if len(evidence.used) < FEWEST_FOR_PATTERN or evidence.is_exact:
        return None
    residual = _innovations(evidence)
    sizes = np.abs(residual)
    found = _contrast(evidence, residual)
    if found is None or abs(residual[found.louder].sum()) > _ONE_SIDED * sizes[found.louder].sum():
        return None
    loud = np.median(sizes[found.louder])
    quiet = np.median(sizes[~found.louder])
    if not _EXACT * loud < quiet <= loud / _LEAST_RATIO * _expected_ratio(evidence, found.louder):
        return None
    data = np.unique(evidence.used[found.louder] % evidence.model.g.size)
    return Finding(
        UNEVEN,
        f"The residuals scatter {loud / quiet:.3g} times as much {_where(evidence, found, data)} as "
        "elsewhere. The fit gives the noisy data too much say and the others too little.",
        _remedy(evidence, found),
        float(loud / quiet),
        data=tuple(data.tolist()),
    )


def _expected_ratio(evidence: Evidence, louder: Array) -> float:
    """The size of the quieter residuals over that of the louder ones, if the noise were even.

    A penalty on log u hardly smooths where u is large, so the fit takes up most of the noise there.
    """
    if evidence.model.link is None or (B := hat_factor(evidence)) is None:
        return 1.0
    left = 1 - np.sum(B[evidence.used] ** 2, axis=1)
    return min(float(np.median(left[~louder]) / np.median(left[louder])), 1.0)


def _innovations(evidence: Evidence) -> Array:
    """The residuals in use, less the part of each that its predecessor predicts.

    Correlated noise of even size has stretches of large residuals, which would else pass for uneven noise.
    """
    lines = evidence.lines(outliers.residual_without(evidence)).copy()
    rho = np.sum(lines[..., 1:] * lines[..., :-1]) / (np.sum(lines**2) or 1)
    lines[..., 1:] -= max(rho, 0) * lines[..., :-1]
    return evidence.unlined(lines)[evidence.used]


def _contrast(evidence: Evidence, residual: Array) -> _Contrast | None:
    """The run that differs most from the rest, by Conover's squared ranks, which outliers cannot sway."""
    scores = _ranks(np.abs(residual)).astype(float) ** 2
    scores = (scores - scores.mean()) / scores.std()
    ways = _stretches(evidence)
    members = np.array([np.bincount(stretch, minlength=_STRETCHES) for stretch in ways]) @ _RUNS
    sums = np.array([np.bincount(stretch, scores, _STRETCHES) for stretch in ways]) @ _RUNS
    z = sums / np.sqrt(np.maximum(members * (1 - members / len(scores)), 1))
    # Noise may grow with the signal. Any other pattern in it comes from the fit, which holds some noise.
    z[-1] = np.maximum(z[-1], 0) * _RUNS[-1]
    way, run = np.unravel_index(np.abs(z).argmax(), z.shape)
    if abs(z[way, run]) <= _SIGNIFICANT:
        return None
    return _Contrast(_RUNS[ways[way], run] == (z[way, run] > 0), bool(way == len(ways) - 1))


def _stretches(evidence: Evidence) -> list[Array]:
    """The ways to cut up the data in use: into real and imaginary parts, along each axis, and by signal."""
    used = evidence.used
    shape = (len(evidence.g) // evidence.model.g.size, *evidence.data_shape)
    places = list(np.unravel_index(used, shape))
    if evidence.x is not None:
        places[1] = _ranks(evidence.x)[places[1]]
    ways = [place * _STRETCHES // n for place, n in zip(places, shape, strict=True) if n > 1]
    return [*ways, _ranks(np.abs(evidence.fitted[used])) * _STRETCHES // len(used)]


def _ranks(values: Array) -> Array:
    ranks = np.empty(len(values), np.intp)
    ranks[values.argsort()] = np.arange(len(values))
    return ranks


def _where(evidence: Evidence, found: _Contrast, data: Array) -> str:
    share = f"{100 * np.mean(found.louder):.0f} % of the data"
    if found.with_signal:
        return f"in the {share} with the strongest signal"
    if len(data) == len(np.unique(evidence.used % evidence.model.g.size)):
        return f"in the {'real' if found.louder[0] else 'imaginary'} part"
    between = np.isin(evidence.used, np.arange(data[0], data[-1] + 1))
    if len(evidence.data_shape) > 1 or np.count_nonzero(between) > len(data):
        return f"in {share}"
    first, last = (evidence.spelling.datum(int(k), evidence.model.g.shape) for k in data[[0, -1]])
    return f"from about {first} to {last}"


def _remedy(evidence: Evidence, found: _Contrast) -> str:
    spelling = evidence.spelling
    if evidence.counts:
        return RAW_COUNTS
    if evidence.has_learned:
        return f"Check K and the grid there, or give the size of each datum's noise with {spelling.weights}."
    remedy = f"Use {spelling.auto}, which learns the noise, or give its size with {spelling.weights}."
    return remedy + f" For counts use {spelling.poisson}." * found.with_signal
