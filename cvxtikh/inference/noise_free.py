"""Noise-free data, whose misfit is the error of the solver or of the grid and says nothing about noise."""

import numpy as np
from scipy import linalg

from cvxtikh.model import Model
from cvxtikh.results import Solution
from cvxtikh.tolerances import ROUNDING, TINY

#: A residual below this share of the data is the error of a solve.
SOLVE_ERROR = 1e-8
#: A grid of ten points a decade misses a decay by about a third of this share of the data.
_GRID_ERROR = 3e-3
#: The residual is compared with the leading singular vectors of K: at most this share of m. Filtered noise
#: still has much of its variance outside so few.
_LEADING = 1 / 3
#: Noise would leave about as much variance outside those vectors as it has in all. Below this share of
#: that, the residual is no noise.
_OUTSIDE = 1e-3
#: The singular vectors are not computed if that takes more operations than this.
_MOST_WORK = 1e9


def is_noise_free(model: Model, solution: Solution) -> bool:
    """Whether the residual is only the error of the solve, or that of the grid.

    A component between two points of the grid leaves a small residual that K could produce, but that the
    constraints or the penalties forbid. Noise also has a part that K cannot produce.
    """
    if solution.residual_norm <= SOLVE_ERROR * model.data_norm:
        return True
    forward = model.definition.forward
    K = forward.K
    if solution.residual_norm > _GRID_ERROR * model.data_norm:
        return False
    if not isinstance(K, np.ndarray) or K.size * min(K.shape) > _MOST_WORK:
        return False
    m = model.data_count
    vectors, strengths, _ = linalg.svd(K / (np.linalg.norm(K, axis=0) + TINY), full_matrices=False)
    leading = vectors[:, strengths > ROUNDING * strengths[0]][:, : int(_LEADING * m)]
    residual = forward.data(model.g) - model.mean(solution)
    outside = residual - leading @ (residual @ leading)
    return bool(outside @ outside / (m - leading.shape[1]) < _OUTSIDE * (residual @ residual) / m)
