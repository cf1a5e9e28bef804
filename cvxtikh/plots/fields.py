"""Plots of things that live on a grid: the solution, the data and the residuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.plots.canvas import BLUE, GREY, RED, colour_bar, panels
from cvxtikh.results import Array, Selection, Solution


def solution(
    fit: Selection | Solution,
    *,
    grid: Any = None,
    truth: ArrayLike | None = None,
    band: tuple[ArrayLike, ArrayLike] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot u: a signal as a line, an image as an image, and a volume by its middle slice.

    Parameters
    ----------
    grid
        The points of a signal, or a pair with those of an image's rows and columns. A geometric grid gets a
        logarithmic axis.
    truth
        The true solution, to compare with.
    band
        The lower and the upper end of an interval for each entry of u. For an image, its width is shown.
    """
    u = np.atleast_1d(fit.u.squeeze())
    true = None if truth is None else _like(u, truth, "truth")
    if band is not None and len(band) != 2:
        raise InputError(f"band must be a pair (lower, upper), but has {len(band)} entries.")
    ends = [] if band is None else [_like(u, end, "Each end of band") for end in band]
    if u.ndim > 1:
        shown = {"solution": u} | ({} if true is None else {"truth": true})
        figure, axes = panels(ax, len(shown) + bool(ends))
        _images(axes, shown, grid)
        if ends:
            _images(axes[-1:], {"width of the interval": ends[1] - ends[0]}, grid)
        return figure

    figure, (ax,) = panels(ax)
    t, order = _abscissa(ax, grid, len(u), "grid")
    if ends:
        ax.fill_between(t, ends[0][order], ends[1][order], color=BLUE, alpha=0.2, lw=0, label="interval")
    if true is not None:
        ax.plot(t, true[order], color="black", ls="--", lw=1, label="truth")
    ax.plot(t, u[order], color=BLUE, marker="o" if len(u) <= 20 else "", label="solution")
    ax.set_ylabel("u")
    if ends or true is not None:
        ax.legend(frameon=False)
    return figure


def fit(model: Model, fit: Selection | Solution, *, x: Any = None, ax: Axes | None = None) -> Figure:
    """Plot the data g and their fit K u, leaving out data of weight zero.

    Complex signals are shown by their real and imaginary parts, and complex images by their modulus. `x`
    holds the points of the data, as `grid` does in `solution`.
    """
    g, Ku = _weighed(model, model.g, False), np.atleast_1d(model.predict(fit.u).squeeze())
    if g.ndim > 1:
        figure, axes = panels(ax, 2)
        moduli = {"modulus of the data": np.abs(g), "modulus of the fit": np.abs(Ku)}
        _images(axes, moduli if np.iscomplexobj(g + Ku) else {"data": g, "fit": Ku}, x)
        return figure

    figure, (ax,) = panels(ax)
    t, order = _abscissa(ax, x, len(g), "x")
    kind = np.result_type(g, Ku)
    data, fitted = _parts(g.astype(kind)), _parts(Ku.astype(kind))
    for part, colour in zip(data, (BLUE, RED), strict=False):
        _dots(ax, t, data[part][order], color=GREY if len(data) == 1 else colour, label=f"data{part}")
        ax.plot(t, fitted[part][order], color=colour, zorder=3, label=f"fit{part}")
    ax.set_ylabel("g")
    # Finding the best place looks at every point, which is slow for many.
    ax.legend(frameon=False, loc="best" if len(g) < 20_000 else "upper right")
    return figure


def residuals(model: Model, fit: Selection | Solution, *, x: Any = None, ax: Axes | None = None) -> Figure:
    """Plot ``weights * (g - K u)``, which looks like noise when the fit is good. `x` is as in `fit`."""
    residual = _weighed(model, model.g - model.predict(fit.u), True)
    name, parts = "residual" if model.weights is None else "weighted residual", _parts(residual)
    if residual.ndim > 1:
        figure, axes = panels(ax, len(parts))
        _images(axes, {name + part: values for part, values in parts.items()}, x, signed=True)
        return figure

    figure, (ax,) = panels(ax)
    t, order = _abscissa(ax, x, len(residual), "x")
    for part, colour in zip(parts, (BLUE, RED), strict=False):
        _dots(ax, t, parts[part][order], color=colour, label=name + part)
    ax.axhline(0, color="black", lw=0.8)
    ax.set_ylabel(name)
    if len(parts) > 1:
        ax.legend(loc="upper right")
    return figure


def _like(u: Array, value: ArrayLike, name: str) -> Array:
    array = finite_array(value, name)
    if array.size != u.size:
        raise InputError(f"{name} has {array.size} values, but u has {u.size}; give one for each.")
    return array.reshape(u.shape)


def _weighed(model: Model, values: Array, scaled: bool) -> Array:
    """Values in the shape of the data, NaN where the weight is zero, and times the weight if `scaled`."""
    if model.weights is not None:
        weights = model.weights.reshape(values.shape)
        values = values * np.where(weights > 0, weights if scaled else 1, np.nan)
    return np.atleast_1d(values.squeeze())


def _parts(values: Array) -> dict[str, Array]:
    """Real arrays, by the ending of their label."""
    return {", real": values.real, ", imaginary": values.imag} if np.iscomplexobj(values) else {"": values}


def _dots(ax: Axes, t: Array, values: Array, **style: Any) -> None:
    size = np.clip(100 / np.sqrt(len(t)), 2.5, 6)
    ax.plot(t, values, ".", ms=size, alpha=0.8, mew=0, rasterized=len(t) > 500, **style)


def _points(grid: Any, length: int, name: str) -> Array:
    points = finite_array(grid, name).ravel()
    if len(points) != length:
        raise InputError(f"{name} has {len(points)} points for {length} values; give one for each.")
    return points


def _scale(points: Array) -> str:
    """Logarithmic for a grid that is geometric, to within the rounding of a text file."""
    if len(points) < 3 or not 0 < 5 * points.min() < points.max():
        return "linear"
    steps = np.diff(np.log(np.sort(points)))
    return "log" if steps.std() < 0.2 * steps.mean() else "linear"


def _abscissa(ax: Axes, grid: Any, length: int, name: str) -> tuple[Array, Array]:
    """Set up the horizontal axis; return its points in rising order, and that order."""
    if grid is None:
        ax.set_xlabel("index")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return np.arange(length), np.arange(length)
    points = _points(grid, length, name)
    ax.set_xscale(_scale(points))
    order = np.argsort(points, kind="stable")
    return points[order], order


def _images(axes: list[Axes], images: Mapping[str, Array], grid: Any, signed: bool = False) -> None:
    """Images on one colour scale, which is centred on zero if `signed`."""
    shape = next(iter(images.values())).shape
    middle = tuple(length // 2 for length in shape[:-2])
    slices = [image[middle] for image in images.values()]
    finite = np.ma.masked_invalid(slices).compressed()
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    reach = max(-low, high)
    style: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
    if signed:
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if grid is not None and (not hasattr(grid, "__len__") or len(grid) != len(shape)):
        raise InputError(f"Values of shape {shape} need {len(shape)} arrays of points, one for each axis.")
    for ax, title, values in zip(axes, images, slices, strict=False):
        colours: Any
        if grid is None:
            squarish = max(values.shape) < 4 * min(values.shape)
            colours = ax.imshow(values, aspect="equal" if squarish else "auto", **style)
            ax.locator_params(integer=True)
        else:
            y, x = (_points(grid[k], shape[k], "An axis of the grid") for k in (-2, -1))
            values = values[np.ix_(np.argsort(y), np.argsort(x))]
            colours = ax.pcolormesh(np.sort(x), np.sort(y), values, rasterized=True, **style)
            ax.set(xscale=_scale(x), yscale=_scale(y), xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        ax.set_title(title + (f" [{', '.join(map(str, middle))}, :, :]" if middle else ""))
        colour_bar(ax, colours)
