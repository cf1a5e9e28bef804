"""Operations that serve dense and sparse matrices alike, and operators where they say so.

Small matrices are kept dense, because a few of SciPy's sparse operations cost more than a whole small solve.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.results import Array

#: A NumPy array or a SciPy CSR array; in the fidelity of a large model, also a SciPy linear operator.
Matrix = Any

#: Up to this many columns, matrices are dense.
SMALL = 256
#: The most entries that an operator is ever written out to.
MOST_ENTRIES = 2.5e7
#: If more than this share of its entries are filled, a matrix multiplies faster dense than sparse.
DENSE_SHARE = 0.2
#: What an FFT leaves in place of a zero, relative to the largest entries of its row and its column.
_FFT_ROUNDING = 1e-15


class Gram:
    """``A'A``, formed on first use, so that models with one K form it once between them.

    Attributes
    ----------
    root
        A matrix with the same Gram matrix: A itself, or a few rows that stand for it.
        None for an operator without them.
    """

    def __init__(self, A: Matrix, root: Array | None = None) -> None:
        self.A = A
        self.root: Matrix = A if root is None and not isinstance(A, LinearOperator) else root

    @cached_property
    def matrix(self) -> Matrix:
        root = self.root
        return root.T @ root if isinstance(root, np.ndarray) else root.T.tocsr() @ root


@dataclass(frozen=True, eq=False)
class GramSum:
    """``sum_k weights[k] Q_k'Q_k + rows' rows``, for matrices Q that are known beforehand."""

    weights: Array
    rows: Matrix

    def roots(self, grams: list[tuple[int, Gram]], columns: Array | None) -> list[Matrix]:
        """The matrices whose Gram matrices are summed, over some columns or all."""
        roots = [(np.sqrt(self.weights[k]), gram.root) for k, gram in grams] + [(1.0, self.rows)]
        return [scale * (A if columns is None else A[:, columns]) for scale, A in roots]


def identity(size: int) -> Matrix:
    return np.eye(size) if size <= SMALL else sparse.eye_array(size, format="csr")


def matmul(A: Matrix, B: Matrix) -> Matrix:
    """``A @ B``, which is an operator if either factor is."""
    if isinstance(A, LinearOperator) or isinstance(B, LinearOperator):
        return aslinearoperator(A) @ aslinearoperator(B)
    return A @ B


def take_rows(A: Matrix, index: Array) -> Matrix:
    """``A[index]``, also for an operator."""
    if isinstance(A, LinearOperator):
        return matmul(sparse.eye_array(A.shape[0], format="csr")[index], A)
    return A[index]


def scale_rows(factor: Array, rows: Matrix) -> Matrix:
    """``diag(factor) @ rows`` for a vector, a matrix or an operator."""
    if isinstance(rows, np.ndarray):
        return factor * rows if rows.ndim == 1 else factor[:, None] * rows
    if isinstance(rows, LinearOperator):
        return matmul(sparse.diags_array(factor), rows)
    rows = rows.tocsr()
    data = rows.data * np.repeat(factor, np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def scale_columns(A: Matrix, factor: Array) -> Matrix:
    """``A @ diag(factor)`` for a matrix or an operator."""
    return A * factor if isinstance(A, np.ndarray) else matmul(A, sparse.diags_array(factor, format="csr"))


def stack(blocks: list[Matrix]) -> Matrix:
    """The blocks one above another: dense if all are, an operator if any is, and else CSR."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, np.ndarray) for block in blocks):
        return np.concatenate(blocks)
    if any(isinstance(block, LinearOperator) for block in blocks):
        return stacked_operator(blocks)
    return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")


def stacked_operator(blocks: list[Matrix]) -> LinearOperator:
    """The blocks one above another, each kept as it is: dense, sparse or an operator."""
    cuts = np.cumsum([block.shape[0] for block in blocks])
    transposed = [block.T for block in blocks]

    def times(x: Array) -> Array:
        return np.concatenate([block @ x for block in blocks])

    def adjoint(r: Array) -> Matrix:
        return sum(block @ part for block, part in zip(transposed, np.split(r, cuts[:-1]), strict=True))

    return LinearOperator((cuts[-1], blocks[0].shape[1]), times, adjoint, times, float, adjoint)


def largest(a: Array) -> float:
    """``max |a|``, in a quarter of the time that NumPy's reduction takes on a short vector."""
    a = np.abs(a)
    return float(a[a.argmax()]) if len(a) else 0.0


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def column_squares(A: Matrix) -> Array:
    """The diagonal of ``A'A``."""
    if isinstance(A, np.ndarray):
        return np.einsum("ij,ij->j", A, A)
    A = A.tocsr()
    return np.bincount(A.indices, A.data**2, A.shape[1])


def single_entries(A: Matrix) -> tuple[Array, Array, Array]:
    """The rows of A that have exactly one entry, with its column and its value."""
    if isinstance(A, np.ndarray):
        present = A != 0
        rows = np.flatnonzero(present.sum(axis=1) == 1)
        columns = present[rows].argmax(axis=1)
        return rows, columns, A[rows, columns]
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    rows = rows[A.data[A.indptr[rows]] != 0]
    return rows, A.indices[A.indptr[rows]].astype(np.intp), A.data[A.indptr[rows]]


def is_diagonal(A: Matrix) -> bool:
    """Whether A is a diagonal matrix with no zero on its diagonal."""
    if isinstance(A, LinearOperator) or A.shape[0] != A.shape[1]:
        return False
    return np.array_equal(single_entries(A)[1], np.arange(A.shape[1]))


def least_of_rows(A: Matrix, lower: Array, upper: Array) -> Array:
    """The least of each row of Ax for ``lower <= x <= upper``, where a bound may be infinite."""
    least = np.zeros(A.shape[0])
    for part, bound in ((A * (A > 0), lower), (A * (A < 0), upper)):
        infinite = np.isinf(bound)
        least += np.where(part @ infinite.astype(float), -np.inf, part @ np.where(infinite, 0, bound))
    return least


def written_out(K: LinearOperator) -> Matrix:
    """The matrix of a real operator, without the entries that are only the rounding of an FFT."""
    matrix = np.empty(K.shape, order="F")
    for j in range(K.shape[1]):
        matrix[:, j] = K.matvec(np.eye(1, K.shape[1], j)[0])
    size = np.abs(matrix)
    matrix[size < _FFT_ROUNDING * np.minimum(size.max(axis=0), size.max(axis=1, keepdims=True))] = 0
    return compact(matrix)


def explicit(blocks: list[Matrix]) -> Matrix:
    """The blocks one above another, with any operator written out."""
    return stack([written_out(A) if isinstance(A, LinearOperator) else A for A in blocks])


def compact(K: Matrix) -> Matrix:
    """Dense if small or mostly full, else CSR."""
    entries = K.shape[0] * K.shape[1]
    filled = np.count_nonzero(K) if isinstance(K, np.ndarray) else K.nnz
    if (K.shape[1] <= SMALL and entries <= MOST_ENTRIES) or filled > DENSE_SHARE * entries:
        return np.ascontiguousarray(dense(K))
    return compact_indices(sparse.csr_array(K))


def compact_indices(A: Matrix) -> Matrix:
    """The CSR array with 32-bit indices, which make its products faster."""
    return sparse.csr_array((A.data, *sparse.safely_cast_index_arrays(A)), shape=A.shape)
