"""Pattern search (Hooke and Jeeves 1961): a descent without derivatives, which small jumps do not mislead."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cvxtikh.results import Array

#: The moves that are tried in turn from each point.
Pattern = Sequence[Array]


def pattern_search(
    f: Callable[[Array], float],
    x: Array,
    patterns: Iterable[Pattern],
    least_decrease: float,
    trials: int,
    project: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Repeat each move while it lowers f by `least_decrease`; when all fail, go on to the next pattern.

    f should remember its values, as points recur. After so many `trials` the best point so far is returned.
    `project` brings each trial into the feasible set.
    """
    value = f(x)
    for moves in patterns:
        k = failures = 0
        while failures < len(moves) and (trials := trials - 1) >= 0:
            trial = project(x + moves[k])
            if (new := f(trial)) < value - least_decrease:
                x = trial
                value = new
                failures = 0
            else:
                k = (k + 1) % len(moves)
                failures += 1
    return x


def both_ways(steps: Iterable[Array]) -> Pattern:
    """The pattern that takes each step forwards and backwards."""
    return [sign * step for step in steps for sign in (1, -1)]


def vertex(f: Callable[[Array], float], x: Array, steps: Iterable[Array]) -> Array:
    """The minimum of the parabolas through x and its two neighbours along each step, within half a step."""
    best = x
    for step in steps:
        below, here, above = (f(x + sign * step) for sign in (-1, 0, 1))
        if 0 < (bend := below - 2 * here + above) < np.inf:
            best = best + step * np.clip((below - above) / (2 * bend), -0.5, 0.5)
    return best
