"""The size of the noise from datum to datum: a log-linear model of its variance (Harvey 1976).

Features enter one group at a time, while they win by Schwarz's criterion (BIC). The likelihood is Student's,
so that a few outliers do not pass for a stretch of large noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from cvxtikh.inference.differences import ORDER, differences
from cvxtikh.linalg.matrices import dense
from cvxtikh.results import Array
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood, Residuals

#: The degrees of freedom of Student's distribution, and its squared scale when it is fitted to a standard
#: Gaussian.
_TAILS = 4
_GAUSSIAN_SCALE = 0.69
#: The variance may be a power of the signal plus one of these shares of its maximum.
_SIGNAL_FLOORS = (0.3, 0.03, 0.003)
#: The degrees of the polynomials in position.
_DEGREES = (1, 2, 4)
#: A block has at least so many data. Its end is sought for so many variances, between these percentiles of
#: the squared residuals.
_SHORTEST = 6
_LEVELS = 12
_PERCENTILES = (20, 95)
#: Exact zeros would put the logarithm of a variance further below the rest than this.
_DEEPEST = 30
#: No logarithm of a variance lies further than this from that of the mean square; beyond is only rounding.
_WIDEST = 70
#: At most so many groups of features enter.
_MOST_GROUPS = 6
#: A group must gain this much for each datum, as sizes of 1 +- 0.1 do; less would not change u.
_LEAST_GAIN = 0.02
#: The fitted signal follows a datum if the residual keeps less than this share of its noise.
_FOLLOWED = 0.5
#: Differences of the data overlap, so each tells as much as this share of a datum.
_INDEPENDENT = 0.4
#: Fisher scoring takes at most so many steps, until one would gain less than this.
_STEPS = 30
_CONVERGED = 0.1


@dataclass(frozen=True)
class _Model:
    """``log(variance) = features @ coefficients``, with a row of features for every datum.

    `parameters` also counts those that were searched for, such as the end of a block.
    """

    names: tuple[str, ...]
    features: Array
    parameters: int


@dataclass(frozen=True)
class _Fit:
    model: _Model
    logarithms: Array
    cost: float


def with_sizes(likelihood: NoiseLikelihood) -> NoiseLikelihood:
    """The sizes learned afresh from the residuals, or from the differences of the data if that costs less.

    The differences serve where the signal can follow a stretch of large noise, which then leaves no residual.
    """
    residuals = likelihood.by_datum
    trial = _sized(likelihood, replace(residuals, squares=residuals.squares * likelihood.sizes**2))
    is_followed = np.count_nonzero(residuals.freedom < _FOLLOWED) > _SHORTEST
    if is_followed and likelihood.noise.sizes is None and not likelihood.sample.repeats.any():
        rival = _sized(likelihood, _differences(likelihood))
        return rival if rival.cost < trial.cost else trial
    return trial


def _differences(likelihood: NoiseLikelihood) -> Residuals:
    sample = likelihood.sample
    y = dense(sample.forward.K)[:, -1].reshape(-1, sample.signal.size)[:, likelihood.kept]
    squares = differences(np.pad(y, ((0, 0), (ORDER // 2, ORDER // 2)), "reflect")) ** 2
    return Residuals(squares, np.full(y.shape, _INDEPENDENT))


def _sized(likelihood: NoiseLikelihood, residuals: Residuals) -> NoiseLikelihood:
    kept = likelihood.kept
    signal = likelihood.sample.signal
    count = residuals.squares.size
    best = _even(residuals, kept, signal.size)
    smooth = list(_smooth_groups(signal))
    for _ in range(_MOST_GROUPS):
        groups = [group for group in smooth if group.names[0] not in best.model.names]
        groups += _steps(residuals, kept, best.logarithms[kept], signal.shape)
        trials = [_fitted(_joined(best.model, group), best.logarithms, residuals, kept) for group in groups]
        trial = min(trials, key=lambda fit: fit.cost, default=best)
        if best.cost - trial.cost < _LEAST_GAIN * count:
            break
        best = trial
    if not best.model.names:
        even = replace(likelihood.noise, sizes=None, varies=())
        return likelihood.under(even, 0) if likelihood.noise.varies else likelihood
    # The model is not extrapolated into gaps, or to outliers.
    variances = np.exp(np.clip(best.logarithms, best.logarithms[kept].min(), best.logarithms[kept].max()))
    sizes = np.sqrt(variances / variances[kept].mean())
    varies = tuple(dict.fromkeys(best.model.names))
    # The choice among the groups counts as one more parameter.
    return likelihood.under(replace(likelihood.noise, sizes=sizes, varies=varies), best.model.parameters + 1)


def _even(residuals: Residuals, kept: Array, size: int) -> _Fit:
    start = np.log(np.median(residuals.squares[residuals.freedom > residuals.freedom.mean() / 2]) or 1)
    return _fitted(_Model((), np.ones((size, 1)), 0), np.full(size, start), residuals, kept)


def _joined(a: _Model, b: _Model) -> _Model:
    return _Model(a.names + b.names, np.hstack([a.features, b.features]), a.parameters + b.parameters)


def _costs(residuals: Residuals, logarithms: Array) -> Array:
    """-2 log(likelihood) of each datum."""
    ratios = residuals.squares * np.exp(-logarithms) / (_TAILS * _GAUSSIAN_SCALE)
    return (residuals.freedom * (logarithms + (_TAILS + 1) * np.log1p(ratios))).sum(axis=0)


def _fitted(model: _Model, logarithms: Array, residuals: Residuals, kept: Array) -> _Fit:
    """Fisher's method of scoring. Student's score is bounded, so its steps need no line search.

    Data that the signal follows have no say, so a polynomial may run off there. It is held within `_WIDEST`.
    """
    middle = np.log(residuals.squares.mean() or 1)
    X = model.features[kept]
    inverse = np.linalg.pinv(
        _TAILS / (_TAILS + 3) * (X.T * residuals.freedom.sum(axis=0)) @ X, hermitian=True
    )
    for _ in range(_STEPS):
        ratios = residuals.squares * np.exp(-logarithms[kept]) / _GAUSSIAN_SCALE
        score = (residuals.freedom * ((_TAILS + 1) * ratios / (_TAILS + ratios) - 1)).sum(axis=0) @ X
        step = inverse @ score
        logarithms = np.clip(logarithms + model.features @ step, middle - _WIDEST, middle + _WIDEST)
        if score @ step < _CONVERGED:
            break
    charge = model.parameters * np.log(residuals.squares.size)
    return _Fit(model, logarithms, float(_costs(residuals, logarithms[kept]).sum() + charge))


def _smooth_groups(signal: Array) -> Iterator[_Model]:
    if np.ptp(signal) > 0:
        for floor in _SIGNAL_FLOORS:
            yield _Model(("with the signal",), np.log(floor + signal.reshape(-1, 1) / signal.max()), 1)
    axes = [index.ravel() / index.max() for index in np.indices(signal.shape) if index.max() >= 2 * _SHORTEST]
    for degree in _DEGREES if axes else ():
        features = np.hstack([legvander(2 * t - 1, degree)[:, 1:] for t in axes])
        yield _Model(("with position",), features, features.shape[1])


def _steps(residuals: Residuals, kept: Array, logarithms: Array, shape: tuple[int, ...]) -> Iterator[_Model]:
    """For each axis, the likeliest place for a step in the variance: binary segmentation."""
    excess = np.log(residuals.squares + np.finfo(float).tiny) - logarithms
    low, high = np.percentile(excess, _PERCENTILES).clip(-_DEEPEST)
    offsets = np.linspace(low, high, _LEVELS)
    costs = [_costs(residuals, logarithms + offset) for offset in offsets]
    for index in np.indices(shape).reshape(len(shape), -1):
        place = index[kept]
        before = np.cumsum(np.bincount(place))
        allowed = np.flatnonzero(np.minimum(before, len(place) - before) >= _SHORTEST)
        if len(allowed):
            sums = np.cumsum([np.bincount(place, cost) for cost in costs], axis=1)
            split = sums.min(axis=0) + (sums[:, -1:] - sums).min(axis=0)
            end = allowed[split[allowed].argmin()]
            yield _Model(("in blocks",), (index > end)[:, None].astype(float), 2)
