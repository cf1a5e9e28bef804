"""Solve ``G x = r`` for a weighted sum G of matrices ``A'A``, by preconditioned conjugate gradients."""

from collections.abc import Iterator
from math import prod

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.spectra import Basis, Normal


class System:
    """``G = sum_k weights[k] normals[k]``, with the preconditioner that best undoes it on the probe.

    Attributes
    ----------
    direct
        Whether the preconditioner is the inverse of G.
    """

    def __init__(self, normals: list[Normal], weights: Array, probe: Array) -> None:
        terms = [(weight, normal) for weight, normal in zip(weights, normals, strict=True) if weight]
        self._others = [(weight, normal) for weight, normal in terms if normal.matrix is None]
        matrices = [weight * normal.matrix for weight, normal in terms if normal.matrix is not None]
        self._matrix = sum(matrices[1:], matrices[0]) if matrices else None
        self._jacobi = _inverse(sum(weight * normal.diagonal for weight, normal in terms))
        self._symbols = {
            basis: _inverse(sum(weight * normal.symbols[basis] for weight, normal in terms))
            for basis in normals[0].symbols
        }
        exact = [basis for basis in self._symbols if all(basis in normal.exact for _, normal in terms)]
        self.direct = bool(exact)
        response = sum(weight * normal.response for weight, normal in terms)

        def likeness(basis: Basis | None) -> float:
            undone = self._preconditioned(response, basis)
            return float(undone @ probe / np.linalg.norm(undone))

        self._basis = exact[0] if exact else max([*self._symbols, None], key=likeness)

    def __call__(self, x: Array) -> Array:
        product = np.zeros(len(x)) if self._matrix is None else self._matrix @ x
        for weight, normal in self._others:
            product += weight * normal(x)
        return product

    def precondition(self, r: Array) -> Array:
        return self._preconditioned(r, self._basis)

    def _preconditioned(self, r: Array, basis: Basis | None) -> Array:
        if basis is None:
            return self._jacobi * r
        pixels = prod(basis.shape)
        image = basis.filter(r[:pixels], self._symbols[basis])
        return image if pixels == len(r) else np.concatenate([image, self._jacobi[pixels:] * r[pixels:]])

    def descend(self, x: Array, r: Array) -> Iterator[float]:
        """Steps of conjugate gradients on x and its residual r, in place; yields the fall in ``x'Gx / 2 - ...``."""
        direction, before = None, 0.0
        while True:
            z = self.precondition(r)
            power = r @ z
            direction = z if direction is None else z + power / before * direction
            image = self(direction)
            if not (curvature := direction @ image) > 0 or not power > 0:
                return
            x += power / curvature * direction
            r -= power / curvature * image
            before = power
            yield power**2 / curvature


def _inverse(values: Array) -> Array:
    """The reciprocal, and zero for directions that G does not see."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-15 * values.max())
