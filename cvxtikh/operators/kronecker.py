"""The product of two kernels, one for each axis of two-dimensional data."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import MOST_ENTRIES
from cvxtikh.operators.base import Operator, parts_of
from cvxtikh.parts import Part, whole


class Kronecker(Operator):
    """The operator that `kron` returns.

    Attributes
    ----------
    factors
        A and B, as read-only arrays. A sparse matrix or operator too large to write out is a SciPy operator.
    image_shape, data_shape
        The shapes of U and of ``A U B'``.
    """

    image_shape: tuple[int, ...]
    data_shape: tuple[int, ...]

    def __init__(self, A: Any, B: Any) -> None:
        self.factors = (_factor(A, "A"), _factor(B, "B"))
        self.data_shape, self.image_shape = zip(*(factor.shape for factor in self.factors), strict=True)
        dtype = np.result_type(*(factor.dtype for factor in self.factors))
        super().__init__(dtype, (math.prod(self.data_shape), math.prod(self.image_shape)))
        self.parts = _plane(A, B)

    def _matmat(self, u: NDArray) -> NDArray:
        return _times(*self.factors, u)

    def _rmatmat(self, g: NDArray) -> NDArray:
        A, B = self.factors
        return _times(A.T, B.T, g.conj()).conj()

    def _scaled(self, factor: Any) -> "Kronecker":
        A, B = self.factors
        scaled = Kronecker(factor * A, B)
        scaled.parts = self.parts
        return scaled


def kron(A: Any, B: Any) -> Kronecker:
    """One kernel for each axis: ``U -> A U B'``, which is ``numpy.kron(A, B)`` on U flattened in C order.

    The product is never formed, and the solvers compress each factor on its own (Venkataramanan, Song and
    Hürlimann 2002).

    Parameters
    ----------
    A
        The kernel of the first axis, from the rows of U to the rows of the data: an array, a sparse matrix
        or an operator.
    B
        The kernel of the second axis, from columns to columns. It is transposed, not conjugated.

    Returns
    -------
    LinearOperator
        With the attributes ``factors``, ``image_shape`` and ``data_shape``.
    """
    return Kronecker(A, B)


def _plane(A: Any, B: Any) -> dict[str, Part] | None:
    """u on the grids of both factors, if each is a kernel that knows its grid and has no free terms."""
    if not all(isinstance(K, Operator) and len(parts_of(K)) == 1 for K in (A, B)):
        return None
    axes = [parts_of(K)["u"] for K in (A, B)]
    if any(len(axis.axes) != 1 or axis.size == 1 for axis in axes):
        return None
    rows, columns = axes
    density = rows.density or columns.density
    quadrature = np.outer(rows.cells, columns.cells) if density else None
    return whole((rows.size, columns.size), (rows.grid, columns.grid), density, quadrature)


def _factor(given: Any, name: str) -> Any:
    if sparse.issparse(given) or hasattr(given, "matvec"):
        operator = aslinearoperator(given)
        rows, columns = operator.shape
        # A kernel along one axis is small. A large factor, such as the blur of an image, stays an operator.
        if rows * columns > MOST_ENTRIES:
            return operator
        given = operator @ np.eye(columns) if columns <= rows else np.eye(rows) @ operator
    matrix = finite_array(given, name, allow_complex=True)
    if matrix.ndim != 2:
        raise InputError(f"{name} has shape {matrix.shape}; pass a matrix, with one row for each datum.")
    matrix.flags.writeable = False
    return matrix


def _times(A: Any, B: Any, columns: NDArray) -> NDArray:
    """``A U B'`` for each U, flattened, in the columns."""
    stack = np.asarray(columns).reshape(A.shape[1], B.shape[1], columns.shape[1])
    # The factor that lengthens its axis less goes first, which keeps the array between the two small.
    for axis, factor in sorted(enumerate((A, B)), key=lambda pair: pair[1].shape[0] / pair[1].shape[1]):
        along = stack.swapaxes(0, axis)
        product = factor @ along.reshape(len(along), -1)
        stack = product.reshape(-1, *along.shape[1:]).swapaxes(0, axis)
    return stack.reshape(-1, columns.shape[1])
