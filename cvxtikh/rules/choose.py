"""The rule that we recommend: minimise

    ||Ku - g||^2 / sigma^2 + 2.5 dof + 0.3 d log(gain) + 2 sum_i log(1 + 2 sigma^2 dof / (eta_i psi_i)).

The first two terms are a cautious estimate of the error in Ku. That error hardly feels the noise in the
directions that K damps, which is why risk estimates now and then choose far too small an eta. The third term
charges for that noise: gain is the factor by which the variance of the data is passed on to u. Its weight,
``d = dof (1 - dof / m)`` at a first choice, keeps the terms in proportion at any size. The last term is a
soft form of the paper's balance: it objects to any penalty that has less say than the noise, and so keeps
the search off the plateaus where a weight no longer matters. Each of its logarithms counts for at most 1.5
more than the least, so that one penalty may still win alone, as l1 should for a few spikes.

The constants were set on the development half of the suite in ``experiments/rules``.
"""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection
from cvxtikh.rules.discrepancy import along_ray
from cvxtikh.rules.landscape import Fit, Landscape
from cvxtikh.rules.noise import noise_level
from cvxtikh.rules.trail import Trail

#: The most by which a silent penalty's logarithm exceeds the least; and the decades that silence one.
_MOST_SILENCE, _SILENCED = 1.5, 7


def choose(
    model: Model, delta: float | None = None, *, sigma: float | None = None, progress: bool = False
) -> Selection:
    """Choose eta by a risk estimate that also charges for the noise passed on to u.

    The criterion is ``||Ku - g||^2 / sigma^2 + 2.5 dof``, plus a multiple of ``log(gain)`` and a soft form
    of the paper's balance; dof and gain are those of `Model.sensitivity`. Two penalties take about 50 inner
    solves, and at most 150.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated.
    progress
        Whether to show a progress bar.

    Raises
    ------
    SelectionError
        If the given level contradicts the data; the message gives the attainable bound.
    """
    with Trail(model, "choose", progress) as trail:
        landscape = Landscape(trail)
        noise = noise_level(landscape, delta, sigma)
        variance = noise.delta**2 / model.data_count
        first = min(
            [landscape.simplest, *landscape.fits], key=lambda fit: fit.squares / variance + 4 * fit.dof
        )
        d = first.dof * (1 - first.dof / model.data_count)

        def risk(fit: Fit) -> float:
            spread = np.log(fit.gain / first.gain + 1e-6) if first.gain else 0.0
            terms = fit.solution.eta * np.maximum(fit.solution.penalties, 0.01 * model.typical_penalties)
            silences = np.log1p(2 * variance * fit.dof / terms)
            silence = np.minimum(silences, silences.min() + _MOST_SILENCE).sum()
            return float(fit.squares / variance + 2.5 * fit.dof + 0.3 * d * spread + 2 * silence)

        n, steps, least_gain = len(model.names), (1, 0.5, 0.25), max(0.1, 1e-3 * d)
        mixed = landscape.descend(risk, min(landscape.fits, key=risk), steps, least_gain, 20 + 15 * n)
        # The last term walls off each penalty's own valley, unless dof dwarfs it. A fit that nearly
        # interpolates cannot tell the valleys apart.
        if n > 1 and mixed.dof < min(200, 0.8 * model.data_count):
            for others in 1 - np.eye(n):
                if alone := landscape.at(mixed.x - _SILENCED * np.log(10) * others):
                    landscape.descend(risk, alone, steps, least_gain, 10, diagonal=True)
        for fit in landscape.fits:
            trail.judge(fit.solution, risk(fit))
        best = min(landscape.fits, key=risk)
        if noise.given:
            _check_attainable(landscape, best, noise.delta, exact=sigma is None)
        return trail.selection(trail.final(best.solution.eta, lambda _: risk(best)), **noise.fields)


def _check_attainable(landscape: Landscape, best: Fit, delta: float, exact: bool) -> None:
    """Raise if no eta attains delta, allowing for the chance variation of the norm of the noise."""
    model, squares = landscape.trail.model, [fit.squares for fit in landscape.fits]
    chance = 1 + 3 * np.sqrt(2 / model.data_count)
    too_small = min(squares) > delta**2 * (1 if exact else chance)
    if too_small or delta**2 > max(squares) * (1 if delta >= model.data_norm else chance):
        trail, count = landscape.trail, len(landscape.trail.history)
        along_ray(trail, best.solution.eta, delta**2 / 2)
        trail.forget_criteria(count)
