"""Least squares in which some unknowns are at least zero, and the others are free."""

import numpy as np
from scipy import linalg, optimize

from cvxtikh.errors import SolveError
from cvxtikh.results import Array

#: The active-set method of Lawson and Hanson seldom takes over three steps for each unknown.
_STEPS_PER_UNKNOWN = 30
#: Above so many columns a working set is faster; so many columns join it at a time.
_WIDE = 300
_GROUPS = 16


class FreeColumns:
    """Eliminates z from ``||Fz - r||^2 + ||z / reach||^2``; the second term stands for the rank of F."""

    def __init__(self, F: Array, reach: float) -> None:
        self._left, self._values, self._right = svd(F)
        self._reach = reach
        self._damped = np.hypot(self._values, 1 / reach)

    def remainder(self, r: Array) -> Array:
        """A linear map of r, or of each of its columns, whose squared norm is the least value over z."""
        absorbed = 1 - 1 / (self._reach * self._damped)
        return r - (self._left * absorbed) @ (self._left.T @ r)

    def estimator(self, a: Array) -> tuple[Array, float]:
        """w with ``a.z = w.r`` at the best z; and how far ``a.z`` must move to raise the value by one."""
        seen = self._right @ a
        unseen = np.linalg.norm(a - seen @ self._right)
        deviation = np.hypot(np.linalg.norm(seen / self._damped), self._reach * unseen)
        return self._left @ (seen * self._values / self._damped**2), float(deviation)


def svd(A: Array) -> tuple[Array, Array, Array]:
    """The thin SVD; by LAPACK's slower method where its faster one does not converge."""
    try:
        return linalg.svd(A, full_matrices=False)
    except linalg.LinAlgError:
        return linalg.svd(A, full_matrices=False, lapack_driver="gesvd")


class NonNegative:
    """``min ||r - My||`` over y >= 0, for one M and many r.

    Few entries of y are above zero. So a wide M is solved on a working set of columns: those that were last
    in use, and from each of some groups the one that descends most steeply.
    """

    def __init__(self, M: Array) -> None:
        self.M = M
        self._used = np.zeros(0, int)

    def residual(self, r: Array) -> Array:
        """``r - My`` at the best y."""
        if self.M.shape[1] <= _WIDE:
            return r - self.M @ _nonnegative(self.M, r)
        groups = np.array_split(np.arange(self.M.shape[1]), _GROUPS)
        left = self._on(self._used, r)
        while True:
            descent = left @ self.M
            descent[self._used] = -np.inf
            steepest = [group[descent[group].argmax()] for group in groups]
            shorter = self._on(np.union1d(self._used, steepest), r)
            if shorter @ shorter >= left @ left:
                return left
            left = shorter

    def _on(self, columns: Array, r: Array) -> Array:
        part = self.M[:, columns]
        y = _nonnegative(part, r)
        self._used = columns[y > 0]
        return r - part @ y


def _nonnegative(M: Array, r: Array) -> Array:
    if not M.shape[1]:
        return np.zeros(0)
    try:
        return optimize.nnls(M, r, maxiter=_STEPS_PER_UNKNOWN * M.shape[1])[0]
    except RuntimeError as error:
        raise SolveError(
            f"The fit without penalties did not converge ({error}); use a coarser grid."
        ) from None
