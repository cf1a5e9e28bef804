"""Fidelities. Each function here returns a plain function from (Ku, g) to a convex CVXPY scalar.

Both arguments arrive as real vectors, already multiplied by the model's weights; complex data arrive as
the real parts followed by the imaginary parts. What the functions return can be pickled.
"""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array, positive
from cvxtikh.errors import InputError
from cvxtikh.results import Array

__all__ = ["Fidelity", "huber", "l1", "least_squares", "poisson"]

Fidelity = Callable[[cp.Expression, Array], cp.Expression]


def least_squares() -> Fidelity:
    """Gaussian noise: ``1/2 ||Ku - g||^2``. This is the default."""
    return partial(_least_squares)


def _least_squares(Ku: cp.Expression, g: Array) -> cp.Expression:
    return cp.sum_squares(Ku - g) / 2


def l1() -> Fidelity:
    """Impulsive noise: ``sum |Ku - g|``."""
    return partial(_l1)


def _l1(Ku: cp.Expression, g: Array) -> cp.Expression:
    return cp.norm1(Ku - g)


def huber(threshold: float) -> Fidelity:
    """Gaussian noise with outliers: ``r^2 / 2`` for a residual r below the threshold, linear above it."""
    return partial(_huber, threshold=positive(threshold, "threshold"))


def _huber(Ku: cp.Expression, g: Array, *, threshold: float) -> cp.Expression:
    return cp.sum(cp.huber(Ku - g, threshold)) / 2


def poisson(background: ArrayLike = 0.0) -> Fidelity:
    """Counts: the Kullback-Leibler divergence ``sum g log(g / z) - g + z``, with ``z = Ku + background``.

    It keeps z >= 0. A datum's weight multiplies its term.

    Parameters
    ----------
    background
        The known mean count that does not come from u: a number, or one for each datum.
    """
    level = finite_array(background, "background")
    if level.min() < 0:
        raise InputError(f"background goes down to {level.min():.3g}; it is a mean count, so 0 or more.")
    return partial(_poisson, background=level.ravel())


def _poisson(Ku: cp.Expression, g: Array, *, background: Array) -> cp.Expression:
    if np.any(g < 0):
        raise InputError(
            f"Poisson data are counts, but g goes down to {g.min():.3g}; give the raw counts, and pass any "
            "background that was taken off them as background."
        )
    return cp.sum(cp.kl_div(g, Ku + _for_each(background, g.size) if background.any() else Ku))


def under_weights(fidelity: Fidelity | None, weights: Array | None) -> Fidelity | None:
    """The fidelity for a Ku and a g that arrive multiplied by weights.

    The `background` of `poisson` is in the units of the data, so it has to be multiplied too.
    """
    if weights is None or getattr(fidelity, "func", None) is not _poisson:
        return fidelity
    assert isinstance(fidelity, partial)
    return poisson(weights * _for_each(fidelity.keywords["background"], weights.size))


def _for_each(background: Array, count: int) -> Array:
    if background.size not in (1, count):
        raise InputError(f"background has {background.size} values for {count} data; give one, or one each.")
    return background * np.ones(count)
