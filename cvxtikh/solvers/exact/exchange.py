"""Which rows change sides between two rounds of an active-set method."""

import numpy as np

from cvxtikh.results import Array

#: How many rounds in a row may fail to reduce the number of wrong rows; Judice and Pires's choice.
_PATIENCE = 3
#: A descent releases at most this many rows at once, evenly spread. Neighbouring rows have nearly the same
#: effect, so if all were released most would come back, one in each round.
_MOST_RELEASED = 40


def exchange_all(side: Array, z: Array, crossed: Array, above: Array, below: Array) -> None:
    """Activate the rows whose z has crossed its kink, and release those whose dual has left its set."""
    side[crossed] = 0
    side[above] = 1
    side[below] = -1


class SafeExchange:
    """`exchange_all` for as long as that makes the wrong rows fewer (Judice and Pires, 1994).

    After that it returns to the sides of the start, activates rows until none is across its kink, and
    descends from there as Lawson and Hanson (1974) do. That takes more rounds, but J falls in each, so it
    cannot cycle however ill-conditioned K is.
    """

    def __init__(self, side: Array) -> None:
        self._first_side = side.copy()
        self._fewest = np.inf
        self._patience = _PATIENCE
        # z at the best point of the descent.
        self._z = np.zeros(len(side))

    def __call__(self, side: Array, z: Array, crossed: Array, above: Array, below: Array) -> None:
        if self._patience >= 0:
            wrong = int(np.count_nonzero(crossed | above | below))
            self._patience = _PATIENCE if wrong < self._fewest else self._patience - 1
            self._fewest = min(wrong, self._fewest)
            exchange_all(side, z, crossed, above, below)
            if self._patience < 0:
                side[:] = self._first_side
        elif len(rows := crossed.nonzero()[0]):
            # Go as far as the first kink.
            lengths = self._z[rows] / (self._z[rows] - z[rows])
            length = lengths[lengths.argmin()]
            self._z += length * (z - self._z)
            blocked = rows[lengths == length]
            side[blocked] = 0
            self._z[blocked] = 0
        else:
            self._z = side * np.maximum(side * z, 0)
            rows = (above | below).nonzero()[0]
            rows = rows[:: 1 + len(rows) // _MOST_RELEASED]
            side[rows] = np.where(above[rows], 1, -1)
