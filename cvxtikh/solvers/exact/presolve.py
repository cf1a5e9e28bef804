"""What the bounds on x settle before any solve."""

import numpy as np

from cvxtikh.linalg.matrices import identity, least_of_rows, single_entries
from cvxtikh.results import Array
from cvxtikh.terms import Intervals, Smooth


class Box:
    """``lower <= x <= upper``, with infinite entries where there is no bound."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._lower = lower.copy()
        self._upper = upper.copy()

    def linear_part(self, term: Intervals) -> tuple[Array, Intervals]:
        """The slope of the rows whose sign is settled, as in l1 with u >= 0; and the other rows."""
        y = np.where(term.lower == term.upper, term.lower, np.nan)
        if np.isfinite(self._lower).any() or np.isfinite(self._upper).any():
            for sign, end in ((1, term.upper), (-1, term.lower)):
                least = least_of_rows(sign * term.A, self._lower, self._upper) + sign * term.b
                settled = (least >= 0) & np.isfinite(end)
                y[settled] = end[settled]
        kept = np.flatnonzero(np.isnan(y))
        if term.smoothing.any() or len(kept) == len(y):
            return np.zeros(len(self._lower)), term
        return np.nan_to_num(y) @ term.A, term.rows(kept)

    def infinite_rows(self, term: Smooth) -> list[int]:
        """The rows of the term that are infinite for every x, such as a count whose mean must be zero."""
        if np.isinf(term.least):
            return []
        most = term.b - least_of_rows(-term.A, self._lower, self._upper)
        rows = np.flatnonzero(most <= term.least).tolist()
        with np.errstate(all="ignore"):
            return [row for row in rows if np.isinf(term.rows(np.array([row])).f(most[[row]]))]

    def drop_implied(self, term: Smooth) -> None:
        """Leave out the bounds on the edge of the term's domain, which its minimiser never reaches."""
        if np.isfinite(term.least):
            rows, columns, entries = single_entries(term.A)
            edge = (term.least - term.b[rows]) / entries
            self._lower[columns[(entries > 0) & (self._lower[columns] <= edge)]] = -np.inf
            self._upper[columns[(entries < 0) & (self._upper[columns] >= edge)]] = np.inf

    def terms(self) -> list[Intervals]:
        """The bounds as rows: the fixed entries, the lower bounds and the upper bounds."""
        fixed = self._lower == self._upper
        kinds = (
            (fixed, self._lower, -np.inf, np.inf),
            (np.isfinite(self._lower) & ~fixed, self._lower, -np.inf, 0.0),
            (np.isfinite(self._upper) & ~fixed, self._upper, 0.0, np.inf),
        )
        terms = []
        for where, bound, low, high in kinds:
            if count := int(where.sum()):
                A = identity(len(where))[where.nonzero()[0]]
                duals = (np.full(count, low), np.full(count, high), np.zeros(count))
                terms.append(Intervals(A, -bound[where], *duals))
        return terms
