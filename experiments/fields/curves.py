"""Noisy curves to be smoothed. The rough ones follow Donoho and Johnstone's test functions."""

from collections.abc import Callable

import numpy as np

from experiments.fields.case import Case

Curve = Callable[[np.ndarray], np.ndarray]


def _bumps(t: np.ndarray) -> np.ndarray:
    places, heights, widths = [0.15, 0.25, 0.45, 0.7, 0.8], [4, 3, 5, 2, 4], [0.02, 0.03, 0.05, 0.02, 0.04]
    return (1 + np.abs(t[:, None] - places) / widths) ** -4 @ np.array(heights)


#: Each curve on the unit interval, and whether it is rough.
CURVES: dict[str, tuple[Curve, bool]] = {
    "damped wave": (lambda t: np.exp(-2 * t) * np.cos(14 * t), False),
    "two hills": (
        lambda t: np.exp(-(((t - 0.3) / 0.1) ** 2)) + np.exp(-(((t - 0.7) / 0.16) ** 2)) / 2,
        False,
    ),
    "sigmoid": (lambda t: np.tanh(9 * (t - 0.45)), False),
    "saturation": (lambda t: t / (0.15 + t), False),
    "steps": (lambda t: np.array([0, 2, 0.8, 3, 1.5])[np.searchsorted([0.2, 0.35, 0.6, 0.85], t)], True),
    "HeaviSine": (lambda t: 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t), True),
    "Doppler": (lambda t: np.sqrt(t * (1 - t)) * np.sin(2.1 * np.pi / (t + 0.15)), True),
    "bumps": (_bumps, True),
}


def noisy_curve(name: str, shape: tuple[Curve, bool], noise: float, rng: np.random.Generator) -> Case:
    """The noise is a share of the curve's standard deviation."""
    curve, is_rough = shape
    t = np.linspace(0, 1, rng.choice([128, 256, 400]))
    x, truth = t * 10 ** rng.uniform(-1, 3), curve(t) * 10 ** rng.uniform(-2, 3)
    data = truth + noise * truth.std() * rng.standard_normal(t.size)
    return Case("identity", name, x, data, x, truth, is_sharp=is_rough)
