"""Pattern search: a descent without derivatives, which small jumps in the function do not mislead."""

from collections.abc import Callable, Sequence

import numpy as np

from cvxtikh.results import Array


def pattern_search(
    f: Callable[[Array], float],
    x: Array,
    steps: Sequence[float],
    gain: float,
    most: int,
    diagonal: bool = False,
) -> Array:
    """Move along the diagonal and the axes while that lowers f by more than `gain`, with ever shorter steps.

    f should remember its values, as points recur. After `most` trials the best point so far is returned. With
    `diagonal`, the axes are left out.
    """
    axes = [np.ones(len(x)), *np.eye(len(x))] if len(x) > 1 and not diagonal else [np.ones(len(x))]
    directions, value = [sign * axis for axis in axes for sign in (1, -1)], f(x)
    for step in steps:
        k = failures = 0
        while failures < len(directions) and (most := most - 1) >= 0:
            trial = x + step * directions[k]
            if (new := f(trial)) < value - gain:
                x, value, failures = trial, new, 0
            else:
                k, failures = (k + 1) % len(directions), failures + 1
    return x
