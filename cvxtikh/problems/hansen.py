"""Nine first-kind integral equations, discretised as in Per Christian Hansen's Regularization Tools 4.1.

Each has n unknowns and n data. The noise in each datum has the standard deviation ``noise * max|K u|``, and
is drawn from `seed`. Where the discretisation is by box functions (Galerkin's method), u_j is the integral
of the solution f over cell j divided by sqrt(h): about ``sqrt(h) f(t_j)``.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from cvxtikh import penalties
from cvxtikh.checks import integer, number, one_of, positive, vector
from cvxtikh.errors import InputError
from cvxtikh.problems.problem import Problem, cells, generator, simulate


def shaw(n: int = 100, *, noise: float = 1e-2, seed: int = 0) -> Problem:
    """Light through a slit, on [-pi/2, pi/2], by the midpoint rule.

    ``k(s, t) = (cos s + cos t)^2 (sin w / w)^2`` with ``w = pi (sin s + sin t)``, and
    ``f(t) = 2 exp(-6 (t - 0.8)^2) + exp(-2 (t + 0.5)^2)``.
    """
    t, h = cells(n, -np.pi / 2, np.pi / 2)
    s = t[:, None]
    K = h * ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    u = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    return _problem("shaw", K, u, t, noise, seed)


def phillips(n: int = 100, *, noise: float = 1e-2, seed: int = 0) -> Problem:
    """Phillips's convolution, on [-6, 6], by box functions.

    ``k(s, t) = f(s - t)``, and ``f(t) = 1 + cos(pi t / 3)`` for ``|t| < 3`` and 0 beyond.
    """
    t, h = cells(n, -6, 6)
    # The integral of f(s - t) over two cells is a second difference of f's second antiderivative, wherever
    # the cells' edges fall. That antiderivative is `bounded` + 3|t|, and 3|t| counts on the diagonal only.
    inside = np.maximum(3 - h * np.abs(np.arange(-1, n + 1)), 0)
    bounded = inside**2 / 2 - 18 / np.pi**2 * np.sin(np.pi * inside / 6) ** 2
    column = np.diff(bounded, 2) / h
    column[0] += 6
    u = _box(lambda t: np.clip(t, -3, 3) + 3 / np.pi * np.sin(np.pi * np.clip(t, -3, 3) / 3), t, h)
    return _problem("phillips", linalg.toeplitz(column), u, t, noise, seed)


def deriv2(n: int = 100, *, noise: float = 1e-2, seed: int = 0, example: int = 1) -> Problem:
    """The second derivative, on [0, 1], by box functions.

    ``k(s, t) = min(s, t) (max(s, t) - 1)``. By `example`, f(t) is 1: ``t``; 2: ``exp(t)``;
    3: ``min(t, 1 - t)``.
    """
    antiderivatives: dict[int, Callable[[NDArray], NDArray]] = {
        1: lambda t: t**2 / 2,
        2: np.exp,
        3: lambda t: t**2 / 2 - np.maximum(t - 0.5, 0) ** 2,
    }
    one_of(example, "example", antiderivatives)
    t, h = cells(n)
    K = h * np.minimum.outer(t, t) * (np.maximum.outer(t, t) - 1) + h**2 / 6 * np.eye(n)
    return _problem("deriv2", K, _box(antiderivatives[example], t, h), t, noise, seed)


def baart(n: int = 100, *, noise: float = 1e-2, seed: int = 0) -> Problem:
    """Baart's equation, with s in [0, pi/2] and t in [0, pi], by box functions.

    ``k(s, t) = exp(s cos t)`` and ``f(t) = sin t``. The cells are integrated exactly in s, and by Simpson's
    rule in t.
    """
    t, h = cells(n, 0, np.pi)
    s, h_s = cells(n, 0, np.pi / 2)

    def mean_over_s(t: NDArray) -> NDArray:
        return np.exp(np.outer(s - h_s / 2, np.cos(t))) * special.exprel(h_s * np.cos(t))

    K = math.sqrt(h * h_s) * (mean_over_s(t - h / 2) + 4 * mean_over_s(t) + mean_over_s(t + h / 2)) / 6
    return _problem("baart", K, _box(lambda t: -np.cos(t), t, h), t, noise, seed)


def foxgood(n: int = 100, *, noise: float = 1e-2, seed: int = 0) -> Problem:
    """Fox and Goodwin's equation, on [0, 1], by the midpoint rule.

    ``k(s, t) = sqrt(s^2 + t^2)`` and ``f(t) = t``.
    """
    t, h = cells(n)
    return _problem("foxgood", h * np.hypot(t[:, None], t), t.copy(), t, noise, seed)


def gravity(
    n: int = 100,
    *,
    noise: float = 1e-2,
    seed: int = 0,
    example: int = 1,
    interval: tuple[float, float] = (0.0, 1.0),
    depth: float = 0.25,
) -> Problem:
    """The pull of a buried line of mass, with t in [0, 1] and s in `interval`, by the midpoint rule.

    ``k(s, t) = depth (depth^2 + (s - t)^2)^(-3/2)``; a greater `depth` is more ill-posed. By `example`, f(t)
    is 1: ``sin(pi t) + sin(2 pi t) / 2``; 2: piecewise linear; 3: piecewise constant.
    """
    t, h = cells(n)
    depth = positive(depth, "depth")
    ends = vector(interval, "interval")
    if ends.size != 2 or ends[0] >= ends[1]:
        raise InputError(f"interval must be a pair (a, b) with a < b, not {interval!r}.")
    s, _ = cells(n, ends[0], ends[1])
    K = h * depth * (depth**2 + (s[:, None] - t) ** 2) ** -1.5
    # The toolbox rounds halves up, where Python rounds them to even.
    j, p, q = np.arange(1, n + 1), math.floor(n / 3 + 0.5), math.floor(7 * n / 8 + 0.5)
    solutions = {
        1: np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2,
        2: np.interp(j, [0, p, q, max(n, q + 1)], [0, 2, 1, 0]),
        3: np.where(j <= p, 2.0, 1.0),
    }
    one_of(example, "example", solutions)
    return _problem("gravity", K, solutions[example], t, noise, seed)


def heat(n: int = 100, *, noise: float = 1e-2, seed: int = 0, kappa: float = 1.0) -> Problem:
    """The inverse heat equation, a Volterra equation on [0, 1], by the midpoint rule.

    ``k(s, t) = c(s - t)`` for t < s, where ``c(t) = t^(-3/2) exp(-1 / (4 kappa^2 t)) / (2 kappa sqrt(pi))``,
    and f is one pulse. K is ill-conditioned at ``kappa = 1`` and well-conditioned at 5.
    """
    t, h = cells(n)
    kappa = positive(kappa, "kappa")
    column = h * t**-1.5 * np.exp(-1 / (4 * kappa**2 * t)) / (2 * kappa * math.sqrt(np.pi))
    T = 20 * np.arange(1, n + 1) / n
    u = np.select(
        [T < 2, T < 3, T <= 10], [0.75 * T**2 / 4, 0.75 + (T - 2) * (3 - T), 0.75 * np.exp(-2 * (T - 3))]
    )
    return _problem("heat", np.tril(linalg.toeplitz(column)), u, t, noise, seed)


def wing(
    n: int = 100, *, noise: float = 1e-2, seed: int = 0, t1: float = 1 / 3, t2: float = 2 / 3
) -> Problem:
    """Wing's equation with a discontinuous solution, on [0, 1], by box functions and the midpoint rule.

    ``k(s, t) = t exp(-s t^2)``, and ``f(t) = 1`` for ``t1 < t < t2`` and 0 elsewhere.
    """
    t, h = cells(n)
    if not 0 <= number(t1, "t1") < number(t2, "t2") <= 1:
        raise InputError(f"t1 and t2 must satisfy 0 <= t1 < t2 <= 1, but are {t1} and {t2}.")
    K = h * t * np.exp(-np.outer(t, t**2))
    return _problem("wing", K, math.sqrt(h) * ((t1 < t) & (t < t2)), t, noise, seed)


def i_laplace(n: int = 100, *, noise: float = 1e-2, seed: int = 0, example: int = 1) -> Problem:
    """The inverse Laplace transform, at ``s_i = 10 i / n``, by Gauss-Laguerre quadrature in t.

    ``k(s, t) = exp(-s t)``. By `example`, f(t) is 1: ``exp(-t/2)``; 2: ``1 - exp(-t/2)``;
    3: ``t^2 exp(-t/2)``; 4: a unit step at t = 2.
    """
    t, log_weights = _gauss_laguerre(integer(n, "n", at_least=2))
    s = 10 * np.arange(1, n + 1) / n
    K = np.exp(log_weights + np.outer(1 - s, t))
    solutions = {1: np.exp(-t / 2), 2: -np.expm1(-t / 2), 3: t**2 * np.exp(-t / 2), 4: 1.0 * (t > 2)}
    one_of(example, "example", solutions)
    return _problem("i_laplace", K, solutions[example], t, noise, seed)


def _problem(name: str, K: NDArray, u: NDArray, t: NDArray, noise: float, seed: int) -> Problem:
    return simulate(name, K, u, t, {"l2": penalties.l2()}, noise=noise, rng=generator(seed))


def _box(antiderivative: Callable[[NDArray], NDArray], t: NDArray, h: float) -> NDArray:
    """A function's coefficients in the orthonormal box functions of width h about t."""
    return (antiderivative(t + h / 2) - antiderivative(t - h / 2)) / math.sqrt(h)


def _gauss_laguerre(n: int) -> tuple[NDArray, NDArray]:
    """The nodes t of the n-point rule and the logarithms of its weights, ``1 / sum_{k<n} L_k(t)^2``.

    SciPy's weights underflow from about n = 190, while exp(t), which multiplies them, overflows. So the
    Laguerre polynomials L_k are rescaled at each step of their recurrence to keep the sum at 1.
    """
    t = linalg.eigvalsh_tridiagonal(2.0 * np.arange(n) + 1, np.arange(1.0, n))
    previous, current, log_weights = np.zeros(n), np.ones(n), np.zeros(n)
    for k in range(1, n):
        following = ((2 * k - 1 - t) * current - (k - 1) * previous) / k
        scale = np.hypot(1, following)
        previous, current = current / scale, following / scale
        log_weights -= 2 * np.log(scale)
    return t, log_weights
