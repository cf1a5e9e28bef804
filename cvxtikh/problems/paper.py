"""The paper's three examples.

The paper shows its true solutions only as pictures. Those here are reconstructions from its text and tables.
"""

import numpy as np
from scipy import sparse

from cvxtikh import penalties
from cvxtikh.problems.problem import Problem, cells, generator, simulate


def example1(n: int = 100, *, noise: float = 5e-2, seed: int = 0) -> Problem:
    """Example 1: flat and sloping regions, for H1 and TV.

    On n midpoints of [-6, 6], ``K_ij = h xi(t_i - t_j)``, where ``xi(t) = 1 + cos(pi t / 3)`` for
    ``|t| <= 3`` and 0 beyond, and ``u = 1 + clip((3 - |t|) / 2, 0, 1)``. The noise in each datum has the
    standard deviation ``noise * max|K u|``, and is drawn from `seed`.
    """
    t, h = cells(n, -6, 6)
    distance = np.abs(t[:, None] - t)
    K = h * np.where(distance <= 3, 1 + np.cos(np.pi * distance / 3), 0)
    u = 1 + np.clip((3 - np.abs(t)) / 2, 0, 1)
    psi = {"h1": penalties.h1(spacing=h), "tv": penalties.tv()}
    return simulate("example1", K, u, t, psi, noise=noise, rng=generator(seed))


def example2(n: int = 100, *, noise: float = 5e-2, seed: int = 0) -> Problem:
    """Example 2: two narrow bumps, for the elastic net.

    On n midpoints of [0, 1], ``K_ij = h (1/16 + (t_i - t_j)^2)^(-3/2) / 4``, and
    ``u = cos(pi (t - c) / 0.16)`` within 0.08 of c = 0.3 or 0.7, and 0 elsewhere. The noise in each datum has
    the standard deviation ``noise * max|K u|``, and is drawn from `seed`.
    """
    t, h = cells(n)
    K = h / 4 * (1 / 16 + (t[:, None] - t) ** 2) ** -1.5
    distance = np.minimum(np.abs(t - 0.3), np.abs(t - 0.7))
    u = np.where(distance < 0.08, np.cos(np.pi * distance / 0.16), 0)
    psi = {"l1": penalties.l1(), "l2": penalties.l2()}
    return simulate("example2", K, u, t, psi, noise=noise, rng=generator(seed))


def example3(n: int = 50, *, noise: float = 1e-2, seed: int = 0) -> Problem:
    """Example 3: a blurred n x n image of three blocks and a cross, half of it observed, for the elastic net.

    K is a random half of the rows of ``kron(T, T) / (2 pi)``, where ``T_ij = exp(-(i - j)^2 / 2)`` for
    ``|i - j| < 5``, as a sparse array. The picture grows with n; the blur stays one pixel wide. The noise in
    each datum has the standard deviation ``noise * max|K u|``. Both it and the rows are drawn from `seed`.
    """
    picture = np.zeros((50, 50))
    picture[6:14, 6:16] = picture[32:42, 8:16] = 2
    picture[8:18, 30:40] = 1
    picture[35:38, 27:44] = picture[28:45, 34:37] = 3
    nearest = cells(n, 0, len(picture))[0].astype(int)
    u = picture[np.ix_(nearest, nearest)]

    distance = np.abs(np.arange(n)[:, None] - np.arange(n))
    T = sparse.csr_array(np.where(distance < 5, np.exp(-(distance**2) / 2), 0))
    rng = generator(seed)
    kept = np.sort(rng.permutation(u.size)[: u.size // 2])
    K = sparse.kron(T, T / (2 * np.pi), format="csr")[kept]
    psi = {"l1": penalties.l1(), "l2": penalties.l2()}
    return simulate("example3", K, u, None, psi, noise=noise, rng=rng)
