"""The root of an increasing function of one variable, from any start."""

from collections.abc import Callable


def increasing_root(f: Callable[[float], float | None], t: float, limits: tuple[float, float]) -> bool:
    """Step out until the sign changes, then close in by the Illinois method.

    f returns exactly 0 once it is close enough, and None where it is undefined. Returns whether the last
    evaluation was such a root.
    """
    t, step, value = min(max(t, limits[0]), limits[1]), 1.0, None
    while (value := f(t)) is None and t < limits[1]:
        t = min(t + 5, limits[1])
    if value is None:
        return False
    before, sign_before = t, value
    while value * sign_before > 0:
        before, sign_before = t, value
        t = min(max(t - step if value > 0 else t + step, limits[0]), limits[1])
        if t == before or (value := f(t)) is None:
            return False
        step = min(2 * step, 5.0)
    for _ in range(60):
        if value == 0:
            return True
        middle = t - value * (t - before) / (value - sign_before)
        if (new := f(middle)) is None:
            return False
        before, sign_before = (t, value) if new * value < 0 else (before, sign_before / 2)
        t, value = middle, new
    return False
