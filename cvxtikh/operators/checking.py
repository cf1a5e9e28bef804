"""Check a user's matrix or operator, wherever it comes from."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.results import Array

#: The relative error that rounding may leave in the test of the adjoint, in double and in single precision.
_DOT_TEST = 1e-7
_DOT_TEST_SINGLE = 1e-4
#: An operator is replaced by the matrix that it holds if their products agree to this relative error.
_SAME_MATRIX = 1e-6
_ALL_ZERO = "{0} is all zero, so it says nothing about u; check how {0} was built."


def checked_matrix(K: Any, name: str = "K", *, allow_vector: bool = False) -> Matrix:
    """An array, a CSR array or a SciPy operator, from anything that `Model` takes as K.

    With `allow_vector`, a vector is taken as one column.
    """
    # SciPy's and PyLops's wrappers of a matrix keep it as A; the test below makes sure that A is all of K.
    if not sparse.issparse(K) and hasattr(K, "matvec"):
        operator = _checked_operator(K, name)
        K = getattr(K, "A", None)
        if not (isinstance(K, np.ndarray) or sparse.issparse(K)) or K.shape != operator.shape:
            return operator
        probe = np.random.default_rng(0).standard_normal(K.shape[1])
        image = operator.matvec(probe)
        if not np.linalg.norm(K @ probe - image) <= _SAME_MATRIX * np.linalg.norm(image):
            return operator
    K = finite_matrix(K, name)
    if allow_vector and K.ndim == 1:
        K = K.reshape(-1, 1)
    if K.ndim != 2:
        raise InputError(f"{name} must be a matrix, with rows and columns, but has shape {K.shape}.")
    if not (K.data if sparse.issparse(K) else K).any():
        raise InputError(_ALL_ZERO.format(name))
    return K


def finite_matrix(A: Any, name: str) -> Matrix:
    """As `finite_array` for real or complex numbers, but a sparse matrix becomes a CSR array."""
    if not sparse.issparse(A):
        return finite_array(A, name, allow_complex=True)
    A = sparse.csr_array(A, dtype=complex if A.dtype.kind == "c" else float, copy=True)
    finite_array(np.append(A.data, 0), name, allow_complex=True)
    return A


def _checked_operator(K: Any, name: str) -> LinearOperator:
    """A SciPy operator whose products are finite and whose adjoint passes the dot test."""
    if len(getattr(K, "shape", ())) != 2 or not hasattr(K, "rmatvec"):
        raise InputError(
            f"{name} has matvec, but an operator also needs shape = (m, n) and rmatvec, its adjoint."
        )
    rows, columns = (int(length) for length in K.shape)
    random = np.random.default_rng(0)
    u = random.standard_normal(columns)
    Ku = _product(K.matvec, u, rows, f"{name}.matvec")
    if not Ku.any():
        raise InputError(_ALL_ZERO.format(name))
    # With r leaning towards Ku the inner product is large, so a wrong scale shows as well as a wrong shape.
    r = Ku + np.linalg.norm(Ku) / np.sqrt(rows) * random.standard_normal(rows)
    left = np.vdot(r, Ku).real
    right = np.vdot(_product(K.rmatvec, r, columns, f"{name}.rmatvec"), u).real
    single = np.dtype(getattr(K, "dtype", None) or float) in (np.float32, np.complex64)
    rounded = single or np.array_equal(Ku.real, Ku.real.astype(np.float32))
    if abs(left - right) > (_DOT_TEST_SINGLE if rounded else _DOT_TEST) * abs(left):
        raise InputError(
            f"{name}.rmatvec is not the adjoint of {name}.matvec: <Ku, r> = {left:.9g} but <u, K'r> = "
            f"{right:.9g} for random u and r. Check its scale, flips, boundaries and complex conjugate."
        )
    if isinstance(K, LinearOperator) and K.dtype == Ku.dtype:
        return aslinearoperator(K)
    return LinearOperator(
        (rows, columns),
        lambda u: np.asarray(K.matvec(u.ravel()), Ku.dtype).ravel(),
        lambda r: np.asarray(K.rmatvec(r.ravel())).ravel(),
        dtype=Ku.dtype,
    )


def _product(function: Any, vector: Array, length: int, name: str) -> Array:
    try:
        result = function(vector.copy())
    except (NotImplementedError, ValueError, TypeError) as error:
        raise InputError(
            f"{name} failed on a vector of length {len(vector)} ({error}). An operator needs both matvec and "
            "its adjoint rmatvec, on flat vectors."
        ) from error
    result = finite_array(result, f"The result of {name}", allow_complex=True).ravel()
    if len(result) != length:
        raise InputError(f"{name} returned {len(result)} values, but the shape says {length}.")
    return result
