"""Learn the sizes, the outliers and the correlation of the noise, by a greedy search on their evidence."""

import logging
from collections.abc import Callable

from cvxtikh.results import Noise
from cvxtikh.rules.auto.evidence import Evidence
from cvxtikh.rules.auto.outliers import with_outliers
from cvxtikh.rules.auto.sample import Sample
from cvxtikh.rules.auto.sizes import with_sizes
from cvxtikh.rules.auto.spectrum import with_spectrum

_log = logging.getLogger(__name__)

#: A move learns one part of the noise afresh, given the others.
Move = Callable[[Evidence], Evidence]

#: The search makes at most so many moves, each of which must lower the cost by that much.
_MOVES = 8
_LEAST_DECREASE = 2
#: A move is repeated at most so many times, and only if the first has raised the cost by less than that.
_REPEATS = 6
_HOPELESS = 6
#: Noise with less than this share of the data's energy is the error of a solve.
_EXACT = 1e-16


def learn_noise(sample: Sample) -> Evidence:
    """The evidence for the noise that best explains the sample.

    The size of the noise in counts is known. Correlation is not sought in a bare residual, as the fit has
    absorbed its slow part.
    """
    moves: list[Move] = [with_outliers]
    if not sample.is_counts:
        moves.append(with_sizes)
    if sample.has_signal:
        moves.append(with_spectrum)
    best = Evidence(sample, Noise())
    if best.variance < _EXACT * sample.mean_square:
        return best
    last = None
    for _ in range(_MOVES):
        trials = {move: _repeated(move, best) for move in moves if move is not last}
        gains = {move: best.cost - trial.cost for move, trial in trials.items()}
        _log.debug("the moves gain %s", {move.__name__: round(gain, 1) for move, gain in gains.items()})
        if max(gains.values(), default=0) < _LEAST_DECREASE:
            break
        last = max(gains, key=gains.__getitem__)
        best = trials[last]
    return best


def _repeated(move: Move, evidence: Evidence) -> Evidence:
    """The move, made again while that pays: it takes the leverages as they are, and then changes them."""
    best = move(evidence)
    if move is with_outliers or best is evidence or best.cost > evidence.cost + _HOPELESS:
        return best
    for _ in range(_REPEATS if evidence.sample.has_signal else 0):
        trial = move(best)
        if trial.cost > best.cost - _LEAST_DECREASE:
            return trial if trial.cost < best.cost else best
        best = trial
    return best
