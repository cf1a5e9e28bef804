"""The exact solver for a large dense K whose singular values fall slowly, as for a kernel with a kink.

The Newton matrix holds only the leading part of K, and so is banded plus low rank. The residuals, and with
them the certificate, are those of K itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.linalg.inverses import UnaffordableError
from cvxtikh.linalg.low_rank import compressed
from cvxtikh.results import Array
from cvxtikh.solvers.exact.solver import ExactSolver
from cvxtikh.solvers.protocol import Answer
from cvxtikh.terms import Gram, Squares, Structure

#: From this many rows and columns on, a dense factorisation is several times slower.
_LARGE_SIDE = 800
#: The share of K that is left out. Noise of 0.01 % hides that part, so penalties with weights that suit the
#: data outweigh it.
_TAIL = 1e-5
#: A solve fails if the last row that is kept has more leverage than this. The derivatives and the degrees of
#: freedom err by about that leverage.
_MOST_LEVERAGE = 1e-3


class TruncatedSolver(ExactSolver):
    """Fails under penalties so weak that the rest of K counts, so a full solver must be next in line."""

    def __init__(self, structure: Structure, last_row: Array) -> None:
        super().__init__(structure)
        self._last_row = last_row

    @classmethod
    def of(cls, structure: Structure) -> "TruncatedSolver | None":
        """None unless the fidelity is the square of such a K."""
        squares = [term for owner, term in structure.squares if owner == 0]
        if len(squares) != 1 or not isinstance(K := squares[0].A, np.ndarray) or min(K.shape) < _LARGE_SIDE:
            return None
        if factors := compressed(K, _TAIL):
            R = factors[1]
            leading = Squares(K, squares[0].b, Gram(K, R))
            fidelity = [leading if term is squares[0] else term for term in structure.functions[0]]
            with suppress(UnaffordableError):
                return cls(replace(structure, functions=[fidelity, *structure.functions[1:]]), R[-1])
        return None

    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        answer = super().solve(eta, tolerance)
        assert self._last is not None
        if self._last_row @ self._last.response(self._last_row[:, None]) > _MOST_LEVERAGE:
            raise SolveError("the penalties are too weak to do without the tail of K")
        return answer
