"""How few modes a spectrum can have and still fit the data.

Once its summits and valleys are fixed, a spectrum with k modes falls into 2k monotone pieces, and each piece
is a non-negative sum of steps that rise towards its summit. The best such spectrum is then a non-negative
least-squares fit, and only the turning points have to be searched for.
"""

from itertools import pairwise

import numpy as np
from scipy import optimize

from cvxtikh.assess.least_squares import FreeColumns, NonNegative
from cvxtikh.assess.likelihood import REACH, Likelihood
from cvxtikh.results import Array

#: A mode is required if chi-square rises without it by more than chance allows, at this level, for its three
#: parameters: position, area and width.
_LEVEL = 0.99
_PARAMETERS = 3
#: The search first moves a turning point by this share of the grid, and then by ever shorter steps.
_LONGEST_STEP = 1 / 8
#: A move of a turning point must lower chi-square by this much.
_LEAST_GAIN = 0.05

#: The first index of each piece but the first: a summit, a valley, ..., a summit.
Turns = tuple[int, ...]


class Shapes:
    """The least chi-square of spectra that turn at given points.

    Parameters
    ----------
    on_grid
        The entries of u that make the spectrum; the others are free.
    floor
        The least value of the spectrum; it may be minus infinity.
    """

    def __init__(self, likelihood: Likelihood, on_grid: slice, floor: float) -> None:
        self.allowance = likelihood.allowance(_LEVEL, _PARAMETERS)
        R = likelihood.R[:, on_grid]
        self.size = R.shape[1]
        flat = R.sum(axis=1)
        others = np.delete(likelihood.R, on_grid, axis=1)
        h = likelihood.h - floor * flat if np.isfinite(floor) else likelihood.h
        free = FreeColumns(others if np.isfinite(floor) else np.c_[others, flat], REACH * likelihood.size)
        self._sums = np.pad(free.remainder(R).cumsum(axis=1), ((0, 0), (1, 0)))
        self._h = free.remainder(h)
        self._known: dict[Turns, float] = {}

    def misfit(self, turns: Turns) -> float:
        if turns not in self._known:
            index = np.arange(self.size)
            edges = np.array([0, *turns, self.size])
            piece = np.searchsorted(turns, index, side="right")
            rising = piece % 2 == 0
            starts = np.where(rising, index, edges[piece])
            ends = np.where(rising, edges[piece + 1], index + 1)
            steps = self._sums[:, ends] - self._sums[:, starts]
            self._known[turns] = float(np.sum(NonNegative(steps).residual(self._h) ** 2))
        return self._known[turns]

    @property
    def misfit_of_none(self) -> float:
        """That with no mode at all."""
        return float(self._h @ self._h)

    def improved(self, turns: Turns, movable: range) -> Turns:
        """A pattern search that moves some of the turning points, one at a time."""
        step = max(int(_LONGEST_STEP * self.size), 1)
        while step:
            start = turns
            for k in movable:
                edges = (0, *turns, self.size)
                for place in (max(turns[k] - step, edges[k]), min(turns[k] + step, edges[k + 2])):
                    trial = (*turns[:k], place, *turns[k + 1 :])
                    if self.misfit(trial) < self.misfit(turns) - _LEAST_GAIN:
                        turns = trial
                        break
            if turns == start:
                step //= 2
        return turns

    def without(self, turns: Turns, mode: int, search: bool) -> Turns:
        """Turning points with one mode fewer; with `search`, its neighbours move to take its place."""
        summit = 2 * mode
        # The mode is merged into its left neighbour, or into its right one.
        starts = [turns[:k] + turns[k + 2 :] for k in (summit - 1, summit) if 0 <= k < len(turns) - 1]
        near = range(max(summit - 2, 0), min(summit + 1, len(turns) - 2)) if search else range(0)
        return min((self.improved(start, near) for start in starts), key=self.misfit)


def required(shapes: Shapes, u: Array, labels: Array) -> Array:
    """Which of the peaks of u the data require; `labels` numbers them along u, and is -1 between them."""
    # A row for each peak, which holds that peak alone.
    alone = np.array([np.where(labels == peak, u, 0) for peak in range(labels.max() + 1)])
    places = [np.flatnonzero(labels == peak) for peak in range(len(alone))]
    points = np.empty(2 * len(alone) - 1, int)
    points[::2] = alone.argmax(axis=1)
    points[1::2] = [(left[-1] + right[0] + 1) // 2 for left, right in pairwise(places)]
    turns = tuple(points.tolist())
    kept = list(range(len(alone)))
    # A first pass moves no turning point. It removes most false peaks, which makes the second pass cheap.
    for search in (False, True):
        if search and len(kept) > 1:
            turns = shapes.improved(turns, range(len(turns)))
        for peak in np.argsort(alone.sum(axis=1)):
            if peak in kept and len(kept) > 1:
                fewer = shapes.without(turns, kept.index(peak), search)
                if shapes.misfit(fewer) <= shapes.misfit(turns) + shapes.allowance:
                    turns = fewer
                    kept.remove(peak)
    if len(kept) == 1 and shapes.misfit_of_none <= shapes.misfit(turns) + shapes.allowance:
        return np.zeros(len(alone), bool)
    # The search has moved the modes, so each one left is matched to the largest peak between its valleys.
    areas = np.array([piece.sum(axis=1) for piece in np.split(alone, turns[1::2], axis=1)])
    return np.isin(np.arange(len(alone)), optimize.linear_sum_assignment(areas, maximize=True)[1])
