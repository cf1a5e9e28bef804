"""Solutions with their degrees of freedom, each solved once: the noise estimate and the risk share them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from cvxtikh.inference.observations import LEAST_LEFT, observations_of
from cvxtikh.results import Array
from cvxtikh.tuning import costly
from cvxtikh.tuning.collapse import smoother_fit
from cvxtikh.tuning.fit import Fit
from cvxtikh.tuning.limits import Limits
from cvxtikh.tuning.methods.pattern import pattern_search
from cvxtikh.tuning.search import COARSE, Search

_log = logging.getLogger(__name__)

DECADE = np.log(10)
#: A descent makes at most so many trials for each weight that it moves; it seldom needs half of them.
_TRIALS = 25

#: The charge in the pilot's score, in units of m, that grows without bound as the fit comes to interpolate.
_INTERPOLATION_CHARGE = 0.05
#: The pilot's search takes steps of these many decades, while they lower its score by 2, as for one
#: parameter in AIC, or by this share of m, which is 1.5 % in sigma.
_PILOT_STEPS = (1, 0.5)
_LEAST_DECREASE = 2
_LEAST_DECREASE_PER_DATUM = 0.03
#: Beside a penalty that is tried alone, the others keep this share of ``eta psi``.
_MINOR_SHARE = 1e-4

#: The descent along the balance curve covers at most these decades, beyond which only rounding is left.
_DECADES = 18
#: It ends when the score has risen by this much, or has twice fallen by less than that.
_CLEAR_RISE = 30
_LEVEL = 0.01
#: The score is also level at first, while the penalties flatten u: until the misfit is down to this share of
#: the first, or dof is up to this share of m.
_BEGUN = 0.3
#: A penalty that has nearly vanished would push its own weight up without end. So the psi that is balanced
#: changes by at most this factor a decade, and stays above that share of its typical value.
_PSI_FACTOR = 3
_LEAST_PSI = 0.1
#: The pilot goes no further once correlated noise has changed u by this many times its size. The score would
#: lead on to weights so small that solves are slow or fail.
_SWAMPED = 2


class Fits:
    """The fits of one model, in the order in which they were made.

    Parameters
    ----------
    search
        It makes the solves.
    start
        Weights that are known to be about right. They spare the descent from the largest weights, and the
        trials of each penalty alone.
    """

    def __init__(self, search: Search, start: Array | None = None) -> None:
        self.search = search
        self.model = search.model
        self.limits = Limits(self.model)
        self.observations = observations_of(self.model)
        self.costly = self.model.line_up.solvers[0].has_slow_solves
        self.start = costly.first_guess(self.observations) if self.costly and start is None else start
        self._fits: dict[bytes, Fit | None] = {}

    def __iter__(self) -> Iterator[Fit]:
        made = [fit for fit in self._fits.values() if fit is not None]
        return (fit for fit in made if np.array_equal(self.limits.clip(fit.log_eta), fit.log_eta))

    def within(self, limits: Limits) -> "Fits":
        """A view of those fits that lie in a box. The fits that it makes are kept here too."""
        view = copy(self)
        view.limits = limits
        return view

    def at(self, log_eta: Array) -> Fit | None:
        """The fit at the nearest point within the limits; None where the solve fails."""
        log_eta = self.limits.clip(log_eta)
        # Adding zero turns -0.0 into 0.0.
        if (key := (np.round(log_eta, 6) + 0.0).tobytes()) not in self._fits:
            self._fits[key] = None
            tolerance = costly.TOLERANCE if self.costly else COARSE
            if solution := self.search.solve(self.limits.eta(log_eta), tolerance):
                with self.search.forgiving():
                    self._fits[key] = Fit(
                        log_eta, solution, *self.observations.sensitivity(solution), self.observations
                    )
        return self._fits[key]

    def descend(
        self,
        criterion: Callable[[Fit], float],
        start: Fit,
        decades: Sequence[float],
        least_decrease: float,
        diagonal: bool = False,
    ) -> Fit:
        """A `pattern_search` in log(eta), with steps of so many decades; or `costly.descend`."""

        def f(log_eta: Array) -> float:
            return np.inf if (fit := self.at(log_eta)) is None else criterion(fit)

        trials = _TRIALS * (1 if diagonal else len(start.log_eta))
        if self.costly and not diagonal:
            return self.at(costly.descend(f, start.log_eta, start.dof, trials)) or start
        steps = DECADE * np.array(decades)
        end = pattern_search(f, start.log_eta, steps, least_decrease, trials, diagonal, self.limits.clip)
        return self.at(end) or start

    @cached_property
    def pilot(self) -> Fit:
        """The fit that explains the data best for its degrees of freedom; it needs no noise level."""
        m = self.model.data_count
        started = self.at(np.log(self.start)) if self.start is not None and self.start.all() else None
        best = started or self._best_balanced_or_alone()
        if self._is_swamped(best):
            return best
        least_decrease = max(_LEAST_DECREASE, _LEAST_DECREASE_PER_DATUM * m)
        steps = _PILOT_STEPS[-1:] if self.costly else _PILOT_STEPS
        best = self.descend(self.score, best, steps, least_decrease, diagonal=self.costly)
        _log.info("the pilot fit has eta = %s and %.1f degrees of freedom", best.solution.eta, best.dof)
        return best

    def score(self, fit: Fit) -> float:
        """``m log(GCV) + dof + 0.05 m^2 / (m - dof)``: generalised cross-validation, made cautious."""
        m = self.model.data_count
        left = max(m - fit.dof, LEAST_LEFT)
        return float(m * np.log(fit.misfit / left**2) + fit.dof + _INTERPOLATION_CHARGE * m * m / left)

    def _is_swamped(self, fit: Fit) -> bool:
        return smoother_fit(self.model, fit, self, _SWAMPED) is not None

    def _best_balanced_or_alone(self) -> Fit:
        m = self.model.data_count
        n = len(self.model.names)
        if (best := self._best_balanced(np.ones(n))) is None:
            raise self.search.error(f"No weights could be solved for. {self.search.failure}")
        if n > 1 and m < np.prod(self.model.shape):
            # With fewer data than unknowns, one penalty may recover u where a balanced mix finds nothing. It
            # may also fit noise, so it has to win clearly.
            for alone in np.eye(n):
                rival = self._best_balanced(np.where(alone, 1, _MINOR_SHARE))
                if rival is not None and self.score(rival) < self.score(best) - m:
                    best = rival
        return best

    def _best_balanced(self, shares: Array) -> Fit | None:
        """The best fit down the curve where ``eta_i psi_i`` keep these ratios, a decade at a time."""
        model = self.model
        fits: list[Fit] = []
        psi = model.typical_penalties
        lowest = np.inf
        idle = 0
        for decade in range(1, _DECADES + 1):
            fit = self.at(np.log(shares * self.observations.largest / psi) - decade * DECADE)
            if fit is None:
                idle += bool(fits)
            else:
                fits.append(fit)
                score = self.score(fit)
                # A capped misfit also rises for a while before the best fit, as signal ceases to be outliers.
                is_past = score > lowest + _CLEAR_RISE and fit.misfit < min(fits, key=self.score).misfit
                if is_past or self._is_swamped(fit):
                    break
                begun = fit.misfit < _BEGUN * fits[0].misfit or fit.dof > _BEGUN * model.data_count
                idle = idle + begun if score > lowest - _LEVEL else 0
                lowest = min(lowest, score)
                least = np.maximum(psi / _PSI_FACTOR, _LEAST_PSI * model.typical_penalties)
                psi = np.clip(fit.solution.penalties, least, _PSI_FACTOR * psi)
            if idle == 2:
                break
        return min(fits, key=self.score, default=None)
