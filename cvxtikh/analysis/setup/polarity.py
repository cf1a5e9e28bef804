"""The signs that magnitudes have lost, for a signal that rises through zero once (Barral and others 2010)."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.setup.forward_map import ForwardMap
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import dense, explicit
from cvxtikh.results import Array
from cvxtikh.spelling import option


def with_signs(data: Measurements, forward: ForwardMap) -> Measurements:
    """The data of each set, negated before their least one."""
    if np.iscomplexobj(data.g) or len(forward.axes) != 1 or data.x is None or not forward.is_spectrum:
        raise InputError(f"{option(term='magnitudes')} is for the real data of one kernel. Leave it out.")
    weights = np.ones(len(data.x)) if data.weights is None else data.weights
    K = dense(explicit([forward.K]))
    return replace(
        data, g=np.apply_along_axis(_signed, -1, data.g, data.x, np.c_[K, -np.ones(len(K))], weights)
    )


def _signed(g: Array, x: Array, K: Array, weights: Array) -> Array:
    """The least datum itself gets the sign with which some u >= 0 fits better."""
    used = (weights > 0) & ~np.isnan(g)
    if not used.any():
        return g
    null = x[used][g[used].argmin()]

    def misfit(values: Array) -> float:
        A = weights[used, None] * K[used]
        return float(optimize.nnls(A, (weights * values)[used], maxiter=100 * A.shape[1])[1])

    return min(np.where(x < null, -g, g), np.where(x <= null, -g, g), key=misfit)
