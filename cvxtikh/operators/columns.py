"""Several forward maps side by side, each acting on its own entries of u; and a baseline as one of them."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.operators.base import Operator, parts_of, suspects_of
from cvxtikh.operators.matrix import MatrixOperator
from cvxtikh.parts import Part, Shape, end_to_end, whole


def baseline(K: Any, curves: ArrayLike = 1.0) -> LinearOperator:
    """Append unknowns for a baseline: ``[u, c] -> K u + curves @ c``.

    To leave c free, apply the penalties and constraints to the rest: ``penalties.apply(p, part=np.s_[:-1])``.
    A fit holds c as ``fit.parts["baseline"]``.

    Parameters
    ----------
    K
        An array, a sparse matrix or an operator.
    curves
        By default a constant. Else one value for each datum, or a column of them for each curve:
        ``numpy.vander(t, 2)`` is a straight line.

    Returns
    -------
    LinearOperator
        With one more column for each curve, at the end. If K holds a matrix, so does the result, as ``A``.
    """
    if not (sparse.issparse(K) or hasattr(K, "matvec")):
        K = finite_array(K, "K", allow_complex=True)
    if len(K.shape) != 2:
        raise InputError(f"K has shape {K.shape}; pass a matrix, with one row for each datum.")
    rows = K.shape[0]
    curves = finite_array(curves, "curves", allow_complex=True)
    if curves.ndim == 0:
        curves = np.full(rows, curves)
    if curves.ndim > 2 or len(curves) != rows:
        raise InputError(f"curves has shape {curves.shape}; pass a column of {rows} values for each curve.")
    curves = curves.reshape(rows, -1)
    parts = parts_of(K)
    name = next(name for k in count(1) if (name := f"baseline{k if k > 1 else ''}") not in parts)
    parts = end_to_end({**parts, name: whole(curves.shape[1:])["u"]})
    blocks = [K.A if isinstance(K, MatrixOperator) else K, curves]
    extended = side_by_side(blocks, parts, getattr(K, "data_shape", None))
    extended.suspects = suspects_of(K)
    return extended


def side_by_side(blocks: Sequence[Any], parts: Mapping[str, Part], data_shape: Shape | None) -> Operator:
    """``[K1 K2 ...]``: dense if all the blocks are, matrix-free if any is, and else sparse."""
    if any(hasattr(block, "matvec") for block in blocks):
        return _SideBySide(blocks, parts, data_shape)
    is_dense = all(isinstance(block, np.ndarray) for block in blocks)
    A = np.hstack(blocks) if is_dense else sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    return MatrixOperator(A, None, data_shape, parts)


class _SideBySide(Operator):
    """``[K1 K2 ...]`` by the products of its blocks.

    A block that occurs several times, as the blur of both cartoon and texture does, is applied only once.
    """

    def __init__(self, blocks: Sequence[Any], parts: Mapping[str, Part], data_shape: Shape | None) -> None:
        self._blocks = blocks
        self.parts = parts
        self.data_shape = data_shape
        found: dict[int, tuple[LinearOperator, list[slice]]] = {}
        start = 0
        for block in blocks:
            operator = aslinearoperator(block) if hasattr(block, "matvec") else MatrixOperator(block)
            found.setdefault(id(block), (operator, []))[1].append(slice(start, start + block.shape[1]))
            start += block.shape[1]
        self._distinct = list(found.values())
        dtype = np.result_type(float, *(operator.dtype for operator, _ in self._distinct))
        super().__init__(dtype, (blocks[0].shape[0], start))

    @property
    def blurs(self) -> tuple[Any, ...]:
        return tuple(blur for block, _ in self._distinct for blur in getattr(block, "blurs", ()))

    def with_boundary(self, boundary: Any) -> Operator:
        blocks = [K.with_boundary(boundary) if isinstance(K, Operator) else K for K in self._blocks]
        return _SideBySide(blocks, parts_of(self), self.data_shape)

    def _matmat(self, u: NDArray) -> Any:
        return sum(block @ sum(u[columns] for columns in places) for block, places in self._distinct)

    def _rmatmat(self, g: NDArray) -> NDArray:
        u = np.empty((self.shape[1], *g.shape[1:]), np.result_type(self.dtype, g))
        for block, places in self._distinct:
            adjoint = block.rmatvec if g.ndim == 1 else block.rmatmat
            # A real block may refuse the complex data that a complex block beside it brings.
            is_split = g.dtype.kind == "c" and block.dtype.kind != "c"
            product = adjoint(g.real) + 1j * adjoint(g.imag) if is_split else adjoint(g)
            for columns in places:
                u[columns] = product
        return u

    _matvec = _matmat
    _rmatvec = _rmatmat
