"""Linear maps W that make correlated noise white: ``W C W' = I`` for its covariance C."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import fft, linalg, sparse
from scipy.linalg import lapack

from cvxtikh.errors import InputError
from cvxtikh.operators.checking import finite_matrix
from cvxtikh.results import Array

#: A covariance may be this far from symmetric, relative to its diagonal, so that six digits are enough.
_ASYMMETRY = 1e-5


class Whitening(ABC):
    """Acts on a vector of all m data, or on each column of a matrix; real or complex."""

    @abstractmethod
    def apply(self, rows: Array) -> Array:
        """``W @ rows``."""

    @abstractmethod
    def adjoint(self, rows: Array) -> Array:
        """``W' @ rows``."""

    @abstractmethod
    def inverse(self, rows: Array) -> Array:
        """``W^-1 @ rows``, which colours white noise."""


class Cholesky(Whitening):
    """``W = L^-1`` for ``C = L L'``."""

    def __init__(self, C: Array) -> None:
        self._L = linalg.cholesky(C, lower=True, check_finite=False)

    def apply(self, rows: Array) -> Array:
        return linalg.solve_triangular(self._L, rows, lower=True, check_finite=False)

    def adjoint(self, rows: Array) -> Array:
        return linalg.solve_triangular(self._L, rows, "C", lower=True, check_finite=False)

    def inverse(self, rows: Array) -> Array:
        return self._L @ rows


class UnequalParts(Whitening):
    """Multiplies the real part of each datum by a factor, and divides its imaginary part by it."""

    def __init__(self, factors: Array) -> None:
        self._factors = factors

    def apply(self, rows: Array) -> Array:
        return _by_parts(rows, self._factors)

    adjoint = apply

    def inverse(self, rows: Array) -> Array:
        return _by_parts(rows, 1 / self._factors)


def _by_parts(rows: Array, factors: Array) -> Array:
    return (rows.real.T * factors + 1j * rows.imag.T / factors).T


class BandedCholesky(Whitening):
    """``W = L^-1`` for a sparse ``C = L L'``, in memory that grows with its bandwidth."""

    def __init__(self, C: sparse.sparray) -> None:
        lower = sparse.coo_array(sparse.tril(C))
        band = np.zeros(((lower.row - lower.col).max() + 1, C.shape[0]), C.dtype)
        band[lower.row - lower.col, lower.col] = lower.data
        self._band = linalg.cholesky_banded(band, lower=True, check_finite=False)

    def apply(self, rows: Array) -> Array:
        return self._solve(rows, "N")

    def adjoint(self, rows: Array) -> Array:
        return self._solve(rows, "C")

    def inverse(self, rows: Array) -> Array:
        size = self._band.shape[1]
        return sparse.dia_array((self._band, -np.arange(len(self._band))), shape=(size, size)) @ rows

    def _solve(self, rows: Array, transpose: str) -> Array:
        solve = lapack.get_lapack_funcs("tbtrs", (self._band, rows))
        return solve(self._band, rows.reshape(len(rows), -1), "L", transpose)[0].reshape(rows.shape)


class Spectral(Whitening):
    """For stationary noise, whose cosine coefficients are nearly independent (Ahmed, Natarajan and Rao 1974).

    W divides each coefficient by its standard deviation, and transforms back.

    Parameters
    ----------
    spectrum
        The variances of the coefficients.
    kept
        Which data make up the series; the others are left as they are.
    first
        A whitening to apply before this one.
    """

    def __init__(self, spectrum: Array, kept: Array, first: Whitening | None = None) -> None:
        self._deviations = np.sqrt(spectrum)
        self._kept = kept
        self._first = first

    def apply(self, rows: Array) -> Array:
        return self._filter(rows if self._first is None else self._first.apply(rows), 1 / self._deviations)

    def adjoint(self, rows: Array) -> Array:
        rows = self._filter(rows, 1 / self._deviations)
        return rows if self._first is None else self._first.adjoint(rows)

    def inverse(self, rows: Array) -> Array:
        rows = self._filter(rows, self._deviations)
        return rows if self._first is None else self._first.inverse(rows)

    def _filter(self, rows: Array, gains: Array) -> Array:
        filtered = np.array(rows, np.result_type(rows, float))
        filtered[self._kept] = fft.idct(gains * fft.dct(filtered[self._kept].T)).T
        return filtered


def checked_covariance(covariance: Any, size: int, is_complex: bool) -> Array | sparse.sparray:
    """A symmetric matrix with a positive diagonal, from a matrix or a vector of variances.

    The variances of the real parts, followed by those of the imaginary parts, stay a vector.
    """
    C = finite_matrix(covariance, "covariance")
    if is_complex and np.shape(covariance) == (2 * size,) and C.min() > 0:
        return C.ravel()
    if not sparse.issparse(C) and C.size == size:
        C = sparse.diags_array(C.ravel(), format="csr")
    if C.shape != (size, size):
        raise InputError(
            f"covariance has shape {C.shape}, but there are {size} data; give a {size} x {size} matrix, or "
            "one variance for each datum."
        )
    variances = C.diagonal().real
    if variances.min() <= 0:
        raise InputError(
            f"covariance must have a positive diagonal, but entry {variances.argmin()} is "
            f"{variances.min():g}."
        )
    if abs(_rescaled(C - C.conj().T, variances**-0.5)).max() > _ASYMMETRY:
        raise InputError("covariance is not symmetric; give the covariance itself, not a factor of it.")
    return C


def weights_and_whitening(C: Array | sparse.sparray, kept: Array) -> tuple[Array, Whitening | None]:
    """One over each standard deviation, and what undoes the correlation among the `kept` data, if any."""
    if C.ndim == 1:
        real, imaginary = C.reshape(2, -1) ** 0.25
        return kept / (real * imaginary), UnequalParts(imaginary / real)
    weights = kept / np.sqrt(C.diagonal().real)
    # Data that are left out get rows of the identity, so that the others have their marginal covariance.
    correlation = _rescaled(C, weights) + sparse.diags_array(1.0 - kept)
    if (correlation != 0).sum() == len(weights):
        return weights, None
    try:
        return weights, BandedCholesky(correlation) if sparse.issparse(C) else Cholesky(correlation)
    except np.linalg.LinAlgError:
        raise InputError(
            "covariance is not positive definite, as happens if it was estimated from fewer samples than "
            "there are data, or describes very smooth noise. Add a small multiple of its diagonal to it."
        ) from None


def _rescaled(C: Array | sparse.sparray, factors: Array) -> Array | sparse.sparray:
    D = sparse.diags_array(factors)
    return D @ C @ D
