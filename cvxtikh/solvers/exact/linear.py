"""Factorise the Newton matrix ``sum_k w_k Q_k'Q_k + diag(diagonal) + G'G`` over the free entries of x.

A small or full matrix gets a dense Cholesky factorisation, or a QR factorisation of its root where squaring
would lose it. A sparse one gets a banded Cholesky factorisation. A few full rows (a fixed sum, a wide K)
would fill the band, so they are kept out of it and the system is solved by conjugate gradients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cvxtikh.results import Array
from cvxtikh.solvers.matrices import SMALL, Matrix, dense, stack
from cvxtikh.solvers.structure import Squares

#: The most arithmetic that one factorisation may take; about a third of a second.
MOST_OPERATIONS = 2e10


class TooLargeError(Exception):
    """No factorisation is affordable."""


@dataclass(frozen=True)
class Factor:
    """An inverse over the `free` entries (all, if None), and the operations that one application takes."""

    inverse: Callable[[Array], Array]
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


def normal_equations(size: int, squares: list[tuple[int, Squares]], pattern: Matrix) -> "Dense | Banded":
    """The cheaper way to factorise; G will never have entries outside the `pattern` of rows."""
    if size > SMALL:
        try:
            banded = Banded(size, squares, pattern)
            if banded.operations < size**3 / 6:
                return banded
        except TooLargeError:
            pass
    if size**3 / 3 + _is_full(pattern) * pattern.shape[0] * size**2 > MOST_OPERATIONS:
        raise TooLargeError
    return Dense(size, squares)


class Dense:
    def __init__(self, size: int, squares: list[tuple[int, Squares]]) -> None:
        self._size, self._squares = size, squares
        self._weights: Array | None = None
        self.operations = size**3 / 3

    def factor(self, weights: Array, diagonal: Array, G: Matrix, free: Array | None) -> Factor:
        if weights is not self._weights:
            self._weights, self._H = weights, np.zeros((self._size, self._size))
            for k, term in self._squares:
                self._H += weights[k] * dense(term.gram.matrix)
        if free is None:
            M = self._H.copy()
        else:
            M, diagonal, G = self._H.take(free, 0).take(free, 1), diagonal[free], G[:, free]
        if G.shape[0]:
            M += dense(G.T @ G)
        inverse = _dense_inverse(M, diagonal, lambda: [*_roots(self._squares, weights, free), G])
        return Factor(inverse, free, 2 * len(M) ** 2)


class Banded:
    def __init__(self, size: int, squares: list[tuple[int, Squares]], pattern: Matrix) -> None:
        self._size, self._squares = size, squares
        self._full_row = max(SMALL, 4 * np.sqrt(size))
        split = [(k, term, *self._split(term.A)) for k, term in squares]
        self._full = [(k, dense(full)) for k, _, _, full in split if full.shape[0]]
        light, full = self._split(pattern)
        full_rows = full.shape[0] + sum(len(rows) for _, rows in self._full)
        products = sum((np.diff(A.indptr).astype(float) ** 2).sum() for A in [light, *(s[2] for s in split)])
        if 2 * size * full_rows**2 > MOST_OPERATIONS or 100 * products > MOST_OPERATIONS:
            raise TooLargeError

        grams = [(k, term.gram.matrix if A is term.A else A.T.tocsr() @ A) for k, term, A, _ in split]
        self._order = None
        width = max(_width(A) for A in [light, *(s[2] for s in split)])
        if width > 4 * np.sqrt(size) and size * width**2 > 5e8:
            graph = sum((abs(gram) for _, gram in grams), abs(light.T) @ abs(light)).tocsr()
            order = reverse_cuthill_mckee(graph, symmetric_mode=True)
            entries = graph[order][:, order].tocoo()
            if (narrower := int((entries.row - entries.col).max(initial=0))) < width:
                self._order, width = order, narrower
        self.operations = float(size) * (width**2 + 4 * width * full_rows + 2 * full_rows**2)
        if self.operations > MOST_OPERATIONS or size * (width + full_rows) > 1e8:
            raise TooLargeError
        self._diagonals = [(k, gram.diagonal()) for k, gram in grams if _width(gram) == 0]
        self._grams = [(k, gram) for k, gram in grams if _width(gram) > 0]

    def _split(self, A: Matrix) -> tuple[Matrix, Matrix]:
        """The sparse rows and the full rows."""
        counts = np.count_nonzero(A, axis=1) if isinstance(A, np.ndarray) else np.diff(A.indptr)
        full = counts > self._full_row
        if sparse.issparse(A) and not full.any():
            return A, np.zeros((0, self._size))
        return sparse.csr_array(A[np.flatnonzero(~full)]), A[np.flatnonzero(full)]

    def factor(self, weights: Array, diagonal: Array, G: Matrix, free: Array | None) -> Factor:
        if self._order is not None:
            free = self._order if free is None else self._order[np.isin(self._order, free)]
        light, full = self._split(G)
        pieces = [(weights[k], gram) for k, gram in self._grams]
        if light.nnz:
            pieces.append((1.0, light.T.tocsr() @ light))
        U = np.vstack([dense(full), *(np.sqrt(weights[k]) * rows for k, rows in self._full)])
        damping = diagonal
        diagonal = diagonal + sum(weights[k] * entries for k, entries in self._diagonals)
        if free is not None:
            pieces = [(weight, piece[free][:, free]) for weight, piece in pieces]
            diagonal, damping, U = diagonal[free], damping[free], U[:, free]
        size = len(diagonal)
        if size <= max(SMALL // 2, 2 * len(U)):
            M = (
                U.T @ U
                + sum(weight * piece.toarray() for weight, piece in pieces)
                + np.diag(diagonal - damping)
            )
            columns = slice(None) if free is None else free
            inverse = _dense_inverse(
                M, damping, lambda: [*_roots(self._squares, weights, free), G[:, columns]]
            )
            return Factor(inverse, free, 2 * size**2)
        # With full rows the band alone may be singular, and then needs a shift to serve as a preconditioner.
        banded, width = _banded_inverse(pieces, diagonal + 1e-11 * (U * U).sum(axis=0) * (len(U) > 8))
        if not len(U):
            return Factor(banded, free, 4 * size * (width + 10))

        def times(X: Array) -> Array:
            return diagonal[:, None] * X + U.T @ (U @ X) + sum(w * (piece @ X) for w, piece in pieces)

        return Factor(_conjugate_gradients(times, _woodbury(banded, U)), free, 30 * size * (width + len(U)))


def _is_full(A: Matrix) -> bool:
    return isinstance(A, np.ndarray)


def _width(A: Matrix) -> int:
    """The widest span of columns in a row, which is the bandwidth of ``A'A``."""
    starts = A.indptr[:-1][np.diff(A.indptr) > 0]
    if not len(starts):
        return 0
    return int((np.maximum.reduceat(A.indices, starts) - np.minimum.reduceat(A.indices, starts)).max())


def _roots(squares: list[tuple[int, Squares]], weights: Array, free: Array | None) -> list[Matrix]:
    return [np.sqrt(weights[k]) * (term.A if free is None else term.A[:, free]) for k, term in squares]


def _dense_inverse(M: Array, diagonal: Array, roots: Callable[[], list[Matrix]]) -> Callable[[Array], Array]:
    """The inverse of ``M + diag(diagonal)``, where M is the sum of the Gram matrices of the roots."""
    if not len(M):
        return lambda right: right
    M.ravel()[:: len(M) + 1] += diagonal
    before = M.diagonal().copy()
    L, failed = lapack.dpotrf(M.T, lower=1, overwrite_a=1, clean=0)
    if failed or (L.diagonal() ** 2 < 1e-12 * before).any():
        rows = [root[np.flatnonzero(abs(root).sum(axis=1))] for root in roots()]
        L = np.asfortranarray(np.linalg.qr(dense(stack([*rows, np.diag(np.sqrt(diagonal))])), mode="r").T)
    return lambda right: lapack.dpotrs(L, right, lower=1)[0]


def _banded_inverse(
    pieces: list[tuple[float, Matrix]], diagonal: Array
) -> tuple[Callable[[Array], Array], int]:
    """The inverse of a weighted sum of sparse symmetric matrices and a diagonal, and its bandwidth."""
    size, entries = len(diagonal), []
    for weight, piece in pieces:
        rows = np.repeat(np.arange(size), np.diff(piece.indptr))
        offsets = piece.indices - rows
        kept = np.flatnonzero(offsets >= 0)
        entries.append((rows[kept], offsets[kept], weight * piece.data[kept]))
    width = max((int(offsets.max(initial=0)) for _, offsets, _ in entries), default=0)
    for shift in (0, 1e-15, 1e-13, 1e-10):
        band = np.zeros((size, width + 1))
        for rows, offsets, values in entries:
            band.ravel()[rows * (width + 1) + offsets] += values
        band[:, 0] = (band[:, 0] + diagonal) * (1 + shift)
        L, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if not failed:
            return (lambda right, L=L: lapack.dpbtrs(L, right, lower=1)[0]), width  # type: ignore[misc]
    raise np.linalg.LinAlgError("the Newton matrix is not positive definite")


def _woodbury(inverse: Callable[[Array], Array], U: Array) -> Callable[[Array], Array]:
    """The inverse of ``B + U'U`` from that of B."""
    V = inverse(U.T)
    values, vectors = np.linalg.eigh(U @ V)
    W = V @ (vectors / np.sqrt(1 + np.maximum(values, 0)))
    return lambda right: inverse(right) - W @ (W.T @ right)


def _conjugate_gradients(
    times: Callable[[Array], Array], precondition: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """Preconditioned conjugate gradients on all right sides at once, which SciPy's cannot do."""

    def inverse(right: Array) -> Array:
        R = right.reshape(len(right), -1).copy()
        X, P = np.zeros_like(R), precondition(R)
        first = current = (R * P).sum(axis=0)
        for _ in range(50):
            going = np.abs(current) > 1e-20 * np.abs(first)
            if not going.any():
                break
            MP = times(P)
            step = np.divide(current, (P * MP).sum(axis=0), out=np.zeros_like(current), where=going)
            X += step * P
            R -= step * MP
            Z = precondition(R)
            previous, current = current, (R * Z).sum(axis=0)
            P = Z + np.divide(current, previous, out=np.zeros_like(current), where=going) * P
        return X.reshape(right.shape)

    return inverse
