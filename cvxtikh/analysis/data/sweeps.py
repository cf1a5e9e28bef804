"""The sweeps of a signal whose x runs over its range several times, and whether they agree."""

from itertools import pairwise

import numpy as np
from scipy import interpolate, ndimage

from cvxtikh.results import Array

#: A run of x in one direction needs so many points to be a sweep. Rows in random order give shorter ones.
_FEWEST_POINTS = 6
#: The noise at a point is taken from so many of its neighbours, so that it may vary along the sweep.
_WINDOW = 15
#: Over n points, sweeps agree up to a reduced chi-square of ``_FLOOR + _CHANCE / sqrt(n)``. The first term
#: allows for the estimate of the noise and for interpolation. With the second, under 1 pair of repeats
#: in 100 is taken to differ, from 15 points on.
_FLOOR = 1.5
_CHANCE = 12


def sweeps_of(x: Array) -> list[Array]:
    """The rows of each run of x in one direction, if every run covers much the same range; else none."""
    # Instruments write rows at x = 0 before or after a sweep, and these do not count as a turn.
    rows = np.flatnonzero(np.isfinite(x) & (x != 0))
    points = x[rows]
    steps = np.sign(np.diff(points))
    turns = [0]
    direction = 0.0
    for k, step in enumerate(steps, 1):
        if step * direction < 0:
            turns.append(k)
            direction = 0.0
        else:
            direction = direction or step
    runs = np.split(points, turns[1:])
    # The last sweep may have been broken off.
    is_long = all(len(run) >= _FEWEST_POINTS for run in runs[: max(len(runs) - 1, 2)])
    if len(runs) < 2 or not is_long or not all(_overlap(*pair) for pair in pairwise(runs)):
        return []
    # Rows at 0 between two sweeps start the second if it rises, and else end the first.
    starts = [
        rows[k - 1] + 1 if run[-1] > run[0] else rows[k] for k, run in zip(turns[1:], runs[1:], strict=True)
    ]
    return np.split(np.arange(len(x)), starts)


def _overlap(first: Array, second: Array) -> bool:
    """Whether most points of one run lie in the range of the other. Those of two detectors' ranges do not."""
    return any(np.mean((b.min() <= a) & (a <= b.max())) > 0.5 for a, b in ((first, second), (second, first)))


def disagreement(x: Array, g: Array, sweeps: list[Array]) -> float | None:
    """By how many times their noise the sweeps differ from the first, at most; None if they all agree.

    Let d be the difference of two sweeps. If they are repeats, d is white noise, whose variance is a sixth of
    that of its second differences. A true difference is smooth, and adds to d but hardly to those. So the
    mean of ``d^2 / variance`` is a reduced chi-square that needs neither a model nor a noise level.
    """
    curves = [_curve(x[rows], g[rows]) for rows in sweeps]
    curves = [curve for curve in curves if len(curve[0]) >= _FEWEST_POINTS]
    beyond_chance = []
    for other in curves[1:]:
        d = _difference(curves[0], other)
        if len(d) < _FEWEST_POINTS:
            continue
        bends = np.pad(np.abs(np.diff(d, 2)) ** 2 / 6, 1, mode="edge")
        variance = ndimage.convolve1d(bends, np.full(_WINDOW, 1 / _WINDOW))
        rounding = (np.finfo(float).eps * np.abs(other[1]).max()) ** 2 + np.finfo(float).tiny
        chi_square = np.mean(np.abs(d) ** 2 / (variance + rounding))
        if chi_square > _FLOOR + _CHANCE / np.sqrt(len(d)):
            beyond_chance.append(float(np.sqrt(chi_square)))
    return max(beyond_chance, default=None)


def _curve(x: Array, g: Array) -> tuple[Array, Array]:
    """The sound points of a sweep, each once and in rising order, and its values there."""
    is_sound = np.isfinite(x) & (x != 0) & np.isfinite(g)
    points, rows = np.unique(x[is_sound], return_index=True)
    return points, g[is_sound][rows]


def _difference(*curves: tuple[Array, Array]) -> Array:
    """At those points of the shorter curve that lie in the range of the longer, which is interpolated."""
    (x, g), (knots, values) = sorted(curves, key=lambda curve: len(curve[0]))
    is_inside = (knots[0] <= x) & (x <= knots[-1])
    return g[is_inside] - interpolate.CubicSpline(knots, values)(x[is_inside])
