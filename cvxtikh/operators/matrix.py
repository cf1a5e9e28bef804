"""Operators that hold an explicit matrix, and the simplest of them, the mask."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.operators.base import Operator
from cvxtikh.operators.suspects import Suspect
from cvxtikh.parts import Part, Shape, whole


class MatrixOperator(Operator):
    """The dense or sparse matrix `A` as an operator.

    SciPy's own wrapper keeps a second copy of a sparse matrix for the adjoint, which doubles the memory
    of a projection. This one multiplies by a transposed view.
    """

    def __init__(
        self,
        A: NDArray | sparse.sparray,
        image_shape: Shape | None = None,
        data_shape: Shape | None = None,
        parts: Mapping[str, Part] | None = None,
    ) -> None:
        super().__init__(A.dtype, A.shape)
        self.A = A
        self.image_shape = image_shape
        self.data_shape = data_shape
        self.parts = parts

    def _composes_with(self, x: Any) -> bool:
        # The product of two matrices is cheap to form, and stays a matrix.
        return not sparse.issparse(x) and super()._composes_with(x)

    def _matmat(self, u: NDArray) -> NDArray:
        return self.A @ u

    def _rmatmat(self, g: NDArray) -> NDArray:
        return (self.A.T @ g.conj()).conj()

    _matvec = _matmat
    _rmatvec = _rmatmat

    def _transpose(self) -> "MatrixOperator":
        return MatrixOperator(self.A.T, self.data_shape, self.image_shape)

    def _adjoint(self) -> "MatrixOperator":
        A = self.A.conj() if np.iscomplexobj(self.A) else self.A
        return MatrixOperator(A.T, self.data_shape, self.image_shape)


def on_grid(
    A: NDArray,
    grid: NDArray,
    *,
    density: bool = False,
    quadrature: NDArray | None = None,
    suspects: tuple[str, ...] = (),
) -> MatrixOperator:
    """The matrix of a kernel as an operator that knows the grid of u; see `Part` and `Operator`."""
    grid.flags.writeable = False
    K = MatrixOperator(A, parts=whole(grid.shape, grid, density, quadrature))
    K.suspects = tuple(map(Suspect, suspects))
    return K


def mask(keep: ArrayLike) -> LinearOperator:
    """Keep some entries and drop the rest: ``K u = u[keep]``.

    Parameters
    ----------
    keep
        A boolean array of the shape of u, true where u is observed.

    Returns
    -------
    LinearOperator
        Of shape ``(keep.sum(), keep.size)``, with its sparse matrix as ``A``. The adjoint fills the
        dropped entries with zeros.
    """
    kept = np.flatnonzero(finite_array(keep, "keep"))
    flags = np.asarray(keep)
    # A list of indices such as [0, 1] would pass for flags, so integers are refused.
    if flags.dtype != bool:
        raise InputError(
            f"keep holds values of type {flags.dtype}; pass a boolean array of the shape of u, "
            "such as `keep != 0`."
        )
    if kept.size == 0:
        raise InputError("keep is false everywhere, which leaves no data; set it true where u is observed.")
    rows = sparse.eye_array(flags.size, format="csr")[kept]
    return MatrixOperator(rows, flags.shape if flags.ndim > 1 else None)
