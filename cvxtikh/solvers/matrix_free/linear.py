"""Solve ``G x = right`` for a weighted sum G of matrices ``A'A``, by preconditioned conjugate gradients."""

from collections import deque
from math import prod

import numpy as np
from scipy import sparse

from cvxtikh.linalg.conjugate_gradients import conjugate_gradients
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.linalg.transforms import Basis
from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.normal import Normal

#: ADMM's path is smooth, so the next change of x is nearly a mix of this many of the last (Fischer, 1998).
_KEPT_MOVES = 3
#: Moves are kept only once a solve takes more steps than this; before that they cost more than they save.
_FEW_STEPS = 2
#: An eigenvalue of G below this share of the largest counts as zero.
_NULL = 1e-15
#: The same for the Gram matrix of the moves.
_DEPENDENT = 1e-10


class System:
    """G, the sum of ``weight * normal`` over the `terms`, for right sides that are each close to the last.

    The preconditioner is whichever of the bases, or the diagonal, best undoes G on the probe (Chan and Ng,
    1996).

    Parameters
    ----------
    last
        The system that ended at x, if it had the same normals.
    keep
        Whether to keep its preconditioner; a choice costs two steps.

    Attributes
    ----------
    x, residual
        The latest solution, and ``right - G x``.
    steps
        The number of products with G, or with its inverse, so far.
    """

    def __init__(
        self, terms: list[tuple[float, Normal]], probe: Array, x: Array, last: "System | None", keep: bool
    ) -> None:
        self._terms: list[tuple[float, Normal]] = terms
        self.x = x
        self.residual = np.zeros(len(x))
        self.steps = 0
        terms = [(weight, normal) for weight, normal in terms if weight]
        self._inverses: dict[Basis | None, Array] = {}
        self._single_precision: dict[Basis, tuple[Array, float]] = {}
        bases = list(terms[0][1].symbols)
        exact = [basis for basis in bases if all(basis in normal.exact for _, normal in terms)]
        self._direct = bool(exact)
        if exact:
            self._basis: Basis | None = exact[0]
            return
        if last and keep:
            self._basis = last._basis
        else:
            response = sum((weight * normal.response for weight, normal in terms), np.zeros(len(x)))
            undone = {basis: self._preconditioned(response, basis) for basis in (*bases, None)}
            self._basis = max(undone, key=lambda basis: undone[basis] @ probe / np.linalg.norm(undone[basis]))
        self._operators = [(weight, normal) for weight, normal in terms if normal.matrix is None]
        self._matrix = _sum([(w, normal.matrix) for w, normal in terms if normal.matrix is not None])
        if last is None:
            self._Gx: Array = self._times(x)
        else:
            changes = zip(self._terms, last._terms, strict=True)
            self._Gx = sum(
                ((new - old) * normal(x) for (new, normal), (old, _) in changes if new != old), last._Gx
            )
        self._moves: deque[tuple[Array, Array]] = deque(maxlen=_KEPT_MOVES)

    def solve(self, right: Array, share: float, most: int) -> Array:
        """Go on from the last solution until about a `share` of the gain, or of the residual, is left."""
        if self._direct:
            self.steps += 1
            self.x = self._preconditioned(right, self._basis)
            return self.x
        x = self.x.copy()
        residual = right - self._Gx
        small = 2 * share * (residual @ residual)
        total = self._repeat_moves(x, residual) if self._moves else 0.0

        def enough(gain: Array) -> bool:
            nonlocal total
            total += float(gain)
            return bool(gain < share * total or residual @ residual < gain / total * small)

        before = self.steps
        conjugate_gradients(
            self._times, lambda r: self._preconditioned(r, self._basis), x, residual, most, enough
        )
        Gx = right - residual
        if self._moves or self.steps - before > _FEW_STEPS:
            self._moves.append((x - self.x, Gx - self._Gx))
        self.x = x
        self.residual = residual
        self._Gx = Gx
        return x

    def _repeat_moves(self, x: Array, residual: Array) -> float:
        """Add the best mix of the last moves to x, in place, and return the gain."""
        descent = np.array([move @ residual for move, _ in self._moves])
        gram = np.nan_to_num([[move @ product for _, product in self._moves] for move, _ in self._moves])
        mix = np.linalg.lstsq(gram, descent, rcond=_DEPENDENT)[0]
        for amount, (move, product) in zip(mix, self._moves, strict=True):
            x += amount * move
            residual -= amount * product
        return float(mix @ descent)

    def _times(self, x: Array) -> Array:
        self.steps += 1
        product = np.zeros(len(x)) if self._matrix is None else self._matrix @ x
        for weight, normal in self._operators:
            product += weight * normal(x)
        return product

    def _preconditioned(self, residual: Array, basis: Basis | None) -> Array:
        if basis is None:
            return self._inverse(None) * residual
        pixels = prod(basis.shape)
        if self._direct:
            image = basis.filter(residual[:pixels], self._inverse(basis))
        else:
            # A preconditioner need not be exact, and single precision halves the time of a transform.
            if basis not in self._single_precision:
                top = self._inverse(basis).max() or 1.0
                self._single_precision[basis] = (_single(self._inverse(basis), top), top)
            symbol, top = self._single_precision[basis]
            size = float(np.linalg.norm(residual)) or 1.0
            image = basis.filter(_single(residual[:pixels], size), symbol)
            image = np.multiply(image, size * top, dtype=float)
        if pixels == len(residual):
            return image
        return np.concatenate([image, (self._inverse(None) * residual)[pixels:]])

    def _inverse(self, basis: Basis | None) -> Array:
        """The reciprocals of G's symbol or of its diagonal, and zero for directions that G does not see."""
        if basis not in self._inverses:
            parts = [
                weight * (normal.diagonal if basis is None else normal.symbols[basis])
                for weight, normal in self._terms
            ]
            values = sum(parts[1:], parts[0])
            inverse = _reciprocal(values) if basis is None else basis.mapped(_reciprocal, values)
            self._inverses[basis] = inverse
        return self._inverses[basis]


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > _NULL * values.max())


def _single(values: Array, size: float) -> Array:
    return np.multiply(values, 1 / size, out=np.empty(values.shape, np.float32))


def _sum(terms: list[tuple[float, Matrix]]) -> Matrix | None:
    """The weighted sum of sparse matrices. SciPy takes three times as long over those kept by diagonals."""
    if not terms:
        return None
    if any(matrix.format != "dia" for _, matrix in terms):
        return sum((weight * matrix for weight, matrix in terms[1:]), terms[0][0] * terms[0][1])
    shape = terms[0][1].shape
    offsets = np.unique(np.concatenate([matrix.offsets for _, matrix in terms]))
    data = np.zeros((len(offsets), shape[1]))
    for weight, matrix in terms:
        for row, diagonal in zip(np.searchsorted(offsets, matrix.offsets), matrix.data, strict=True):
            data[row] += weight * diagonal
    return sparse.dia_array((data, offsets), shape=shape)
