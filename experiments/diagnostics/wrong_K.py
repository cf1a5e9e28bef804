"""A seeded family of problems in white noise whose K is wrong: by a width, a shift or a missing term.

Each fault makes the K that gave the data, the K that the user believes, and any signal that neither has.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.rules.noises import Random
from experiments.rules.suite import PENALTY_SETS, TRUTHS

#: An error of K matters if it multiplies the error of u by more than this.
HARMFUL = 3
_NOISES = (3e-2, 1e-2, 3e-3, 1e-3)
_UNKNOWNS = 80
_POINTS = (np.arange(_UNKNOWNS) + 0.5) / _UNKNOWNS
_PROFILES: tuple[Callable[[Array], Array], ...] = (
    lambda z: np.exp(-(z**2) / 2),
    lambda z: 1 / (1 + z**2),
    lambda z: np.exp(-np.abs(z)),
    lambda z: np.maximum(1 - np.abs(z) / 2.5, 0),
)


class Fault(NamedTuple):
    """The true K and the believed one; and what is added to the data, as a share of their largest."""

    right: Any
    wrong: Any
    missing: Array | float = 0.0


def _blur(random: Random, factor: float) -> Fault:
    profile = _PROFILES[random.integers(len(_PROFILES))]
    width = random.uniform(0.015, 0.04)

    def K(width: float) -> Array:
        A = profile(np.subtract.outer(_POINTS, _POINTS) / width)
        return A / A.sum(axis=1).max()

    return Fault(K(width), K(factor * width))


def _dipolar(zero_time: float = 0.0) -> Any:
    times = np.linspace(-0.3, 4, 150)
    return ct.operators.dipolar(times - zero_time, 2 + 3 * _POINTS, depth=0.4, rate=0.1)


def _reconvolution(shift: float = 0.0) -> Any:
    times = np.linspace(0, 25, 200)
    response = np.exp(-(((times - 2) / 0.3) ** 2))
    return ct.operators.reconvolution(times, 0.3 * 30**_POINTS, response, shift=shift)


def _signed(random: Random, low: float, high: float) -> float:
    return float(random.choice([-1, 1]) * random.uniform(low, high))


def _projection(random: Random) -> Fault:
    def K(offset: float) -> Any:
        return ct.operators.parallel_beam(
            (10, 10), np.arange(0, 180, 15), detectors=18, detector_offset=offset
        )

    return Fault(K(_signed(random, 0.3, 1.5)), K(0))


def _lacking(random: Random, term: Callable[[Array], Array]) -> Fault:
    """One of four kernels, in data with a term of 2 to 10 % that it lacks."""
    decay = ct.operators.exponential(np.linspace(0, 10, 120), 0.05 * 60**_POINTS)
    K = (_blur(random, 1).right, decay, _dipolar(), _reconvolution())[random.integers(4)]
    return Fault(K, K, _signed(random, 0.02, 0.1) * term(np.linspace(0, 1, K.shape[0])))


def _echo(random: Random) -> Fault:
    place = random.uniform(0.2, 0.9)
    return _lacking(random, lambda t: np.exp(-(((t - place) / 0.03) ** 2)))


FAULTS: dict[str, Callable[[Random], Fault]] = {
    "width: a blur 20 to 60 % too wide": lambda random: _blur(random, random.uniform(1.2, 1.6)),
    "width: a blur 20 to 40 % too narrow": lambda random: _blur(random, random.uniform(0.6, 0.8)),
    "shift: the zero time of DEER": lambda random: Fault(_dipolar(_signed(random, 0.01, 0.06)), _dipolar()),
    "shift: the response of a decay": lambda random: Fault(
        _reconvolution(_signed(random, 0.03, 0.2)), _reconvolution()
    ),
    "shift: the axis of a projection": _projection,
    "missing: an offset": lambda random: _lacking(random, np.ones_like),
    "missing: a drift": lambda random: _lacking(random, lambda t: t),
    "missing: a stray peak": _echo,
}


def models(seed: int, fault: str) -> tuple[ct.Model, ct.Model, Array]:
    """The model with the right K, the one with the wrong K, and the true u. They share their noise."""
    random = np.random.default_rng(seed)
    right, wrong, missing = FAULTS[fault](random)
    shape = getattr(right, "image_shape", None) or (_UNKNOWNS,)
    # The suite's penalty sets, each with the truths that someone might use it for.
    names, truths = PENALTY_SETS[random.integers(len(PENALTY_SETS))]
    along_axis = TRUTHS[random.choice(truths)]
    profiles = [along_axis((np.arange(length) + 0.5) / length, random) for length in shape]
    truth = np.outer(*profiles) if len(shape) > 1 else profiles[0]
    exact = right @ truth.ravel()
    size = np.abs(exact).max()
    g = exact + random.choice(_NOISES) * size * random.standard_normal(len(exact))
    penalties = {name: getattr(ct.penalties, name)() for name in names}
    options: dict[str, Any] = {"shape": shape, "constraints": [ct.constraints.nonneg()]}
    return (
        ct.Model(right, g, penalties, **options),
        ct.Model(wrong, g + size * missing, penalties, **options),
        truth,
    )


class Outcome(NamedTuple):
    """Whether the wrong K harms u; and whether `auto` has a note with the wrong K, and with the right one."""

    is_harmful: bool
    is_noted: bool
    is_false_alarm: bool


def outcome(seed: int, fault: str) -> Outcome:
    right, wrong, truth = models(seed, fault)
    with warnings.catch_warnings(action="ignore"):
        sound, spoilt = ct.auto(right), ct.auto(wrong)
    is_harmful = np.linalg.norm(spoilt.u - truth) > HARMFUL * np.linalg.norm(sound.u - truth)
    return Outcome(bool(is_harmful), bool(spoilt.notes), bool(sound.notes))
