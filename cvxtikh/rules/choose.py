"""The rule that we recommend: minimise

    ||Ku - g||^2 / sigma^2  +  2.5 dof  +  d / 4 * log(gain).

The first two terms are a cautious estimate of the error in Ku. That error hardly feels the noise in the
directions that K damps, which is why risk estimates now and then choose far too small an eta. The last term
charges for that noise: gain is the factor by which the variance of the data is passed on to u. Its weight d is
the degrees of freedom of a first, balanced choice, which keeps the three terms in proportion at any size.
The constants were set on the development half of the suite in ``experiments/rules``.
"""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection
from cvxtikh.rules.discrepancy import along_ray
from cvxtikh.rules.landscape import DECADE, Fit, Landscape
from cvxtikh.rules.noise import explore, noise_level
from cvxtikh.rules.trail import Trail
from cvxtikh.search.pattern import pattern_search

K,C,MINGAIN,STEPS=2.5,0.25,0.1,(1,.5,.25)

def choose(model: Model, delta: float | None = None, *, sigma: float | None = None, progress: bool = False) -> Selection:
    """Choose eta by a risk estimate that also charges for the noise passed on to u.

    It minimises ``||Ku - g||^2 / sigma^2 + 2.5 dof + d / 4 * log(gain)``, with dof and gain from
    `Model.sensitivity`, and d the dof of a first choice. Two penalties take at most 150 inner solves.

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

        def cautious(fit: Fit) -> float:
            return fit.squares / variance + 4 * fit.dof

        if noise.given:
            explore(landscape)
        first = landscape.best(cautious)

        def risk(fit: Fit) -> float:
            spread = np.log(fit.gain / first.gain + 1e-6) if first.gain else 0.0
            return float(fit.squares / variance + K * fit.dof + C * first.dof * spread)

        steps, most = DECADE * np.array(STEPS), 45 + 15 * len(model.names)
        pattern_search(landscape.function(risk), landscape.best(risk).x, steps, max(MINGAIN, 1e-3 * first.dof), most)
        for fit in landscape.fits:
            trail.judge(fit.solution, risk(fit))
        best = landscape.best(risk)
        if noise.given:
            _check_attainable(landscape, best, noise.delta, exact=sigma is None)
        return trail.selection(trail.final(best.solution.eta, lambda _: risk(best)), **noise.fields)


def _check_attainable(landscape: Landscape, best: Fit, delta: float, exact: bool) -> None:
    """Raise if no eta attains delta, allowing for the chance variation of the norm of the noise."""
    model, squares = landscape.trail.model, [fit.squares for fit in landscape.fits]
    chance = 1 + 3 * np.sqrt(2 / model.data_count)
    too_small = min(squares) > delta**2 * (1 if exact else chance)
    if too_small or delta**2 > max(squares) * (1 if delta >= model.data_norm else chance):
        along_ray(landscape.trail, best.solution.eta, delta**2 / 2)
