"""Inverses of symmetric positive definite matrices, as functions of a vector or a matrix of right sides."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from cvxtikh.linalg.conjugate_gradients import Map
from cvxtikh.linalg.matrices import Matrix, dense, stack
from cvxtikh.results import Array

#: The most arithmetic that one factorisation may take; about a third of a second.
MOST_OPERATIONS = 2e10
#: A Cholesky pivot that cancels to this share of its diagonal entry has only four digits left.
_LEAST_PIVOT = 1e-12
#: The relative shifts of the diagonal that are tried in turn, from none to far more than rounding explains.
_SHIFTS = (0, 1e-15, 1e-13, 1e-10)
#: Rows enter Woodbury's formula in blocks of this many, until a block changes the inverse by a share of at
#: most `_NEGLIGIBLE_LEVERAGE`. Conjugate gradients then gain two digits a step.
_BLOCK = 16
_NEGLIGIBLE_LEVERAGE = 0.03


class UnaffordableError(Exception):
    """No factorisation is affordable."""


@dataclass(frozen=True)
class Factor:
    """An inverse over the `free` entries (all, if None), and the operations of applying it once."""

    inverse: Map
    free: Array | None
    cost: float

    def solve(self, right: Array) -> Array:
        """The solution for a vector or a matrix of right sides; zero in the entries that are not free."""
        if self.free is None:
            return self.inverse(right)
        solution = np.zeros(right.shape)
        if len(self.free):
            solution[self.free] = self.inverse(right[self.free])
        return solution


def dense_inverse(M: Array, diagonal: Array, roots: Callable[[], list[Matrix]]) -> Map:
    """The inverse of ``M + diag(diagonal)``, where M is the sum of the Gram matrices of the roots.

    Cholesky's method is used, or a QR factorisation of the roots where squaring them has lost too much.
    """
    if not len(M):
        return lambda right: right
    M.ravel()[:: len(M) + 1] += diagonal
    before = M.diagonal().copy()
    L, failed = lapack.dpotrf(M.T, lower=1, overwrite_a=1, clean=0)
    if failed or (L.diagonal() ** 2 < _LEAST_PIVOT * before).any():
        rows = [root[np.flatnonzero(abs(root).sum(axis=1))] for root in roots()]
        R = np.linalg.qr(dense(stack([*rows, np.diag(np.sqrt(diagonal))])), mode="r")
        L = np.asfortranarray(np.transpose(R))
    return cholesky_inverse(L)


def cholesky_inverse(L: Array) -> Map:
    """The inverse of ``LL'``, for a lower triangular L."""
    return lambda right: lapack.dpotrs(L, right, 1)[0]


def banded_cholesky(band: Array) -> Array:
    """The lower factor of a banded matrix; shifted a little if rounding has made it indefinite."""
    for shift in _SHIFTS:
        band[:, 0] *= 1 + shift
        L, failed = lapack.dpbtrf(band.T, lower=1)
        if not failed:
            return L
    raise np.linalg.LinAlgError("the Newton matrix is not positive definite")


def banded_inverse(band: Array) -> Map:
    L = banded_cholesky(band)
    return lambda right: lapack.dpbtrs(L, right, lower=1)[0]


def woodbury(band: Array, U: Array) -> Map:
    """Nearly the inverse of ``B + U'U`` for a banded B, by Woodbury's (1950) formula.

    The rows of U come with the longest first, and are taken only as far as they count beside B. The
    result takes right sides as columns.
    """
    L = banded_cholesky(band)
    # With ones on its diagonal, a narrow triangle is solved a third faster.
    scale = 1 / L[0, :, None]
    L *= scale.T

    def forward(right: Array) -> Array:
        return scale * lapack.dtbtrs(L, right, "L", "N", "U")[0]

    blocks = []
    for first in range(0, len(U), _BLOCK):
        blocks.append(W := forward(U[first : first + _BLOCK].T).T)
        if np.vdot(W, W) <= _NEGLIGIBLE_LEVERAGE:
            break
    W = np.vstack(blocks)
    small = dense_inverse(W @ W.T, np.ones(len(W)), lambda: [W.T])

    def inverse(right: Array) -> Array:
        half = forward(right)
        half -= W.T @ small(W @ half)
        return lapack.dtbtrs(L, scale * half, "L", "T", "U")[0]

    return inverse


def amended(inverse: Map, base: Array, added: Array, removed: Array, rows: Array) -> Map:
    """The inverse of M over a few more and a few fewer entries than `base`, from that over `base`.

    `rows` is ``M[added]``, and `removed` holds positions in `base`. The result takes full vectors. This is
    the Schur-complement update of Gill, Murray, Saunders and Wright (1990).
    """
    border = np.zeros((len(added) + len(removed), len(base)))
    border[: len(added)] = rows[:, base]
    border[len(added) + np.arange(len(removed)), removed] = 1
    V = inverse(border.T)
    schur = -border @ V
    schur[: len(added), : len(added)] += rows[:, added]
    small = np.linalg.inv(schur)

    def solve(right: Array) -> Array:
        inner = right[base]
        inner[removed] = 0
        inner = inverse(inner)
        outer = -border @ inner
        outer[: len(added)] += right[added]
        outer = small @ outer
        solution = np.zeros(right.shape)
        solution[base] = inner - V @ outer
        solution[base[removed]] = 0
        solution[added] = outer[: len(added)]
        return solution

    return solve
