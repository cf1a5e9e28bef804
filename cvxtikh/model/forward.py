"""The user's K and noise as one real map with white noise. Models of other data share its factors."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.linalg.low_rank import compressed, gram_rows, kronecker_row_space
from cvxtikh.linalg.matrices import SMALL, Matrix, compact, scale_columns, scale_rows, stack
from cvxtikh.model.whitening import Whitening, checked_covariance, weights_and_whitening
from cvxtikh.operators.kronecker import Kronecker
from cvxtikh.operators.product import explicit_if_small
from cvxtikh.results import Array
from cvxtikh.terms import Gram

#: With more than this many rows for each column, a QR factorisation soon pays for itself.
_TALL = 1.5
#: A Kronecker product with more entries than this is faster through its factors than written out.
_FEW_ENTRIES = 1e6


class Forward:
    """The real map ``K``: weighted, then whitened, then with complex rows as real and imaginary parts.

    Parameters
    ----------
    K
        As `checked_matrix` returns it.
    covariance
        A matrix or variances, whose diagonal gives the weights unless these are given;
        or the `Whitening` of the weighted data.
    gaps
        Which data are missing; they get weight zero.

    Attributes
    ----------
    given, given_weights, covariance, gaps
        The arguments, checked.
    weights, whitening
        What is applied to the rows, in this order; None where nothing is.
    K
        The real map.
    count
        The number of real data with a weight above zero.
    """

    def __init__(
        self, K: Matrix, weights: Any, complex_data: bool, covariance: Any = None, gaps: Array | None = None
    ) -> None:
        rows = K.shape[0]
        self.given = K
        self.given_weights = None if weights is None else _checked_weights(weights, rows)
        self.covariance = covariance
        self.gaps = gaps
        self.is_complex = complex_data or np.dtype(K.dtype).kind == "c"
        self.weights = self.given_weights
        if gaps is not None:
            self.weights = np.where(gaps, 0.0, 1.0 if self.weights is None else self.weights)
            if not self.weights.any():
                raise InputError("Every datum of g is masked or has weight zero, so none is left to fit.")
        self.whitening: Whitening | None = covariance
        if covariance is not None and not isinstance(covariance, Whitening):
            self.covariance = checked_covariance(covariance, rows, self.is_complex)
            kept = np.ones(rows, bool) if self.weights is None else self.weights > 0
            own_weights, self.whitening = weights_and_whitening(self.covariance, kept)
            self.weights = own_weights if weights is None else self.weights
        counted = rows if self.weights is None else int(np.count_nonzero(self.weights))
        self.count = 2 * counted if self.is_complex else counted
        if self.whitening is not None and sparse.issparse(K) and sparse.issparse(K := compact(K)):
            # Whitening would fill a large sparse matrix.
            K = aslinearoperator(K)
        self._row_space = None
        if (factors := _kronecker_factors(K)) and np.prod(K.shape) > _FEW_ENTRIES:
            # Weighted or whitened, K is no Kronecker product, but its rows stay in the same row space.
            self._row_space = kronecker_row_space(*factors)
        if self._row_space is not None:
            self.K = self._real_operator(K)
        elif isinstance(K, LinearOperator):
            self.K = explicit_if_small(self._real_operator(K))
        else:
            self.K = compact(self._real_rows(K))

    def reweighted(self, weights: Any, gaps: Array | None) -> "Forward":
        """The same K and correlation, with other weights and gaps."""
        return Forward(self.given, weights, self.is_complex, self.covariance, gaps)

    def of(self, K: Matrix) -> "Forward":
        """Another K under the same weights and whitening."""
        return Forward(K, self.weights, self.is_complex, self.whitening, self.gaps)

    def scaled(self, factors: Array) -> "Forward":
        """The map with each column of K times a factor. That of a small array shares its factorisation."""
        if not isinstance(self.K, np.ndarray) or len(factors) > SMALL:
            return self.of(scale_columns(self.given, factors))
        other = copy(self)
        vars(other).pop("gram", None)
        other.given, other.K = scale_columns(self.given, factors), self.K * factors
        if "_factors" in vars(self):
            other._factors = (self._factors[0], self._factors[1] * factors)
        return other

    def data(self, g: Array) -> Array:
        """The user's data, or a residual, as the real vector that `K` is fitted to."""
        return self._real_rows(g.ravel())

    def as_given(self, data: Array) -> Array:
        """The inverse of `data`; zero where the weight is."""
        if self.is_complex:
            data = data[: len(data) // 2] + 1j * data[len(data) // 2 :]
        if self.whitening is not None:
            data = self.whitening.inverse(data)
        return data if self.weights is None else data / np.where(self.weights > 0, self.weights, np.inf)

    def compress(self, g: Array) -> tuple[Matrix, Array, float]:
        """R, h and c with ``phi = 1/2 ||Ru - h||^2 + c``; R has fewer rows if K is tall or of low rank."""
        Q, R = self._factors
        if Q is None:
            return R, g, 0.0
        h = Q.T @ g
        return R, h, float(np.sum((g - Q @ h) ** 2)) / 2

    @cached_property
    def gram(self) -> Gram:
        """``R'R``; for an operator of low rank, with a few explicit rows for the exact solver."""
        R = self._factors[1]
        # A blur needs no such rows: the matrix-free solver diagonalises it, which is faster.
        if isinstance(R, LinearOperator) and not getattr(self.given, "blurs", ()):
            return Gram(R, gram_rows(R, self._row_space))
        return Gram(R)

    @cached_property
    def _factors(self) -> tuple[Matrix | None, Matrix]:
        """``K = Q R`` with orthonormal columns in Q; None and K itself where that would save nothing."""
        K = self.K
        if axes := _kronecker_factors(K):
            Qs, Rs = zip(*map(np.linalg.qr, axes), strict=True)
            return Kronecker(*Qs), Kronecker(*Rs)
        if not isinstance(K, np.ndarray):
            return None, K
        if K.shape[1] > SMALL and (factors := compressed(K)):
            return factors
        if K.shape[0] > _TALL * K.shape[1]:
            return linalg.qr(K, mode="economic", check_finite=False)
        return None, K

    def _real_rows(self, rows: Matrix) -> Matrix:
        if self.weights is not None:
            rows = scale_rows(self.weights, rows)
        if self.whitening is not None:
            rows = self.whitening.apply(rows)
        return stack([rows.real, rows.imag]) if self.is_complex else rows

    def _real_operator(self, K: LinearOperator) -> LinearOperator:
        if self.weights is None and self.whitening is None and not self.is_complex:
            return K
        rows = K.shape[0]

        def adjoint(r: Array) -> Array:
            r = r.ravel()
            if self.is_complex:
                r = r[:rows] + 1j * r[rows:]
            if self.whitening is not None:
                r = self.whitening.adjoint(r)
            r = r if K.dtype.kind == "c" else r.real
            return K.rmatvec(r if self.weights is None else self.weights * r).real

        shape = (rows * (1 + self.is_complex), K.shape[1])
        return LinearOperator(shape, lambda u: self.data(K.matvec(u.ravel())), adjoint, dtype=float)


def _kronecker_factors(K: Matrix) -> tuple[Array, ...]:
    """The factors, if K is a Kronecker product of two real arrays; else an empty tuple."""
    factors = K.factors if isinstance(K, Kronecker) and K.dtype.kind != "c" else ()
    return factors if all(isinstance(factor, np.ndarray) for factor in factors) else ()


def _checked_weights(weights: Any, rows: int) -> Array:
    weights = finite_array(weights, "weights")
    if weights.size != rows:
        hint = " For correlated noise, give covariance= instead." if weights.size == rows**2 else ""
        raise InputError(
            f"weights has {weights.size} values but there are {rows} data; give one for each.{hint}"
        )
    if weights.min() < 0 or not weights.any():
        raise InputError("weights must be zero or positive, and not all zero; they are usually 1 / sigma_i.")
    return weights.ravel()
