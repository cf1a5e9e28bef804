"""Fidelities. Each function here returns a plain function from (Ku, g) to a convex CVXPY scalar.

Both arguments arrive as real vectors, already multiplied by the model's weights; complex data arrive as
the real parts followed by the imaginary parts.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from cvxtikh.checks import positive
from cvxtikh.errors import InputError
from cvxtikh.results import Array

__all__ = ["Fidelity", "huber", "l1", "least_squares", "poisson"]

Fidelity = Callable[[cp.Expression, Array], cp.Expression]


def least_squares() -> Fidelity:
    """Gaussian noise: ``1/2 ||Ku - g||^2``. This is the default."""
    return lambda Ku, g: cp.sum_squares(Ku - g) / 2


def l1() -> Fidelity:
    """Impulsive noise: ``sum |Ku - g|``."""
    return lambda Ku, g: cp.norm1(Ku - g)


def huber(threshold: float) -> Fidelity:
    """Gaussian noise with outliers: ``r^2 / 2`` for a residual r below the threshold, linear above it."""
    threshold = positive(threshold, "threshold")
    return lambda Ku, g: cp.sum(cp.huber(Ku - g, threshold)) / 2


def poisson() -> Fidelity:
    """Counts: the Kullback-Leibler divergence ``sum g log(g / Ku) - g + Ku``, which keeps Ku >= 0."""

    def fidelity(Ku: cp.Expression, g: Array) -> cp.Expression:
        if np.any(g < 0):
            raise InputError(
                f"Poisson data are counts, but g goes down to {g.min():.3g}; give the raw counts."
            )
        return cp.sum(cp.kl_div(g, Ku))

    return fidelity
