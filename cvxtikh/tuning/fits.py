"""Solutions with their degrees of freedom, each solved once: the noise estimate and the risk share them."""

import logging
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxtikh.inference.observations import LEAST_LEFT, Observations, observations_of
from cvxtikh.results import Array, Solution
from cvxtikh.tuning.box import Box
from cvxtikh.tuning.first_guess import first_guess
from cvxtikh.tuning.methods.pattern import Pattern, both_ways, pattern_search
from cvxtikh.tuning.search import COARSE, Search

_log = logging.getLogger(__name__)

DECADE = np.log(10)
#: The relative error in u at which the solves of a large model stop. The criteria are sums over all of u,
#: which such an error hardly changes.
LARGE_TOLERANCE = 3e-3
#: A descent makes at most so many trials for each weight; it seldom needs half of them.
_TRIALS = 25

#: The charge in the cautious GCV, in units of m, that grows without bound as the fit comes to interpolate.
_INTERPOLATION_CHARGE = 0.05
#: The search for the pilot takes steps of these many decades, while they lower the cautious GCV by 2, as for
#: one parameter in AIC, and by this share of m, which is 1.5 % in sigma.
_PILOT_STEPS = (1, 0.5)
_LEAST_DECREASE = 2
_LEAST_DECREASE_PER_DATUM = 0.03
#: Beside a penalty that is tried alone, the others keep this share of ``eta psi``.
_MINOR_SHARE = 1e-4

#: The descent along the balance curve covers at most these decades, beyond which only rounding is left.
_DECADES = 18
#: It ends when the cautious GCV has risen by this much, or has twice fallen by less than that.
_CLEAR_RISE = 30
_LEVEL = 0.01
#: At the largest weights the criterion is level too, since the penalties flatten u. So level steps count only
#: once the misfit is down to this share of the first, or dof is up to this share of m.
_BEGUN = 0.3
#: A penalty that has nearly vanished would push its own weight up without end. So the psi that is balanced
#: changes by at most this factor a decade, and stays above that share of its typical value.
_PSI_FACTOR = 3
_LEAST_PSI = 0.1

#: A fit has followed correlated noise if a smoother one beats it by this much in -2 log(likelihood).
_MARGIN = 20
#: Such noise has done harm if it has changed u by this share. The search for the pilot ends once it has
#: changed u by that multiple, since the solves at still smaller weights are slow or fail. Spikes that emerge
#: from a smooth fit change it by a smaller multiple.
_HARMFUL = 0.2
_SWAMPED = 20
#: Amplified noise oscillates: its sum is below this share of the sum of its moduli. Missed signal does not.
_OSCILLATING = 0.25
#: A residual is correlated if its neighbours correlate by this much, in lines of at least so many data. In
#: shorter lines, chance alone brings such a correlation.
_CORRELATED = 0.6
_SHORTEST = 20


@dataclass(frozen=True)
class Fit:
    """The solution at ``exp(log_eta)``, the fields of its `Sensitivity`, and the kind of its data."""

    log_eta: Array
    solution: Solution
    dof: float
    gain: float
    observations: Observations

    @cached_property
    def misfit(self) -> float:
        """``||Ku - g||^2``, or what takes its place for another fidelity."""
        return self.observations.misfit(self.solution, self.dof)

    @cached_property
    def variance(self) -> float:
        """The variance of the noise, if this fit is right."""
        return self.observations.variance(self.solution, self.dof)

    @property
    def charge(self) -> float:
        """``dof log m``: what the fit's complexity costs wherever models are compared (Schwarz 1978)."""
        return float(self.dof * np.log(self.observations.model.data_count))

    def schwarz(self, variance: float) -> float:
        """Schwarz's criterion for noise of a known variance: ``misfit / sigma^2 + dof log m``."""
        return self.misfit / variance + self.charge

    def cautious_gcv(self) -> float:
        """``m log(GCV) + dof + 0.05 m^2 / (m - dof)``: a criterion that needs no noise level."""
        m = self.observations.model.data_count
        left = max(m - self.dof, LEAST_LEFT)
        return float(m * np.log(self.misfit / left**2) + self.dof + _INTERPOLATION_CHARGE * m * m / left)


class Fits:
    """The fits of one model, in the order in which they were made.

    Parameters
    ----------
    search
        It makes the solves.
    start
        Weights that are known to be about right. They spare the descent from the largest weights, and the
        trials of each penalty alone.

    Attributes
    ----------
    is_large
        Whether a solve takes seconds, as for an image or a volume, so that a search must make few.
    """

    def __init__(self, search: Search, start: Array | None = None) -> None:
        self.search = search
        self.model = search.model
        self.box = Box(self.model)
        self.observations = observations_of(self.model)
        self.observations.require_noise_model()
        self.is_large = self.model.line_up.solvers[0].has_slow_solves
        self.start = first_guess(self.observations) if self.is_large and start is None else start
        self._fits: dict[bytes, Fit | None] = {}

    def __iter__(self) -> Iterator[Fit]:
        made = [fit for fit in self._fits.values() if fit is not None]
        return (fit for fit in made if np.array_equal(self.box.clip(fit.log_eta), fit.log_eta))

    def within(self, box: Box) -> "Fits":
        """A view of those fits that lie in a box. The fits that it makes are kept here too."""
        view = copy(self)
        view.box = box
        return view

    def at(self, log_eta: Array) -> Fit | None:
        """The fit at the nearest point of the box; None where the solve fails."""
        log_eta = self.box.clip(log_eta)
        # Adding zero turns -0.0 into 0.0.
        if (key := (np.round(log_eta, 6) + 0.0).tobytes()) not in self._fits:
            self._fits[key] = None
            tolerance = LARGE_TOLERANCE if self.is_large else COARSE
            if solution := self.search.solve(self.box.eta(log_eta), tolerance):
                with self.search.forgiving():
                    dof, gain = self.observations.sensitivity(solution)
                    self._fits[key] = Fit(log_eta, solution, dof, gain, self.observations)
        return self._fits[key]

    def over_log_eta(self, criterion: Callable[[Fit], float]) -> Callable[[Array], float]:
        """A criterion of fits as a function of log(eta), which is infinite where the solve fails."""
        return lambda log_eta: np.inf if (fit := self.at(log_eta)) is None else criterion(fit)

    def descend(
        self,
        criterion: Callable[[Fit], float],
        start: Fit,
        patterns: Iterable[Pattern],
        least_decrease: float,
    ) -> Fit:
        """The fit at which a `pattern_search` in log(eta) ends."""
        f = self.over_log_eta(criterion)
        trials = _TRIALS * len(start.log_eta)
        return (
            self.at(pattern_search(f, start.log_eta, patterns, least_decrease, trials, self.box.clip))
            or start
        )

    def patterns(self, decades: Iterable[float], *, axes: bool = True) -> list[Pattern]:
        """Steps of so many decades: of all weights together, and with `axes` of each weight alone."""
        n = len(self.model.names)
        directions = np.vstack([np.ones(n), np.eye(n)]) if axes and n > 1 else np.ones((1, n))
        return [both_ways(length * DECADE * directions) for length in decades]

    @cached_property
    def pilot(self) -> Fit:
        """The fit of least `Fit.cautious_gcv`, from which the noise is estimated."""
        started = self.at(np.log(self.start)) if self.start is not None and self.start.all() else None
        best = started or self._best_balanced_or_alone()
        if not self._is_swamped(best):
            steps = _PILOT_STEPS[-1:] if self.is_large else _PILOT_STEPS
            least_decrease = max(_LEAST_DECREASE, _LEAST_DECREASE_PER_DATUM * self.model.data_count)
            best = self.descend(
                Fit.cautious_gcv, best, self.patterns(steps, axes=not self.is_large), least_decrease
            )
        _log.info("the pilot fit has eta = %s and %.1f degrees of freedom", best.solution.eta, best.dof)
        return best

    def smoother_than(self, rough: Fit, change: float = _HARMFUL) -> Fit | None:
        """The fit that leaves as correlated noise what `rough` follows, if their u differ by this share.

        Filtered or interpolated noise lacks the high frequencies from which cross-validation judges the
        level, so the pilot follows it to ever smaller weights. The marginal likelihood resists that
        (Krivobokova and Kauermann 2007), since it charges each degree of freedom for the growth of u that it
        needs. Between two fits that charge is about ``mean(dof) log(gain / gain')``; here it is doubled.
        A fit with less than one degree of freedom is no rival: as u vanishes, that charge has no bound.
        """

        def advantage(fit: Fit) -> float:
            charge = (fit.dof + rough.dof) * np.log(rough.gain / fit.gain)
            return charge - self.model.data_count * np.log(fit.variance / rough.variance)

        def differs_by_noise(fit: Fit) -> bool:
            difference = rough.solution.u - fit.solution.u
            is_large = np.linalg.norm(difference) > change * np.linalg.norm(fit.solution.u)
            return bool(is_large and abs(difference.sum()) < _OSCILLATING * np.abs(difference).sum())

        rivals = [
            fit
            for fit in self
            if 1 <= fit.dof <= rough.dof
            and 0 < fit.gain < rough.gain
            and advantage(fit) > _MARGIN
            and differs_by_noise(fit)
            and leaves_correlation(self.observations, fit.solution)
        ]
        return max(rivals, key=advantage, default=None)

    def _is_swamped(self, fit: Fit) -> bool:
        return self.smoother_than(fit, _SWAMPED) is not None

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
                if rival is not None and rival.cautious_gcv() < best.cautious_gcv() - m:
                    best = rival
        return best

    def _best_balanced(self, shares: Array) -> Fit | None:
        """The best fit down the curve where ``eta_i psi_i`` keep these ratios, a decade at a time."""
        model = self.model
        psi = model.typical_penalties
        first = best = None
        idle = 0
        for decade in range(1, _DECADES + 1):
            fit = self.at(np.log(shares * self.observations.largest / psi) - decade * DECADE)
            if fit is None:
                idle += best is not None
            else:
                first = first or fit
                rise = -np.inf if best is None else fit.cautious_gcv() - best.cautious_gcv()
                best = min(best or fit, fit, key=Fit.cautious_gcv)
                # A capped misfit also rises for a while before the best fit, as signal ceases to be outliers.
                if (rise > _CLEAR_RISE and fit.misfit < best.misfit) or self._is_swamped(fit):
                    break
                begun = fit.misfit < _BEGUN * first.misfit or fit.dof > _BEGUN * model.data_count
                idle = idle + begun if rise > -_LEVEL else 0
                least = np.maximum(psi / _PSI_FACTOR, _LEAST_PSI * model.typical_penalties)
                psi = np.clip(fit.solution.penalties, least, _PSI_FACTOR * psi)
            if idle == 2:
                break
        return best


def leaves_correlation(observations: Observations, solution: Solution) -> bool:
    """Whether neighbours in the residual correlate strongly, along any axis of the data."""
    residual = observations.residual(solution)
    shape = observations.model.g.shape
    # Complex data are two real arrays.
    parts = residual.reshape(-1, *shape)
    lines = [np.moveaxis(parts, axis, 0) for axis, length in enumerate(shape, 1) if length >= _SHORTEST]
    return any(np.sum(line[1:] * line[:-1]) > _CORRELATED * (residual @ residual) for line in lines)
