"""Minimise a function of a few variables that is cheap, may be rough, and flattens out far from its minimum.

A scan of the diagonal finds the right scale, scans of parallel lines find the right mix, and a local method
finishes. The function returns infinity where it is undefined.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from cvxtikh.results import Array

#: The spacing of the scans; for x = log(eta), half a decade.
STEP = np.log(10) / 2
#: A scan ends this many steps after its lowest dip: minima further on come from rounding, not from the data.
_PATIENCE = 10
#: The offsets of the parallel lines, in steps; and how far the local method may go beyond the best of them.
_OFFSETS, _REACH = (1, 2, 4, 6, 9, 13), 4
#: Values that differ by less than this, relatively, are level.
_LEVEL = 1e-6

Index = tuple[int, ...]


@dataclass(frozen=True)
class Minimum:
    """A point, and the edges: -1 or 1 for each variable along which f does not rise towards that side."""

    x: Array
    edges: Array


def minimise(f: Callable[[Array], float], top: Array, steps: int, *, dips_only: bool = False) -> Minimum:
    """The minimum below the point `top`, searched over so many steps.

    With `dips_only`, f is taken to fall away at both ends of every line, so only its dips count. Otherwise
    a dip is passed over if the start of the scan is lower. If nothing is left, all variables are at an edge.
    """
    n = len(top)

    @cache
    def on_lattice(index: Index) -> float:
        return f(top - STEP * np.array(index))

    dip, values = lowest_dip(lambda k: on_lattice((k,) * n), steps)
    if dip is None or (not dips_only and values[0] <= values[dip]):
        lowest = min(values)
        high = values[0] <= lowest + _LEVEL * abs(lowest)
        if n == 1 or high or dips_only:
            return Minimum(top - STEP * np.argmin(values), np.full(n, 1 if high else -1))
        # Another mix may yet have a dip; look beside the point where the diagonal levels off.
        dip = next(k for k, value in enumerate(values) if value <= lowest + 1e-2 * abs(lowest))
    if n == 1:
        x = top - STEP * dip
        with np.errstate(invalid="ignore"):
            found = optimize.minimize_scalar(
                lambda t: f(x + t), bounds=(-STEP, STEP), method="bounded", options={"xatol": 1e-3}
            )
        return Minimum(x + found.x * (found.fun < values[dip]), np.zeros(1))

    ranked = [(dip,) * n]
    # With two variables, lowering one is the same as raising the other.
    for i in range(n if n > 2 else 1):
        beside = [index for sign in (1, -1) for index in _valley(on_lattice, ranked[0], i, sign, dips_only)]
        ranked = sorted({*ranked, *beside}, key=on_lattice)
    # A rough function may have a second basin nearly as deep, which only the local method can tell apart.
    level = on_lattice(ranked[0]) + 0.03 * abs(on_lattice(ranked[0]))
    rivals = [k for k in ranked if on_lattice(k) <= level and np.abs(np.subtract(k, ranked[0])).max() > 1]
    polished = (
        _polished(f, top - STEP * np.array(index), on_lattice(index), 1 if dips_only else _REACH)
        for index in [ranked[0], *rivals[: not dips_only]]
    )
    x, value = min(polished, key=lambda pair: pair[1])
    return Minimum(x, np.zeros(n) if dips_only else _edges(f, x, value))


def _valley(f: Callable[[Index], float], start: Index, i: int, sign: int, dips_only: bool) -> Iterator[Index]:
    """The lowest point near the last on each line parallel to the diagonal, moving out along variable i."""
    window, last, offset = (0, -1, 1) if dips_only else (0, -1, 1, -2, 2), start, 0
    for further in _OFFSETS:
        point = tuple(k + sign * (further - offset) * (j == i) for j, k in enumerate(last))
        for _ in range(6):
            line = [tuple(k + shift for k in point) for shift in window]
            lower = min(line, key=f)
            if f(lower) >= f(point) - _LEVEL * abs(f(lower)):
                break
            point = lower
        else:
            return
        if not np.isfinite([f(index) for index in line[: 3 if dips_only else 1]]).all():
            return
        yield point
        if abs(f(point) - f(last)) <= 1e-3 * abs(f(last)) and further > 4:
            return
        last, offset = point, further


def lowest_dip(
    f: Callable[[int], float], steps: int, patience: int = _PATIENCE
) -> tuple[int | None, list[float]]:
    """The lowest interior local minimum of f(0), f(1), ..., and the values that were seen."""
    values: list[float] = []
    dip = None
    for k in range(steps + 1):
        values.append(f(k))
        if k >= 2 and np.isfinite(values[-3:]).all():
            before, middle, after = values[-3:]
            level = middle + _LEVEL * abs(middle)
            is_dip = middle <= before + _LEVEL * abs(middle) and min(after, max(values[:-2])) > level
            if is_dip and (dip is None or middle < values[dip]):
                dip = k - 1
        undefined = k >= 2 and np.isinf(values[-2:]).all() and np.isfinite(values).any()
        if undefined or (dip is not None and k - dip >= patience and values[-1] >= values[dip]):
            break
    return dip, values


def _polished(f: Callable[[Array], float], x: Array, value: float, reach: int) -> tuple[Array, float]:
    simplex = np.vstack([np.zeros(len(x)), STEP / 2 * np.eye(len(x))])
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(
            lambda dx: f(x + dx) if dx.any() else value,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(-reach * STEP, reach * STEP)] * len(x),
            options={"initial_simplex": simplex, "xatol": 1e-2, "fatol": np.inf, "maxfev": 25 * len(x) ** 2},
        )
    return x + found.x, float(found.fun)


def _edges(f: Callable[[Array], float], x: Array, value: float) -> Array:
    if f(x - 4 * STEP) <= value + _LEVEL * abs(value):
        return -np.ones(len(x))
    edges = np.zeros(len(x))
    for i, unit in enumerate(np.eye(len(x))):
        for side in (-1, 1):
            if f(x + side * 4 * STEP * unit) <= value + _LEVEL * abs(value):
                edges[i] = side
                break
    return edges
