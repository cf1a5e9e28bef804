"""Learn the sizes, the outliers and the correlation of the noise, by a greedy search on their likelihood."""

from collections.abc import Callable

from cvxtikh.results import Noise
from cvxtikh.rules.auto.noise_likelihood import NoiseLikelihood
from cvxtikh.rules.auto.outliers import with_outliers
from cvxtikh.rules.auto.sample import Sample
from cvxtikh.rules.auto.sizes import with_sizes
from cvxtikh.rules.auto.spectrum import with_spectrum

#: A move learns one part of the noise afresh, given the others.
Move = Callable[[NoiseLikelihood], NoiseLikelihood]

#: The search makes at most so many moves, and repeats each at most as often. Every one must lower the cost by
#: that much.
_MOVES = 8
_LEAST_DECREASE = 2
#: A residual with less than this share of the data's energy is the error of a solve: the data are exact.
_EXACT = 1e-16


def learn_noise(sample: Sample) -> NoiseLikelihood:
    """The noise that best explains the sample, with its likelihood.

    The size of the noise in counts is known. Correlation is not sought in a bare residual, as the fit has
    absorbed its slow part.
    """
    moves: list[Move] = [with_outliers]
    if not sample.is_counts:
        moves.append(with_sizes)
    if sample.has_signal:
        moves.append(with_spectrum)
    best = NoiseLikelihood(sample, Noise())
    if best.variance < _EXACT * sample.mean_square:
        return best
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
