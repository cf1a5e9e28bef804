"""The terms that ADMM splits off: each has a copy ``z = Ax + b``, a dual y, and a penalty rho on their gap."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.results import Array
from cvxtikh.solvers.matrices import compact_indices, scale_rows
from cvxtikh.solvers.structure import Balls, Intervals


class Split:
    """One term ``weight * f(Ax + b)``, whose state is the single vector ``t = z + y / rho``."""

    def __init__(self, term: Intervals | Balls) -> None:
        self.term, self.A = term, term.A
        self.transposed = term.A.H if isinstance(term.A, LinearOperator) else term.A.T
        self.b = term.b if term.b.any() else None
        self.weight, self.rho = 0.0, 0.0
        self.t = np.zeros(len(term.b))

    def at(self, x: Array) -> Array:
        z = self.A @ x
        return z if self.b is None else z + self.b

    def set(self, weight: float, rho: float) -> None:
        """Change the weight and the penalty, keeping z, and y in proportion to the weight."""
        if self.weight:
            self.t += (weight / rho * self.rho / self.weight - 1) * self.scaled_dual(self.t)
        self.weight, self.rho = weight, rho
        term, ratio = self.term, weight / rho
        self._shrink = _plain(1 / (1 + term.softness / ratio))
        if isinstance(term, Balls):
            self._radius = _plain(ratio * term.radius)
        else:
            self._interval = _plain(ratio * term.lower), _plain(ratio * term.upper)

    def scaled_dual(self, t: Array) -> Array:
        """``y / rho`` for a state t; z is the rest of t."""
        if isinstance(self.term, Intervals):
            return np.clip(t * self._shrink if self.term.softness[0] else t, *self._interval)
        groups = t.reshape(-1, len(self.term.radius))
        factor = np.einsum("ij,ij->j", groups, groups)
        np.sqrt(factor, out=factor)
        np.divide(self._radius, factor, out=factor)
        return (groups * np.fmin(factor, self._shrink, out=factor)).ravel()


class Bounds(Split):
    """``lower <= x <= upper``."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._limits = _plain(lower), _plain(upper)
        self._bounded = np.isfinite(lower) | np.isfinite(upper)
        self.A = self.transposed = sparse.diags_array(self._bounded.astype(float), format="csr")
        self.b = None
        self.weight, self.rho = 0.0, 0.0
        self.t = np.zeros(len(lower))

    def set(self, weight: float, rho: float) -> None:
        if self.weight:
            self.t += (self.rho / rho - 1) * self.scaled_dual(self.t)
        self.weight, self.rho = weight, rho

    def scaled_dual(self, t: Array) -> Array:
        return t - np.clip(t, *self._limits)


def equilibrated(term: Intervals | Balls) -> Intervals | Balls:
    """The same function with rows of one length, so that one rho suits them all."""
    A = term.A
    lengths = np.sqrt((A * A).sum(axis=1))
    if isinstance(term, Balls):
        lengths = lengths.reshape(-1, len(term.radius)).max(axis=0)
    lengths[lengths == 0] = lengths.max() or 1
    rows = np.resize(1 / lengths, len(term.b))
    A = scale_rows(rows, A)
    A = compact_indices(A) if sparse.issparse(A) else A
    term = replace(term, A=A, b=rows * term.b, softness=term.softness / lengths**2)
    if isinstance(term, Balls):
        return replace(term, radius=term.radius * lengths)
    return replace(term, lower=term.lower * lengths, upper=term.upper * lengths)


def _plain(values: Array) -> Array | float:
    """One number if all are equal, which NumPy applies faster."""
    return float(values[0]) if (values == values[0]).all() else values
