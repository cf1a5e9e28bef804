"""Few rows R with ``R'R = K'K``, for a K of low numerical rank: one that smooths strongly.

The rows of R are orthogonal or nearly so, and the longest come first.
"""

import numpy as np
from scipy import linalg

from cvxtikh.linalg.matrices import MOST_ENTRIES, Matrix
from cvxtikh.results import Array

#: Singular values below this share of the largest are lost in the rounding of a product with K.
_RANK_TOLERANCE = 2e-14
#: Those below this share are lost in the rounding of K'K.
_GRAM_RANK_TOLERANCE = 2e-8
#: The rows of K are sampled with this many random vectors at a time; at first, with only a few.
_BLOCK = 48
_FEW = 12
#: A rank above this share of the smaller side of K, or above this number, saves no time.
_RANK_SHARE = 0.4
_MOST_RANK = 1000
#: The numerical rank is at least this many times the number of large singular values. That holds even for a
#: Gaussian kernel, whose singular values fall fastest.
_LEAST_TAIL = 3


def compressed(K: Array, tolerance: float = _RANK_TOLERANCE) -> tuple[Array, Array] | None:
    """``K = QR`` to rounding, with orthonormal columns in Q; or None if the rank is not low.

    As after a QR factorisation, a residual or a gradient that is computed from R is that of K itself. Under
    a larger `tolerance`, R is the leading part of K, and ``R'R`` is nowhere above ``K'K``.
    """
    lengths = _lengths(K)
    if (basis := _row_space(K / lengths, tolerance)) is None:
        return None
    Q, values, _ = np.linalg.svd(K @ (basis / lengths).T, full_matrices=False)
    Q = Q[:, values > _RANK_TOLERANCE * values[0]]
    return Q, Q.T @ K


def gram_rows(K: Matrix, basis: Array | None = None) -> Array | None:
    """R for an array or an operator, as accurate as K'K is in floating point; None if the rank is not low.

    `basis` has orthonormal rows that span those of K, if such are known.
    """
    if basis is None and (basis := _row_space(K, _GRAM_RANK_TOLERANCE)) is None:
        return None
    # One block at a time, since K may have very many rows.
    blocks = np.split(basis, range(_BLOCK, len(basis), _BLOCK))
    values, vectors = np.linalg.eigh(np.hstack([basis @ (K.T @ (K @ block.T)) for block in blocks]))
    kept = np.flatnonzero(values > _GRAM_RANK_TOLERANCE**2 * values[-1])[::-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T @ basis


def kronecker_row_space(A: Array, B: Array) -> Array | None:
    """Orthonormal rows that span those of ``numpy.kron(A, B)``, from two SVDs; None if the rank is high."""
    (s, V), (t, W) = (np.linalg.svd(factor, full_matrices=False)[1:] for factor in (A, B))
    i, j = np.nonzero(np.outer(s, t) > _GRAM_RANK_TOLERANCE * s[0] * t[0])
    if not 0 < len(i) <= min(_MOST_RANK, MOST_ENTRIES / (A.shape[1] * B.shape[1])):
        return None
    return (V[i, :, None] * W[j, None, :]).reshape(len(i), -1)


def _row_space(K: Matrix, tolerance: float) -> Array | None:
    """Orthonormal rows that span those of K to a relative tolerance; None as soon as they prove too many.

    This is the adaptive randomised range finder of Halko, Martinsson and Tropp (2011), in blocks.
    """
    rows, columns = K.shape
    most = min(_RANK_SHARE * min(K.shape), _MOST_RANK, MOST_ENTRIES / columns)
    if most < 2 * _BLOCK:
        return None
    random = np.random.default_rng(0)

    def sampled(count: int) -> Array:
        return (K.T @ random.uniform(-1, 1, (count, rows)).T).T

    # The squared cosine between random vectors of a space is about one over its dimension.
    sample = sampled(_FEW)
    sample /= np.abs(sample).max()
    products = sample @ sample.T
    squared_cosine = np.mean(products[np.triu_indices(_FEW, 1)] ** 2) / products.diagonal().mean() ** 2
    if squared_cosine * most < _LEAST_TAIL:
        return None

    basis = np.zeros((0, columns))
    whole = 0.0
    while True:
        sample = sampled(_BLOCK)
        sample -= (sample @ basis.T) @ basis
        left = float(np.linalg.norm(sample))
        whole = whole or left
        if left <= tolerance * whole:
            return basis
        # At best the singular values go on as a Gaussian's do, whose logarithms fall as the square.
        if not np.log(left / whole) <= np.log(tolerance) * (len(basis) / most) ** 2:
            return None
        # Normalising magnifies what rounding left of the basis in the sample, so that is removed once more.
        sample = linalg.qr(sample.T, mode="economic", overwrite_a=True, check_finite=False)[0].T
        sample -= (sample @ basis.T) @ basis
        basis = np.vstack([basis, np.linalg.inv(np.linalg.cholesky(sample @ sample.T)) @ sample])


def _lengths(K: Array) -> Array:
    """The lengths of the columns, whose units may differ.

    None is taken as shorter than the median, so that scaling does not magnify a column of rounding errors.
    """
    lengths = np.linalg.norm(K, axis=0)
    return np.maximum(lengths, np.median(lengths) or lengths.max() or 1.0)
