"""The stage that learns the noise: each sample proposes a noise, and the one with the best fit is taken."""

import logging
from dataclasses import replace

import numpy as np

from cvxtikh.inference.observations import LEAST_LEFT
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Noise
from cvxtikh.rules.auto.choice import Choice, chosen
from cvxtikh.tuning.box import Box
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise.learning import learn_noise, shows_noise
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood
from cvxtikh.tuning.noise.sample import residual_sample, samples_near
from cvxtikh.tuning.noise_level import noise_level

_log = logging.getLogger(__name__)

#: Where cross-validation leads to a fit that nearly interpolates, the likelihood's variance replaces its
#: estimate if it is so many times as large.
_CONTRADICTION = 4
#: A fit has given up the signal if it leaves this share of the data's spread about their mean, and so many
#: times what the first fit left. In 240 problems of the suite, no helpful fit left over 0.12. Uneven noise
#: alone raises the plain misfit too, by a factor of 2.6 on a measured impedance.
_MOST_LEFT = 0.2
_MOST_GROWTH = 4


def with_learned_noise(first: Choice, box: Box) -> Choice:
    """The choice under the noise that explains the data best, from that under the model's own weights.

    The proposals are compared by their fits. Their own likelihoods cannot be compared, as their priors come
    from the data.
    """
    fits = first.fits
    if not shows_noise(fits, first.fit.solution):
        return first
    proposals: dict[tuple[bytes | None, ...], NoiseLikelihood] = {}
    phi_unit = fits.observations.phi_unit(first.level.variance)
    for sample in samples_near(fits.model, first.fit.solution, phi_unit):
        proposal = learn_noise(sample)
        parts = (proposal.noise.sizes, proposal.noise.spectrum, proposal.noise.outliers)
        # Equal proposals, as of white noise, are tried once.
        proposals.setdefault(tuple(None if part is None else part.tobytes() for part in parts), proposal)
    trials = [(_under(proposal, first, box), proposal) for proposal in proposals.values()]
    trials = [(trial, proposal) for trial, proposal in trials if not _gives_up_the_signal(trial, first)]
    # The first fit costs too little if it has followed the noise. So it competes only with noise that is both
    # uneven and correlated, which is flexible enough to stand in for the signal.
    leading = next(iter(proposals.values()))
    if not trials or (leading.noise.sizes is not None and leading.noise.spectrum is not None):
        trials.append((first, leading.under(Noise(), 0)))
    best = min(trials, key=lambda pair: _cost(first, *pair))[0]
    return _corrected(best, first, box) if fits.is_large and not best.noise.is_white else best


def _under(proposal: NoiseLikelihood, first: Choice, box: Box) -> Choice:
    """The choice for the model in which the proposed noise is white."""
    fits = first.fits
    level = first.level
    if not proposal.noise.is_white:
        eta = first.fit.solution.eta
        start = eta if fits.is_large and fits.start is not None and eta.all() else None
        fits = Fits(fits.search.on(with_noise(fits.model, proposal.noise)), start)
        level = noise_level(fits)
    nearly_interpolates = 2 * fits.pilot.dof > level.m
    if nearly_interpolates and proposal.variance > _CONTRADICTION * level.variance:
        level = level.with_variance(proposal.variance)
    return first if level is first.level else replace(chosen(fits, level, box), noise=proposal.noise)


def _gives_up_the_signal(trial: Choice, first: Choice) -> bool:
    """Whether correlated noise stands in for the signal, as it can where K is close to the identity."""
    if trial.noise.spectrum is None:
        return False
    model = first.fits.model
    weights = np.ones(model.g.size) if model.weights is None else model.weights.copy()
    weights[trial.noise.outliers] = 0
    now, before = (
        np.linalg.norm(weights * (model.g - model.predict(choice.fit.solution)).ravel())
        for choice in (trial, first)
    )
    # A constant in the data, such as full transmission, is no part of the signal.
    g = model.g.ravel()
    signal = np.linalg.norm(weights * (g - np.average(g, weights=weights**2)))
    return bool(now > max(_MOST_LEFT * signal, _MOST_GROWTH * before))


def _corrected(choice: Choice, first: Choice, box: Box) -> Choice:
    """The choice at the same eta, under the noise that its own residual shows.

    The first fit was pulled towards each outlier, so in its residual the neighbours pass for outliers too.
    """
    model = first.fits.model
    noise = learn_noise(residual_sample(model, choice.fit.solution)).noise
    fits = Fits(first.fits.search.on(with_noise(model, noise)), choice.fit.solution.eta)
    if (fit := fits.within(box).at(choice.fit.log_eta)) is None:
        return choice
    return Choice(fits, fit, choice.level.with_variance(fit.variance), noise)


def _cost(first: Choice, trial: Choice, proposal: NoiseLikelihood) -> float:
    """Schwarz's criterion for a fit and its noise, whose variance allows for what the fit has absorbed."""
    m = first.level.m
    likelihood = proposal.on(residual_sample(first.fits.model, trial.fit.solution))
    cost = likelihood.cost - m * np.log(max(1 - trial.fit.dof / m, LEAST_LEFT)) + trial.fit.charge
    _log.info("the fit under a proposed noise costs %.1f", cost)
    return cost
