"""The mean and the variances of a normal law whose precision is a sum of squares.

On a grid, the penalties and the bounds couple only neighbours, and a smoothing kernel leaves the data few
directions. The precision is then banded plus low rank, and the variances take time linear in the unknowns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cvxtikh.inference.prior import cholesky, natural
from cvxtikh.linalg.matrices import Matrix, column_squares, scale_rows
from cvxtikh.results import Array
from cvxtikh.tolerances import ROUNDING

#: The banded form is the faster one while its width and its rank together are below this share of its size.
_NARROW = 0.3
#: In the banded form, a variance is the prior's less what the data tell. If under this share of the prior's
#: is left, rounding has taken too many of its digits.
_LEAST_LEFT = 1e-11
#: LAPACK and NumPy work fastest on blocks of at least this many rows.
_BLOCK = 32


class Factor(NamedTuple):
    """``exp(sum(pull z - precision z^2 / 2))`` for ``z = Ax``."""

    A: Matrix
    precision: Array
    pull: Array


@dataclass(frozen=True)
class DenseLaw:
    """A mean, and a root S of the covariance ``SS'``."""

    mean: Array
    root: Array

    def variances(self, A: Matrix) -> Array:
        return column_squares((A @ self.root).T)


@dataclass(frozen=True)
class BandedLaw:
    """A mean, and the covariance ``near - told told'`` between the entries that some factor couples."""

    mean: Array
    near: Matrix
    told: Array

    def variances(self, A: Matrix) -> Array:
        """Those of Ax, for rows of the factors."""
        return ((A @ self.near) * A).sum(axis=1) - column_squares((A @ self.told).T)


Law = DenseLaw | BandedLaw


def normal_law(factors: Sequence[Factor], R: Array, h: Array) -> Law:
    """The product of the factors and ``exp(-||Rx - h||^2 / 2)``, in the cheaper of the two forms."""
    return _banded_law(factors, R, h) or dense_law(factors, R, h)


def dense_law(factors: Sequence[Factor], R: Array, h: Array) -> DenseLaw:
    """The same with the whole covariance. R is not squared, which would lose the factors beside it."""
    size = R.shape[1]
    precision, pull = natural(*factors[0])
    for factor in factors[1:]:
        own_precision, own_pull = natural(*factor)
        precision += own_precision
        pull += own_pull
    stacked = np.zeros((size + 1, size + 1), order="F")
    upper = stacked[:size, :size] = cholesky(precision)
    stacked[:size, size] = lapack.dtrtrs(upper, pull, trans=1)[0]
    if len(R):
        stacked = lapack.dtpqrt(0, min(size, _BLOCK), stacked, np.column_stack([R, h]), overwrite_a=True)[0]
    root = lapack.dtrtri(stacked[:size, :size])[0]
    return DenseLaw(root @ stacked[:size, size], root)


def _banded_law(factors: Sequence[Factor], R: Array, h: Array) -> BandedLaw | None:
    """None where this form would be slower, or not accurate."""
    rank, size = R.shape
    if not all(sparse.issparse(factor.A) for factor in factors):
        return None
    pattern = sparse.csr_array(sum(abs(factor.A).T @ abs(factor.A) for factor in factors))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    place = np.argsort(order)
    rows, columns = pattern.nonzero()
    first, distance = np.minimum(place[rows], place[columns]), np.abs(place[rows] - place[columns])
    if distance.max() + rank > _NARROW * size:
        return None

    precision = sparse.csr_array(sum(A.T @ scale_rows(weights, A) for A, weights, _ in factors))
    band = np.zeros((distance.max() + 1, size))
    band[distance, first] = precision[rows, columns]
    band[0] *= 1 + ROUNDING
    lower = linalg.cholesky_banded(band, lower=True, check_finite=False)
    near = sparse.csr_array((_inverse_in_band(lower)[distance, first], (rows, columns)), shape=pattern.shape)

    # In the coordinates y = L'x the factors are a standard normal law about `centre`. The data shrink its
    # covariance to I - QQ', where Q is the upper block of an orthonormal basis of [L^-1 R'; I].
    pull = sum(A.T @ pulls for A, _, pulls in factors)
    whitened = lapack.dtbtrs(lower, np.column_stack([pull, R.T])[order], uplo="L")[0]
    centre = whitened[:, 0]
    basis = np.linalg.qr(np.vstack([whitened[:, 1:], np.eye(rank)]))[0]
    Q = basis[:size]
    y = centre + Q @ (h @ basis[size:] - centre @ Q)
    back = lapack.dtbtrs(lower, np.column_stack([y, Q]), uplo="L", trans="T")[0][place]
    law = BandedLaw(back[:, 0], near, np.ascontiguousarray(back[:, 1:]))
    is_accurate = np.all(column_squares(law.told.T) < (1 - _LEAST_LEFT) * near.diagonal())
    return law if is_accurate else None


def _inverse_in_band(lower: Array) -> Array:
    """The entries of ``(LL')^-1`` within the band of L, stored as L is (Takahashi's recursion).

    In blocks as wide as the band, L' has only a diagonal block and its right neighbour in each row. The same
    two blocks of the inverse follow from the next diagonal one, so the work goes from the last row up.
    """
    width, size = lower.shape
    block = max(width, _BLOCK)
    count = -(-size // block)
    entry = np.arange(size)
    places = (entry // block, entry % block, entry % block + np.arange(width)[:, None])
    # Rows of the identity fill up the last block.
    strips = np.tile(np.eye(block, 2 * block), (count, 1, 1))
    strips[places] = lower
    below = np.zeros((block, block))
    for strip in strips[::-1]:
        inverse = lapack.dtrtri(strip[:, :block])[0]
        step = inverse @ strip[:, block:]
        strip[:, block:] = -step @ below
        strip[:, :block] = below = inverse @ inverse.T - strip[:, block:] @ step.T
    return strips[places]
