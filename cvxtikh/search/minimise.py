"""Minimise a function of a few variables that is cheap, may be rough, and flattens out far from its minimum.

A scan of the diagonal finds the right scale, scans of parallel lines find the right mix, and a local method
finishes. The function returns infinity where it is undefined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from cvxtikh.results import Array

#: The spacing of the scans; for x = log(eta), half a decade.
STEP = np.log(10) / 2
#: A scan ends this many steps after its lowest dip: minima further on come from rounding, not from the data.
_PATIENCE = 10
#: The offsets, in steps, of the parallel lines; and how far the local method may go beyond the best of them.
_OFFSETS, _REACH = (1, 2, 4, 7), 4
#: Values that differ by less than this, relatively, are level.
_LEVEL = 1e-6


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

    @cache
    def on_lattice(index: tuple[int, ...]) -> float:
        return f(top - STEP * np.array(index))

    def along(start: tuple[int, ...], k: int) -> tuple[int, ...]:
        return tuple(i + k for i in start)

    origin = (0,) * len(top)
    dip, values = lowest_dip(lambda k: on_lattice(along(origin, k)), steps)
    if dip is None or (not dips_only and values[0] <= values[dip]):
        lowest = int(np.argmin(values))
        high = values[0] <= values[lowest] + _LEVEL * abs(values[lowest])
        return Minimum(top - STEP * lowest, np.full(len(top), 1 if high else -1))
    best = along(origin, dip)
    if len(top) == 1:
        x = top[0] - STEP * dip
        with np.errstate(invalid="ignore"):
            found = optimize.minimize_scalar(
                lambda t: f(np.array([x + t])),
                bounds=(-STEP, STEP),
                method="bounded",
                options={"xatol": 1e-3},
            )
        return Minimum(np.array([x + found.x * (found.fun < values[dip])]), np.zeros(1))

    def descend(start: tuple[int, ...]) -> tuple[int, ...] | None:
        """The nearest dip on the parallel line through start, or None if there is none."""
        for _ in range(8):
            lower = min((start, along(start, -1), along(start, 1)), key=on_lattice)
            if lower == start:
                return start if np.isfinite([on_lattice(along(start, k)) for k in (-1, 1)]).all() else None
            start = lower
        return None

    # With two variables, lowering one is the same as raising the other.
    for i in range(len(top) if len(top) > 2 else 1):
        dips = [best]
        for sign in (1, -1):
            last, offset = best, 0
            for further in _OFFSETS:
                moved = tuple(k + sign * (further - offset) * (j == i) for j, k in enumerate(last))
                if (found := descend(moved)) is None:
                    break
                dips.append(last := found)
                offset = further
        best = min(dips, key=on_lattice)
    x, value = _polished(f, top - STEP * np.array(best), on_lattice(best), 1 if dips_only else _REACH)
    return Minimum(x, np.zeros(len(x)) if dips_only else _edges(f, x, value))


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
            is_dip = middle <= min(before, after) and middle < max(before, after) - _LEVEL * abs(middle)
            if is_dip and max(values[:-2]) > middle and (dip is None or middle < values[dip]):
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
    edges = np.zeros(len(x))
    for i, unit in enumerate(np.eye(len(x))):
        for side in (-1, 1):
            if f(x + side * 4 * STEP * unit) <= value + _LEVEL * abs(value):
                edges[i] = side
                break
    return edges
