"""A crude least-squares solution, which tells the scale of u."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cvxtikh.linalg.conjugate_gradients import conjugate_gradients
from cvxtikh.linalg.matrices import Matrix, column_squares
from cvxtikh.results import Array

#: The iteration stops before it fits noise: after this many steps, or once the squared residual or the
#: squared gradient has fallen to this share.
_STEPS = 4
_RESIDUAL = 1e-3
_GRADIENT = 1e-4
#: A few long columns in other units, such as that of a series inductance, would use up all the steps. So no
#: column may be longer than this multiple of the `_USUAL` quantile of their lengths.
_LONGEST = 3
_USUAL = 0.9


def rough_solution(K: Matrix, g: Array) -> Array:
    """A crude reconstruction, which is never zero."""
    if isinstance(K, LinearOperator):
        return _few_steps(K, g)
    norms = np.sqrt(column_squares(K))
    cap = _LONGEST * np.quantile(norms[norms > 0], _USUAL, method="lower") if norms.any() else np.inf
    if norms.max() <= cap:
        return _few_steps(K, g)
    shrink = cap / np.maximum(norms, cap)
    return shrink * _few_steps(K * shrink, g)


def _few_steps(K: Matrix, g: Array) -> Array:
    """Conjugate gradients on the normal equations."""
    # Unit data keep the iteration's fourth powers within range, whatever the units.
    size = np.linalg.norm(g) or 1.0
    transposed = K.T
    gradient = transposed @ (g / size)
    first = gradient @ gradient
    if not first:
        direction = np.random.default_rng(0).standard_normal(K.shape[1])
        return direction * size / (np.linalg.norm(K @ direction) or 1.0)
    gains = []

    def enough(gain: Array) -> bool:
        gains.append(gain)
        return bool(1 - sum(gains) < _RESIDUAL or gradient @ gradient < _GRADIENT * first)

    start = np.zeros(K.shape[1])
    return size * conjugate_gradients(
        lambda u: transposed @ (K @ u), np.copy, start, gradient, _STEPS, enough
    )
