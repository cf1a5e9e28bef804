"""What a test problem holds, and how its data are simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from cvxtikh.checks import integer, number
from cvxtikh.errors import InputError
from cvxtikh.penalties import Penalty


@dataclass(frozen=True, eq=False)
class Problem:
    """An inverse problem K u = g whose solution is known.

    Attributes
    ----------
    name
        The name of the function that made it.
    K
        The matrix, dense or sparse. It acts on ``u.ravel()``.
    u_true
        The true solution, of shape `shape`.
    g_exact
        The data without noise, ``K @ u_true.ravel()``.
    g
        The data, ``g_exact + sigma * zeta`` with independent standard Gaussian zeta.
    delta
        The norm of the noise that was drawn, ``||g - g_exact||``.
    sigma
        The standard deviation of the noise in each datum, ``noise * max|g_exact|``.
    shape
        The shape of u.
    grid
        The points t to which the entries of u belong; None for an image.
    penalties
        The penalties usually taken with this problem, by name, ready for `Model`.
    """

    name: str
    K: NDArray[np.float64] | sparse.csr_array = field(repr=False)
    u_true: NDArray[np.float64] = field(repr=False)
    g_exact: NDArray[np.float64] = field(repr=False)
    g: NDArray[np.float64] = field(repr=False)
    delta: float
    sigma: float
    shape: tuple[int, ...]
    grid: NDArray[np.float64] | None = field(repr=False)
    penalties: Mapping[str, Penalty] = field(repr=False)


def cells(n: int, start: float = 0.0, stop: float = 1.0) -> tuple[NDArray[np.float64], float]:
    """The midpoints and the width of n equal cells."""
    h = (stop - start) / integer(n, "n", at_least=2)
    return start + h * (np.arange(n) + 0.5), h


def generator(seed: int) -> np.random.Generator:
    """The source of everything random in one problem."""
    return np.random.default_rng(integer(seed, "seed", at_least=0))


def simulate(
    name: str,
    K: NDArray[np.float64] | sparse.csr_array,
    u_true: NDArray[np.float64],
    grid: NDArray[np.float64] | None,
    penalties: Mapping[str, Penalty],
    *,
    noise: float,
    rng: np.random.Generator,
) -> Problem:
    """Add the paper's noise, ``g = g_exact + max|g_exact| noise zeta``, to ``g_exact = K u_true``."""
    noise = number(noise, "noise", at_least=0)
    g_exact = K @ u_true.ravel()
    if not u_true.any():
        raise InputError(f"The grid is too coarse to hold any of {name}'s true solution; raise n.")
    if not g_exact.any():
        raise InputError(f"{name}'s data underflow to zero; choose its parameters nearer their defaults.")
    sigma = noise * float(np.abs(g_exact).max())
    g = g_exact + sigma * rng.standard_normal(g_exact.size)
    delta = float(linalg.norm(g - g_exact))
    return Problem(name, K, u_true, g_exact, g, delta, sigma, u_true.shape, grid, penalties)
