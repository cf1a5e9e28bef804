"""Simulated impedances, moduli and decays.

A shape is a density in ``s = ln(tau / tau_0)``. The data are its sums over a grid that is far finer and
longer than any that is fitted, and tau_0, the data's size and the record's length are drawn anew each time.
"""

from collections.abc import Callable

import numpy as np
from scipy import constants
from scipy.special import log_ndtr

from experiments.fields.case import Case

DECADE = np.log(10)
_STEP = DECADE / 100
#: No point lies at s = 0, where a Gerischer element has its pole.
S = _STEP * (np.arange(-1000, 1000) + 0.5)


def lognormal(centre: float, width: float) -> np.ndarray:
    """A peak of area 1, with its centre and its standard deviation in decades."""
    peak = np.exp(-(((S / DECADE - centre) / width) ** 2) / 2)
    return peak / (peak.sum() * _STEP)


def line(centre: float) -> np.ndarray:
    """A single relaxation time, of area 1."""
    return (np.arange(S.size) == np.abs(S / DECADE - centre).argmin()) / _STEP


def box(first: float, last: float) -> np.ndarray:
    return ((first * DECADE < S) & (last * DECADE > S)) / ((last - first) * DECADE)


def havriliak_negami(centre: float, alpha: float, beta: float = 1.0) -> np.ndarray:
    """The spectrum of ``(1 + (i w tau)^alpha)^-beta``. A ZARC has beta = 1; a Gerischer element 1 and 1/2."""
    on_cut = np.exp(alpha * (centre * DECADE - S + 1j * np.pi))
    return np.abs(((1 + on_cut) ** -beta).imag) / np.pi


def _has_lines(shape: np.ndarray) -> bool:
    """Whether a single point holds over a twentieth of the area."""
    return bool(shape.max() > shape.sum() / 20)


def _complex_noise(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.standard_normal(size) + 1j * rng.standard_normal(size)


IMPEDANCES = {
    "ZARC": havriliak_negami(0, 0.85),
    "broad ZARC": havriliak_negami(0, 0.65),
    "Havriliak-Negami": havriliak_negami(0.5, 0.8, 0.6),
    "Gerischer": havriliak_negami(0.5, 1, 0.5),
    "RC and ZARC": 0.4 * line(-1.2) + 0.6 * havriliak_negami(0.8, 0.8),
    "two RC": 0.3 * line(-0.7) + 0.7 * line(0.6),
    "three ZARC": sum(havriliak_negami(*arc) for arc in [(-1.6, 0.9), (0, 0.75), (1.2, 0.88)]) / 3,
    "piecewise constant": 0.35 * box(-1.5, 0) + 0.65 * box(0, 1),
}


def impedance(name: str, shape: np.ndarray, noise: float, rng: np.random.Generator) -> Case:
    """Half of the sweeps have noise in proportion to |Z|, and a third have an inductance."""
    tau_0, size = 10 ** rng.uniform(-4, -1), 10 ** rng.uniform(-2, 4)
    reach = rng.uniform(3, 4)
    omega = np.logspace(reach, -reach, int(2 * reach * rng.choice([6, 10]))) / tau_0
    tau, gamma = tau_0 * np.exp(S), size * shape
    resistance = size * rng.uniform(0.05, 0.6)
    inductance = (rng.random() < 1 / 3) * 0.2 * resistance / omega[0]
    Z = resistance + 1j * omega * inductance + 1 / (1 + 1j * np.outer(omega, tau)) @ gamma * _STEP
    Z += noise * (np.abs(Z) if rng.random() < 0.5 else size) * _complex_noise(rng, Z.size)
    return Case(
        "debye",
        name,
        omega / (2 * np.pi),
        Z,
        tau,
        gamma,
        quantities={"resistance": resistance, "polarisation_resistance": gamma.sum() * _STEP},
        is_sharp=_has_lines(shape),
    )


#: Each spectrum H, with the equilibrium modulus in the same unit.
MODULI = {
    "BSW": ((np.exp(0.23 * (S - 2 * DECADE)) + np.exp(-0.67 * (S + 3 * DECADE))) * (S < 2 * DECADE), 0.0),
    "power law": (np.exp(-0.35 * S - np.exp(S - 1.5 * DECADE)), 0.0),
    "lognormal": (lognormal(0, 0.45), 0.0),
    "Rouse": (np.exp(-S / 2) * (S < 1.5 * DECADE), 0.0),
    "rubber": (np.exp(-0.2 * S) / (1 + np.exp(S - DECADE)), 0.5),
    "filled gel": (lognormal(-1, 0.9) + 0.3 * lognormal(1, 0.4), 0.1),
    "blend": (lognormal(-1.3, 0.35) + 0.25 * lognormal(1, 0.5), 0.0),
    "stretched": (np.exp(0.5 * (S - DECADE) - np.exp(S - DECADE)), 0.0),
}


def moduli(name: str, shape: tuple[np.ndarray, float], noise: float, rng: np.random.Generator) -> Case:
    """G' and G'' each have noise in proportion to their size. H is compared within the measured window."""
    tau_0, size = 10 ** rng.uniform(-2, 1), 10 ** rng.uniform(1, 6)
    reach = rng.uniform(2.5, 3.5)
    omega = np.logspace(-reach, reach, int(2 * reach * rng.choice([5, 10]))) / tau_0
    tau, H, equilibrium = tau_0 * np.exp(S), size * shape[0], size * shape[1]
    i_omega_tau = 1j * np.outer(omega, tau)
    G = equilibrium + i_omega_tau / (1 + i_omega_tau) @ H * _STEP
    scatter = noise * _complex_noise(rng, G.size)
    G += G.real * scatter.real + 1j * G.imag * scatter.imag
    seen = np.abs(S) < reach * DECADE
    quantities = {"equilibrium_modulus": equilibrium} if equilibrium else {"viscosity": H @ tau * _STEP}
    terms = ("solid",) if equilibrium else ()
    return Case("maxwell", name, omega, G, tau[seen], H[seen], quantities=quantities, terms=terms)


DECAYS = {
    "broad": lognormal(0, 0.3),
    "skew": 0.6 * lognormal(0.2, 0.15) + 0.4 * lognormal(-0.2, 0.3),
    "two peaks": 0.4 * lognormal(-0.8, 0.15) + 0.6 * lognormal(0.3, 0.15),
    "peak and shoulder": 0.75 * lognormal(0.2, 0.2) + 0.25 * lognormal(-0.55, 0.2),
    "single": line(0),
    "single, fast": line(-0.6),
    "double": 0.5 * line(-0.6) + 0.5 * line(0.2),
    "double, uneven": 0.8 * line(-0.4) + 0.2 * line(0.3),
}


def _sum_of_decays(
    kernel: str, points: Callable[[np.random.Generator], np.ndarray], formula: Callable[..., np.ndarray]
) -> Callable[..., Case]:
    """The simulation of a kernel that is a formula of x and the grid, with x given for a grid around 1."""

    def simulate(name: str, shape: np.ndarray, noise: float, rng: np.random.Generator) -> Case:
        is_rate = kernel == "diffusion"
        centre = 10 ** (rng.uniform(-11, -8) if is_rate else rng.uniform(-3, 2))
        size = 10 ** rng.uniform(-1, 5)
        x = points(rng) * (1 / centre if is_rate else centre)
        grid, f = centre * np.exp(S), size * shape
        data = formula(x[:, None], grid) @ f * _STEP + noise * size * rng.standard_normal(x.size)
        quantities = {"total": size, "log_mean": np.exp(np.average(np.log(grid), weights=f))}
        return Case(kernel, name, x, data, grid, f, quantities=quantities, is_sharp=_has_lines(shape))

    return simulate


def _echoes(rng: np.random.Generator) -> np.ndarray:
    count = rng.choice([200, 500, 1000])
    return rng.uniform(6, 15) * np.arange(1, count + 1) / count


def _delays(rng: np.random.Generator) -> np.ndarray:
    return np.geomspace(0.01, rng.uniform(10, 30), rng.choice([24, 32, 64]))


def _b_values(rng: np.random.Generator) -> np.ndarray:
    """Those of a linear ramp of the gradient."""
    return rng.uniform(12, 30) * np.linspace(0.02, 1, rng.choice([32, 64])) ** 2


decay = _sum_of_decays("exponential", _echoes, lambda t, T: np.exp(-t / T))
recovery = _sum_of_decays("recovery", _delays, lambda t, T: 1 - 2 * np.exp(-t / T))
diffusion = _sum_of_decays("diffusion", _b_values, lambda b, D: np.exp(-b * D))


def photon_counts(name: str, shape: np.ndarray, noise: float, rng: np.random.Generator) -> Case:
    """A histogram in ns, with ``1 / noise^2`` counts at its peak, through a Gaussian response that drifts."""
    tau_0 = rng.uniform(1.5, 4)
    t = np.linspace(0, rng.uniform(12, 18) * tau_0, rng.choice([512, 1024]))
    width, pulse = tau_0 * rng.uniform(0.04, 0.07), tau_0
    present = shape > 1e-9 * shape.max()
    tau = tau_0 * np.exp(S)
    since = t[:, None] - pulse - width * rng.uniform(-0.5, 0.5)
    rate = 1 / tau[present]
    convolved = np.exp((width * rate) ** 2 / 2 - since * rate + log_ndtr(since / width - width * rate))
    signal = convolved @ shape[present] * _STEP
    size = 1 / (noise**2 * signal.max())
    counts = rng.poisson(size * signal + rng.uniform(2, 20)).astype(float)
    response = rng.poisson(1e5 * np.exp(-(((t - pulse) / width) ** 2) / 2)).astype(float)
    quantities = {
        "total": size,
        "log_mean": np.exp(np.average(np.log(tau), weights=shape)),
        "mean_lifetime": np.average(tau, weights=shape * tau),
    }
    options = {"response": (t, response), "fidelity": "poisson"}
    terms = ("background",)
    return Case(
        "exponential", name, t, counts, tau, size * shape, options, quantities, terms, _has_lines(shape)
    )


SIZES = {
    "narrow": lognormal(0, 0.08),
    "moderate": lognormal(0, 0.13),
    "broad": lognormal(0, 0.22),
    "skew": 0.7 * lognormal(0, 0.1) + 0.3 * lognormal(0.3, 0.2),
    "with aggregates": 0.85 * lognormal(0, 0.1) + 0.15 * lognormal(1, 0.15),
    "two sizes": 0.5 * lognormal(-0.3, 0.1) + 0.5 * lognormal(0.5, 0.1),
}


def light_scattering(name: str, shape: np.ndarray, noise: float, rng: np.random.Generator) -> Case:
    """g2 - 1 of spheres in water. The radius and the polydispersity are those of the first two cumulants."""
    conditions = {
        "angle": rng.choice([45.0, 90.0, 173.0]),
        "wavelength": 632.8,
        "temperature": 298.15,
        "viscosity": 0.89,
        "refractive_index": 1.332,
    }
    angle, wavelength, temperature, viscosity, index = conditions.values()
    R = 10 ** rng.uniform(0.7, 2.3) * np.exp(S)
    q = 4 * np.pi * index * np.sin(np.deg2rad(angle / 2)) / (1e-9 * wavelength)
    rates = q**2 * constants.k * temperature / (6 * np.pi * 1e-3 * viscosity * 1e-9 * R)
    lags = np.geomspace(2e-7, rng.uniform(1, 10), 180)
    g = (np.exp(-np.outer(lags, rates)) @ shape * _STEP) ** 2 + noise * rng.standard_normal(lags.size)
    first, second = (np.average(R**-power, weights=shape) for power in (1, 2))
    quantities = {"radius": 1 / first, "polydispersity": second / first**2 - 1}
    options = {"x_unit": "s", **conditions}
    return Case("dls", name, lags, rng.uniform(0.3, 0.95) * g, R, shape, options, quantities)
