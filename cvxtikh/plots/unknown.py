"""The plot of u, with panels for each of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from cvxtikh.assess.peaks import Peak
from cvxtikh.checks import finite_array, one_of
from cvxtikh.errors import InputError
from cvxtikh.model import Values
from cvxtikh.model.parts import by_name, checked_grid, lengths
from cvxtikh.parts import Part, squeezed, whole
from cvxtikh.plots import grids, images
from cvxtikh.plots.canvas import BLUE, GREY, PLAIN, RED, panels
from cvxtikh.results import Array, Selection, Solution

View = Literal["image", "contours", "slices"]

#: How a peak is marked, by whether the data require it.
_PEAKS: dict[bool | None, dict[str, Any]] = {
    True: {"label": "required peak", "color": RED},
    False: {"label": "peak not required", "color": GREY, "mfc": "white"},
    None: {"label": "peak", "color": RED},
}
_DIMENSIONS = {"contours": 2, "slices": 3}
#: A part with no grid and at most this many entries, such as a baseline, is written above the first panel.
_FEW = 3
#: A signal of up to this many points shows each as a dot.
_MOST_DOTS = 20


def solution(
    fit: Selection | Solution,
    *,
    grid: Any = None,
    truth: Values | None = None,
    band: tuple[Values, Values] | None = None,
    peaks: Sequence[Peak] | Mapping[str, Sequence[Peak]] = (),
    view: View = "image",
    ax: Axes | None = None,
) -> Figure:
    """Plot u: a signal as a line, an image as an image, and a volume by its middle slice.

    Each named part gets its own panel, and one of up to three numbers is written out instead. `grid`,
    `truth`, `peaks` and each end of `band` may then be a mapping from the names of some parts.

    Parameters
    ----------
    grid
        The points of a signal, or a pair with those of an image's rows and columns. By default they are
        those that the model knows. A geometric grid gets a logarithmic axis.
    truth
        The true solution, to compare with.
    band
        The lower and the upper end of an interval for each entry of u. For an image, its width is shown.
    peaks
        What `cvxtikh.peaks` found on the same grid. They are numbered, and hollow if they are not required.
    view
        ``"contours"`` for a two-dimensional spectrum; ``"slices"`` for the three planes through the largest
        entry of a volume.
    """
    one_of(view, "view", get_args(View))
    if band is not None and len(band) != 2:
        raise InputError(f"band must be a pair (lower, upper), but has {len(band)} entries.")
    parts, points = _parts_and_grids(fit.solution if isinstance(fit, Selection) else fit, grid)
    values = _split(parts, fit.u, "u")
    truths = _split(parts, truth, "truth")
    ends = [] if band is None else [_split(parts, end, "Each end of band") for end in band]
    large = [name for name, part in parts.items() if part.size > _FEW or points[name] is not None]
    drawn = large or list(parts)
    if view != "image" and all(values[name].ndim != _DIMENSIONS[view] for name in drawn):
        raise InputError(
            f"view={view!r} needs {_DIMENSIONS[view]} axes, but u has shape {values[drawn[0]].shape}."
        )
    on_grids = [name for name in drawn if points[name] is not None] or drawn
    marks = by_name(peaks or None, parts, "peaks", on_grids[0] if len(on_grids) == 1 else None)
    pictures = {
        name: _Picture(
            name,
            u,
            points[name],
            truths.get(name),
            [end[name] for end in ends] if all(name in end for end in ends) else [],
            marks.get(name, ()),
            view if u.ndim == _DIMENSIONS.get(view) else "image",
        )
        for name, u in values.items()
    }
    figure, axes = panels(ax, sum(pictures[name].count for name in drawn))
    unused = iter(axes)
    for name in drawn:
        pictures[name].draw(list(islice(unused, pictures[name].count)))
    if written := [str(picture) for name, picture in pictures.items() if name not in drawn]:
        axes[0].set_title("\n".join([*written, axes[0].get_title()]).strip(), fontsize="medium", **PLAIN)
    return figure


def _parts_and_grids(solution: Solution, grid: Any) -> tuple[Mapping[str, Part], dict[str, Any]]:
    """The parts to show, and the points of each. A bare grid goes to the parts that it suits, or to all u."""
    parts = solution.layout
    if grid is not None and not isinstance(grid, Mapping) and len(parts) > 1:
        suited = [name for name, part in parts.items() if squeezed(part.shape) == lengths(checked_grid(grid))]
        grid, parts = (dict.fromkeys(suited, grid), parts) if suited else (grid, whole(solution.u.shape))
    own = {name: part.grid for name, part in parts.items()}
    return parts, own | dict(by_name(grid, parts, "grid", next(iter(parts))))


def _split(parts: Mapping[str, Part], values: Values | None, label: str) -> dict[str, Array]:
    """An array like u, or a mapping from the names of some parts, as arrays in the shapes that are drawn."""
    if values is not None and not isinstance(values, Mapping):
        flat = _shaped(values, (sum(part.size for part in parts.values()),), label, "u")
        values = {name: part.of(flat) for name, part in parts.items()}
    named = by_name(values, parts, label)
    return {name: _shaped(named[name], squeezed(parts[name].shape), label, name) for name in named}


def _shaped(values: Any, shape: tuple[int, ...], label: str, name: str) -> Array:
    array = finite_array(values, label)
    if array.size != np.prod(shape):
        raise InputError(
            f"{label} has {array.size} values, but {name} has {np.prod(shape)}; give one for each."
        )
    return array.reshape(shape)


@dataclass(frozen=True)
class _Picture:
    """One part of u with all that is shown of it; `ends` are those of its band, if it has one."""

    name: str
    u: Array
    grid: Any
    truth: Array | None
    ends: list[Array]
    peaks: Sequence[Peak]
    view: View

    def __str__(self) -> str:
        entries = [f"{value:.4g}" for value in self.u.flat]
        for k, (low, high) in enumerate(zip(*(end.flat for end in self.ends), strict=True)):
            entries[k] += f" ({low:.3g} to {high:.3g})"
        return f"{self.name} = {', '.join(entries)}"

    @property
    def count(self) -> int:
        """The number of panels that it takes."""
        if self.u.ndim == 1:
            return 1
        return (3 if self.view == "slices" else 1) * (1 if self.truth is None else 2) + bool(self.ends)

    def draw(self, axes: list[Axes]) -> None:
        if self.u.ndim == 1:
            self._signal(axes[0])
            return
        title, of_part = ("solution", "") if self.name == "u" else (self.name, f" of {self.name}")
        shown = {title: self.u} | ({} if self.truth is None else {f"truth{of_part}": self.truth})
        if self.view == "image":
            images.images(axes, shown, self.grid)
        for k, (title, values) in enumerate(shown.items()):
            if self.view == "slices":
                images.slices(axes[3 * k : 3 * k + 3], title, values, self.grid)
            elif self.view == "contours":
                images.contours(axes[k], title, values, self.grid)
        if self.ends:
            images.images(axes[-1:], {f"width of the band{of_part}": self.ends[1] - self.ends[0]}, self.grid)
        if self.u.ndim == 2 and self.peaks:
            _mark(axes[0], self.peaks, [peak.position[::-1] for peak in self.peaks])
            axes[0].legend(fontsize="small")

    def _signal(self, ax: Axes) -> None:
        t, order = grids.abscissa(ax, self.grid, len(self.u), "grid")
        u = self.u[order]
        if self.ends:
            low, high = self.ends
            ax.fill_between(t, low[order], high[order], color=BLUE, alpha=0.2, lw=0, label="band")
        if self.truth is not None:
            ax.plot(t, self.truth[order], color="black", ls="--", lw=1, label="truth")
        ax.plot(t, u, color=BLUE, marker="o" if len(u) <= _MOST_DOTS else "", label="solution")
        # A plain label stays plain when it is set again, so only a name of the user's is made so.
        ax.set_ylabel(self.name, **({} if self.name == "u" else PLAIN))
        if self.peaks:
            # A peak's position is a centroid, and may lie between two points.
            positions = [peak.position for peak in self.peaks]
            heights = [u[max(k - 1, 0) : k + 1].max() for k in np.searchsorted(t, positions)]
            _mark(ax, self.peaks, list(zip(positions, heights, strict=True)))
            ax.margins(y=0.1)
        if self.ends or self.peaks or self.truth is not None:
            ax.legend(frameon=False)


def _mark(ax: Axes, peaks: Sequence[Peak], places: list[Any]) -> None:
    for required, style in _PEAKS.items():
        if own := [place for peak, place in zip(peaks, places, strict=True) if peak.required == required]:
            ax.plot(*np.transpose(own), "o", ms=5, zorder=4, **style)
    for number, (peak, place) in enumerate(zip(peaks, places, strict=True), 1):
        colour = _PEAKS[peak.required]["color"]
        text = ax.annotate(
            str(number), place, (4, 5), textcoords="offset points", color=colour, weight="bold"
        )
        text.set_path_effects([withStroke(linewidth=2, foreground="white")])
