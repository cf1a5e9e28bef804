"""Scan each parameter's range by the score, with the weights chosen anew at every point.

J is the natural criterion for a shift, a rate or an amplitude, but not for a parameter that changes the
resolution of K. A narrower blur always lowers J, since u can make up for it at no cost in total variation.
The score sees that this takes more degrees of freedom. So a parameter is left for every solve to refine by J
if the score confirms the minimum of J. Otherwise it is held where the score puts it.
"""

import logging
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from cvxtikh.errors import SelectionError, SolveError
from cvxtikh.model import Model
from cvxtikh.nonlinear.definition import Calibration, first_values
from cvxtikh.nonlinear.gauss_newton import GaussNewton
from cvxtikh.nonlinear.maps import Parameters, described
from cvxtikh.nonlinear.parameters import Ranges, at_share
from cvxtikh.results import Array, Solution
from cvxtikh.tolerances import ACCUMULATED_ROUNDING
from cvxtikh.tuning.fits import LARGE_TOLERANCE, Fit, Fits
from cvxtikh.tuning.search import COARSE, Search

_log = logging.getLogger(__name__)

#: The points of a scan.
_POINTS = 17
#: From point to point, the weights move only while each step gains this much. On a plateau they would else
#: drift down to where solves are slow.
_LEAST_DECREASE = 1
#: A held parameter is scanned again between the neighbours of the points whose score is within this many
#: degrees of freedom of the least, for as long as that halves the span. The score of a sparse fit jumps by
#: about one from point to point.
_CLOSE = 3
#: That ends once the span is this share of the range.
_NARROWEST = 0.01
#: The points and the least span for a large model. Its score is smooth, its solves are slow, and beyond this
#: the bias of the score exceeds the step.
_COARSER = (7, 0.1)
#: The weights and the free parameters are refined in turn, at most so many times, until the weights change by
#: less than that factor.
_ROUNDS = 4
_NEARBY = 3.0


class Scannable(Protocol):
    """What the scan and the intervals need of a `NonlinearModel`."""

    ranges: Ranges
    data_count: int

    def solver_at(self, parameters: Parameters, after: Solution | None = None) -> GaussNewton: ...

    def holding(self, parameters: Parameters, after: Solution | None = None) -> Model: ...


class _Trial(NamedTuple):
    """The model at some parameters, and its fit of least score."""

    fits: Fits
    solution: Solution
    score: float


def scanned(model: Scannable, started: Parameters) -> Calibration:
    """The parameters that have no start, in turn. With several, each is scanned again after the others."""
    names = [name for name in model.ranges if name not in started]
    if not names:
        return Calibration(started)
    free = [*started]
    best = _refined(model, _first_trial(model, started), free)
    shares = np.linspace(0, 1, _POINTS)
    scans: dict[str, Array] = {}
    for name in names * min(len(names), 2):
        free = [other for other in free if other != name]
        scans.pop(name, None)
        trials = _along(model, best, name, shares)
        by_score = min(trials, key=lambda k: trials[k].score)
        best = _afresh(model, trials[by_score].solution) or trials[by_score]
        if (refined := _by_value(model, best, trials, by_score, [*free, name])) is not None:
            best = refined
            free.append(name)
        else:
            best, scans[name] = _narrowed(model, best, name, {shares[k]: trials[k].score for k in trials})
            best = _refined(model, best, free)
        _log.info("the scan of %s ends at %s", name, described(best.solution.parameters))
    return Calibration(best.solution.parameters, scans)


def _by_value(
    model: Scannable, best: _Trial, trials: dict[int, _Trial], by_score: int, names: list[str]
) -> _Trial | None:
    """The minimum of J near its least value in a scan; None if the score contradicts it."""
    by_value = min(trials, key=lambda k: _value(trials[k], best.solution.eta))
    if abs(by_value - by_score) <= 1:
        return _refined(model, best, names)
    if by_value in (0, _POINTS - 1):
        return None
    # The score's valley may be so narrow that it fell between two points.
    refined = _refined(model, trials[by_value], names)
    return refined if refined.score < best.score + np.log(model.data_count) else None


def _afresh(model: Scannable, solution: Solution) -> _Trial | None:
    return _trial(model, solution.parameters, solution, afresh=True)


def _first_trial(model: Scannable, started: Parameters) -> _Trial:
    middle = first_values(model.ranges, started)
    if (trial := _trial(model, middle, None, afresh=True)) is None:
        raise SelectionError(
            f"No weights could be solved for at {described(middle)}, in the middle of the ranges. Check the "
            "model with these values put in, and narrow the ranges."
        )
    return trial


def _trial(
    model: Scannable, parameters: Parameters, after: Solution | None, afresh: bool = False
) -> _Trial | None:
    """The weights are those of the pilot; unless `afresh`, they keep the ratios of the earlier solution."""
    search = Search(model.holding(parameters, after), "the scan of the parameters")
    with suppress(SelectionError):
        fits = Fits(search, None if after is None else after.eta)
        if afresh:
            pilot = fits.pilot
        elif after is None or (start := fits.at(np.log(after.eta))) is None:
            return None
        else:
            pilot = fits.descend(Fit.cautious_gcv, start, fits.patterns([0.5], axes=False), _LEAST_DECREASE)
        # The score alone would lead on to a fit that interpolates, where K is well conditioned.
        scores = {fit.observations.score(fit.solution, fit.dof): fit for fit in fits if fit.dof <= pilot.dof}
        return _Trial(fits, scores[min(scores)].solution, min(scores))
    return None


def _along(model: Scannable, start: _Trial, name: str, shares: Array) -> dict[int, _Trial]:
    """The trials that can be solved, by index. Each starts from its neighbour, outwards from `start`."""
    values = [at_share(model.ranges[name], share) for share in shares]
    nearest = int(np.argmin(np.abs(np.subtract(values, start.solution.parameters[name]))))
    trials = {}
    for side in (range(nearest, len(values)), range(nearest - 1, -1, -1)):
        last = start
        for k in side:
            if trial := _trial(model, {**start.solution.parameters, name: values[k]}, last.solution):
                last = trials[k] = trial
    return trials or {nearest: start}


def _value(trial: _Trial, eta: Array) -> float:
    solution = trial.fits.search.solve(eta, LARGE_TOLERANCE)
    return np.inf if solution is None else solution.value


def _narrowed(model: Scannable, best: _Trial, name: str, scores: dict[float, float]) -> tuple[_Trial, Array]:
    """Scan on around the least score, and take the mean under ``exp(-score / 2)``; with the scores."""
    count, narrowest = _COARSER if best.fits.is_large else (_POINTS, _NARROWEST)
    span = 1.0
    while True:
        shares, values = np.array(sorted(scores.items())).T
        close = np.flatnonzero(values <= values.min() + _CLOSE * np.log(model.data_count))
        low, high = shares[max(close[0] - 1, 0)], shares[min(close[-1] + 1, len(shares) - 1)]
        if not narrowest < high - low < span / 2 + ACCUMULATED_ROUNDING:
            break
        span = high - low
        finer = np.linspace(low, high, count)[1:-1]
        scores |= {finer[k]: trial.score for k, trial in _along(model, best, name, finer).items()}
    weights = np.exp((values.min() - values) / 2)
    ends = model.ranges[name]
    parameters = {**best.solution.parameters, name: at_share(ends, weights @ shares / weights.sum())}
    scan = np.array([[at_share(ends, share) for share in shares], values])
    return _trial(model, parameters, best.solution, afresh=True) or best, scan


def _refined(model: Scannable, best: _Trial, names: list[str]) -> _Trial:
    for _ in range(_ROUNDS if names else 0):
        eta = best.solution.eta
        solver = model.solver_at(best.solution.parameters, best.solution)
        try:
            solution = solver.solve(eta, COARSE, names)
        except SolveError as error:
            _log.info("the parameters stay at a point of the scan. %s", error)
            break
        best = _afresh(model, solution) or best
        if np.all((best.solution.eta <= _NEARBY * eta) & (eta <= _NEARBY * best.solution.eta)):
            break
    return best
