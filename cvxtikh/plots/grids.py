"""The points along an axis: checked, put in order, and given a linear or a logarithmic scale."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.results import Array


def points(grid: Any, length: int, name: str) -> Array:
    found = finite_array(grid, name).ravel()
    if len(found) != length:
        raise InputError(f"{name} has {len(found)} points for {length} values; give one for each.")
    return found


def scale(values: Array) -> Literal["log", "linear"]:
    """Logarithmic for a grid that spans decades in steps that are nearer geometric than even."""
    if len(values) < 3 or not 0 < 5 * values.min() < values.max():
        return "linear"
    rising = np.unique(values)
    ratios = np.diff(np.log(rising))
    steps = np.diff(rising)
    return "log" if ratios.std() / ratios.mean() < steps.std() / steps.mean() else "linear"


def abscissa(ax: Axes, grid: Any, length: int, name: str) -> tuple[Array, Array]:
    """Set up the horizontal axis; return its points in rising order, and that order."""
    if grid is None:
        ax.set_xlabel("index")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return np.arange(length), np.arange(length)
    found = points(grid, length, name)
    ax.set_xscale(scale(found))
    order = np.argsort(found, kind="stable")
    return found[order], order


def plane(ax: Axes, grid: Any, values: Array) -> tuple[Array, Array, Array]:
    """Set up both axes from the last two of a grid; return x, y and the values, sorted along each."""
    y, x = (points(grid[k], values.shape[k], "An axis of the grid") for k in (-2, -1))
    ax.set(xscale=scale(x), yscale=scale(y), xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return np.sort(x), np.sort(y), values[np.ix_(np.argsort(y), np.argsort(x))]


def check_axes(grid: Any, shape: tuple[int, ...]) -> None:
    if grid is not None and (not hasattr(grid, "__len__") or len(grid) != len(shape)):
        raise InputError(f"Values of shape {shape} need {len(shape)} arrays of points, one for each axis.")
