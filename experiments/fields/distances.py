"""Simulated DEER traces and small-angle scattering."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist

import cvxtikh as ct
from experiments.fields.case import Case, gyration_radius

#: Distances between spins, in nm.
R = np.linspace(1, 9, 641)


def gaussian(centre: float, width: float) -> np.ndarray:
    return np.exp(-(((R - centre) / width) ** 2) / 2) / width


SPIN_PAIRS = {
    "narrow": gaussian(3.2, 0.12),
    "short": gaussian(2.4, 0.16),
    "broad": gaussian(3.8, 0.55),
    "flexible chain": R**2 * np.exp(-(((R - 2.8) / 0.9) ** 2)) * special.expit((R - 1.9) / 0.1),
    "skew": gaussian(3, 0.7) * special.ndtr((R - 3) / 0.15),
    "narrow on broad": 0.4 * gaussian(3.6, 0.1) + 0.6 * gaussian(3.9, 0.5),
    "three peaks": 0.3 * gaussian(2.6, 0.14) + 0.45 * gaussian(3.5, 0.2) + 0.25 * gaussian(4.5, 0.22),
    "minor state": 0.85 * gaussian(4.4, 0.22) + 0.15 * gaussian(3.1, 0.18),
}


def deer_trace(name: str, shape: np.ndarray, noise: float, rng: np.random.Generator) -> Case:
    """The clock starts before the echo's maximum. The trace has two to four dipolar periods."""
    P = shape / np.trapezoid(shape, R)
    mean = float(np.average(R, weights=P))
    length = max(rng.uniform(2, 4) * mean**3 / 52, 1.5)
    zero_time, depth = rng.uniform(0.1, 0.35), rng.uniform(0.15, 0.5)
    t = np.arange(0, zero_time + length, rng.choice([0.008, 0.016]))
    pairs = ct.operators.dipolar(t - zero_time, R) @ (P / P.sum())
    V = (1 - depth + depth * pairs) * np.exp(-rng.uniform(0.1, 0.7) * np.abs(t - zero_time) / length)
    V = 10 ** rng.uniform(0, 6) * (V + noise * rng.standard_normal(t.size))
    quantities = {"mean_distance": mean, "depth": depth, "zero_time": zero_time}
    return Case("dipolar", name, t, V, R, P, quantities=quantities)


#: A particle's intensity, as a function of q times its largest diameter, and 1 at q = 0.
FormFactor = Callable[[np.ndarray], np.ndarray]
#: Midpoints for the cosine of the angle between q and a particle's axis.
_COSINES = (np.arange(1000) + 0.5) / 1000


def _sinc(x: np.ndarray) -> np.ndarray:
    return np.sinc(x / np.pi)


def _ball(x: np.ndarray) -> np.ndarray:
    """The amplitude of a full sphere, at q times its radius."""
    return 3 * special.spherical_jn(1, x) / x


def shell(inner: float) -> FormFactor:
    """A sphere that is hollow up to this share of its radius."""
    return lambda q: ((_ball(q / 2) - inner**3 * _ball(inner * q / 2)) / (1 - inner**3)) ** 2


def cylinder(length_over_diameter: float) -> FormFactor:
    radius = 0.5 / np.hypot(1, length_over_diameter)

    def intensity(q: np.ndarray) -> np.ndarray:
        across = np.outer(q * radius, np.sqrt(1 - _COSINES**2))
        along = np.outer(q * radius * length_over_diameter, _COSINES)
        return np.mean((2 * special.j1(across) / across * _sinc(along)) ** 2, axis=1)

    return intensity


def ellipsoid(ratio: float) -> FormFactor:
    """A prolate one, whose axis is this many times its width."""
    radii = np.sqrt(_COSINES**2 + (1 - _COSINES**2) / ratio**2) / 2
    return lambda q: np.mean(_ball(np.outer(q, radii)) ** 2, axis=1)


def beads(*centres: tuple[float, float, float]) -> FormFactor:
    """Spheres of diameter 1 at these centres, by Debye's formula."""
    gaps, count = pdist(centres), len(centres)
    diameter = gaps.max() + 1
    return lambda q: (
        _ball(q / (2 * diameter)) ** 2 * (count + 2 * _sinc(np.outer(q / diameter, gaps)).sum(1)) / count**2
    )


PARTICLES = {
    "sphere": lambda q: _ball(q / 2) ** 2,
    "ellipsoid": ellipsoid(2.5),
    "rod": cylinder(6),
    "disc": cylinder(0.2),
    "dumbbell": beads((0, 0, 0), (1.4, 0, 0)),
    "hollow shell": shell(0.75),
    "bent chain": beads((0, 0, 0), (1, 0, 0), (1.6, 0.8, 0), (1.6, 1.4, 0.8), (2.4, 2, 0.8)),
    "tetramer": beads((0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)),
}


def scattering(name: str, shape: FormFactor, noise: float, rng: np.random.Generator) -> Case:
    """In ångströms or nm. The uncertainties are those of counts on a buffer, and `noise` of I(0) at first."""
    diameter, forward = rng.uniform(50, 250) * rng.choice([1, 0.1]), 10 ** rng.uniform(-2, 4)
    q = np.linspace(rng.uniform(0.4, 1.5), rng.uniform(20, 40), rng.choice([200, 400]))
    exact = shape(q)
    sigma = noise * np.sqrt((exact + 0.03) * q[0] / q)
    data = exact + sigma * rng.standard_normal(q.size)

    # p is the sine transform of q I(q), which is summed far beyond the measured q.
    r, far = np.linspace(0, 3, 601), np.arange(0.25, 600, 0.5)
    p = np.maximum(r * (np.sin(np.outer(r, far)) @ (far * shape(far))), 0) * (r < 1)
    r *= diameter
    p *= forward / (4 * np.pi * np.trapezoid(p, r))
    quantities = {"Rg": gyration_radius(r, p), "I0": forward, "Dmax": diameter}
    options = {"uncertainty": forward * sigma}
    return Case("pair-distance", name, q / diameter, forward * data, r, p, options, quantities)
