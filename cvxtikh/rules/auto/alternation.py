"""Fit and learn the noise in turn, since each needs the other."""

import logging
from dataclasses import replace

import numpy as np

from cvxtikh.inference.observations import LEAST_LEFT
from cvxtikh.model import Model
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Array, Noise
from cvxtikh.rules.auto.choice import Choice, chosen
from cvxtikh.rules.auto.evidence import Evidence
from cvxtikh.rules.auto.learning import learn_noise
from cvxtikh.rules.auto.sample import residual_sample, samples_near
from cvxtikh.tuning.collapse import leaves_correlation
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.limits import Limits
from cvxtikh.tuning.noise_level import noise_level

_log = logging.getLogger(__name__)

#: The noise is learned near at most so many fits, and only from at least that many data.
_ROUNDS = 3
_FEWEST = 8
#: Two models of the noise are alike if their sizes, and their spectra, differ by less than this in the
#: logarithm, in the root mean square; and their outliers by no more than that share.
_ALIKE = 0.3
_OTHER_OUTLIERS = 0.1
#: Where cross-validation leads to a fit that nearly interpolates, the likelihood's variance replaces its
#: estimate if it is so many times as large.
_CONTRADICTION = 4
#: The price of a degree of freedom, about that of Schwarz's criterion.
_DOF_PRICE = 4
#: A fit has given up the signal if it leaves this share of the norm of the data, and so many times what the
#: first fit left.
_MOST_LEFT = 0.4
_MOST_GROWTH = 2


def with_learned_noise(first: Choice, limits: Limits) -> Choice:
    """The choice under the noise that explains the data best, from that under the model's own weights.

    Each sample near the best fit so far proposes a noise, which is taken if the fit under it costs less. The
    samples' own likelihoods cannot be compared, as their priors come from the data. The very first fit has a
    say only against sizes: if it has followed correlated noise, it costs too little.
    """
    model = first.fits.model
    if model.data_count < _FEWEST:
        return first
    # An image has only its residual to learn from. If that is smooth, it is the misfit of K, and the
    # brightest features would pass for outliers.
    if first.fits.costly and leaves_correlation(model, first.fit):
        return first
    best = first
    lowest = np.inf
    tried: list[Noise] = []
    for _ in range(_ROUNDS):
        last = best
        phi_unit = last.fits.observations.phi_unit(last.level.variance)
        for sample in samples_near(model, last.fits.model, last.fit.solution, phi_unit):
            evidence = learn_noise(sample)
            if any(_is_close(evidence.noise, noise) for noise in tried):
                continue
            if not tried and evidence.noise.sizes is not None:
                lowest = _cost(model, first, evidence.under(Noise(), 0))
            tried.append(evidence.noise)
            trial = _under(evidence, first, last, limits)
            cost = np.inf if _gives_up_the_signal(trial, first) else _cost(model, trial, evidence)
            _log.info("the fit under noise number %d costs %.1f", len(tried), cost)
            if cost < lowest:
                best = trial
                lowest = cost
        if best is last or sample.is_large:
            break
    return best


def _under(evidence: Evidence, first: Choice, last: Choice, limits: Limits) -> Choice:
    noise = evidence.noise
    fits = first.fits
    level = first.level
    if not noise.is_white:
        # An image starts from the last weights, and keeps them when its noise is merely corrected.
        eta = last.fit.solution.eta
        near = fits.costly and fits.start is not None and eta.all()
        fits = Fits(fits.search.on(with_noise(fits.model, noise)), eta if near else None)
        if near and last is not first and (fit := fits.within(limits).at(last.fit.log_eta)):
            level = replace(level, delta=float(np.sqrt(level.m * fit.variance)))
            return replace(last, fits=fits, fit=fit, level=level, noise=noise)
        level = noise_level(fits, independent=noise.spectrum is not None)
    nearly_interpolates = 2 * fits.pilot.dof > fits.model.data_count
    if nearly_interpolates and evidence.variance > _CONTRADICTION * level.variance:
        level = replace(level, delta=float(np.sqrt(level.m * evidence.variance)))
    return first if level is first.level else replace(chosen(fits, level, limits), noise=noise)


def _cost(model: Model, choice: Choice, evidence: Evidence) -> float:
    """Schwarz's criterion for a fit and its noise, whose variance allows for what the fit has absorbed."""
    m = model.data_count
    dof = choice.fit.dof
    likelihood = evidence.on(residual_sample(model, choice.fit.solution)).cost
    return likelihood - m * np.log(max(1 - dof / m, LEAST_LEFT)) + _DOF_PRICE * dof


def _gives_up_the_signal(trial: Choice, first: Choice) -> bool:
    """Slow noise whose size follows the signal can stand in for it."""
    if trial.noise.spectrum is None:
        return False
    model = first.fits.model
    weights = np.ones(model.g.size) if model.weights is None else model.weights.copy()
    weights[trial.noise.outliers] = 0
    now, before = (
        np.linalg.norm(weights * (model.g - model.predict(choice.fit.solution.u)).ravel())
        for choice in (trial, first)
    )
    return bool(now > max(_MOST_LEFT * np.linalg.norm(weights * model.g.ravel()), _MOST_GROWTH * before))


def _is_close(a: Noise, b: Noise) -> bool:
    """Whether a fit under one of them would do for the other."""

    def near(p: Array | None, q: Array | None) -> bool:
        if p is None or q is None:
            return p is q
        return len(p) == len(q) and bool(np.std(np.log(p / q)) < _ALIKE)

    others = len(np.setxor1d(a.outliers, b.outliers))
    return (
        others <= _OTHER_OUTLIERS * len(a.outliers)
        and near(a.sizes, b.sizes)
        and near(a.spectrum, b.spectrum)
    )
