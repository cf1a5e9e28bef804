"""Arrays of two and more dimensions: as images, as contours, or by slices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from cvxtikh.plots import grids
from cvxtikh.plots.canvas import BLUE, PLAIN, colour_bar
from cvxtikh.results import Array

#: The contours of a spectrum, as shares of its highest value. Many are low, to show small peaks.
_CONTOURS = np.array([0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0])


def images(axes: list[Axes], shown: Mapping[str, Array], grid: Any, signed: bool = False) -> None:
    """Images on one colour scale, which is centred on zero if `signed`; volumes by their middle slice."""
    shape = next(iter(shown.values())).shape
    grids.check_axes(grid, shape)
    if is_colour(shape) and not signed:
        _colour_images(axes, shown)
        return
    if is_colour(shape):
        shown = {f"{title}, mean of the colours": image.mean(axis=2) for title, image in shown.items()}
        shape = shape[:2]
        grid = None
    middle = tuple(length // 2 for length in shape[:-2])
    slices = [image[middle] for image in shown.values()]
    style = _colours(slices, signed)
    for ax, title, values in zip(axes, shown, slices, strict=False):
        colour_bar(ax, _image(ax, values, grid, style))
        ax.set_title(title + (f" [{', '.join(map(str, middle))}, :, :]" if middle else ""), **PLAIN)


def slices(axes: list[Axes], title: str, volume: Array, grid: Any) -> None:
    """The three planes through the entry of a volume that is largest in size."""
    grids.check_axes(grid, volume.shape)
    centre = np.unravel_index(np.abs(volume).argmax(), volume.shape)
    planes = [volume.take(index, axis) for axis, index in enumerate(centre)]
    style = _colours(planes, signed=False)
    for axis, (ax, values) in enumerate(zip(axes, planes, strict=True)):
        others = [k for k in range(3) if k != axis]
        drawn = _image(ax, values, None if grid is None else [grid[k] for k in others], style)
        index = ", ".join(str(centre[k]) if k == axis else ":" for k in range(3))
        ax.set_title(f"{title} [{index}]", **PLAIN)
        ax.set(ylabel=f"axis {others[0]}", xlabel=f"axis {others[1]}")
        colour_bar(ax, drawn)


def contours(ax: Axes, title: str, spectrum: Array, grid: Any) -> None:
    """A two-dimensional spectrum, white where it is below the lowest contour."""
    grids.check_axes(grid, spectrum.shape)
    x, y, values = grids.plane(ax, grid or [np.arange(length) for length in spectrum.shape], spectrum)
    levels = _CONTOURS * (np.abs(values).max() or 1)
    shades = colormaps["Blues"](np.linspace(0.15, 1, len(levels) - 1))
    colour_bar(ax, ax.contourf(x, y, values, levels, colors=shades), format=FuncFormatter(_two_digits))
    ax.contour(x, y, values, np.r_[-levels[::-1], levels], colors=BLUE, linewidths=0.5)
    ax.grid(alpha=0.25)
    ax.set_title(title, **PLAIN)


def _two_digits(value: float, _: int) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"


def is_colour(shape: tuple[int, ...]) -> bool:
    """Whether an array is a picture with three colours, and not a thin volume."""
    return len(shape) == 3 and shape[2] == 3 and min(shape[:2]) >= 8


def _colour_images(axes: list[Axes], shown: Mapping[str, Array]) -> None:
    brightest = max(np.nanmax(image) for image in shown.values())
    for ax, (title, image) in zip(axes, shown.items(), strict=False):
        ax.imshow(np.nan_to_num(image / (brightest or 1)).clip(0, 1))
        ax.set_title(title, **PLAIN)


def _colours(planes: list[Array], signed: bool) -> dict[str, Any]:
    finite = np.concatenate([values[np.isfinite(values)] for values in planes])
    low, high = (finite.min(), finite.max()) if finite.size else np.zeros(2)
    if signed:
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def _image(ax: Axes, values: Array, grid: Any, style: dict[str, Any]) -> Any:
    if grid is not None:
        return ax.pcolormesh(*grids.plane(ax, grid, values), rasterized=True, **style)
    ax.locator_params(integer=True)
    is_squarish = max(values.shape) < 4 * min(values.shape)
    return ax.imshow(values, aspect="equal" if is_squarish else "auto", **style)
