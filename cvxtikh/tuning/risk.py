"""The criterion of `choose`, and the search for its minimum:

    ||Ku - g||^2 / sigma^2 + 2.5 dof + 0.3 d log(gain) + 2 sum_i log(1 + 2 sigma^2 dof / (eta_i psi_i)).

The first two terms are a cautious estimate of the error in Ku (Mallows 1973, Stein 1981). That error hardly
feels the noise in the directions that K damps, which is why risk estimates now and then choose far too small
an eta. The third term charges for that noise: gain is the factor by which the variance of the data is passed
on to u. The last term is a soft form of the paper's balance: it objects to a penalty whose ``eta_i psi_i`` is
below the noise that the fit absorbs, and so keeps the search off the plateaus where a weight has no effect.

The constants were set on the development half of the suite in ``experiments/rules``.
"""

import logging
from itertools import compress

import numpy as np

from cvxtikh.tuning.box import Box
from cvxtikh.tuning.fits import DECADE, Fit, Fits
from cvxtikh.tuning.methods.pattern import both_ways, vertex

_log = logging.getLogger(__name__)

#: The weight of dof in the estimate of the error in Ku. The unbiased 2 now and then fits the noise.
_DOF_WEIGHT = 2.5
#: The weights of the other two terms. Without them the mean error on the suite grows by 13 % and 3 %.
_GAIN_WEIGHT = 0.3
_BALANCE_WEIGHT = 2
#: No penalty's logarithm counts for more than this above the least, so that one penalty may still win alone,
#: as l1 should for a few spikes. A penalty that is not read has no such cap, and is never switched off: the
#: degrees of freedom are then Monte Carlo estimates, whose error is as large as the capped term.
_MOST_IMBALANCE = 1.5
#: A fit that the penalties have flattened has no gain and no psi. They count as at least these shares of the
#: reference's gain and of the typical psi, which keeps the logarithms finite.
_LEAST_GAIN = 1e-6
_LEAST_PSI = 0.01
#: A penalty has little say below this share of the largest ``eta psi``. In the completion of a matrix, a
#: nuclear norm at a sixth of TV's term left twice the error that it did as the larger term.
_MINOR = 0.25

#: The search takes steps of these many decades; the error of u hardly changes over a shorter one.
_STEPS = (1, 0.5, 0.25)
#: A step must lower the criterion by this much; less is within its noise.
_LEAST_DECREASE = 0.1
#: A weight is switched off by lowering it so many decades.
_OFF = 7
#: The balance term puts a ridge before the valley of each penalty alone. Those valleys are not visited above
#: so many degrees of freedom, which dwarf the ridge.
_MOST_DOF = 200
#: For a large model, a step must lower the criterion by this much for each degree of freedom. Less would
#: change the error of u by under one per cent.
_LEAST_DECREASE_PER_DOF = 0.01


class Risk:
    """The criterion, as a function of a `Fit`, for noise of this variance.

    Attributes
    ----------
    d
        ``dof (1 - dof / m)`` at the fit so far that is best by Schwarz's criterion. It keeps the gain's
        term in proportion at any size.
    """

    def __init__(self, fits: Fits, variance: float) -> None:
        self._variance = variance
        self._phi_unit = fits.observations.phi_unit(variance)
        self._least_psi = _LEAST_PSI * fits.model.typical_penalties
        self._caps = np.where(fits.model.compiled.compilation.is_read, _MOST_IMBALANCE, np.inf)
        # The pilot may have followed the noise. A large model has too few other fits to choose from.
        candidates = [fits.pilot] if fits.is_large else [fits.pilot, *fits]
        self._reference = min(candidates, key=lambda fit: fit.schwarz(variance))
        self.d = self._reference.dof * (1 - self._reference.dof / fits.model.data_count)

    def __call__(self, fit: Fit) -> float:
        return float(
            fit.misfit / self._variance
            + _DOF_WEIGHT * fit.dof
            + _GAIN_WEIGHT * self.d * self._log_gain(fit)
            + _BALANCE_WEIGHT * self._imbalance(fit)
        )

    def _log_gain(self, fit: Fit) -> float:
        return np.log(fit.gain / self._reference.gain + _LEAST_GAIN) if self._reference.gain else 0.0

    def _imbalance(self, fit: Fit) -> float:
        eta_psi = fit.solution.eta * np.maximum(fit.solution.penalties, self._least_psi)
        logarithms = np.log1p(2 * self._phi_unit * fit.dof / eta_psi[eta_psi > 0])
        return np.minimum(logarithms, logarithms.min(initial=np.inf) + self._caps[eta_psi > 0]).sum()


def least_risk(fits: Fits, variance: float, box: Box) -> Fit:
    """The fit of least `Risk`: a pattern search from the best fit so far, then each penalty alone."""
    n = len(fits.model.names)
    risk = Risk(fits, variance)
    fits = _entered(fits, box, risk)
    start = min(fits, key=risk)
    if fits.is_large:
        mixed = _short_descent(fits, risk, start)
    else:
        mixed = fits.descend(risk, start, fits.patterns(_STEPS), _LEAST_DECREASE)
    if n > 1 and fits.start is None and mixed.dof < _MOST_DOF:
        for others in 1 - np.eye(n):
            can_be_off = fits.model.compiled.compilation.is_read[others > 0].all()
            if can_be_off and (alone := fits.at(mixed.log_eta - _OFF * DECADE * others)):
                fits.descend(risk, alone, fits.patterns(_STEPS, axes=False), _LEAST_DECREASE)
    for fit in fits:
        fits.search.record(fit.solution, risk(fit))
    best = min(fits, key=risk)
    _log.info("the risk is least, %.6g, with %.1f degrees of freedom", risk(best), best.dof)
    fits.search.notes += [note for note in _notes(fits, best, box) if note not in fits.search.notes]
    return best


def _notes(fits: Fits, fit: Fit, box: Box) -> list[str]:
    """One for each penalty that is not read and has little say, where the data leave part of u unseen."""
    model = fits.model
    if model.data_count >= np.prod(model.shape):
        return []
    terms = fit.solution.eta * np.maximum(fit.solution.penalties, _LEAST_PSI * model.typical_penalties)
    is_minor = ~model.compiled.compilation.is_read & (box.low < box.high) & (terms < _MINOR * terms.max())
    return [
        f"The penalty {name!r} has little say: its term is {share:.2g} times the largest. The weights were "
        "judged by the fit to the data, which are fewer than the unknowns, so what it does for the unseen "
        "part of u did not count. If u should obey it, raise its weight and lower the others with "
        "fixed=, and compare the results."
        for name, share in compress(zip(model.names, terms / (terms.max() or 1), strict=True), is_minor)
    ]


def _short_descent(fits: Fits, risk: Risk, start: Fit) -> Fit:
    """A descent in few solves, for a large model.

    With thousands of degrees of freedom the risk is smooth in log(eta). So steps of half a decade and a
    parabola do the work of a far finer search.
    """
    least_decrease = _LEAST_DECREASE_PER_DOF * start.dof
    axes = DECADE / 2 * np.eye(len(start.log_eta))
    together = axes.sum(axis=0)
    best = fits.descend(risk, start, [both_ways([together]), both_ways(axes)], least_decrease)
    best = min(best, fits.at(vertex(fits.over_log_eta(risk), best.log_eta, axes)) or best, key=risk)
    # Penalties can stand in for each other, so each weight is also raised while the others fall.
    exchanges = [[move] for move in 1.5 * axes - together] if len(axes) > 1 else []
    return fits.descend(risk, best, exchanges, least_decrease)


def _entered(fits: Fits, box: Box, risk: Risk) -> Fits:
    """The fits within the box, among them the nearest to the best so far that can be solved for."""
    inside = fits.within(box)
    if not any(inside.at(fit.log_eta) for fit in sorted(fits, key=risk)):
        raise fits.search.error(f"No weights within the limits could be solved for. {fits.search.failure}")
    return inside
