"""A structure with its terms stacked, as the exact methods see it.

    minimise  1/2 sum w (Qx + q)^2 + c.x + f(Ax + b)

The rows of A are scaled to a largest entry of 1, so that ``z = Ax + b`` has the units of x. Intervals come
first (those of phi and psi, the constraints, the bounds), then balls. The optimality conditions are

    Q'w(Qx + q) + c + A'y = 0,      y = projection(y + z - smoothing y).
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.linalg.matrices import (
    DENSE_SHARE,
    SMALL,
    Matrix,
    column_squares,
    compact_indices,
    dense,
    scale_rows,
    single_entries,
    stack,
    stacked_operator,
)
from cvxtikh.linalg.normal_equations import normal_equations
from cvxtikh.results import Array
from cvxtikh.solvers.exact.presolve import Box
from cvxtikh.solvers.exact.smooth_rows import SmoothRows
from cvxtikh.terms import Balls, Intervals, Smooth, Squares, Structure


class Program:
    """Everything that does not depend on eta. Parts that are not `used` have weight zero and are left out.

    Attributes
    ----------
    Q, q, square_owner
        The rows of the squares, `square_count` of them, and then those of the smooth terms; and their owners.
    slopes, curvatures
        For phi and each psi at weight one, c and a rough diagonal of the Hessian.
    smooth
        The smooth terms, or None.
    A, b, owner, lower, upper, smoothing
        The rows with kinks, and the sets of their duals at weight one. The first `count` are intervals;
        `group` has the ball of each other row.
    general
        The rows of A that do not go on the diagonal of the Newton matrix.
    separable
        Whether only rows with one entry can change sides, as with l1 and bounds.
    system
        Factorises the Newton matrix.
    """

    def __init__(self, structure: Structure, used: Array) -> None:
        self.size = structure.size
        self.unit = structure.unit
        self.slopes = structure.slopes * used[:, None]
        bounds = Box(structure.lower, structure.upper)
        squares = [(k, term) for k, term in structure.squares if used[k]]
        balls = [(k, _weighted_groups(term)) for k, term in structure.balls if used[k]]
        kinked = [(k, term) for k, term in structure.intervals if used[k]]
        smooth = []
        for k, whole in structure.smooth:
            if used[k]:
                curved, piecewise = whole.pieces()
                smooth += [(k, term) for term in curved]
                kinked += [(k, term) for term in piecewise]
        intervals = []
        for k, term in kinked:
            slope, rest = bounds.linear_part(term)
            self.slopes[k] += slope
            intervals.append((k, rest))
        for _, piece in smooth:
            bounds.drop_implied(piece)

        # The first row of each constraint, and that of the bounds.
        lengths = [len(term.b) for term in structure.constraints]
        self._limit_starts = np.cumsum([sum(len(term.b) for _, term in intervals), *lengths])
        # Constraints are owned by the fidelity, whose weight is always 1.
        intervals += [(0, term) for term in (*structure.constraints, *bounds.terms())]
        self._stack_squares(squares, smooth)
        self._stack_rows(intervals, balls)
        self.curvatures = self._rough_curvatures(squares)
        self.system = normal_equations(self.size, [(k, term.gram) for k, term in squares], self._pattern())

    def multipliers(self, y: Array) -> tuple[list[Array], Array]:
        """The duals of the structure's constraints, in their own scale, and those of the bounds on x."""
        bounds = slice(self._limit_starts[-1], self.count)
        return np.split(y / self._row_scale, self._limit_starts)[1:-1], y[bounds] @ self.A[bounds]

    def gather(self, weights: Array) -> Matrix:
        """The matrix that sums the rows of each ball, with weights."""
        rows = len(self.group)
        return sparse.csr_array((weights, (self.group, np.arange(rows))), shape=(self.groups, rows))

    def dot(self, a: Array, b: Array) -> Array:
        """The inner product within each ball."""
        return np.bincount(self.group, a * b, self.groups)

    def _stack_squares(self, squares: list[tuple[int, Squares]], smooth: list[tuple[int, Smooth]]) -> None:
        terms: list[tuple[int, Squares | Smooth]] = [*squares, *smooth]
        blocks = [term.A for _, term in terms]
        explicit = not any(isinstance(block, LinearOperator) for block in blocks)
        alike = explicit if self.size <= SMALL else all(map(sparse.issparse, blocks))
        self.Q = self._stacked(blocks) if alike else stacked_operator(blocks)
        self.Q_transposed = self.Q.T
        self.q = _joined([term.b for _, term in terms])
        self.square_owner = _joined([np.full(len(term.b), k) for k, term in terms], np.intp)
        self.square_count = sum(len(term.b) for _, term in squares)
        self.smooth = SmoothRows(smooth, self._stacked(blocks[len(squares) :]), self.unit) if smooth else None

    def _stack_rows(self, intervals: list[tuple[int, Intervals]], balls: list[tuple[int, Balls]]) -> None:
        terms: list[tuple[int, Intervals | Balls]] = [*intervals, *balls]
        A = self._stacked([term.A for _, term in terms])
        self.count = count = sum(len(term.b) for _, term in intervals)
        self.owner = _joined([np.full(len(term.b), k) for k, term in terms], np.intp)
        starts = np.cumsum([0] + [len(term.radius) for _, term in balls])
        self.groups = int(starts[-1])
        groups = [s + np.arange(len(t.b)) % len(t.radius) for s, (_, t) in zip(starts, balls, strict=False)]
        self.group = _joined(groups, np.intp)
        self.leader = count + np.unique(self.group, return_index=True)[1]  # one row of each group

        self._row_scale = scale = dense(abs(A).max(axis=1)).ravel() if A.shape[0] else np.zeros(0)
        shared = np.zeros(self.groups)
        np.maximum.at(shared, self.group, scale[count:])
        scale[count:] = shared[self.group]
        scale[scale == 0] = 1
        self.A = scale_rows(1 / scale, A)
        self.A_transposed = self.A.T
        self.A_squared = self.A * self.A
        self.b = _joined([term.b for _, term in terms]) / scale
        radius = _joined([term.radius for _, term in balls])[self.group]
        self.lower = np.concatenate([*(term.lower for _, term in intervals), -radius]) * scale
        self.upper = np.concatenate([*(term.upper for _, term in intervals), radius]) * scale
        self.width = self.upper - self.lower
        smoothing = _joined([term.smoothing for _, term in balls])[self.group]
        self.smoothing = np.concatenate([*(term.smoothing for _, term in intervals), smoothing]) / scale**2

        # A row with one entry can be kept at its kink by fixing that entry of x.
        self.single, self.single_column, self.single_entry = single_entries(self.A)
        self.single_kink = -self.b[self.single] / self.single_entry
        self.diagonal_rows = self.single[self.single < count]
        self.diagonal_columns = self.single_column[self.single < count]
        self.general_rows = np.delete(np.arange(len(self.b)), self.diagonal_rows)
        self.general = self.A[self.general_rows]
        # An equality never changes sides.
        self.separable = bool(np.isinf([self.lower, self.upper])[:, self.general_rows].all())

    def _stacked(self, blocks: list[Matrix]) -> Matrix:
        if not blocks:
            return np.zeros((0, self.size))
        filled = sum(block.size for block in blocks)  # the size of a sparse array counts its entries
        if self.size <= SMALL or filled > DENSE_SHARE * self.size * sum(block.shape[0] for block in blocks):
            return stack([dense(block) for block in blocks])
        return compact_indices(sparse.csr_array(stack(blocks)))

    def _rough_curvatures(self, squares: list[tuple[int, Squares]]) -> Array:
        curvatures = np.zeros(self.slopes.shape)
        for k, term in squares:
            curvatures[k] += column_squares(term.gram.root)
        # A fidelity without squares has no curvature, so its slope over the unit of u stands in for one.
        slope = np.where((self.owner == 0) & np.isfinite(self.width), self.width, 0)
        curvatures[0] += slope @ self.A_squared / self.unit
        if self.smooth is not None:
            curvatures[0] += ((self.smooth.owner == 0) * self.smooth.typical) @ self.smooth.S_squared
        return curvatures

    def _pattern(self) -> Matrix:
        """Rows with an entry wherever those that vary in the Newton matrix may have one."""
        blocks = [self.general] if self.smooth is None else [self.smooth.general, self.general]
        if self.groups:
            blocks.append(self.gather(np.ones(len(self.group))) @ abs(self.A[self.count :]))
        return stack([block for block in blocks if block.shape[0]] or [self.general])


def _weighted_groups(term: Balls) -> Balls:
    """The term without its groups of weight zero, whose duals have no room to move."""
    kept = term.radius > 0
    if kept.all():
        return term
    rows = np.flatnonzero(np.resize(kept, len(term.b)))
    return Balls(term.A[rows], term.b[rows], term.radius[kept], term.smoothing[kept])


def _joined(arrays: list[Array], dtype: type = float) -> Array:
    return np.concatenate(arrays) if arrays else np.zeros(0, dtype)
