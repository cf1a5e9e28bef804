"""A model's linear constraints as plain rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxtikh.linalg.matrices import Matrix, column_squares, explicit, identity, scale_rows
from cvxtikh.results import Array
from cvxtikh.terms import Intervals


@dataclass(frozen=True)
class Rows:
    """``Ax + b``, with rows of length one."""

    A: Matrix
    b: Array


def rows_of(lower: Array, upper: Array, constraints: Sequence[Intervals]) -> tuple[Rows, Rows]:
    """The rows that must be at least zero, and those that must be zero."""
    size = len(lower)
    A = explicit([identity(size), *(term.A for term in constraints)])
    # The dual of a row is unbounded on the side on which the row must not go.
    least = np.concatenate([lower, *(np.where(np.isinf(c.lower), -c.b, -np.inf) for c in constraints)])
    most = np.concatenate([upper, *(np.where(np.isinf(c.upper), -c.b, np.inf) for c in constraints)])
    lengths = np.sqrt(column_squares(A.T))
    fixed = np.flatnonzero((least == most) & (lengths > 0))
    floors = np.flatnonzero((least < most) & np.isfinite(least) & (lengths > 0))
    caps = np.flatnonzero((least < most) & np.isfinite(most) & (lengths > 0))

    def chosen(index: Array, signs: Array, limits: Array) -> Rows:
        factors = signs / lengths[index]
        return Rows(scale_rows(factors, A[index]), -factors * limits)

    signs = np.repeat([1.0, -1.0], [len(floors), len(caps)])
    inequalities = chosen(np.r_[floors, caps], signs, np.r_[least[floors], most[caps]])
    return inequalities, chosen(fixed, np.ones(len(fixed)), least[fixed])
