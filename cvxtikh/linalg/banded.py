"""Normal equations that are banded, but for some full rows such as a fixed sum or a wide K.

The full rows would fill the band, so they enter by Woodbury's formula. That is not stable where the band
alone is nearly singular, and therefore only preconditions conjugate gradients.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cvxtikh.linalg.conjugate_gradients import iterative_inverse
from cvxtikh.linalg.inverses import (
    MOST_OPERATIONS,
    Factor,
    UnaffordableError,
    amended,
    banded_inverse,
    dense_inverse,
    woodbury,
)
from cvxtikh.linalg.matrices import SMALL, Gram, GramSum, Matrix, column_squares, dense, stack
from cvxtikh.results import Array

#: The most numbers that a factorisation may store: 800 MB.
_MOST_STORED = 1e8
#: An operation takes about this many times longer in a sparse product, and in a banded solve, than in BLAS 3.
_SPARSE_SLOWNESS = 100
_BANDED_SLOWNESS = 10
#: Reordering takes about as long as this many operations.
_REORDERING = 5e8
#: Updating the last factorisation beats making a new one if the band is wider than this, and at most
#: `_MOST_AMENDED` entries have been freed or fixed.
_WIDE_BAND = 50
_MOST_AMENDED = 20
#: Without its full rows the matrix may be singular, so this share of their diagonal is added to the
#: preconditioner. Up to `_FEW_ROWS` rows need no shift: conjugate gradients make up for each in one step.
_SHIFT = 1e-11
_FEW_ROWS = 8


class Banded:
    """Raises `UnaffordableError` unless a factorisation, of so many `operations`, is affordable."""

    def __init__(self, size: int, grams: list[tuple[int, Gram]], pattern: Matrix) -> None:
        self._size = size
        self._grams = grams
        split = [(k, gram, *self._split(gram.root)) for k, gram in grams]
        # Stored transposed, so that taking some columns is fast.
        self._full = [(k, _longest_first(dense(full)).T.copy()) for k, _, _, full in split if full.shape[0]]
        light, full = self._split(pattern)
        full_rows = full.shape[0] + sum(rows.shape[1] for _, rows in self._full)
        lights = [light, *(A for _, _, A, _ in split)]
        products = sum((np.diff(A.indptr).astype(float) ** 2).sum() for A in lights)
        if max(2 * size * full_rows**2, _SPARSE_SLOWNESS * products) > MOST_OPERATIONS:
            raise UnaffordableError

        sums: dict[int, Matrix] = {}
        for k, gram, A, _ in split:
            M = gram.matrix if A is gram.root else A.T.tocsr() @ A
            sums[k] = sums[k] + M if k in sums else M
        self._sparse = list(sums.items())
        self._order = None
        width = max(_width(A) for A in lights)
        # A band as wide as the rows of an image is as good as it gets; only a wider one is worth reordering.
        if width > 4 * np.sqrt(size) and size * width**2 > _REORDERING:
            graph = sum((abs(M) for _, M in self._sparse), abs(light.T) @ abs(light)).tocsr()
            order = reverse_cuthill_mckee(graph, symmetric_mode=True)
            if (narrower := int(_upper_entries(graph, order)[1].max(initial=0))) < width:
                self._order = order
                width = narrower
        self.operations = float(size) * (width**2 + 4 * width * full_rows + 2 * full_rows**2)
        if self.operations > MOST_OPERATIONS or size * (width + full_rows) > _MOST_STORED:
            raise UnaffordableError
        self._last: tuple[GramSum, Factor] | None = None
        self._diagonals = []
        self._pieces = []
        for k, M in self._sparse:
            if M.nnz <= size and M.nnz == np.count_nonzero(M.diagonal()):
                self._diagonals.append((k, M.diagonal()))
            elif self._order is None:
                self._pieces.append((k, _from_upper_entries(*_upper_entries(M, None), size)))
            else:
                self._pieces.append((k, M))

    def _split(self, A: Matrix) -> tuple[Matrix, Matrix]:
        """The sparse rows and the full rows."""
        counts = np.count_nonzero(A, axis=1) if isinstance(A, np.ndarray) else np.diff(A.indptr)
        full = counts > max(SMALL, 4 * np.sqrt(self._size))
        if sparse.issparse(A) and not full.any():
            return A, np.zeros((0, self._size))
        return sparse.csr_array(A[np.flatnonzero(~full)]), A[np.flatnonzero(full)]

    def factor(self, constant: GramSum, diagonal: Array, G: Matrix, free: Array | None) -> Factor:
        weights = constant.weights
        varying = G
        if constant.rows.shape[0]:
            G = stack([constant.rows, G]) if G.shape[0] else constant.rows
        if not G.shape[0] and free is not None and (factor := self._amended(constant, diagonal, free)):
            return factor
        if self._order is not None:
            free = self._order if free is None else self._order[np.isin(self._order, free)]
        columns = slice(None) if free is None else free
        light, full = self._split(G) if G.shape[0] else (G, G)
        U = self._full_rows(weights, full, columns)
        pieces = [(weights[k], M) for k, M in self._pieces]
        band = _band([*pieces, (1.0, light.T.tocsr() @ light)] if light.size else pieces, free, U.shape[1])
        band[:, 0] += sum(weights[k] * entries[columns] for k, entries in self._diagonals)
        size, width = band.shape

        if size <= max(SMALL // 2, len(U)):
            half = _half(band).toarray()
            M = U.T @ U + half + half.T
            inverse = dense_inverse(
                M, diagonal[columns], lambda: [*constant.roots(self._grams, free), varying[:, columns]]
            )
            return Factor(inverse, free, 2 * size**2)
        band[:, 0] += diagonal[columns]
        if not len(U):
            # Each row of a solve also costs a call, worth about ten more entries.
            factor = Factor(banded_inverse(band), free, _BANDED_SLOWNESS * 4 * size * (width + 10))
            self._last = (constant, factor) if width > _WIDE_BAND and not G.shape[0] else None
            return factor
        upper = _half(band)
        lower = upper.T
        band[:, 0] += _SHIFT * column_squares(U) * (len(U) > _FEW_ROWS)
        inverse = iterative_inverse(lambda X: upper @ X + lower @ X + U.T @ (U @ X), woodbury(band, U))
        return Factor(inverse, free, _SPARSE_SLOWNESS * size * (width + len(U)))

    def _full_rows(self, weights: Array, full: Matrix, columns: Array | slice) -> Array:
        """All the full rows over some columns, with the longest first."""
        blocks = [
            (rows[columns] if k == 0 else np.sqrt(weights[k]) * rows[columns]).T for k, rows in self._full
        ]
        if full.shape[0] or not blocks:
            blocks.append(dense(full)[:, columns])
        return blocks[0] if len(blocks) == 1 else _longest_first(np.vstack(blocks))

    def _amended(self, constant: GramSum, diagonal: Array, free: Array) -> Factor | None:
        """Correct the last factorisation, if it had a wide band and only a few entries have changed sides."""
        if self._last is None or self._last[0] is not constant or (last := self._last[1]).free is None:
            return None
        change = np.zeros(self._size, int)
        change[free] = 1
        change[last.free] -= 1
        added = (change > 0).nonzero()[0]
        removed = (change[last.free] < 0).nonzero()[0]
        if not 0 < len(added) + len(removed) <= _MOST_AMENDED:
            return None
        rows = np.zeros((len(added), self._size))
        for k, M in self._sparse:
            for row, j in zip(rows, added, strict=True):
                entries = slice(M.indptr[j], M.indptr[j + 1])
                row[M.indices[entries]] += constant.weights[k] * M.data[entries]
        rows[np.arange(len(added)), added] += diagonal[added]
        return Factor(amended(last.inverse, last.free, added, removed, rows), None, last.cost)


def _longest_first(rows: Array) -> Array:
    return rows[np.argsort(-column_squares(rows.T))]


def _band(pieces: list[tuple[float, Matrix]], kept: Array | None, size: int) -> Array:
    """A weighted sum of symmetric matrices over the kept entries: each row, from the diagonal on."""
    entries = [(weight, *_upper_entries(piece, kept)) for weight, piece in pieces]
    width = 1 + max((int(offsets.max(initial=0)) for _, _, offsets, _ in entries), default=0)
    band = np.zeros(size * width)
    for weight, rows, offsets, values in entries:
        np.add.at(band, rows * np.intp(width) + offsets, weight * values)
    return band.reshape(size, width)


def _upper_entries(M: Matrix, kept: Array | None) -> tuple[Array, Array, Array]:
    """The row, the distance from the diagonal and the value of each upper entry of ``M[kept][:, kept]``."""
    columns = M.indices
    if kept is not None:
        position = np.full(M.shape[0], -1, np.int32)
        position[kept] = np.arange(len(kept))
        M = M[kept]
        columns = position.take(M.indices)
    rows = np.repeat(np.arange(M.shape[0], dtype=np.int32), np.diff(M.indptr))
    offsets = columns - rows
    upper = (offsets >= 0).nonzero()[0]
    return rows.take(upper), offsets.take(upper), M.data.take(upper)


def _from_upper_entries(rows: Array, offsets: Array, values: Array, size: int) -> Matrix:
    starts = np.searchsorted(rows, np.arange(size + 1, dtype=rows.dtype)).astype(rows.dtype)
    return sparse.csr_array((values, rows + offsets, starts), shape=(size, size))


def _half(band: Array) -> Matrix:
    """The sparse H for which row i of ``H + H'``, from the diagonal on, is ``band[i]``."""
    rows, offsets = band.nonzero()
    values = band[rows, offsets] * np.where(offsets, 1, 0.5)
    return _from_upper_entries(rows, offsets, values, len(band))


def _width(A: Matrix) -> int:
    """The widest span of columns in a row, which is the bandwidth of ``A'A``."""
    starts = A.indptr[:-1][np.diff(A.indptr) > 0]
    if not len(starts):
        return 0
    return int((np.maximum.reduceat(A.indices, starts) - np.minimum.reduceat(A.indices, starts)).max())
