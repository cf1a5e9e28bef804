"""Problems that meet the theorems' source conditions for every t, with representers w_t of moderate size.

K is the Green's function of ``-u''`` on [0, 1] with ``u(0) = u(1) = 0``, scaled to norm one. An invertible
matrix meets any source condition with some huge w; what counts is that ``||w_t||`` stays in proportion to u
as the grid is refined, and here it does.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import linalg

import cvxtikh as ct
from cvxtikh.results import Array


def derivative(n: int) -> Array:
    """D, such that ``D'D`` is ``-u''`` on n interior points, scaled so that its least eigenvalue is one."""
    return (np.eye(n + 1, n) - np.eye(n + 1, n, -1)) / (2 * np.sin(np.pi / (2 * n + 2)))


def green(n: int) -> Array:
    return linalg.inv(derivative(n).T @ derivative(n))


def noisy(g: Array, level: float, seed: int) -> tuple[Array, float]:
    """Data with white noise of the norm ``delta = level * ||g||``, and delta."""
    zeta, delta = np.random.default_rng(seed).standard_normal(len(g)), level * float(linalg.norm(g))
    return g + delta * zeta / linalg.norm(zeta), delta


def share(eta: Array) -> float:
    """``t = eta_1 / (eta_1 + eta_2)``."""
    return float(eta[0] / eta.sum())


@dataclass(frozen=True)
class ElasticNet:
    """``psi = (l1, l2)``, with a subgradient `sign` of l1 at the truth.

    The subgradient ``xi_t = t sign + (1 - t) u_true`` is linear in t. So if `sign` and `u_true` are in the
    range of K', that is, have two square-integrable derivatives, the source condition holds for every t.
    """

    K: Array
    u_true: Array
    sign: Array

    def model(self, g: Array) -> ct.Model:
        return ct.Model(self.K, g, {"l1": ct.penalties.l1(), "l2": ct.penalties.l2()})

    def xi(self, t: float) -> Array:
        return t * self.sign + (1 - t) * self.u_true

    def w(self, t: float) -> Array:
        """The representer: ``K' w_t = xi_t``."""
        return linalg.solve(self.K.T, self.xi(t))

    def distance(self, u: Array, t: float) -> float:
        """The Bregman distance of ``t psi_1 + (1 - t) psi_2`` from u to the truth."""
        l1, l2 = ct.penalties.l1(), ct.penalties.l2()
        return ct.theory.bregman_distance(lambda v: t * l1(v) + (1 - t) * l2(v), u, self.u_true, self.xi(t))


def bump(n: int = 200, *, smooth: bool = True) -> ElasticNet:
    """A raised cosine on [0.3, 0.7], which meets the source condition; or a box there, which does not."""
    x = np.abs(np.arange(1, n + 1) / (n + 1) - 0.5)
    u = np.where(x < 0.2, 3 * np.cos(np.pi * x / 0.4) ** 2 if smooth else 1.5, 0.0)
    sign = np.cos(np.pi / 2 * np.clip((x - 0.2) / 0.3, 0, 1)) ** 2
    return ElasticNet(green(n), u, sign)


@dataclass(frozen=True)
class Sobolev:
    """``psi = (||u||^2 / 2, ||Du||^2 / 2)``.

    The source condition is ``L_t u_true = (K_t' K_t)^mu w_t``, where ``K_t = K L_t^-1``.
    """

    K: Array
    D: Array
    u_true: Array
    mu: float

    def model(self, g: Array) -> ct.Model:
        return ct.Model(self.K, g, {"l2": ct.penalties.l2(), "h1": lambda u: cp.sum_squares(self.D @ u) / 2})

    def w(self, t: float) -> Array:
        # K = (D'D)^-1 and L_t = (t + (1 - t) D'D)^(1/2) share their eigenvectors.
        eigenvalues, V = linalg.eigh(self.D.T @ self.D)
        L = np.sqrt(t + (1 - t) * eigenvalues)
        return V @ (L * (self.u_true @ V) * (eigenvalues * L) ** (2 * self.mu))

    def distance(self, u: Array, t: float) -> float:
        """``||u - u_true||_t``."""
        error = u - self.u_true
        return float(np.sqrt(t * error @ error + (1 - t) * np.sum((self.D @ error) ** 2)))


def sobolev(n: int = 200, mu: float = 0.25) -> Sobolev:
    """The truth whose w_0 has the sine coefficients ``k^-0.6``, barely square-summable.

    ``||w_t||`` falls as t grows, since the eigenvalues of D'D are at least one; so w_0 bounds them all.
    """
    D, k = derivative(n), np.arange(1, n + 1)
    sines = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(k, k) / (n + 1))
    eigenvalues = np.sum((D @ sines) ** 2, axis=0)
    return Sobolev(green(n), D, sines @ (k**-0.6 * eigenvalues ** (-0.5 - 3 * mu)), mu)
