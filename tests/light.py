"""Simulated dynamic light scattering, written out from the textbook's formulas."""

import numpy as np

WATER = {"angle": 90, "wavelength": 633, "temperature": 298.15, "viscosity": 0.89, "refractive_index": 1.33}
LAGS = np.geomspace(1e-6, 1, 150)
RADII = np.geomspace(0.5, 2e4, 2000)


def sizes(*modes):
    """Intensities at `RADII`, from log-normal modes of a radius in nm, a width in ln R and a share."""
    shapes = [(np.exp(-0.5 * (np.log(RADII / R) / width) ** 2), share) for R, width, share in modes]
    return sum(share * shape / shape.sum() for shape, share in shapes)


def correlation(weights, seed=0, noise=1e-3, angle=90):
    """g2 - 1 at `LAGS`, with a coherence factor of 0.8."""
    q = 4 * np.pi * 1.33 * np.sin(np.radians(angle / 2)) / 633e-9
    D = 1.380649e-23 * 298.15 / (6 * np.pi * 0.89e-3 * RADII * 1e-9)
    g1 = np.exp(-np.outer(LAGS, q**2 * D)) @ weights
    return 0.8 * g1**2 + noise * np.random.default_rng(seed).standard_normal(len(LAGS))


def moments(weights, radii=RADII):
    """The z-average and the polydispersity."""
    mean, square = (np.average(radii**-power, weights=weights) for power in (1.0, 2.0))
    return 1 / mean, square / mean**2 - 1
