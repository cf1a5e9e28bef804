"""Terms with kinks, written through their duals: ``f(z) = max_{y in Y} y.z - smoothing |y|^2 / 2``.

l1, Huber, hinges, inequalities and equalities then differ only in the set Y (Rockafellar and Wets,
Variational Analysis, Example 11.18). The smoothing of a term is zero in all its rows or in none.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.linalg.matrices import Matrix, compact_indices, scale_rows, stack
from cvxtikh.results import Array
from cvxtikh.terms.term import Term


@dataclass(frozen=True, eq=False)
class Intervals(Term):
    """One dual for each row, with ``lower <= y <= upper``.

    l1 has ``[-w, w]``; Huber has the same with a smoothing; ``z <= 0`` has ``[0, inf)``; ``z = 0`` has the
    whole line.
    """

    lower: Array
    upper: Array
    smoothing: Array

    def f(self, z: Array) -> float:
        y = self.gradient(z)
        return float(y.dot(z - self.smoothing * y / 2 if self.smoothing[0] else z))

    def gradient(self, z: Array) -> Array:
        if self.smoothing[0]:
            return np.clip(z / self.smoothing, self.lower, self.upper)
        return np.where(z > 0, self.upper, np.where(z < 0, self.lower, 0))

    def curvature(self, z: Array) -> Array:
        if not self.smoothing[0]:
            return np.zeros(len(z))
        y = z / self.smoothing
        return ((self.lower < y) & (y < self.upper)) / self.smoothing

    def prox(self, z: Array, step: float) -> Array:
        # Moreau's identity turns the prox into a projection onto the set of the duals.
        lower, upper, smoothing = self._uniform
        return z - np.clip(z * (step / (step + smoothing)), step * lower, step * upper)

    def equilibrated(self) -> "Intervals":
        if isinstance(self.A, LinearOperator):
            return self
        length = _not_zero(_row_lengths(self.A))
        duals = (self.lower * length, self.upper * length, self.smoothing / length**2)
        return Intervals(_divided(self.A, length), self.b / length, *duals)

    @property
    def family(self) -> Hashable:
        return Intervals, bool(self.smoothing[0])

    @cached_property
    def _uniform(self) -> tuple[Array | float, ...]:
        return _uniform(self.lower, self.upper, self.smoothing)


@dataclass(frozen=True, eq=False)
class Balls(Term):
    """One dual for each group of rows, with ``||y|| <= radius``: a weighted sum of 2-norms, or its Huber.

    The groups are the columns of ``z.reshape(-1, len(radius))``.
    """

    radius: Array
    smoothing: Array

    @property
    def width(self) -> int:
        """The number of rows in a group."""
        return len(self.b) // len(self.radius)

    def f(self, z: Array) -> float:
        length = self._lengths(z)
        y = self._dual_lengths(length)
        return float(y @ (length - self.smoothing * y / 2))

    def gradient(self, z: Array) -> Array:
        length = self._lengths(z)
        return z * np.tile(self._dual_lengths(length) / np.where(length > 0, length, np.inf), self.width)

    def curvature(self, z: Array) -> Array:
        length = self._lengths(z)
        inside = length < self.radius * self.smoothing
        # Outside the quadratic core, a norm bends only across z.
        length = np.tile(np.where(length > 0, length, np.inf), self.width)
        across = np.tile(self.radius, self.width) / length * (1 - (z / length) ** 2)
        core = inside / np.where(inside, self.smoothing, 1)
        return np.where(np.tile(inside, self.width), np.tile(core, self.width), across)

    def prox(self, z: Array, step: float) -> Array:
        radius, smoothing = self._uniform
        with np.errstate(divide="ignore", invalid="ignore"):
            shrinkage = step * radius / self._lengths(z)
        np.fmin(shrinkage, step / (step + smoothing), out=shrinkage)
        return (z.reshape(self.width, -1) * np.subtract(1, shrinkage, out=shrinkage)).ravel()

    def equilibrated(self) -> "Balls":
        if isinstance(self.A, LinearOperator):
            return self
        length = _not_zero(_row_lengths(self.A).reshape(self.width, -1).max(axis=0))
        rows = np.tile(length, self.width)
        return Balls(_divided(self.A, rows), self.b / rows, self.radius * length, self.smoothing / length**2)

    @property
    def family(self) -> Hashable:
        return Balls, self.width, bool(self.smoothing[0])

    def joined(self, others: Sequence["Balls"]) -> "Balls":
        terms = [self, *others]
        starts = np.cumsum([0] + [len(term.b) for term in terms[:-1]])
        tables = [np.arange(len(term.b)).reshape(self.width, -1) for term in terms]
        order = np.hstack([start + table for start, table in zip(starts, tables, strict=True)]).ravel()
        return Balls(
            stack([term.A for term in terms])[order],
            np.concatenate([term.b for term in terms])[order],
            np.concatenate([term.radius for term in terms]),
            np.concatenate([term.smoothing for term in terms]),
        )

    def _lengths(self, z: Array) -> Array:
        groups = z.reshape(self.width, -1)
        return np.sqrt(np.einsum("ij,ij->j", groups, groups))

    def _dual_lengths(self, length: Array) -> Array:
        return np.minimum(length / self.smoothing, self.radius) if self.smoothing[0] else self.radius

    @cached_property
    def _uniform(self) -> tuple[Array | float, ...]:
        return _uniform(self.radius, self.smoothing)


def _uniform(*arrays: Array) -> tuple[Array | float, ...]:
    """One number for each array whose entries are all equal, which NumPy applies faster."""
    return tuple(float(values[0]) if (values == values[0]).all() else values for values in arrays)


def _row_lengths(A: Matrix) -> Array:
    return np.sqrt((A.power(2) if sparse.issparse(A) else A * A) @ np.ones(A.shape[1]))


def _not_zero(lengths: Array) -> Array:
    return np.where(lengths > 0, lengths, lengths.max() or 1.0)


def _divided(A: Matrix, divisors: Array) -> Matrix:
    A = scale_rows(1 / divisors, A)
    return compact_indices(A) if sparse.issparse(A) else A
