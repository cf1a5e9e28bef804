"""Local weights for an image: one trial, judged by a risk that knows that the weights follow the noise.

With the weights held still, the degrees of freedom always favour them, yet they turn the texture of a
photograph into steps. So both fits are made again for slightly changed data, weights and all, which shows
what they really add to dof and gain (Monte Carlo SURE: Ramani, Blu and Unser 2008).
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxtikh.compiler.reweighting import sites
from cvxtikh.inference.observations import Counts
from cvxtikh.model import Model
from cvxtikh.model.refinement import with_local_weights
from cvxtikh.results import Array
from cvxtikh.rules.auto.local_weights import local_weights
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.box import Box
from cvxtikh.tuning.fits import LARGE_TOLERANCE, Fit, Fits
from cvxtikh.tuning.risk import Risk

_log = logging.getLogger(__name__)

Weights = dict[str, tuple[Array, ...]]

#: The data change by this share of the noise, which is still large beside the error of a solve.
_CHANGE = 0.3
#: An adapted penalty starts with this share of its former ``eta psi``; near the best wherever weights help.
_SHARE = 0.5
#: The risk must fall by this much for each degree of freedom. It falls by 0.3 to 0.5 for scenes of flat
#: regions, and by less than 0.1 for photographs, where the error of u grows.
_LEAST_DECREASE_PER_DOF = 0.15


def probed_weights(
    fits: Fits, fit: Fit, variance: float, names: Sequence[str], box: Box
) -> tuple[Fits, Fit, Weights] | None:
    """The fits of the adapted model, the one to take, and the local weights; None if these do not help."""
    model = fits.model.near(fit.solution)
    changed, probe = _changed(model, fit, variance)
    u, weights, adapted = _adapted(model, fit, names)
    other_u, _, other = _adapted(changed, fit, names)
    if not (plain := _response(probe, other_u - u)).min() > 0:
        return None

    adapted_fits = Fits(fits.search.on(adapted), fit.solution.eta).within(box)
    factors = [_SHARE / _growth(model, name, weights[name]) if name in names else 1 for name in model.names]
    if (trial := adapted_fits.at(fit.log_eta + np.log(factors))) is None:
        return None
    change = other.solve(trial.solution.eta, tolerance=LARGE_TOLERANCE).linked - trial.solution.linked
    dof, gain = np.array([fit.dof, fit.gain]) * _response(probe, change.ravel()) / plain
    risk = Risk(fits, variance)
    decrease = risk(fit) - risk(replace(trial, dof=dof, gain=gain))
    _log.info("local weights lower the risk by %.1f, at %.1f degrees of freedom", decrease, fit.dof)
    adapted_fits.search.record(trial.solution, risk(fit) - decrease)
    return (adapted_fits, trial, weights) if decrease > _LEAST_DECREASE_PER_DOF * fit.dof else None


def _changed(model: Model, fit: Fit, variance: float) -> tuple[Model, Array]:
    """The model for data changed by random signs b, and ``K' b`` over the size of each datum's noise."""
    forward = model.linearised(fit.solution).definition.forward
    data = forward.data(model.g)
    signs = np.random.default_rng(0).choice([-1, 1], len(data))
    counts = isinstance(fit.observations, Counts)
    sizes = np.sqrt(variance * np.maximum(data, variance)) if counts else np.sqrt(variance)
    g = model.g + forward.as_given(_CHANGE * sizes * signs).reshape(model.g.shape)
    return model.with_data(np.maximum(g, 0) if counts else g), forward.K.T @ (signs / sizes)


def _adapted(model: Model, fit: Fit, names: Sequence[str]) -> tuple[Array, Weights, Model]:
    """The flat u at the fit's eta, its local weights, and the model that holds them."""
    u = model.solve(fit.solution.eta, tolerance=LARGE_TOLERANCE).linked
    weights = {name: local_weights(model, name, fit.dof, None) for name in names}
    return u.ravel(), weights, with_local_weights(model, weights)


def _growth(model: Model, name: str, weights: Sequence[Array]) -> float:
    """About the factor by which these weights raise a penalty at the model's last solution."""
    sums = np.full(2, TINY)
    for site, w in zip(sites(model.penalties[name], int(np.prod(model.shape))), weights, strict=True):
        degree = 1 if site.kinked else 2
        z = site.magnitude()
        sums += np.sum((w * z) ** degree), np.sum(z**degree)
    return sums[0] / sums[1]


def _response(probe: Array, change: Array) -> Array:
    """Up to factors, the dof and the gain that this change in u shows."""
    return np.array([probe @ change, change @ change])
