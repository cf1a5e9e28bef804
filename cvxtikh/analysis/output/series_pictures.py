"""The pictures of many sets at a glance: their spectra, and their numbers along the series."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvxtikh.analysis.data.measurements import Sets, labelled
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.quantities import Quantity
from cvxtikh.analysis.fit.summary import sigma
from cvxtikh.analysis.output.density import density_scale
from cvxtikh.analysis.output.pictures import Picture, of_mean, over_decades
from cvxtikh.batch import Batch
from cvxtikh.plots import grids
from cvxtikh.plots.canvas import BLUE, PLAIN, colour_bar, label_axes, panels
from cvxtikh.plots.images import images
from cvxtikh.results import Array

#: So many lines can still be followed by their colours; and so many names still fit a legend or an axis.
_MOST_LINES = 48
_MOST_NAMES = 8
#: The colours of the lines, without the palest, which are hard to see on white.
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
#: A longer name is cut to its end, where the names of a series differ.
_LONGEST_NAME = 18
#: With more sets than this, the marks are small.
_CROWDED = 200
#: The colours of an image with more values than the first leave out this share of them at each end.
_LARGE = 10_000
_EXTREME = 0.002
#: An interval is cut off at this many times the larger of the values' range and the median interval.
_INTERVAL_ROOM = 2


def of_sets(outcome: Outcome, batch: Batch, sets: Sets) -> Iterator[Picture]:
    """The spectra, each quantity, the weights and the noise."""
    setup = outcome.setup
    if outcome.u.ndim == 2 and outcome.u.shape[1] > 1:
        curves, label = _curves(outcome)
        if len(curves) <= _MOST_LINES:
            yield Picture("Solutions", "One line a set.", _lines(outcome, sets, curves, label))
        if len(curves) > _MOST_NAMES:
            yield _image(outcome, sets, curves, label)
    if outcome.u.ndim > 2 or len(outcome.u) > _MOST_LINES:
        yield of_mean(outcome)
    for name, quantity in outcome.quantities.items():
        if np.isfinite(quantity.value).any():
            yield _quantity(sets, name, quantity, setup.assess.level)
    weights = dict(zip(setup.model.names, batch.eta.T, strict=True))
    yield Picture("Weights", "The eta of each set.", _weights(sets, weights))
    if outcome.fit.delta is not None:
        levels = [fit and sigma(setup, fit, k) for k, fit in enumerate(batch.selections)]
        figure, ax = _along(sets, "sigma")
        _marks(ax, sets, np.array(levels, dtype=float))
        yield Picture("Noise", f"The noise level of each set, as {outcome.fit.delta_source}.", figure)


def _curves(outcome: Outcome) -> tuple[Array, str]:
    """Each set's u, as a density if it is a spectrum; and the name of that."""
    forward = outcome.setup.forward
    if scale := density_scale(outcome.setup):
        return scale.factor(outcome.u) * outcome.u, scale.label
    density = None if forward.density else forward.as_density(outcome.u)
    if density is None:
        return outcome.u, forward.u_label
    return density, f"u per unit of {'ln ' * forward.axis.is_log}{forward.axis.name}"


def _lines(outcome: Outcome, sets: Sets, curves: Array, label: str) -> Figure:
    axis = outcome.setup.forward.axis
    figure, (ax,) = panels(None)
    points, order = grids.abscissa(ax, axis.points, len(axis.points), "grid")
    label_axes(ax, axis.label, label)
    colours = ScalarMappable(Normalize(sets.positions.min(), sets.positions.max()), _COLOURS)
    solved = np.flatnonzero(np.isfinite(curves).all(axis=1))
    lines = [
        ax.plot(points, curves[k, order], lw=1.3, color=colours.to_rgba(sets.positions[k]))[0] for k in solved
    ]
    if len(curves) <= _MOST_NAMES:
        names = _names(sets)
        # Matplotlib would hide a name that starts with an underscore.
        legend = ax.legend(lines, [f" {names[k]}" for k in solved], title=sets.name, fontsize="small")
        for text in (legend.get_title(), *legend.get_texts()):
            text.set(**PLAIN)
    else:
        colour_bar(ax, colours, _position_name(sets))
    scale = density_scale(outcome.setup)
    if scale and scale.form.log and curves[solved].min() >= 0 < curves[solved].max():
        over_decades(ax, curves[solved], outcome.setup.data.g)
    return figure


def _image(outcome: Outcome, sets: Sets, curves: Array, label: str) -> Picture:
    axis = outcome.setup.forward.axis
    is_large = curves.size > _LARGE
    shown = np.clip(curves, *np.nanquantile(curves, [_EXTREME, 1 - _EXTREME])) if is_large else curves
    figure, (ax,) = panels(None)
    images([ax], {label: shown}, (sets.positions, axis.points))
    ax.set_ylim(ax.get_ylim()[::-1])
    label_axes(ax, axis.label, _position_name(sets))
    clipped = f" The colours span all but the most extreme {200 * _EXTREME:g} % of the values." * is_large
    return Picture("Solutions as a map", f"One set a row; a failed set is blank.{clipped}", figure)


def _quantity(sets: Sets, name: str, quantity: Quantity, level: float) -> Picture:
    """The values with their intervals. One that would flatten the others runs off the picture."""
    value, low, high, unit = quantity
    figure, ax = _along(sets, labelled(name, unit))
    _marks(ax, sets, value)
    if np.isnan(low).all():
        return Picture(name, "Its value in each set.", figure)
    values = value[np.isfinite(value)]
    widths = (high - low)[np.isfinite(high - low)]
    room = _INTERVAL_ROOM * max(np.ptp(values), np.median(widths) if len(widths) else 0) or 1
    ends = np.clip([low, high], values.min() - room, values.max() + room)
    ax.vlines(sets.positions, *ends, color=BLUE, alpha=0.5, lw=1.5)
    is_cut = not np.array_equal(ends, [low, high], equal_nan=True)
    caption = f"Its value in each set, with the {100 * level:g} % interval."
    return Picture(name, caption + " The longest intervals are cut short." * is_cut, figure)


def _weights(sets: Sets, weights: Mapping[str, Array]) -> Figure:
    figure, ax = _along(sets, "weight η")
    for values in weights.values():
        _marks(ax, sets, values)
    if any((values > 0).any() for values in weights.values()):
        ax.set_yscale("log")
    for text in ax.legend(ax.lines, [f" {name}" for name in weights]).get_texts():
        text.set(**PLAIN)
    return figure


def _along(sets: Sets, label: str) -> tuple[Figure, Axes]:
    """A panel whose horizontal axis is the series. A few sets are marked there by their names."""
    figure, (ax,) = panels(None)
    label_axes(ax, _position_name(sets), label)
    if sets.labels is not None and not sets.has_values and len(sets.numbers) <= _MOST_NAMES:
        ax.set_xticks(sets.numbers, _names(sets), rotation=30, ha="right", **PLAIN)
    elif np.array_equal(sets.positions, np.round(sets.positions)):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="y", useOffset=False)
    return figure, ax


def _marks(ax: Axes, sets: Sets, values: Array) -> None:
    ax.plot(sets.positions, values, ".", ms=3 if len(values) > _CROWDED else 7)


def _position_name(sets: Sets) -> str:
    return sets.name if sets.has_values else "set"


def _names(sets: Sets) -> list[str]:
    names = map(sets.label_of, range(len(sets.numbers)))
    return [name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}" for name in names]
