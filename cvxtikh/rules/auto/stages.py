"""Learn the noise, choose eta, adapt the penalties and choose again. It is ours, and not peer-reviewed."""

import logging
from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np

from cvxtikh.compiler.reader import UnreadableError
from cvxtikh.compiler.reweighting import sites
from cvxtikh.errors import InputError, SelectionError, SolveError
from cvxtikh.inference.misfit import white_fit
from cvxtikh.model import Model
from cvxtikh.model.refinement import with_local_weights
from cvxtikh.results import Selection
from cvxtikh.rules.auto.choice import Choice, chosen
from cvxtikh.rules.auto.local_weights import local_weights
from cvxtikh.rules.auto.probed_weights import probed_weights
from cvxtikh.rules.auto.proposals import with_learned_noise
from cvxtikh.tuning.box import Bounds, Box, Fixed
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise.learning import is_to_be_learned
from cvxtikh.tuning.noise_level import noise_level
from cvxtikh.tuning.search import COARSE, Search

_log = logging.getLogger(__name__)

#: The penalties are adapted at most so many times; a third round gains nothing on the suite.
_ROUNDS = 2


def auto(
    model: Model,
    *,
    noise: Literal["learn", "white"] = "learn",
    adapt: bool = True,
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    progress: bool = False,
) -> Selection:
    """The recommended rule: learn the noise, choose eta, adapt the penalties, and choose again.

    Each choice is that of `choose`. The result minimises ``refined(model, fit)``, which holds the learned
    noise and the local weights; `Selection.noise` says what was learned. It is deterministic.

    Parameters
    ----------
    noise
        ``"learn"`` looks for noise that is uneven or correlated, and for outliers, beyond what the model's
        weights or covariance say. ``"white"`` only estimates the level.
    adapt
        Whether to give each penalty local weights, which relax it at the features of the solution. They are
        kept only if they explain the data clearly better.
    fixed, bounds
        Weights to hold or to bound, by name, as in `choose`. A penalty of fixed weight is not adapted.
    progress
        Whether to show a progress bar.
    """
    learns = is_to_be_learned(noise)
    if not isinstance(adapt, bool | np.bool_):
        raise InputError(f"adapt must be True or False, not {adapt!r:.60}.")
    with Search(model, "auto", progress, noise=noise, adapt=adapt, fixed=fixed, bounds=bounds) as search:
        box = Box(model, fixed, bounds)
        model.reset()
        choice = first = _first_choice(search, model, box)
        if learns:
            choice = with_learned_noise(choice, box)
        search.notes += choice.fits.search.notes
        if adapt and choice.fits.is_large:
            choice = _with_probed_weights(search, choice, box)
        elif adapt:
            choice = _with_adapted_penalties(search, choice, box)
            if learns and choice.local_weights:
                choice = _with_noise_learned_again(search, choice, box)
        return _selection(search, choice, first, box)


def _first_choice(search: Search, model: Model, box: Box) -> Choice:
    """The choice of `choose`, with the level of the noise estimated."""
    fits = Fits(search.on(model))
    return chosen(fits, noise_level(fits), box)


def _with_adapted_penalties(search: Search, plain: Choice, box: Box) -> Choice:
    """The choice with local weights, if it is better by Schwarz's criterion.

    The weights are made from the data that judge them, so each round is charged as one more parameter.
    """
    names = _adaptable(search, box)
    best = plain
    for _ in range(_ROUNDS if names else 0):
        try:
            trial = _adapted(search, plain.fits.model.near(plain.fit.solution), best, names, box)
        except (SelectionError, SolveError) as error:
            _log.info("the model with local weights could not be solved. %s", error)
            break
        gain = best.fit.schwarz(plain.level.variance) - trial.fit.schwarz(plain.level.variance)
        _log.info("local weights lower Schwarz's criterion by %.1f", gain)
        if gain < np.log(plain.level.m):
            break
        best = trial
    return best


def _with_probed_weights(search: Search, plain: Choice, box: Box) -> Choice:
    """The choice with local weights for an image or a volume, if one trial shows that they help."""
    with search.forgiving():
        names = _adaptable(search, box)
        if names and (found := probed_weights(plain.fits, plain.fit, plain.level.variance, names, box)):
            fits, fit, weights = found
            return replace(plain, fits=fits, fit=fit, local_weights=weights)
    return plain


def _with_noise_learned_again(search: Search, adapted: Choice, box: Box) -> Choice:
    """Penalties with local weights describe u better, and so tell more of the noise from the signal.

    If only a level is found, the first one stands: the weights came from the same data, which lowers it.
    """
    try:
        model = with_local_weights(search.model.near(adapted.fit.solution), adapted.local_weights)
        again = with_learned_noise(_first_choice(search, model, box), box)
    except (SelectionError, SolveError) as error:
        _log.info("the noise could not be learned again. %s", error)
        return adapted
    return adapted if again.noise.is_white else replace(again, local_weights=adapted.local_weights)


def _adaptable(search: Search, box: Box) -> list[str]:
    """The penalties that can take local weights. One that is not read gets a note."""
    model = search.model
    names = []
    for name in compress(model.names, box.low < box.high):
        try:
            sites(model.penalties[name], int(np.prod(model.shape)))
            names.append(name)
        except UnreadableError as error:
            search.notes.append(
                f"The penalty {name!r} has no local weights, as it holds {error}, which cvxtikh does not "
                "read. It was used as it is; adapt=False silences this note."
            )
    return names


def _adapted(search: Search, model: Model, last: Choice, names: list[str], box: Box) -> Choice:
    """The choice with local weights from the last one, whose eta and level it starts from."""
    eta = last.fit.solution.eta
    last.fits.model.solve(eta, tolerance=COARSE)
    weights = {
        name: local_weights(last.fits.model, name, last.fit.dof, last.local_weights.get(name))
        for name in names
    }
    fits = Fits(search.on(with_local_weights(model, weights)), eta)
    # The level is known, so the search for a pilot would be wasted.
    fits.pilot = fits.at(last.fit.log_eta) or fits.pilot
    return replace(chosen(fits, last.level, box), noise=last.noise, local_weights=weights)


def _selection(search: Search, choice: Choice, first: Choice, box: Box) -> Selection:
    # The criteria of different models cannot be compared, so only those of the chosen one are kept.
    own = {(*fit.solution.eta, fit.solution.fidelity) for fit in choice.fits}
    search.history[:] = [
        step if (*step.eta, step.phi) in own else replace(step, criterion=np.nan) for step in search.history
    ]
    eta = choice.fit.solution.eta
    # A cold start, as anyone who solves `refined` makes: where minimisers tie, a warm one may end elsewhere.
    choice.fits.model.reset()
    last = search.on(choice.fits.model)
    solution = last.final(eta, choice.fit.solution)
    search.notes += last.notes + box.notes(eta)
    noise = replace(choice.noise, level=float(np.sqrt(choice.level.variance)))
    if_white = None if noise.spectrum is None else white_fit(search.model, first.fit.solution, solution)
    return search.selection(
        solution, noise=noise, local_weights=choice.local_weights, if_white=if_white, **choice.level.fields
    )
