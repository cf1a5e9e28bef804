"""The rule suite's problems in each setting that bands and intervals must serve, and small images."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.rules.noises import KINDS
from experiments.rules.suite import Case, case


class Trial(NamedTuple):
    """A model with its truth, which leaves out the free terms at the end of u."""

    model: ct.Model
    u_true: Array
    rule: Callable[[ct.Model], ct.Selection] = ct.auto


def _changed(c: Case, **changes: Any) -> ct.Model:
    definition = c.model.definition
    given = {"K": c.K, "g": c.model.g, "penalties": definition.penalties}
    return ct.Model(**{**given, "constraints": definition.constraints, **changes})


def learned(kind: str, seed: int) -> Trial:
    c = case(seed, kind)
    return Trial(c.model, c.u_true)


def by_rule(rule: Callable[[ct.Model], ct.Selection], seed: int) -> Trial:
    return learned("white", seed)._replace(rule=rule)


def weights(seed: int) -> Trial:
    c = case(seed, "uneven")
    return Trial(_changed(c, weights=c.covariance.diagonal() ** -0.5), c.u_true, ct.choose)


def covariance(kind: str, seed: int) -> Trial:
    c = case(seed, kind)
    return Trial(_changed(c, covariance=c.covariance), c.u_true, ct.choose)


def gaps(seed: int) -> Trial:
    """A fifth of the data are missing."""
    c = case(seed)
    missing = np.random.default_rng(seed).random(len(c.K)) < 0.2
    return Trial(_changed(c, g=np.ma.array(c.model.g, mask=missing)), c.u_true, ct.choose)


def complex_data(seed: int) -> Trial:
    """Each datum has a phase of its own, and noise in both parts."""
    c = case(seed)
    random = np.random.default_rng([seed, 1])
    phases = np.exp(2j * np.pi * random.random(len(c.K)))
    g = phases * (c.model.g + 1j * random.permutation(c.error))
    return Trial(_changed(c, K=phases[:, None] * c.K, g=g), c.u_true, ct.choose)


def free_term(seed: int) -> Trial:
    """The data have an offset of unknown size."""
    c = case(seed)
    definition = c.model.definition
    on_grid = partial(ct.penalties.apply, part=np.s_[:-1])
    model = ct.Model(
        ct.operators.baseline(c.K),
        c.model.g + np.abs(c.model.g).max() / 10,
        [on_grid(penalty) for penalty in definition.penalties.values()],
        constraints=[on_grid(constraint) for constraint in definition.constraints],
    )
    return Trial(model, c.u_true, ct.choose)


def counts(seed: int) -> Trial:
    """Poisson counts that reach 30 to 30,000, through the kernel with its signs removed."""
    c = case(seed)
    random = np.random.default_rng([seed, 1])
    K = np.abs(c.K)
    K *= 30 * 1000 ** random.random() / (K @ c.u_true).max()
    poisson = {"fidelity": ct.fidelities.poisson(), "constraints": [ct.constraints.nonneg()]}
    return Trial(_changed(c, K=K, g=random.poisson(K @ c.u_true), **poisson), c.u_true, ct.choose)


def huber(seed: int) -> Trial:
    c = case(seed, "outliers")
    sigma = np.sqrt(c.covariance.diagonal().min())
    return Trial(_changed(c, fidelity=ct.fidelities.huber(1.5 * sigma)), c.u_true, ct.choose)


def image(seed: int, side: int = 24) -> Trial:
    """Three discs, sharp or soft, under a Gaussian blur."""
    random = np.random.default_rng(seed)
    rows, columns = np.indices((side, side)) / side
    u = np.zeros((side, side))
    for row, column, radius, height in random.uniform([0.2, 0.2, 0.1, 0.5], [0.8, 0.8, 0.25, 2], (3, 4)):
        u += height * (np.hypot(rows - row, columns - column) < radius)
    u = ndimage.gaussian_filter(u, random.choice([0, 1.5]))
    line = np.exp(-((np.arange(-4, 5) / random.uniform(1, 2)) ** 2) / 2)
    K = ct.operators.convolution(np.outer(line, line) / line.sum() ** 2, u.shape)
    g = K @ u.ravel() + random.choice([0.05, 0.01]) * u.max() * random.standard_normal(u.size)
    penalties = [ct.penalties.h1(), ct.penalties.tv()]
    constraints = [ct.constraints.nonneg()] * random.integers(2)
    model = ct.Model(K, g.reshape(u.shape), penalties, constraints=constraints, shape=u.shape)
    return Trial(model, u, ct.choose)


def _peaks(t: Array, random: np.random.Generator) -> Array:
    """One to three Gaussian peaks, narrow or broad, on a grid from 0 to 1."""
    count = random.integers(1, 4)
    centres, widths, heights = random.uniform([0.25, 0.03, 0.5], [0.75, 0.1, 2], (count, 3)).T
    return heights @ np.exp(-(((t - centres[:, None]) / widths[:, None]) ** 2) / 2)


def _noisy(exact: Array, random: np.random.Generator) -> Array:
    return exact + random.choice([0.02, 0.005, 0.001]) * exact.max() * random.standard_normal(len(exact))


def on_log_u(rule: Callable[[ct.Model], ct.Selection], seed: int) -> Trial:
    """Peaks behind one of the suite's kernels, with the second differences of log u as the penalty."""
    K = case(seed).K
    random = np.random.default_rng([seed, 1])
    u = _peaks(np.linspace(0, 1, K.shape[1]), random)
    return Trial(
        ct.NonlinearModel(K, _noisy(K @ u, random), [ct.penalties.smoothness()], link="log"), u, rule
    )


def _trace(rate: float = 0.3, shift: float = 0.0) -> Any:
    return ct.operators.dipolar(
        np.linspace(-0.2, 3, 150) - shift, np.linspace(2, 5, 60), depth=0.4, rate=rate
    )


def fitted(name: str, ends: tuple[float, float], seed: int) -> Trial:
    """A DEER trace with one unknown argument of `_trace`, which lies in the middle half of its range."""
    random = np.random.default_rng([seed, 1])
    u = _peaks(np.linspace(0, 1, 60), random)
    K = _trace(**{name: float(np.interp(random.uniform(0.25, 0.75), (0, 1), ends))})
    options: dict[str, Any] = {"parameters": {name: ends}, "constraints": [ct.constraints.nonneg()]}
    model = ct.NonlinearModel(_trace, _noisy(K @ u, random), [ct.penalties.smoothness()], **options)
    return Trial(model, u, ct.choose)


Setting = Callable[[int], Trial]

#: `auto` must learn these.
NOISES: dict[str, Setting] = {f"`auto`, {kind}": partial(learned, kind) for kind in KINDS}

OTHERS: dict[str, Setting] = {
    "`choose`, white": partial(by_rule, ct.choose),
    "`balancing`, white": partial(by_rule, ct.balancing),
    "`choose`, uneven, weights given": weights,
    "`choose`, correlated, covariance given": partial(covariance, "correlated"),
    "`choose`, drift, covariance given": partial(covariance, "drift"),
    "`choose`, gaps": gaps,
    "`choose`, complex data": complex_data,
    "`choose`, a free offset": free_term,
    "`choose`, Poisson counts": counts,
    "`choose`, outliers, Huber": huber,
}

NONLINEAR: dict[str, Setting] = {
    "`choose`, log u": partial(on_log_u, ct.choose),
    "`reml`, log u": partial(on_log_u, ct.reml),
    "`choose`, a fitted rate": partial(fitted, "rate", (0, 1)),
    "`choose`, a fitted shift": partial(fitted, "shift", (-0.1, 0.1)),
}
