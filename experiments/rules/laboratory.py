"""The suite's second family: kernels of measurements, and shapes that spectra and profiles have."""

from collections.abc import Callable

import numpy as np
from scipy import special

from cvxtikh.results import Array
from experiments.rules.noises import Random


def _abel(n: int, random: Random) -> Array:
    """The lengths of chords through concentric rings."""
    half_chords = np.sqrt(np.maximum(np.arange(n + 1) ** 2 - (np.arange(n)[:, None] + 0.5) ** 2, 0))
    return 2 * np.diff(half_chords) / n


def _loss_modulus(n: int, random: Random) -> Array:
    """The imaginary part of a Debye relaxation, as in impedance and rheology."""
    omega_tau = np.outer(np.logspace(-3.5, 3.5, 70), np.logspace(-3, 3, n))
    return omega_tau / (1 + omega_tau**2)


def _dipolar(n: int, random: Random) -> Array:
    """The powder average of DEER, for 2 to 6 nm and a few microseconds."""
    times = np.linspace(0.01, random.uniform(3, 6), 150)
    phase = np.outer(times, 327 / np.linspace(2, 6, n) ** 3)
    z = np.sqrt(6 * phase / np.pi)
    sine, cosine = special.fresnel(z)
    return (np.cos(phase) * cosine + np.sin(phase) * sine) / z


def _scattering(n: int, random: Random) -> Array:
    """``sin(q r) / (q r)``, from a distribution of distances to small-angle scattering."""
    return np.sinc(np.outer(np.linspace(0.3, random.uniform(10, 25), 120), np.linspace(0, 1, n)))


def _slow_detector(n: int, random: Random) -> Array:
    lag = np.subtract.outer(np.linspace(0, 1, 2 * n), np.linspace(0, 1, n))
    return (lag >= 0) * np.exp(-np.abs(lag) / random.uniform(0.03, 0.15))


def _slit(n: int, random: Random) -> Array:
    return 1.0 * (np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= random.integers(2, 6))


def _gravity(n: int, random: Random) -> Array:
    """The vertical field of masses at one depth."""
    offset = np.subtract.outer(np.linspace(0, 1, 50), np.linspace(0, 1, n))
    return (1 + (offset / random.uniform(0.05, 0.15)) ** 2) ** -1.5


def _diffusion(n: int, random: Random) -> Array:
    """Decays, sampled at the squares of evenly spaced gradients."""
    return np.exp(-np.outer(np.linspace(0.02, 1, 64) ** 2, np.logspace(0, 3, n)))


KERNELS: dict[str, Callable[[int, Random], Array]] = {
    "abel": _abel,
    "loss modulus": _loss_modulus,
    "dipolar": _dipolar,
    "scattering": _scattering,
    "slow detector": _slow_detector,
    "slit": _slit,
    "gravity": _gravity,
    "diffusion": _diffusion,
}


def _lines(t: Array, random: Random) -> Array:
    centres, widths = random.uniform([0.15, 0.55], [0.45, 0.85]), random.uniform(0.015, 0.04, 2)
    return random.uniform(0.3, 2, 2) @ (1 / (1 + ((t - centres[:, None]) / widths[:, None]) ** 2))


def _skewed(t: Array, random: Random) -> Array:
    x = np.maximum(t - random.uniform(0.1, 0.4), 0) / random.uniform(0.03, 0.08)
    return x**2 * np.exp(-x)


def _shoulder(t: Array, random: Random) -> Array:
    x = (t - random.uniform(0.3, 0.55)) / random.uniform(0.04, 0.08)
    return np.exp(-(x**2)) + random.uniform(0.2, 0.5) * np.exp(-(((x - 2) / 2) ** 2))


def _wave(t: Array, random: Random) -> Array:
    return 1 + np.exp(-random.uniform(1, 3) * t) * np.sin(random.uniform(10, 25) * t)


def _layers(t: Array, random: Random) -> Array:
    return random.uniform(0.2, 2, 5)[np.searchsorted(np.sort(random.uniform(0.1, 0.9, 4)), t)]


def _edge(t: Array, random: Random) -> Array:
    x = t - random.uniform(0.2, 0.6)
    return (x > 0) * np.exp(-x / random.uniform(0.1, 0.3))


TRUTHS: dict[str, Callable[[Array, Random], Array]] = {
    "lines": _lines,
    "skewed": _skewed,
    "shoulder": _shoulder,
    "wave": _wave,
    "layers": _layers,
    "edge": _edge,
}

#: Each penalty set, with the truths that someone might use it for.
PENALTY_SETS = [
    (("h1", "tv"), ("layers", "edge", "wave", "skewed")),
    (("l1", "h1"), ("lines", "skewed", "shoulder")),
    (("l1", "smoothness"), ("lines", "skewed", "shoulder")),
    (("smoothness", "tv"), ("layers", "edge", "wave")),
    (("smoothness",), ("wave", "shoulder", "skewed", "lines")),
    (("tv",), ("layers", "edge")),
]
