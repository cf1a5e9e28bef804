"""The active-set method in coordinates that make it cheap, for small programs with independent rows.

If the rows of A are independent (l1, u >= 0, one-dimensional TV, monotonicity), they can be completed to
coordinates ``v = (Ax + b, some entries of x)``. Every kink is then at ``v_i = 0``, and a round is one small
Cholesky factorisation and a handful of vector operations: a fifth of the work of the general method. This is
block principal pivoting (Judice and Pires, 1994).
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxtikh.linalg.inverses import Factor, cholesky_inverse
from cvxtikh.linalg.matrices import SMALL, largest
from cvxtikh.results import Array
from cvxtikh.solvers.exact.exchange import SafeExchange
from cvxtikh.solvers.exact.instance import Instance, Point, Result, scale_of
from cvxtikh.solvers.exact.program import Program
from cvxtikh.tolerances import TINY

#: The most rounds: together they cost about as much as two interior-point solves.
_ROUNDS = 150
#: The certificate that a result must reach within so many refinements; else the general method does better.
_ACCURACY = 1e-9
_REFINEMENTS = 4


class _Quadratic(NamedTuple):
    """``v'Hv / 2 - right.v``, which stands for ``sum w (Qv + q)^2 / 2 + c.v``; and the ends of the duals."""

    H: Array
    right: Array
    q: Array
    c: Array
    lower: Array
    upper: Array


class Pivoting:
    """A program in the coordinates v, with ``x = T v + origin``."""

    def __init__(self, program: Program, T: Array) -> None:
        self._program = p = program
        rows = len(p.b)
        self._T = T
        self._origin = -T[:, :rows] @ p.b
        self._Q = p.Q @ T
        self._slopes = p.slopes @ T
        self._offset = p.Q @ self._origin
        # The squares are ordered by owner. Only phi, and the penalties that have any, get a Gram matrix.
        ends = p.square_owner[: p.square_count].searchsorted(np.arange(len(p.slopes) + 1))
        blocks = [slice(*pair) for pair in pairwise(ends)]
        self._curved = np.array([k for k, block in enumerate(blocks) if not k or block.start < block.stop])
        self._grams = np.empty((len(self._curved), T.size))
        for gram, k in zip(self._grams, self._curved, strict=True):
            np.dot(self._Q[blocks[k]].T, self._Q[blocks[k]], out=gram.reshape(T.shape))
        self._rights = -np.array([(self._offset + p.q)[block] @ self._Q[block] for block in blocks])
        # The added coordinates have no kink: their interval is [0, 0], and they are always free.
        self._added = np.arange(p.size) >= rows
        self._owner = np.concatenate([p.owner, np.zeros(p.size - rows, np.intp)])
        self._lower = np.concatenate([p.lower, np.zeros(p.size - rows)])
        self._upper = np.concatenate([p.upper, np.zeros(p.size - rows)])

    @classmethod
    def of(cls, p: Program) -> "Pivoting | None":
        """None if the program is not of this kind, or the change of coordinates would cost accuracy."""
        rows = len(p.b)
        is_small = rows <= p.size <= SMALL and isinstance(p.Q, np.ndarray)
        if not is_small or p.groups or p.smoothing.any():
            return None
        T = _coordinates(p.A.tobytes(), p.size)
        return None if T is None else cls(p, T)

    def solve(self, instance: Instance, start: Point | None) -> Result | None:
        """The minimiser, or None if the rounds ran out or rounding got in the way."""
        p = self._program
        problem = self._problem(instance)
        side = np.zeros(p.size)
        if start is not None:
            side[: len(p.b)] = start.side
        exchange = SafeExchange(side)
        for _ in range(_ROUNDS):
            instance.work.iterations += 1
            instance.work.factorisations += 1
            free = np.logical_or(side, self._added).nonzero()[0]
            edge = np.where(side > 0, problem.upper, problem.lower)
            v = np.zeros(p.size)
            rows = problem.H.take(free, 0)
            L = rows.take(free, 1).T
            if len(free):
                L, v[free], singular = lapack.dposv(L, (problem.right - edge)[free], 1, 1, 1)
                if singular:
                    return None
            y = problem.right - v[free].dot(rows)
            y[free] = edge[free]
            crossed = side * v < 0
            above = y > problem.upper
            below = y < problem.lower
            if not np.count_nonzero(crossed | above | below):
                return self._certified(instance, problem, v, side, edge, Factor(cholesky_inverse(L), free, 0))
            exchange(side, v, crossed, above, below)
        return None

    def _problem(self, instance: Instance) -> _Quadratic:
        p = self._program
        weights = instance.weights
        H = weights[self._curved].dot(self._grams).reshape(p.size, p.size)
        q = self._offset + instance.q
        c = weights.dot(self._slopes) if instance.model is None else instance.c.dot(self._T)
        right = weights.dot(self._rights) - c
        if instance.model is not None:
            root = np.sqrt(instance.model.curvature)
            S = root[:, None] * self._Q[p.square_count :]
            H += S.T @ S
            right -= (root * q[p.square_count :]).dot(S)
        share = weights[self._owner]
        return _Quadratic(H, right, q, c, share * self._lower, share * self._upper)

    def _certified(
        self, instance: Instance, problem: _Quadratic, v: Array, side: Array, edge: Array, factor: Factor
    ) -> Result | None:
        """Refine v from the residual, which is more accurate than the Gram matrix, and check it anew."""
        p = self._program
        T = self._T
        for _ in range(_REFINEMENTS):
            instance.work.products += 2
            y = -problem.c - (instance.w * (self._Q.dot(v) + problem.q)).dot(self._Q)
            x = T.dot(v) + self._origin
            step = factor.solve(y - edge)
            scale = scale_of(x, p)
            if (change := largest(T.dot(step)) / scale) <= _ACCURACY:
                break
            v += step
        else:
            return None
        curvature = problem.H.diagonal() + TINY
        mismatch = y - np.minimum(np.maximum(y + curvature * v, problem.lower), problem.upper)
        optimality = max(largest(mismatch / curvature) / scale, change)
        y[factor.free] = edge[factor.free]
        wrong = (side * v < 0) | (y > problem.upper) | (y < problem.lower)
        if not optimality <= _ACCURACY or np.count_nonzero(wrong):
            return None
        in_x = Factor(lambda right: T @ factor.solve(T.T @ right), None, 6 * T.size)
        return Result(instance, Point(x, y[: len(p.b)], side[: len(p.b)]), optimality, in_x)


@lru_cache(maxsize=2)
def _coordinates(entries: bytes, size: int) -> Array | None:
    """T for the A with these entries. The steps of a non-linear solve all ask for the same."""
    A = np.frombuffer(entries).reshape(-1, size)
    rows = len(A)
    # Complete the rows to a square matrix with those entries of x that Gaussian elimination leaves over.
    order = list(range(size))
    for i, j in enumerate(lapack.dgetrf(A.T.copy())[1].tolist() if 0 < rows < size else ()):
        order[i], order[j] = order[j], order[i]
    square = np.zeros((size, size))
    square[:rows] = A
    square[range(rows, size), order[rows:]] = 1
    # LAPACK works in place on the transpose.
    lu, pivots, singular = lapack.dgetrf(square.T, overwrite_a=1)
    if singular:
        return None
    T = lapack.dgetri(lu, pivots, int(lapack.dgetri_lwork(size)[0]), overwrite_lu=1)[0].T
    # A large T would cost accuracy. The cumulative sums that invert first differences pass this test; the
    # double sums that invert second differences do not.
    return T if np.abs(T).sum(axis=1).max() <= 2 * size else None
