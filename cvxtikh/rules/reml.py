"""Maximise the restricted likelihood by the Fellner-Schall fixed point (Wood and Fasiolo 2017)."""

import math
from dataclasses import replace
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from cvxtikh.inference.marginal import Balance, balance_at
from cvxtikh.model import Model
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Array, Noise, Selection, Solution
from cvxtikh.tolerances import ACCUMULATED_ROUNDING
from cvxtikh.tuning.box import Bounds, Box, Fixed
from cvxtikh.tuning.fits import DECADE, LARGE_TOLERANCE, Fits
from cvxtikh.tuning.noise.learning import has_enough_data, is_to_be_learned, learn_noise, shows_noise
from cvxtikh.tuning.noise.sample import samples_near
from cvxtikh.tuning.noise_level import Level, noise_level
from cvxtikh.tuning.search import COARSE, Search

#: At the start, the penalties of a crude reconstruction add up to this share of the data's energy.
_START = 1e-5
#: No weight goes further than this from its start; beyond, only rounding is left.
_RANGE = 20 * DECADE
#: The iteration ends when no weight moves by this share; or by that one, if the traces are random estimates.
_TOLERANCE = 3e-3
_ROUGH_TOLERANCE = 0.05
_MOST_SOLVES = 100
#: A weight has run to zero or infinity once both sides of its equation have fallen below this: going on could
#: not add that much to the logarithm of the likelihood. Large models stop sooner, at the second level, since
#: weights that are far apart slow their solves.
_SPENT = 0.01
_ROUGHLY_SPENT = 1.0
#: Added to the sides of an equation, twice on the left, so that a weight falls if bounds hold all its rows.
_EMPTY = 1e-12
#: Beyond this share of m in degrees of freedom, the likelihood is heading for no noise at all. Parabolas that
#: are made at the fit adapt to the noise, and so lead there from a smaller share on.
_MOST_DOF = 0.999
_MOST_DOF_OF_PARABOLAS = 0.6

#: A step is at most this long, and its gain over the plain fixed point at most triples, and is at least half.
_LONGEST_STEP = 2 * DECADE
_GAIN_GROWTH = 3
_LEAST_GAIN = 0.5
#: A weight that turns back has its longest step halved, and regains it by this factor a step.
_RECOVERY = 1.2

#: The noise is learned at most so many times, each near the fit under the last, until the outliers stay and
#: no size changes by this factor. Weights that are off by less cost under 2 % of the accuracy.
_MOST_ROUNDS = 4
_SAME_SIZE = 1.2


class _Stage(NamedTuple):
    """Where the iteration ends for one model of the noise."""

    fits: Fits
    solution: Solution
    level: Level
    noise: Noise


#: The words of the note for a weight that has no finite best value.
TO_INFINITY = "infinity: the data show no sign of what is penalised"


def reml(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    noise: Literal["learn", "white"] = "white",
    fixed: Fixed | None = None,
    bounds: Bounds | None = None,
    progress: bool = False,
) -> Selection:
    """Choose the eta that maximises the restricted likelihood, in few solves for any number of weights.

    The penalties are read as a Gaussian prior ``exp(-eta . psi / sigma^2)``. The likelihood is greatest at::

        2 eta_i psi_i = sigma^2 dof_i,        sigma^2 = ||Ku - g||^2 / (m - dof)

    where dof_i is the penalty's share of the degrees of freedom. That is exact for quadratic penalties, which
    may overlap. Any other enters by a parabola for each of its rows, and tends to get too small a weight.
    Constraints that are active at the fit count as equalities. Large models get seeded estimates of dof_i.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated with the weights. For
        counts, sigma^2 is the ratio of the variance to the mean.
    noise
        ``"learn"`` also looks for outliers and for uneven noise, as `auto` does, but not for correlation. For
        counts it looks only for outliers. `Selection.noise` says what was learned.
    fixed, bounds
        Weights to hold or to bound, by name, as in `choose`.
    progress
        Whether to show a progress bar.

    Raises
    ------
    InputError
        If the fast solvers cannot read the model, or its fidelity stands for no known noise.
    """
    learns = is_to_be_learned(noise)
    options = {"delta": delta, "sigma": sigma, "noise": noise}
    with Search(model, "reml", progress, **options, fixed=fixed, bounds=bounds) as search:
        box = Box(model, fixed, bounds)
        known = None if delta is None and sigma is None else noise_level(Fits(search), delta, sigma)
        last = _learned(search, box, known) if learns else _under(Noise(), search, box, known)
        solution = last.fits.search.final(last.solution.eta, last.solution)
        search.notes += last.fits.search.notes + box.notes(solution.eta)
        fields = last.level.fields
        if learns:
            fields |= {
                "noise": replace(last.noise, level=math.sqrt(last.level.variance)),
                "local_weights": {},
            }
        return search.selection(solution, **fields)


def _learned(search: Search, box: Box, known: Level | None) -> _Stage:
    """Learn the noise and the weights in turn.

    The first fit leaves out the first and the last datum. No neighbour on the other side holds a fit back
    from them, so it would follow a spoilt one, and then the sound data beside it would look wrong.
    """
    model = search.model
    if not has_enough_data(model):
        return _under(Noise(), search, box, known)
    used = np.arange(model.g.size) if model.weights is None else np.flatnonzero(model.weights)
    stage = _under(Noise(outliers=used[[0, -1]]), search, box, known)
    for _ in range(_MOST_ROUNDS):
        noise = Noise()
        if shows_noise(stage.fits, stage.solution):
            phi_unit = stage.fits.observations.phi_unit(stage.level.variance)
            sample = next(samples_near(model, stage.solution, phi_unit, stage.fits.model))
            noise = learn_noise(sample, correlation=False).noise
        if _are_alike(noise, stage.noise):
            break
        stage = _under(noise, search, box, known, stage)
        if noise.is_white:
            break
    return stage


def _are_alike(noise: Noise, other: Noise) -> bool:
    first, second = (1.0 if each.sizes is None else each.sizes for each in (noise, other))
    change = np.abs(np.log(first / second)).max()
    return np.array_equal(noise.outliers, other.outliers) and bool(change < np.log(_SAME_SIZE))


def _under(noise: Noise, search: Search, box: Box, known: Level | None, last: _Stage | None = None) -> _Stage:
    """The iteration for the model in which this noise is white, from where the last one ended."""
    search.forget_criteria()
    model = with_noise(search.model if last is None else search.model.near(last.solution), noise)
    if known and not noise.is_white:
        known = Level(math.sqrt(known.variance * model.data_count), model.data_count, given=True)
    fits = Fits(search.on(model), None if last is None else last.solution.eta)
    return _Stage(fits, *_fixed_point(fits, box, known), noise)


def _fixed_point(fits: Fits, box: Box, known: Level | None) -> tuple[Solution, Level]:
    """The solution and the noise at which the iteration ends. What is amiss there goes into the notes."""
    search, model = fits.search, fits.model
    m = model.data_count
    start = _START * fits.observations.largest / (len(model.names) * model.typical_penalties)
    with np.errstate(divide="ignore"):
        steps = _Steps(box.clip(np.log(start if fits.start is None else fits.start)), box)
    variance = known.variance if known else 0.0
    rounding = (ACCUMULATED_ROUNDING * model.data_norm) ** 2 / m
    for _ in range(_MOST_SOLVES):
        balance = None
        if solution := search.solve(box.eta(steps.log_eta), LARGE_TOLERANCE if fits.is_large else COARSE):
            last = solution
            variance = variance or max(fits.observations.variance(solution, 0), rounding)
            if search.suits_all_weights(solution):
                break
            with search.forgiving():
                balance = balance_at(model, solution, variance, is_known=known is not None)
        if solution is None or balance is None:
            if steps.retreat():
                continue
            raise search.error(f"The likelihood rises towards weights that fail. {search.failure}")
        variance = balance.variance
        step = steps.advance(balance)
        search.record(solution, steps.distance)
        most_dof = m * (_MOST_DOF if balance.is_quadratic else _MOST_DOF_OF_PARABOLAS)
        if not known and balance.dof > most_dof and step.sum() < 0:
            search.notes.append(
                "The fit follows so many of the data that the likelihood cannot tell the noise from the "
                "signal, so its level was estimated as in choose. Give the level if you know it."
            )
            search.forget_criteria()
            return _fixed_point(fits, box, noise_level(Fits(search, last.eta)))
        if np.abs(step).max() < (_TOLERANCE if balance.is_exact else _ROUGH_TOLERANCE):
            search.notes += steps.notes(model.names)
            break
    else:
        search.notes.append(
            f"The weights had not settled after {_MOST_SOLVES} solves, so they may not maximise the "
            "likelihood. Fix or drop a penalty that does the work of another, or use choose."
        )
    return last, known or Level(float(np.sqrt(m * variance)), m, given=False)


class _Steps:
    """The fixed point ``eta_i <- eta_i expected_i / observed_i``, with a secant for each log(eta_i).

    The plain steps crawl where the likelihood is flat, and go back and forth where a constraint comes and
    goes. So each weight has a gain, which is the inverse of its secant's slope, and a longest step.
    """

    def __init__(self, start: Array, box: Box) -> None:
        self._box = box
        self.log_eta = self._start = start
        self._gain = np.ones(len(start))
        self._longest = np.full(len(start), _LONGEST_STEP)
        self._step, self._plain, self._size = np.zeros((3, len(start)))
        self._spent = np.zeros(len(start), bool)
        self.distance = np.inf

    def advance(self, balance: Balance) -> Array:
        """Move on from the weights that have this balance, and return the step."""
        plain = np.log((balance.expected + _EMPTY) / (balance.observed + 2 * _EMPTY))
        size = np.maximum(balance.expected, balance.observed)
        moved = self._step != 0
        slope = np.divide(self._plain - plain, self._step, out=1 / self._gain, where=moved)
        gain = np.maximum(1 / np.maximum(slope, 1 / (_GAIN_GROWTH * self._gain)), _LEAST_GAIN)
        regained = np.minimum(_RECOVERY * self._longest, _LONGEST_STEP)
        self._longest = np.where(plain * self._step < 0, self._longest / 2, regained)
        self._gain = np.minimum(gain, np.maximum(self._longest / (np.abs(plain) + _EMPTY), 1))
        # Both sides are small at a start that is far off too, but there they grow with each step.
        is_fading = np.where(moved, size < self._size, self._spent) & (plain * self._plain > 0)
        at_end = (np.abs(self._from(self._start)) >= _RANGE) & (plain * self._from(self._start) > 0)
        self._spent = (is_fading & (size < (_SPENT if balance.is_exact else _ROUGHLY_SPENT))) | at_end
        step = np.clip(self._gain * plain, -self._longest, self._longest) * ~self._spent
        last, self.log_eta = self.log_eta, self._box.clip(self.log_eta + step)
        self._step, self._plain, self._size = self._from(last), plain, size
        self.distance = float(np.abs(plain[self._step != 0]).max(initial=0))
        return self._step

    def retreat(self) -> bool:
        """After a failure, take back half of the step, or raise the start; False if that is in vain."""
        if not self._plain.any():
            self.log_eta = self._box.clip(self.log_eta + _LONGEST_STEP)
            self._longest /= 2
            return bool(self._longest.max() > _ROUGH_TOLERANCE)
        self._step = self._step / 2
        self.log_eta = self.log_eta - self._step
        self._longest = np.minimum(self._longest, np.abs(self._step).max() / 2)
        return bool(np.abs(self._step).max() > _ROUGH_TOLERANCE)

    def notes(self, names: tuple[str, ...]) -> list[str]:
        """One for the weights that have run to infinity, and one for those that have run to zero."""
        spent = self._spent & (self._box.low < self._box.high)
        ends = {
            TO_INFINITY: spent & (self._plain > 0),
            "zero: the data are explained as well without the penalty": spent & (self._plain < 0),
        }
        return [
            f"For {', '.join(map(repr, compress(names, which)))} the weight runs to {end}. It was stopped "
            "where the likelihood no longer changes; fix it to silence this note."
            for end, which in ends.items()
            if which.any()
        ]

    def _from(self, log_eta: Array) -> Array:
        """The way from there to the present weights; zero for a weight that is fixed at zero."""
        return np.subtract(self.log_eta, log_eta, out=np.zeros(len(log_eta)), where=np.isfinite(log_eta))
