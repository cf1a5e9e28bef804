"""Plots of the data: with their fit, as residuals, and in the complex plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvxtikh.errors import InputError
from cvxtikh.inference.observations import Counts, observations_of
from cvxtikh.model import Model
from cvxtikh.model.whitening import UnequalParts
from cvxtikh.plots import grids, images
from cvxtikh.plots.canvas import BLUE, GREY, RED, panels
from cvxtikh.results import Array, Noise, Selection, Solution

#: The markers for a datum that the rule set aside, and for an outlier that it kept.
_ASIDE = {"marker": "x", "color": "black", "label": "set aside"}
_OUTLIER = {"marker": "o", "color": "black", "mfc": "none", "label": "outlier"}
#: Finding the best place for a legend looks at every point, which is slow for more than this many.
_MANY = 20_000


def fit(model: Model, fit: Selection | Solution, *, x: Any = None, ax: Axes | None = None) -> Figure:
    """Plot the data g and their fit K u, leaving out data of weight zero and crossing those set aside.

    Complex signals are shown by their real and imaginary parts, and complex images by their modulus. `x`
    holds the points of the data, as `grid` does in `solution`.
    """
    g = _in_use(model, model.g)
    Ku = _predicted(model, fit)
    if g.ndim > 1:
        figure, axes = panels(ax, 2)
        moduli = {"modulus of the data": np.abs(g), "modulus of the fit": np.abs(Ku)}
        images.images(axes, moduli if np.iscomplexobj(g + Ku) else {"data": g, "fit": Ku}, x)
        _mark_pixels(axes[0], _noise(fit).outliers, g.shape, x, _ASIDE)
        return figure

    figure, (ax,) = panels(ax)
    t, order = grids.abscissa(ax, x, len(g), "x")
    kind = np.result_type(g, Ku)
    data = _components(g.astype(kind)[order])
    fitted = _components(Ku.astype(kind)[order])
    for ending, colour in zip(data, (BLUE, RED), strict=False):
        _dots(ax, t, data[ending], color=GREY if len(data) == 1 else colour, label=f"data{ending}")
        ax.plot(t, fitted[ending], color=colour, zorder=3, label=f"fit{ending}")
    _mark(ax, t, data, np.isin(order, _noise(fit).outliers), _ASIDE)
    ax.set_ylabel("g")
    ax.legend(frameon=False, loc="best" if len(g) < _MANY else "upper right")
    return figure


def residuals(
    model: Model,
    fit: Selection | Solution,
    *,
    x: Any = None,
    outliers: Sequence[int] = (),
    ax: Axes | None = None,
) -> Figure:
    """Plot ``weights * (g - K u)``, which looks like noise when the fit is good. `x` is as in `fit`.

    Where the noise is known to vary in size, as for counts or from `auto`, the residuals are scaled by it.
    `outliers` are the flat indices of data to ring, such as the `Finding.data` of `diagnose`.
    """
    name, residual = scaled_residuals(model, fit)
    marks = [(_noise(fit).outliers, _ASIDE), (np.array(outliers, int), _OUTLIER)]
    if residual.ndim > 1:
        components = _components(residual)
        figure, axes = panels(ax, len(components))
        images.images(axes, {name + ending: values for ending, values in components.items()}, x, signed=True)
        for indices, mark in marks:
            _mark_pixels(axes[0], indices, residual.shape, x, mark)
        return figure

    figure, (ax,) = panels(ax)
    t, order = grids.abscissa(ax, x, len(residual), "x")
    components = _components(residual[order])
    for ending, colour in zip(components, (BLUE, RED), strict=False):
        _dots(ax, t, components[ending], color=colour, label=name + ending)
    for indices, mark in marks:
        _mark(ax, t, components, np.isin(order, indices), mark)
    ax.axhline(0, color="black", lw=0.8)
    ax.set_ylabel(name)
    if len(components) > 1 or len(_noise(fit).outliers):
        ax.legend(loc="best" if len(t) < _MANY else "upper right")
    return figure


def nyquist(model: Model, fit: Selection | Solution, *, x: Any = None, ax: Axes | None = None) -> Figure:
    """Plot an impedance and its fit in the complex plane: ``-Im Z`` against ``Re Z``, at one scale.

    `x` holds the frequencies, if the data are not in their order.
    """
    g = _in_use(model, model.g)
    if g.ndim > 1 or not np.iscomplexobj(g):
        raise InputError(f"A Nyquist plot needs a complex signal, but g is {g.dtype} of shape {g.shape}.")
    order = np.arange(len(g)) if x is None else np.argsort(grids.points(x, len(g), "x"))
    Z = _predicted(model, fit)[order]
    figure, (ax,) = panels(ax)
    ax.plot(g.real, -g.imag, "o", ms=4, color=GREY, mfc="none", label="data")
    ax.plot(Z.real, -Z.imag, color=BLUE, zorder=3, label="fit")
    _mark(ax, g.real, {"": -g.imag}, np.isin(np.arange(len(g)), _noise(fit).outliers), _ASIDE)
    ax.axhline(0, color="black", lw=0.8)
    ax.set(xlabel="Re Z", ylabel="\N{MINUS SIGN}Im Z")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(frameon=False)
    return figure


def scaled_residuals(model: Model, fit: Selection | Solution) -> tuple[str, Array]:
    """What `residuals` plots, with its name: in the shape of the data, and NaN where the weight is zero."""
    residual = model.g.ravel() - _predicted(model, fit).ravel()
    name = "residual"
    if isinstance(counts := observations_of(model), Counts):
        residual = counts.gaussian_residual(fit)
        name = "standardised residual"
    elif model.weights is not None:
        residual = residual * model.weights
        if isinstance(parts := model.definition.forward.whitening, UnequalParts):
            residual = parts.apply(residual)
        # Weights that only leave data out do not change the unit.
        name = "residual" if np.isin(model.weights, (0, 1)).all() else "weighted residual"
    if (sizes := _noise(fit).sizes) is not None:
        residual = residual / sizes
        name = "weighted residual"
    return name, _in_use(model, residual.reshape(model.g.shape))


def _predicted(model: Model, fit: Selection | Solution) -> Array:
    """The fit to the data: K u and any known background."""
    return np.atleast_1d(observations_of(model).expected(fit).squeeze())


def _noise(fit: Selection | Solution) -> Noise:
    return getattr(fit, "noise", None) or Noise()


def _in_use(model: Model, values: Array) -> Array:
    """Values in the shape of the data, NaN where the weight is zero."""
    if model.weights is not None:
        values = values * np.where(model.weights.reshape(values.shape) > 0, 1, np.nan)
    return np.atleast_1d(values.squeeze())


def _components(values: Array) -> dict[str, Array]:
    """Real values alone, or the real and imaginary parts of complex ones, by the ending of their label."""
    return {", real": values.real, ", imaginary": values.imag} if np.iscomplexobj(values) else {"": values}


def _dots(ax: Axes, t: Array, values: Array, **style: Any) -> None:
    size = np.clip(100 / np.sqrt(len(t)), 2.5, 6)
    ax.plot(t, values, ".", ms=size, alpha=0.8, mew=0, rasterized=len(t) > 500, **style)


def _mark(ax: Axes, t: Array, components: dict[str, Array], marked: Array, style: dict[str, Any]) -> None:
    if marked.any():
        heights = np.concatenate([values[marked] for values in components.values()])
        ax.plot(np.tile(t[marked], len(components)), heights, ls="", ms=7, zorder=4, **style)


def _mark_pixels(ax: Axes, indices: Array, shape: tuple[int, ...], grid: Any, style: dict[str, Any]) -> None:
    """Mark some pixels of an image, or those of them in the slice of a volume that is shown."""
    places = np.unravel_index(indices, shape)
    if images.is_colour(shape):
        rows, columns = places[:2]
    else:
        is_shown = np.ones(len(indices), bool)
        for place, length in zip(places[:-2], shape, strict=False):
            is_shown &= place == length // 2
        rows, columns = (place[is_shown] for place in places[-2:])
        if grid is not None:
            rows = np.ravel(grid[-2])[rows]
            columns = np.ravel(grid[-1])[columns]
    if len(rows):
        ax.plot(columns, rows, scalex=False, scaley=False, ls="", ms=4, mew=0.7, **style)
