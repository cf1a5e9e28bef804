"""A seeded suite of problems: kernels, kinds of truth, penalty sets and noise, drawn at random.

Even seeds are for developing rules; odd seeds are for reporting on them. There are two families of kernels
and truths: the general one, on which the constants of the rules were set, and one from the laboratory.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

import cvxtikh as ct
from cvxtikh import penalties, problems
from cvxtikh.results import Array
from experiments.rules import laboratory
from experiments.rules.noises import KINDS, Random


def _blur(m: int, n: int, width: float) -> Array:
    return np.exp(-(np.subtract.outer(np.linspace(0, 1, m), np.linspace(0, 1, n)) ** 2) / (2 * width**2))


KERNELS: dict[str, Callable[[int, Random], Array]] = {
    "example 1": lambda n, random: problems.example1(n).K,
    "example 2": lambda n, random: problems.example2(n).K,
    "shaw": lambda n, random: problems.shaw(n).K,
    "heat": lambda n, random: problems.heat(n).K,
    "deriv2": lambda n, random: problems.deriv2(n).K,
    "narrow blur": lambda n, random: _blur(n, n, random.uniform(0.01, 0.025)),
    "tall blur": lambda n, random: _blur(3 * n, n, random.uniform(0.03, 0.06)),
    "wide blur": lambda n, random: _blur(n // 2, n, random.uniform(0.02, 0.05)),
    "decay": lambda n, random: np.exp(-np.outer(np.logspace(-3, 1, 2 * n), np.logspace(3, -0.5, n))),
    "integration": lambda n, random: np.tril(np.ones((n, n))),
    "denoising": lambda n, random: np.eye(n),
    "random, wide": lambda n, random: random.standard_normal((2 * n // 3, n)),
}


def _blocks(t: Array, random: Random) -> Array:
    centres, widths = random.uniform(0.15, 0.85, 3), random.uniform(0.05, 0.15, 3)
    return random.uniform(0.5, 2, 3) @ (np.abs(t - centres[:, None]) < widths[:, None])


def _smooth(t: Array, random: Random) -> Array:
    centres, widths = random.uniform(0.15, 0.85, 3), random.uniform(0.05, 0.2, 3)
    return random.uniform(0.5, 2, 3) @ np.exp(-(((t - centres[:, None]) / widths[:, None]) ** 2))


def _bumps(t: Array, random: Random) -> Array:
    centres, widths = random.uniform([0.15, 0.55], [0.45, 0.85]), random.uniform(0.04, 0.1, 2)
    return random.uniform(0.5, 2, 2) @ np.maximum(1 - ((t - centres[:, None]) / widths[:, None]) ** 2, 0)


def _spikes(t: Array, random: Random) -> Array:
    places = random.uniform([0.1, 0.4, 0.7], [0.3, 0.6, 0.9]) * len(t)
    return np.bincount(places.astype(int), random.uniform(0.5, 2, 3), len(t))


def _ramps(t: Array, random: Random) -> Array:
    knots = np.sort(random.uniform(0.1, 0.9, 4))
    return np.interp(t, knots, random.uniform(0, 1) + np.array([0, 1, 1, 0.3]))


TRUTHS: dict[str, Callable[[Array, Random], Array]] = {
    "blocks": _blocks,
    "smooth": _smooth,
    "bumps": _bumps,
    "spikes": _spikes,
    "ramps": _ramps,
    "mixed": lambda t, random: _smooth(t, random) + _blocks(t, random) / 2,
}

#: Each penalty set, with the truths that someone might use it for.
PENALTY_SETS = [
    (("h1", "tv"), ("blocks", "smooth", "ramps", "mixed")),
    (("h1", "tv"), ("blocks", "bumps", "ramps", "mixed")),
    (("l1", "l2"), ("bumps", "spikes", "blocks")),
    (("l1", "h1"), ("bumps", "smooth", "blocks")),
    (("l1", "tv"), ("blocks", "bumps")),
    (("l2", "smoothness"), ("smooth", "ramps", "mixed")),
]
NOISES = (5e-2, 1e-2, 1e-3, 1e-4)


@dataclass(frozen=True)
class Family:
    """The kernels, the truths and the penalty sets from which problems are drawn."""

    kernels: Mapping[str, Callable[[int, Random], Array]]
    truths: Mapping[str, Callable[[Array, Random], Array]]
    penalty_sets: Sequence[tuple[Sequence[str], Sequence[str]]]


FAMILIES = {
    "general": Family(KERNELS, TRUTHS, PENALTY_SETS),
    "laboratory": Family(laboratory.KERNELS, laboratory.TRUTHS, laboratory.PENALTY_SETS),
}


@dataclass(frozen=True)
class Case:
    """A problem as a user would pose it, with what only an oracle knows: the truth and the noise."""

    label: str
    K: Array
    model: ct.Model
    u_true: Array
    error: Array
    covariance: Array

    @property
    def delta(self) -> float:
        """The norm of the noise."""
        return float(np.linalg.norm(self.error))

    def informed(self) -> ct.Model:
        """The same problem, whitened by the true covariance."""
        factor = np.linalg.cholesky(self.covariance / self.covariance.diagonal().mean())
        K = linalg.solve_triangular(factor, self.K, lower=True)
        g = linalg.solve_triangular(factor, self.model.g, lower=True)
        definition = self.model.definition
        return ct.Model(K, g, definition.penalties, constraints=definition.constraints)

    def least_error(self) -> float:
        """``||u - u_true||`` at the best eta for the case's penalties, given the noise's covariance."""
        try:
            with warnings.catch_warnings(action="ignore"):
                u = ct.oracle(self.informed(), self.u_true).u
        except ct.SelectionError as error:
            assert error.best is not None
            u = error.best.u
        return float(np.linalg.norm(u - self.u_true))


def case(seed: int, kind: str = "white", family: str = "general") -> Case:
    """The problem of a seed with noise of one of the `KINDS`; the kind changes nothing but the noise."""
    random = np.random.default_rng(seed)
    n = int(random.choice([64, 80, 100]))
    pool = FAMILIES[family]
    kernel = list(pool.kernels)[seed // 2 % len(pool.kernels)]
    names, truths = pool.penalty_sets[int(random.integers(len(pool.penalty_sets)))]
    truth = random.choice(truths)
    level = random.choice(NOISES)
    nonneg = bool(random.integers(2))
    K = pool.kernels[kernel](n, random)
    u = pool.truths[truth]((np.arange(n) + 0.5) / n, random)
    noise = KINDS[kind](K @ u, random)
    sigma = level * np.abs(K @ u).max()
    error = sigma * noise.error
    builders = {name: getattr(penalties, name)() for name in names}
    model = ct.Model(K, K @ u + error, builders, constraints=[ct.constraints.nonneg()] * nonneg)
    label = f"{kernel}, {truth}, {' + '.join(names)}, {kind} noise {level:g}" + ", u >= 0" * nonneg
    return Case(label, K, model, u, error, sigma**2 * noise.covariance)
