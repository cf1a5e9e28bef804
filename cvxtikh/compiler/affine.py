"""The linear map of each affine atom, from one table. Everything is flattened in C order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import add_expr, binary_operators, index, promote, unary_operators, wraps
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from scipy import sparse

from cvxtikh.linalg.matrices import SMALL, Matrix, dense, matmul, scale_rows, take_rows
from cvxtikh.operators.product import Product
from cvxtikh.results import Array


class AtomMap(Protocol):
    """A linear map M, kept in the form that is cheapest to apply."""

    def forward(self, rows: Matrix) -> Matrix:
        """``M @ rows``, for a vector, a matrix or an operator."""

    def backward(self, weights: Array) -> Array:
        """``weights @ M``."""


@dataclass(frozen=True)
class _Indexing:
    source: Array
    size: int

    def forward(self, rows: Matrix) -> Matrix:
        return take_rows(rows, self.source)

    def backward(self, weights: Array) -> Array:
        return np.bincount(self.source, weights, self.size)


@dataclass(frozen=True)
class _Scaling:
    factor: Array

    def forward(self, rows: Matrix) -> Matrix:
        if rows.ndim == 1:
            # An infinite bound times zero is zero, as in CVXPY's sparse matrices.
            return self.factor * np.where(self.factor, rows, 0)
        return scale_rows(self.factor, rows)

    def backward(self, weights: Array) -> Array:
        return self.factor * weights


@dataclass(frozen=True)
class _Multiplication:
    matrix: Matrix

    def forward(self, rows: Matrix) -> Matrix:
        if rows.ndim == 1:
            has_infinity = isinstance(self.matrix, np.ndarray) and np.isinf(rows).any()
            return (sparse.csr_array(self.matrix) if has_infinity else self.matrix) @ rows
        return matmul(self.matrix, rows)

    def backward(self, weights: Array) -> Array:
        return self.matrix.T @ weights


#: Some arguments of an atom, and the maps that take them, joined end to end, to their share of its value.
Summand = tuple[Sequence[cp.Expression], Sequence[AtomMap]]


def summands(atom: cp.Expression) -> list[Summand]:
    """The parts whose sum is an affine atom."""
    return _SUMMANDS.get(type(atom), _by_gradient)(atom)


def pulled_back(atom: cp.Expression, weights: Array) -> Iterator[tuple[cp.Expression, Array]]:
    """Each argument of an affine atom, with the weights that it has in ``sum(weights * atom)``."""
    for args, maps in summands(atom):
        shares = reduce(lambda w, linear: linear.backward(w), reversed(maps), weights)
        for arg, end in zip(args, np.cumsum([arg.size for arg in args]), strict=True):
            yield arg, shares[end - arg.size : end]


def constant(expr: cp.Expression) -> Array:
    """The value of an expression as a dense array."""
    return np.asarray(dense(expr.value), dtype=float)


def reduced_index(atom: cp.Expression) -> Array:
    """For each entry of the argument of a sum or a norm, the entry of the result that it goes into."""
    shape = atom.args[0].shape
    axes = range(len(shape)) if atom.axis is None else np.atleast_1d(atom.axis) % len(shape)
    kept = [1 if axis in axes else length for axis, length in enumerate(shape)]
    return np.broadcast_to(np.arange(atom.size).reshape(kept), shape).ravel()


@lru_cache(maxsize=1)
def _labels(size: int) -> Array:
    """The numbers up to `size`; cached, or a sum over many slices of u would take quadratic time."""
    return np.arange(size)


def _broadcast(arg: cp.Expression, shape: tuple[int, ...]) -> list[AtomMap]:
    if arg.shape == shape:
        return []
    return [_Indexing(np.broadcast_to(np.arange(arg.size).reshape(arg.shape), shape).ravel(), arg.size)]


def _moved(atom: cp.Expression) -> list[Summand]:
    """An atom that only moves or repeats entries: run on labels, it tells where each comes from."""
    ends = np.cumsum([arg.size for arg in atom.args])
    labels = _labels(int(ends[-1]))
    parts = [labels[end - a.size : end].reshape(a.shape) for end, a in zip(ends, atom.args, strict=True)]
    return [(atom.args, [_Indexing(np.asarray(atom.numeric(parts)).astype(np.intp).ravel(), len(labels))])]


def _added(atom: cp.Expression) -> list[Summand]:
    return [([arg], _broadcast(arg, atom.shape)) for arg in atom.args]


def _negated(atom: cp.Expression) -> list[Summand]:
    return [(atom.args, [_Scaling(np.full(atom.size, -1.0))])]


def _multiplied(atom: cp.Expression) -> list[Summand]:
    inner, factor = atom.args if atom.args[1].is_constant() else atom.args[::-1]
    return _entry_by_entry(inner, constant(factor), atom.shape)


def _divided(atom: cp.Expression) -> list[Summand]:
    return _entry_by_entry(atom.args[0], 1 / constant(atom.args[1]), atom.shape)


def _entry_by_entry(inner: cp.Expression, factor: Array, shape: tuple[int, ...]) -> list[Summand]:
    return [([inner], [*_broadcast(inner, shape), _Scaling(np.broadcast_to(factor, shape).ravel())])]


def _summed(atom: cp.Expression) -> list[Summand]:
    target = reduced_index(atom)
    if target.size <= SMALL:
        matrix = np.eye(atom.size)[:, target]
    else:
        matrix = sparse.csr_array((np.ones(target.size), (target, np.arange(target.size))))
    return [(atom.args, [_Multiplication(matrix)])]


def _matrix_product(atom: cp.Expression) -> list[Summand]:
    def matrix(expr: cp.Expression) -> Matrix:
        return sparse.csr_array(expr.value, dtype=float) if sparse.issparse(expr.value) else constant(expr)

    left, right = atom.args
    if not all(1 <= arg.ndim <= 2 for arg in atom.args):
        return _by_gradient(atom)
    if left.is_constant():
        C = matrix(left).reshape(-1, right.shape[0])
        repeats = right.size // right.shape[0]
        C = C if repeats == 1 else sparse.kron(C, sparse.eye_array(repeats), "csr")
        return [([right], [_Multiplication(C)])]
    C = matrix(right).reshape(left.shape[-1], -1).T
    repeats = left.size // left.shape[-1]
    C = C if repeats == 1 else sparse.kron(sparse.eye_array(repeats), C, "csr")
    return [([left], [_Multiplication(C)])]


def _convolved(atom: cp.Expression) -> list[Summand]:
    taps, inner = atom.args
    diagonals = list(constant(taps).ravel())
    matrix = sparse.diags_array(diagonals, offsets=-np.arange(taps.size), shape=(atom.size, inner.size))
    return [([inner], [_Multiplication(matrix.tocsr())])]


def _by_gradient(atom: cp.Expression) -> list[Summand]:
    """Any other affine atom (cumsum, kron, trace): ask CVXPY for its Jacobian, which is in Fortran order."""

    def from_fortran(shape: tuple[int, ...]) -> Array:
        return np.arange(int(np.prod(shape))).reshape(shape, order="F").ravel()

    stand_ins = [a if a.is_constant() else cp.Variable(a.shape, value=np.zeros(a.shape)) for a in atom.args]
    copy = atom.copy(stand_ins)
    gradient = copy.grad
    parts: list[Summand] = [([cp.Constant(constant(copy))], [])]
    for arg, stand_in in zip(atom.args, stand_ins, strict=True):
        if stand_in is not arg:
            slopes = gradient[stand_in]
            jacobian = sparse.csr_array(slopes.T if sparse.issparse(slopes) else np.atleast_2d(slopes).T)
            jacobian = jacobian[from_fortran(atom.shape)][:, from_fortran(arg.shape)]
            parts.append(([arg], [_Multiplication(jacobian)]))
    return parts


_MOVES = (
    *(index.index, index.special_index, cp.reshape, cp.transpose, promote.Promote, cp.broadcast_to),
    *(diag_mat, Hstack, Vstack, Concatenate, wraps.nonneg_wrap, wraps.nonpos_wrap),
)
_SUMMANDS: dict[type, Callable[[Any], list[Summand]]] = {
    **dict.fromkeys(_MOVES, _moved),
    add_expr.AddExpression: _added,
    unary_operators.NegExpression: _negated,
    binary_operators.multiply: _multiplied,
    binary_operators.DivExpression: _divided,
    binary_operators.MulExpression: _matrix_product,
    type(cp.sum(cp.Variable(2))): _summed,
    cp.convolve: _convolved,
    Product: lambda atom: [(atom.args, [_Multiplication(atom.operator)])],
}
