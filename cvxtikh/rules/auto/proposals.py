"""The stage that learns the noise: each sample proposes a noise, and the one with the best fit is taken."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxtikh.inference.observations import LEAST_LEFT
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Noise
from cvxtikh.rules.auto.choice import Choice, chosen
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.box import Box
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise.learning import learn_noise, shows_noise
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood
from cvxtikh.tuning.noise.sample import Sample, residual_sample, samples_near
from cvxtikh.tuning.noise_level import noise_level

_log = logging.getLogger(__name__)

#: Where cross-validation leads to a fit that nearly interpolates, the likelihood's variance replaces its
#: estimate if it is so many times as large.
_CONTRADICTION = 4
#: Correlated noise has swallowed signal if it adds this share of the data's variance to the misfit. In 240
#: problems of the suite, no helpful fit left over a third of that.
_MOST_CORRELATED = 0.04
#: Independent noise resembles few signals, so it may add this share where it is large.
_MOST_UNEVEN = 0.4
#: Beyond this share of m in degrees of freedom, too few are left to show a correlation: it may add nothing.
_MOST_DOF = 0.9
#: It is taken as signal only if K passes it with this share of its greatest gain. Without that condition,
#: three of 84 ill-posed problems had over six times their error.
_WELL_SEEN = 0.3


def with_learned_noise(first: Choice, box: Box) -> Choice:
    """The choice under the noise that explains the data best, from that under the model's own weights.

    The proposals are compared by their fits. Their own likelihoods cannot be compared, as their priors come
    from the data.
    """
    fits = first.fits
    if not shows_noise(fits, first.fit.solution):
        return first
    tried: dict[tuple[bytes | None, ...], tuple[Choice, NoiseLikelihood]] = {}
    phi_unit = fits.observations.phi_unit(first.level.variance)
    for sample in samples_near(fits.model, first.fit.solution, phi_unit):
        for proposal in _ever_simpler(sample):
            parts = (proposal.noise.sizes, proposal.noise.spectrum, proposal.noise.outliers)
            # Equal proposals, as of white noise, are tried once.
            if (key := tuple(None if part is None else part.tobytes() for part in parts)) not in tried:
                tried[key] = (_under(proposal, first, box), proposal)
            if not _swallows_signal(tried[key][0], first):
                break
    trials = [(trial, proposal) for trial, proposal in tried.values() if not _swallows_signal(trial, first)]
    # The first fit costs too little if it has followed the noise. So it competes only where noise may stand
    # in for the signal: if some has been refused for that, or if it is both uneven and correlated.
    leading = trials[0][1]
    if len(trials) < len(tried) or (leading.noise.sizes is not None and leading.noise.spectrum is not None):
        trials.append((first, leading.under(Noise(), 0)))
    best = min(trials, key=lambda pair: _cost(first, *pair))[0]
    return _corrected(best, first, box) if fits.is_large and not best.noise.is_white else best


def _ever_simpler(sample: Sample) -> Iterator[NoiseLikelihood]:
    """The likeliest noise; then, in case that is refused, one without correlation, and one of even size."""
    yield (proposal := learn_noise(sample))
    if proposal.noise.spectrum is not None:
        yield learn_noise(sample, correlation=False)
    yield learn_noise(sample, sizes=False, correlation=False)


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


def _swallows_signal(trial: Choice, first: Choice) -> bool:
    """Whether the trial leaves as noise much of what the first fit explains, where that noise is large.

    Where K is close to the identity, any pattern in the data can be signal or noise, and no likelihood tells
    which: a sine passes for correlated noise, and the fast end of a chirp for a noisy stretch. A pattern that
    the model can fit, and that makes up much of the data, is taken as signal.
    """
    noise = trial.noise
    if (noise.sizes is None and noise.spectrum is None) or not _is_well_seen(trial, first):
        return False
    model = first.fits.model
    weights = np.ones(model.g.size) if model.weights is None else model.weights**2
    weights[noise.outliers] = 0
    # A constant in the data, such as full transmission, is no part of the signal.
    constant = np.average(model.g.ravel(), weights=weights)
    if noise.sizes is not None:
        weights *= noise.sizes**2
    now, before, whole = (
        weights @ np.abs(model.g - fitted).ravel() ** 2
        for fitted in (model.predict(trial.fit.solution), model.predict(first.fit.solution), constant)
    )
    if noise.spectrum is None:
        return bool(now - before > _MOST_UNEVEN * whole)
    is_shown = trial.fit.dof < _MOST_DOF * first.level.m
    return bool(now - before > (_MOST_CORRELATED * whole if is_shown else 0))


def _is_well_seen(trial: Choice, first: Choice) -> bool:
    """Whether K passes the difference of the two u nearly as well as it passes anything.

    If not, the first fit explains the pattern only by a large change of u, which is amplified noise.
    """
    model = first.fits.model
    forward = model.tangent(first.fit.solution).forward
    change = (first.fit.solution.u - trial.fit.solution.u).ravel()
    leading = forward.K.T @ forward.data(model.g)
    own, best = (np.linalg.norm(forward.K @ v) / (np.linalg.norm(v) + TINY) for v in (change, leading))
    return bool(own > _WELL_SEEN * best)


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
