"""Learn the sizes, the outliers and the correlation of the noise, by a greedy search on their likelihood."""

from collections.abc import Callable

from cvxtikh.errors import InputError
from cvxtikh.inference.noise_free import is_noise_free
from cvxtikh.model import Model
from cvxtikh.results import Noise, Solution
from cvxtikh.tuning.fits import Fits, leaves_correlation
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood
from cvxtikh.tuning.noise.outliers import with_outliers
from cvxtikh.tuning.noise.sample import Sample
from cvxtikh.tuning.noise.sizes import with_sizes
from cvxtikh.tuning.noise.spectrum import with_spectrum

#: A move learns one part of the noise afresh, given the others.
Move = Callable[[NoiseLikelihood], NoiseLikelihood]

#: The noise is learned only from at least so many data.
_FEWEST = 8
#: The search makes at most so many moves, and repeats each at most as often. Every one must lower the cost by
#: that much.
_MOVES = 8
_LEAST_DECREASE = 2


def is_to_be_learned(noise: object) -> bool:
    """A rule's argument `noise`, checked."""
    if not isinstance(noise, str) or noise not in ("learn", "white"):
        raise InputError(
            f"noise must be 'learn' or 'white', not {noise!r:.60}. To give its level, use choose, or pass "
            "sigma to reml."
        )
    return noise == "learn"


def has_enough_data(model: Model) -> bool:
    """Whether there are enough data to learn the noise from."""
    return model.data_count >= _FEWEST


def shows_noise(fits: Fits, solution: Solution) -> bool:
    """Whether the noise can be learned near this solution.

    Noise-free data show none. An image has only its residual to learn from. If that is smooth, it is the
    misfit of K, and the brightest features would pass for outliers.
    """
    if not has_enough_data(fits.model) or is_noise_free(fits.model, solution):
        return False
    return not (fits.is_large and leaves_correlation(fits.observations, solution))


def learn_noise(sample: Sample, *, sizes: bool = True, correlation: bool = True) -> NoiseLikelihood:
    """The noise that best explains the sample, with its likelihood. Outliers are always sought.

    Counts are independent, and the size of their noise is known. Correlation is not sought in a bare
    residual either, as the fit has absorbed its slow part.
    """
    moves: list[Move] = [with_outliers]
    if sizes and not sample.is_counts:
        moves.append(with_sizes)
    if correlation and sample.has_signal and not sample.is_counts:
        moves.append(with_spectrum)
    best = NoiseLikelihood(sample, Noise())
    last = None
    for _ in range(_MOVES):
        trials = {move: _repeated(move, best) for move in moves if move is not last}
        gains = {move: best.cost - trial.cost for move, trial in trials.items()}
        if max(gains.values(), default=0) < _LEAST_DECREASE:
            break
        last = max(gains, key=gains.__getitem__)
        best = trials[last]
    return best


def _repeated(move: Move, likelihood: NoiseLikelihood) -> NoiseLikelihood:
    """The move, made again while that pays.

    Sizes and spectra are fitted to the residuals under the noise so far, and change those residuals in turn.
    """
    best = move(likelihood)
    if move is with_outliers or best is likelihood:
        return best
    for _ in range(_MOVES if likelihood.sample.has_signal else 0):
        trial = move(best)
        if trial.cost > best.cost - _LEAST_DECREASE:
            return trial if trial.cost < best.cost else best
        best = trial
    return best
