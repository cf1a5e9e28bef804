"""The degrees of freedom and the gain of a solution, by ADMM linearised there (Deledalle et al., 2014).

Let H be the Hessian of J on the directions that no kink or bound fixes, and W that of the fidelity in Ku. For
random signs b, the response ``dx = H^-1 K' W^(1/2) b`` gives Hutchinson's (1990) estimates::

    dof = trace(K H^-1 K' W) ~ b' W^(1/2) K dx,        gain = trace(H^-1 K' W K H^-1) ~ |dx|^2.

The same b serves every eta, so that the estimates vary smoothly and each response starts from the last.
"""

import logging

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.admm import Admm

_log = logging.getLogger(__name__)

#: From this many data on, one probe errs by a few per cent at most. For fewer, `_PROBES` are averaged.
_MANY_DATA = 2000
_PROBES = 3
#: The derivative is a difference over this share of the noise (Ramani, Blu and Unser, 2008). A far smaller
#: one would hang on just which rows of an inexact solution lie at their kinks.
_CHANGE = 0.3
#: A response is done when one cycle changes dof and gain by less than these shares. A rule weighs the
#: logarithm of the gain about a tenth as much as that of dof.
_SETTLED = np.array([0.005, 0.05])
#: The estimates are averages over all of u, so this many cycles settle them even where u would not.
_MOST_CYCLES = 12


class Responses:
    """How the solution that an `Admm` holds responds to random changes of the data."""

    def __init__(self, admm: Admm, data: int) -> None:
        self._admm = admm
        self._tangents = [admm.at_rest() for _ in range(1 if data >= _MANY_DATA else _PROBES)]

    def sensitivity(self, weights: Array, scales: Array) -> tuple[float, float] | None:
        """The degrees of freedom and the gain; None for a fidelity without curvature, such as l1."""
        fidelity = self._admm.fidelity()
        curvatures = [np.nan_to_num(term.curvature(z), posinf=0) for term, _, z in fidelity]
        if not any(W.any() for W in curvatures):
            return None
        misfit = sum(np.sum(term.gradient(z) ** 2) for term, _, z in fidelity)
        sigma = np.sqrt(misfit / sum(W.sum() for W in curvatures))
        random = np.random.default_rng(0)
        estimates = []
        for tangent in self._tangents:
            right = np.zeros(len(tangent.x))
            for (_, normal, _), W in zip(fidelity, curvatures, strict=True):
                right += normal.adjoint(np.sqrt(W) * random.choice([-1, 1], len(W)))
            tangent.linearise(self._admm, right, _CHANGE * sigma)
            estimates.append(_settled(tangent, weights, right, scales))
        dof, gain = np.mean(estimates, axis=0)
        return float(np.clip(dof, 0, sum(np.count_nonzero(W) for W in curvatures))), float(gain)


def _settled(tangent: Admm, weights: Array, right: Array, scales: Array) -> Array:
    def estimate(dx: Array) -> Array:
        return np.array([right @ dx, scales**2 @ dx[: len(scales)] ** 2])

    now = np.full(2, np.inf)
    for _, cycle in zip(range(_MOST_CYCLES), tangent.cycles(weights), strict=False):
        before = now
        now = estimate(cycle.x)
        if np.all(np.abs(now - before) <= _SETTLED * np.abs(now)):
            break
    _log.debug("%.1f degrees of freedom, after %d linearised iterations", now[0], cycle.iterations)
    return now
