"""Solve ``G x = right`` for a weighted sum G of matrices ``A'A``, by preconditioned conjugate gradients."""

from math import prod

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.spectra import Basis, Normal

#: The moves of earlier solves that are kept. ADMM's path is smooth, so they span most of the next one.
_KEPT = 3


class System:
    """G, the sum of ``weight * normal`` over the `terms`, for right sides that are each close to the last.

    The preconditioner is whichever of the bases, or the diagonal, best undoes G on the probe; or that of
    the system `like`.

    Attributes
    ----------
    x, residual
        The latest solution, and ``right - G x``.
    steps
        The number of products with G, or with its inverse, so far.
    """

    def __init__(
        self, terms: list[tuple[float, Normal]], probe: Array, x: Array, like: "System | None"
    ) -> None:
        terms = [(weight, normal) for weight, normal in terms if weight]
        self._jacobi = _inverse([weight * normal.diagonal for weight, normal in terms])
        self._symbols = {
            basis: _inverse([weight * normal.symbols[basis] for weight, normal in terms])
            for basis in terms[0][1].symbols
        }
        exact = [basis for basis in self._symbols if all(basis in normal.exact for _, normal in terms)]
        self.x, self.residual, self.steps, self._direct = x, np.zeros(len(x)), 0, bool(exact)
        if exact:
            self._basis: Basis | None = exact[0]
            return
        response = sum((weight * normal.response for weight, normal in terms), np.zeros(len(x)))

        def likeness(basis: Basis | None) -> float:
            undone = self._preconditioned(response, basis)
            return float(undone @ probe / np.linalg.norm(undone))

        self._basis = like._basis if like else max([*self._symbols, None], key=likeness)
        self._others = [(weight, normal) for weight, normal in terms if normal.matrix is None]
        matrices = [weight * normal.matrix for weight, normal in terms if normal.matrix is not None]
        self._matrix = sum(matrices[1:], matrices[0]) if matrices else None
        self._image = self._times(x)
        self._moves, self._images, self._solves = np.zeros((_KEPT, len(x))), np.zeros((_KEPT, len(x))), 0

    def solve(self, right: Array, share: float, most: int) -> Array:
        """Go on from the last solution until only a `share` of the gain, or of the residual, is left."""
        if self._direct:
            self.x, self.steps = self._preconditioned(right, self._basis), self.steps + 1
            return self.x
        start = right - self._image
        pull = self._moves @ start
        mix = np.linalg.lstsq(np.nan_to_num(np.inner(self._moves, self._images)), pull, rcond=1e-10)[0]
        move, r, total = mix @ self._moves, start - mix @ self._images, mix @ pull
        direction, before, small = None, 0.0, share / 3 * (start @ start)
        for _ in range(most):
            z = self._preconditioned(r, self._basis)
            power = r @ z
            direction = z if direction is None else z + power / before * direction
            image = self._times(direction)
            if not (step := power / (direction @ image)) > 0 or np.isinf(step):
                break
            move += step * direction
            r -= step * image
            before, total = power, total + step * power
            if step * power < share * total or r @ r < step * power / total * small:
                break
        slot, self._solves = self._solves % _KEPT, self._solves + 1
        self._moves[slot], self._images[slot] = move, start - r
        self.x, self.residual, self._image = self.x + move, r, right - r
        return self.x

    def _times(self, x: Array) -> Array:
        self.steps += 1
        product = np.zeros(len(x)) if self._matrix is None else self._matrix @ x
        for weight, normal in self._others:
            product += weight * normal(x)
        return product

    def _preconditioned(self, r: Array, basis: Basis | None) -> Array:
        if basis is None:
            return self._jacobi * r
        pixels = prod(basis.shape)
        image = basis.filter(r[:pixels], self._symbols[basis])
        return image if pixels == len(r) else np.concatenate([image, self._jacobi[pixels:] * r[pixels:]])


def _inverse(parts: list[Array]) -> Array:
    """The reciprocal of a sum, and zero for directions that G does not see."""
    values = sum(parts[1:], parts[0])
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-15 * values.max())
