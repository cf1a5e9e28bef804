"""The sensitivity of a fit from solves with slightly changed data (Ramani, Blu and Unser, 2008).

It serves the solvers that cannot give it themselves.
"""

from collections.abc import Callable

import numpy as np

from cvxtikh.linalg.matrices import Matrix
from cvxtikh.results import Array, Sensitivity, Solution

#: `Model.solve` of the same model for other data.
Solve = Callable[..., Solution]

#: The data are changed by up to this share of the residual: small beside the noise, and large beside the
#: error of a solve. The size is rounded down to a power of `_STEP`, so that nearby eta share the changed data
#: and their solves start warm.
_SHARE = 0.6
_STEP = 4.0
#: The least change, relative to the data, that a solve can still tell from rounding.
_LEAST = 1e-7
#: If K has fewer rows or columns than this, three probes are affordable; with half as many, so is its SVD.
_CHEAP = 2000


class MonteCarlo:
    """Estimates the sensitivity, and keeps a model of the changed data for each random probe.

    Parameters
    ----------
    K, count
        The real, weighted map and its number of data.
    changed
        Takes a change of the weighted data, and returns the function that solves for the changed data.
    """

    def __init__(self, K: Matrix, count: int, changed: Callable[[Array], Solve]) -> None:
        self._K = K
        self._count = count
        self._changed = changed
        self._size = 0.0
        self._twins: list[tuple[Array, Solve]] = []

    def sensitivity(self, solution: Solution, data_norm: float) -> Sensitivity:
        share = _SHARE * max(solution.residual_norm / data_norm, _LEAST)
        size = _STEP ** np.floor(np.log(share) / np.log(_STEP)) * data_norm / np.sqrt(self._count)
        if size != self._size:
            self._size = size
            self._twins = [(b @ self._K, self._changed(size * b)) for b in _probes(self._K)]
        sums = np.zeros(2)
        for back, solve in self._twins:
            twin = solve(solution.eta, tolerance=max(solution.optimality, 1e-12))
            du = (twin.u - solution.u).ravel() / size
            sums += np.array([back @ du, du @ du]) / len(self._twins)
        return Sensitivity(float(np.clip(sums[0], 0, self._count)), float(sums[1]))


def _probes(K: Matrix) -> Array:
    """Seeded rows b for which the mean of ``b'Hb`` estimates the trace of the fit's Jacobian H.

    Random signs are exact for a diagonal H, and H is nearly diagonal in the singular vectors of K.
    """
    random = np.random.default_rng(0)
    count = 3 if min(K.shape) < _CHEAP else 1
    if isinstance(K, np.ndarray) and min(K.shape) <= _CHEAP / 2:
        U = np.linalg.svd(K, full_matrices=False)[0]
        return random.choice([-1.0, 1.0], (count, U.shape[1])) @ U.T
    return random.choice([-1.0, 1.0], (count, K.shape[0]))
