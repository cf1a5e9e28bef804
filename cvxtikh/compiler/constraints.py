"""Linear constraints: read into rows, split into bounds and the rest, and given their duals again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from scipy.sparse.linalg import LinearOperator

from cvxtikh.compiler.reader import Reader, UnreadableError
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import least_of_rows, single_entries
from cvxtikh.results import Array
from cvxtikh.terms import Intervals
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

#: For each kind of linear constraint: the interval of its dual y, and the sign of y in CVXPY's dual.
_KINDS = {
    Inequality: (0.0, np.inf, 1),
    NonPos: (0.0, np.inf, 1),
    NonNeg: (-np.inf, 0.0, -1),
    Equality: (-np.inf, np.inf, 1),
    Zero: (-np.inf, np.inf, 1),
}


def spelt_out(constraint: cp.Constraint) -> list[cp.Constraint]:
    """A bound on an absolute value, a maximum or a minimum, as the inequalities that it stands for."""
    if not isinstance(constraint, Inequality):
        return [constraint]
    low, high = constraint.args
    if isinstance(low, cp.abs) and not low.args[0].is_complex():
        parts = [low.args[0] <= high, -low.args[0] <= high]
    elif isinstance(low, cp.norm_inf) and low.size == high.size == 1:
        parts = [cp.abs(low.args[0]) <= high]
    elif isinstance(low, cp.maximum) or (isinstance(low, cp.max) and low.size == high.size == 1):
        parts = [arg + np.zeros(low.shape) <= high for arg in low.args]
    elif isinstance(high, cp.minimum) or (isinstance(high, cp.min) and low.size == high.size == 1):
        parts = [low <= arg + np.zeros(high.shape) for arg in high.args]
    else:
        return [constraint]
    return [linear for part in parts for linear in spelt_out(part)]


def is_linear(constraint: cp.Constraint) -> bool:
    return type(constraint) in _KINDS and constraint.expr.is_affine()


def read_constraint(
    reader: Reader, constraint: cp.Constraint, lifted: cp.Expression | None = None
) -> Intervals:
    """The rows of a linear constraint, or of its `lifted` expression; some offsets may be infinite."""
    if type(constraint) not in _KINDS:
        raise UnreadableError(type(constraint).__name__)
    lower, upper, _ = _KINDS[type(constraint)]
    with np.errstate(invalid="ignore"):
        A, b = reader.affine(constraint.expr if lifted is None else lifted)
    if np.isnan(b).any():
        raise InputError("A constraint subtracts one infinity from another; leave out those entries.")
    return Intervals(A, b, np.full(len(b), lower), np.full(len(b), upper), np.zeros(len(b)))


@dataclass(frozen=True)
class _SortedRows:
    """The rows of one constraint: those that bound one entry of x at a limit, and the general ones."""

    term: Intervals
    rows: Array
    columns: Array
    entries: Array
    limits: Array
    general: Array


class LinearConstraints:
    """Linear constraints as bounds on single entries of x, and the rest.

    Attributes
    ----------
    lower, upper
        The bounds; infinite where there is none.
    general
        The other rows, one term for each constraint that has any.
    infeasible
        Whether some row is seen to be out of reach within the bounds.
    """

    def __init__(self, constraints: Sequence[Intervals], domains: Iterable[Intervals], size: int) -> None:
        """`domains` are the rows that the penalties' domains imply; only those that are bounds are kept."""
        self.lower = np.full(size, -np.inf)
        self.upper = np.full(size, np.inf)
        for term in domains:
            self._split(term)
        self._splits = [self._split(term) for term in constraints]
        if np.any(self.lower > self.upper):
            raise InputError(
                "The constraints are infeasible: a lower bound on u exceeds an upper one. Widen one."
            )
        self.general = [split.term.rows(split.general) for split in self._splits if len(split.general)]
        self.infeasible = any(map(_infinitely_far, constraints)) or any(map(self._out_of_reach, self.general))

    def duals(self, general: Sequence[Array], nu: Array) -> Iterator[Array]:
        """The dual y of each constraint, from a solver's multipliers.

        If several constraints set the same bound, the first of them gets its multiplier.
        """
        unclaimed = nu.copy()
        remaining = iter(general)
        for split in self._splits:
            y = np.zeros(len(split.term.b))
            if len(split.general):
                y[split.general] = next(remaining)
            share = unclaimed[split.columns] / split.entries
            active = np.where(unclaimed > 0, self.upper, self.lower)[split.columns]
            admissible = (split.term.lower[split.rows] <= share) & (share <= split.term.upper[split.rows])
            claims = np.flatnonzero((split.limits == active) & admissible)
            claims = claims[np.unique(split.columns[claims], return_index=True)[1]]
            y[split.rows[claims]] = share[claims]
            unclaimed[split.columns[claims]] = 0
            yield y

    def _split(self, term: Intervals) -> _SortedRows:
        finite = np.isfinite(term.b)
        none = np.zeros(0, np.intp)
        singles = (none, none, none) if isinstance(term.A, LinearOperator) else single_entries(term.A)
        rows, columns, entries = (values[finite[singles[0]]] for values in singles)
        limits = -term.b[rows] / entries + 0.0
        above = np.isinf(term.upper[rows])
        below = np.isinf(term.lower[rows])
        caps = np.where(entries > 0, above, below)
        floors = np.where(entries > 0, below, above)
        np.minimum.at(self.upper, columns[caps], limits[caps])
        np.maximum.at(self.lower, columns[floors], limits[floors])
        finite[rows] = False
        return _SortedRows(term, rows, columns, entries, limits, np.flatnonzero(finite))

    def _out_of_reach(self, term: Intervals) -> bool:
        if isinstance(term.A, LinearOperator):
            return False
        lower = self.lower - ACCUMULATED_ROUNDING * np.abs(self.lower)
        upper = self.upper + ACCUMULATED_ROUNDING * np.abs(self.upper)
        least = term.b + least_of_rows(term.A, lower, upper)
        most = term.b - least_of_rows(-term.A, lower, upper)
        return bool(np.any(np.isinf(term.upper) & (least > 0) | np.isinf(term.lower) & (most < 0)))


def cvxpy_dual(constraint: cp.Constraint, parts: Sequence[Array]) -> Array:
    """The dual of a constraint, from those of the inequalities that it was `spelt_out` to."""
    total = sum(y.reshape(constraint.size, -1).sum(axis=1) for y in parts)
    return _KINDS[type(constraint)][2] * np.reshape(total, constraint.shape)


def _infinitely_far(term: Intervals) -> bool:
    """Whether an infinite offset lies on the side that cannot be met, as in ``u >= inf``."""
    infinite = np.isinf(term.b)
    return bool(np.where(term.b > 0, term.upper, term.lower)[infinite].any())
