"""First-kind integral equations, g(s) = integral of k(s, t) u(t) dt, as dense matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import vector
from cvxtikh.errors import InputError
from cvxtikh.operators.matrix import on_grid

Kernel = Callable[[Any, Any], ArrayLike]


def integral(
    kernel: Kernel, s: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None
) -> LinearOperator:
    """Discretise any kernel by quadrature: ``K_ij = weights_j k(s_i, t_j)``.

    Parameters
    ----------
    kernel
        The function k(s, t), real or complex. It is called once, with a column of s and a row of t; a
        function that takes only numbers is called for each pair.
    s
        The points at which the data are measured.
    t
        The points at which u is sought.
    weights
        Quadrature weights, one for each t or one for all. The default is the width of the cell about each
        t, whose edges lie halfway to its neighbours: on an even grid, the midpoint rule. u is a density,
        unless the weights are given as 1.

    Returns
    -------
    LinearOperator
        Of shape ``(len(s), len(t))``, with its matrix as ``A``.
    """
    s = vector(s, "s")
    t = vector(t, "t")
    has_cells = weights is None
    weights = np.abs(np.diff(_cell_edges(t, "t"))) if weights is None else vector(weights, "weights")
    if weights.size not in (1, t.size):
        raise InputError(f"weights has {weights.size} values and t has {t.size}; pass one for each t.")
    K = _tabulate(kernel, s, t) * weights
    if np.all(weights == 1) and not has_cells:
        return on_grid(K, t)
    return on_grid(K, t, density=True, quadrature=None if has_cells else np.resize(weights, t.size))


def abel(x: ArrayLike, r: ArrayLike) -> LinearOperator:
    """The Abel transform, ``g(x) = 2 integral from |x| to infinity of u(r) r / sqrt(r^2 - x^2) dr``.

    u is constant on a ring about each r_j and zero outside the rings, so the singular kernel is integrated
    exactly: K_ij is the length of the line at x_i that lies in ring j.

    Parameters
    ----------
    x
        The distance of each line of sight from the axis, of either sign.
    r
        The radii r >= 0 at which u is sought, in order. The edges of the rings lie halfway between them.

    Returns
    -------
    LinearOperator
        Of shape ``(len(x), len(r))``, with its matrix as ``A``.
    """
    x = vector(x, "x")[:, None]
    r = vector(r, "r")
    edges = _radial_edges(r)
    chords = 2 * np.sqrt(np.maximum((edges - x) * (edges + x), 0))
    return on_grid(np.abs(np.diff(chords, axis=1)), r, density=True)


def pair_distance(q: ArrayLike, r: ArrayLike) -> LinearOperator:
    """Small-angle scattering: ``I(q) = 4 pi integral of p(r) sin(q r) / (q r) dr`` (Glatter 1977).

    u is the pair-distance distribution p, a density, and the weight of r_j is the width of its cell.

    Parameters
    ----------
    q
        The momentum transfer of each datum, ``4 pi sin(theta) / wavelength``.
    r
        The distances r >= 0, in order, up to the particle's diameter; in the unit of ``1 / q``.

    Returns
    -------
    LinearOperator
        Of shape ``(len(q), len(r))``, with its matrix as ``A``.
    """
    q = vector(q, "q")[:, None]
    r = vector(r, "r")
    widths = np.abs(np.diff(_radial_edges(r)))
    return on_grid(4 * np.pi * np.sinc(q * r / np.pi) * widths, r, density=True)


def _radial_edges(r: NDArray[np.float64]) -> NDArray[np.float64]:
    if r.min() < 0:
        raise InputError(f"r holds {r.min():g}; pass radii or distances, so that r >= 0.")
    return np.maximum(_cell_edges(r, "r"), 0)


def _cell_edges(points: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    """Edges halfway between neighbours; the first and last points are the centres of their cells."""
    steps = np.diff(points)
    if steps.size == 0 or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{name} does not define cells; pass two or more points, sorted, with no repeats.")
    return np.r_[points[0] - steps[0] / 2, points[:-1] + steps / 2, points[-1] + steps[-1] / 2]


def _tabulate(kernel: Kernel, s: NDArray[np.float64], t: NDArray[np.float64]) -> NDArray:
    """The table of k(s_i, t_j)."""
    if not callable(kernel):
        raise InputError(f"kernel is of type {type(kernel).__name__}; pass a function k(s, t).")
    # A singularity is reported below, with its place, and `np.where` may step round one.
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(kernel(s[:, None].copy(), t[None, :].copy()))
        except (TypeError, ValueError):
            values = np.array([[_evaluate(kernel, s_i, t_j) for t_j in t] for s_i in s])
    shape = (s.size, t.size)
    if values.dtype.kind not in "biufc" or values.shape not in {shape, (s.size, 1), (1, t.size), ()}:
        raise InputError(
            f"kernel returned {values.dtype} values of shape {values.shape}; it must return one number for "
            f"each pair (s, t), here of shape {shape}."
        )
    values = np.broadcast_to(values, shape)
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"kernel is {values[i, j]} at s = {s[i]:g}, t = {t[j]:g}; shift the grids off the singularity, "
            "or return the kernel's mean over the cell there."
        )
    return values


def _evaluate(kernel: Kernel, s: float, t: float) -> ArrayLike:
    try:
        return kernel(s, t)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"kernel failed at s = {s:g}, t = {t:g} ({error}); pass a function k(s, t) that is defined on "
            "the whole grid."
        ) from error
