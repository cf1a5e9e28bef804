"""A matrix or an operator times a CVXPY expression."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.lin_ops import lin_utils
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import MOST_ENTRIES, Matrix, written_out
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.results import Array

#: An operator with up to this many columns is written out as a matrix, so that it is solved exactly.
_FEW_COLUMNS = 1500


def explicit_if_small(K: Matrix) -> Matrix:
    """The matrix of a small real operator; anything else as it is."""
    rows, columns = K.shape
    is_small = columns <= _FEW_COLUMNS and rows * columns <= MOST_ENTRIES
    return written_out(K) if isinstance(K, LinearOperator) and is_small else K


def for_expressions(operator: Any, name: str) -> Matrix:
    """A user's operator, checked, and in a form that `product` takes."""
    K = checked_matrix(operator, name)
    if not isinstance(K, LinearOperator) or K.dtype.kind != "c":
        return explicit_if_small(K)
    if K.shape[0] * K.shape[1] > MOST_ENTRIES:
        raise InputError(
            f"{name} is complex, and too large to write out. Pass a real operator that gives the real parts "
            "and then the imaginary parts."
        )
    return K @ np.eye(K.shape[1])


def product(K: Matrix, u: cp.Expression) -> cp.Expression:
    """``K @ u`` for the flattened u."""
    u = u if u.ndim == 1 else cp.vec(u, order="C")
    return Product(u, K) if isinstance(K, LinearOperator) else K @ u


class Product(AffAtom):
    """An atom for a real operator. The fast solvers apply it; for CVXPY's own it is written out."""

    def __init__(self, u: cp.Expression, operator: LinearOperator) -> None:
        if u.size != operator.shape[1]:
            raise InputError(f"The operator has {operator.shape[1]} columns, but acts on {u.size} unknowns.")
        self.operator = operator
        super().__init__(u)

    def shape_from_args(self) -> tuple[int]:
        return (self.operator.shape[0],)

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, index: int) -> bool:
        return False

    def numeric(self, values: list[Array]) -> Array:
        return self.operator.matvec(values[0])

    def get_data(self) -> list[LinearOperator]:
        return [self.operator]

    def graph_implementation(self, args: list[Any], shape: tuple[int], data: Any = None) -> tuple[Any, list]:
        rows, columns = self.operator.shape
        if rows * columns > MOST_ENTRIES:
            raise InputError(
                f"CVXPY's solvers need matrices, and an operator of {rows} x {columns} is too large to write "
                "out. Use solver='auto' or method='cvxtikh' with terms that the fast solvers take."
            )
        matrix = sparse.csc_array(written_out(self.operator))
        factor = lin_utils.create_const(matrix, matrix.shape, sparse=True)
        return lin_utils.mul_expr(factor, args[0], shape), []
