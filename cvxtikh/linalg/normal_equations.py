"""Factorise ``constant + diag(diagonal) + G'G`` over some entries of x, many times over.

The constant is a `GramSum`. Its further rows, and those of G, never have entries outside a `pattern` of rows.
A small or full sum gets a dense factorisation; a sparse one, with at most some full rows, gets a banded one.
"""

from contextlib import suppress

import numpy as np

from cvxtikh.linalg.banded import Banded
from cvxtikh.linalg.inverses import MOST_OPERATIONS, Factor, UnaffordableError, dense_inverse
from cvxtikh.linalg.matrices import SMALL, Gram, GramSum, Matrix, dense
from cvxtikh.results import Array


def normal_equations(size: int, grams: list[tuple[int, Gram]], pattern: Matrix) -> "Dense | Banded":
    """The cheaper way to factorise. Each Gram matrix ``Q'Q`` comes with the index of its weight."""
    whole = Dense(size, grams)
    if size > SMALL:
        with suppress(UnaffordableError):
            # LAPACK's dense routines run at least twice as fast as its banded ones.
            if (banded := Banded(size, grams, pattern)).operations < whole.operations / 2:
                return banded
    if whole.operations + isinstance(pattern, np.ndarray) * pattern.shape[0] * size**2 > MOST_OPERATIONS:
        raise UnaffordableError
    return whole


class Dense:
    """Keeps the constant written out, for as long as it stays the same."""

    def __init__(self, size: int, grams: list[tuple[int, Gram]]) -> None:
        self.operations = size**3 / 3
        self._size = size
        self._grams = grams
        self._constant: GramSum | None = None

    def factor(self, constant: GramSum, diagonal: Array, G: Matrix, free: Array | None) -> Factor:
        if constant is not self._constant:
            self._constant = constant
            self._H = np.zeros((self._size, self._size))
            for k, gram in self._grams:
                self._H += constant.weights[k] * dense(gram.matrix)
            if constant.rows.shape[0]:
                self._H += dense(constant.rows.T @ constant.rows)
        if free is None:
            M = self._H.copy()
        else:
            M = self._H.take(free, 0).take(free, 1)
            diagonal = diagonal[free]
            G = G[:, free]
        if G.shape[0]:
            M += dense(G.T @ G)
        inverse = dense_inverse(M, diagonal, lambda: [*constant.roots(self._grams, free), G])
        return Factor(inverse, free, 2 * len(M) ** 2)
