"""The pictures of a report, each as its field draws it, with the names and the units of the user's file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from cvxtikh import plots
from cvxtikh.analysis.data.measurements import labelled
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.summary import BAND_CAVEAT
from cvxtikh.analysis.output.density import density_scale
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.diagnostics.grid import EDGE
from cvxtikh.diagnostics.outliers import OUTLIERS
from cvxtikh.model import Model
from cvxtikh.plots.canvas import BLUE, PLAIN, RED, label_axes, panels
from cvxtikh.plots.choices import EQUATION_RULES
from cvxtikh.plots.data import scaled_residuals
from cvxtikh.plots.images import is_colour
from cvxtikh.results import Array

#: A band is cut off this many times the range of u above or below u, so that it does not flatten u.
_BAND_ROOM = 1.5
#: A logarithmic axis ends at this share of the smallest datum: less than that leaves no trace in the data.
_UNSEEN = 0.01


class Picture(NamedTuple):
    title: str
    caption: str
    figure: Figure


def of_solution(outcome: Outcome) -> Picture:
    """u, or the density that its field draws, with its band and its peaks."""
    setup = outcome.setup
    if setup.forward.components:
        return _of_components(outcome)
    u = setup.model.split(outcome.fit.u)["u"]
    figure = _unknown(outcome, u, truth=setup.truth, band=outcome.band, peaks=outcome.peaks)
    sentences = [_meaning(setup)]
    if outcome.band is not None:
        level = 100 * setup.assess.level
        sentences.append(f"The shading is a {level:g} % band for the truth, point by point.")
    if u.squeeze().ndim == 1:
        factor = _factor(setup, u)
        band = None if outcome.band is None else factor * np.array(outcome.band)
        ax = figure.axes[0]
        if ax.get_yscale() == "linear":
            has_pile = any(found.title == EDGE for found in outcome.findings)
            sentences.append(_cut_off(ax, (factor * u).ravel(), band, has_pile))
    return Picture("Solution", " ".join(filter(None, sentences)), figure)


def _of_components(outcome: Outcome) -> Picture:
    """A stem for each component, with bars for the intervals of its place and its amplitude."""
    forward = outcome.setup.forward
    figure, (ax,) = panels(None)
    ax.axhline(0, color="black", lw=0.8)
    ax.vlines(forward.points, 0, outcome.u, color=BLUE)
    ax.plot(forward.points, outcome.u, "o", color=BLUE, ms=4)
    ends = outcome.setup.model.ranges[forward.components[0]]
    ax.set(xscale="log" if ends[0] > 0 else "linear", xlim=ends, ylim=ax.get_ylim())
    for name, peak in zip(forward.components, outcome.peaks, strict=True):
        place = outcome.quantities[name]
        ax.plot([place.low, place.high], [peak.area] * 2, "|-", color=RED, lw=1)
        ax.plot([peak.position] * 2, peak.interval, "_-", color=RED, lw=1)
    label_axes(ax, forward.axis.label, labelled("amplitude", outcome.setup.data.y_unit))
    bars = f" The bars are {100 * outcome.setup.assess.level:g} % intervals."
    return Picture(
        "Solution", "A stem for each component." + bars * (outcome.setup.assess.band is not False), figure
    )


def of_fit(outcome: Outcome) -> Iterator[Picture]:
    """The data with their fit, the residuals, the rule's path and the bootstrap."""
    setup = outcome.setup.of_set(outcome.example)
    data = setup.data
    fit = outcome.fit
    model = setup.model
    x = data.points
    if setup.forward.view.nyquist and np.iscomplexobj(model.g):
        figure = plots.nyquist(model, fit, x=x)
        ax = figure.axes[0]
        label_axes(ax, labelled(ax.get_xlabel(), data.y_unit), labelled(ax.get_ylabel(), data.y_unit))
        yield Picture("Nyquist plot", "The impedance and its fit, in the complex plane.", figure)
    figure = _with_data_axes(setup, plots.fit(model, fit, x=x))
    caption = "The data g, and their fit."
    if len(data.shape) == 1:
        _as_in_the_field(figure.axes[0], setup, model)
        if figure.axes[0].get_yscale() == "log" and (hidden := np.count_nonzero(model.g.real <= 0)):
            caption += f" The axis cannot show data of zero or less ({hidden}); the fit allows for them."
    yield Picture("Fit", caption, figure)
    ringed = next((found.data for found in outcome.findings if found.title == OUTLIERS), ())
    scaled = "" if scaled_residuals(model, fit)[0] == "residual" else ", divided by the size of their noise"
    caption = f"The data less their fit{scaled}. A sound fit leaves noise of one size, with no pattern."
    figure = _with_data_axes(setup, plots.residuals(model, fit, x=x, outliers=ringed))
    yield Picture("Residuals", caption + " Outliers are ringed." * bool(ringed), figure)
    if any(np.isfinite(step.criterion) for step in fit.history):
        caption = f"The weights that {fit.rule} tried, and its choice."
        if fit.rule in EQUATION_RULES:
            caption = f"How closely the weights met the equations of {fit.rule}, solve by solve."
        yield Picture("The rule's path", caption, plots.criterion(fit))
    if bands := outcome.bootstrap:
        figure = _unknown(outcome, outcome.u, band=tuple(setup.model.split(bands.u)["u"]))
        yield Picture("Bootstrap", f"Where {100 * bands.level:g} % of the draws lie. {BAND_CAVEAT}", figure)


def of_mean(outcome: Outcome) -> Picture:
    """The mean u of many sets."""
    figure = _unknown(outcome, np.nanmean(outcome.u, axis=0))
    return Picture("Mean solution", "Over the sets that were solved.", figure)


def _unknown(outcome: Outcome, u: Array, band: Any = None, truth: Any = None, peaks: Any = ()) -> Figure:
    """A spectrum as a line or as contours, a volume by slices, and anything else as an image."""
    forward = outcome.setup.forward
    axes = forward.axes
    shape = u.squeeze().shape
    factor = _factor(outcome.setup, u)
    options = {"grid": forward.points if len(axes) == 1 else None, "peaks": peaks}
    options["band"] = None if band is None else [factor * end for end in band]
    options["truth"] = None if truth is None else _factor(outcome.setup, truth.ravel()) * truth.ravel()
    if len(axes) == len(shape) == 2:
        options |= {"grid": forward.points, "view": "contours"}
    elif len(shape) == 3 and not is_colour(shape):
        options["view"] = "slices"
    figure = plots.solution(replace(outcome.fit.solution, u=factor * u), **options)
    scale = density_scale(outcome.setup)
    label = forward.u_label if scale is None else scale.label
    if axes:
        for ax in figure.axes:
            label_axes(ax, axes[-1].label, axes[0].label if len(axes) == 2 else label)
    if scale is not None and scale.form.log and u.min() >= 0 < u.max():
        over_decades(figure.axes[0], factor * u, outcome.setup.data.g)
    elif forward.is_spectrum and len(shape) == 1 and u.min() < 0:
        figure.axes[0].axhline(0, color="black", lw=0.8, zorder=1)
    return figure


def _factor(setup: Setup, u: Array) -> Array | float:
    """What turns u into the curve that its field draws."""
    scale = density_scale(setup)
    return 1.0 if scale is None else scale.factor(u)


def over_decades(ax: Axes, density: Array, g: Array) -> None:
    """A logarithmic axis, with room for the band, down to what the data could show."""
    sizes = np.abs(g)
    unseen = min(_UNSEEN * sizes[sizes > 0].min(initial=np.inf), density.max() / 100)
    ax.set_yscale("log")
    ax.set_ylim(max(density.min() / 3, unseen), 5 * density.max())


def _meaning(setup: Setup) -> str:
    forward = setup.forward
    if not forward.is_spectrum:
        return "u at the chosen weights."
    if scale := density_scale(setup):
        return scale.meaning
    if forward.density:
        return f"u is a density along {forward.axis.name}: the amount in a range is the area under the curve."
    return "u is an amount at each grid point, not a density: the amount in a range is the sum of its points."


def _cut_off(ax: Axes, curve: Array, band: Array | None, has_pile: bool) -> str:
    """Keep a pile at the edge of the grid, or a wide band, from flattening the peaks; and say so."""
    size = np.abs(curve)
    peaks = curve[find_peaks(size)[0]]
    peak = np.abs(peaks).max(initial=0)
    if has_pile and 0.01 * size.max() < peak < size.max() / 3:
        ax.set_ylim(1.3 * min(peaks.min(), -0.05 * peak), 1.3 * max(peaks.max(), 0.05 * peak))
        return f"The pile at the edge of the grid, which reaches {curve[size.argmax()]:.3g}, is cut off."
    room = _BAND_ROOM * np.ptp(curve)
    if band is None or not room:
        return ""
    low = max(band.min(), curve.min() - room)
    high = min(band.max(), curve.max() + room)
    if (low, high) == (band.min(), band.max()):
        return ""
    ax.set_ylim(min(low, curve.min()) - 0.05 * room, max(high, curve.max() + 0.05 * room))
    return "The band goes beyond the picture where the data say little."


def _with_data_axes(setup: Setup, figure: Figure) -> Figure:
    data = setup.data
    for ax in figure.axes:
        if data.x2 is not None:
            label_axes(ax, data.x2.label, data.x_label)
        elif data.x is not None:
            ax.set_xlabel(data.x_label, **PLAIN)
    return figure


def _as_in_the_field(ax: Axes, setup: Setup, model: Model) -> None:
    """Counts, intensities and moduli span decades, and so get a logarithmic axis."""
    data = setup.data
    view = setup.forward.view
    ax.set_ylabel(labelled(view.label, data.y_unit) if view.label else data.y_label, **PLAIN)
    if view.log and (model.g.real > 0).any():
        ax.set_yscale("log", nonpositive="mask")
        sizes = np.r_[model.g.real, model.g.imag]
        ax.set_ylim(sizes[sizes > 0].min() / 2, 2 * sizes.max())
    if view.parts and np.iscomplexobj(model.g) and (legend := ax.get_legend()):
        labels = [f"{curve}, {part}" for part in view.parts for curve in ("data", "fit")]
        for text, label in zip(legend.get_texts(), labels, strict=False):
            text.set_text(label)
