"""What all the plots share: their figure, their colours, and labels that show a user's text as it is."""

import sys
import threading
import warnings
from io import BytesIO
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cvxtikh.plots.fonts import cover_labels

#: From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREY = "#777777"
#: The mark of the chosen eta.
CHOICE: dict[str, Any] = {"marker": "*", "ms": 15, "color": RED, "mec": "white", "ls": "", "zorder": 5}
#: The style for a user's words, in which dollar signs must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Figure(Figure):
    """A figure that finds fonts for its labels, and shows in a notebook with or without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        cover_labels(self)
        with warnings.catch_warnings():
            # `cover_labels` has warned of missing characters; Matplotlib would warn again for each one.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        # A notebook shows plain Figures only once pyplot has been used.
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # The notebook is showing this figure as a cell's value; pyplot would show it again at the cell's end.
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            close(self)
        return {}


def _new_figure(size: tuple[float, float]) -> Figure:
    """A new figure. It is registered with pyplot only if pyplot is in use and can show it on a screen."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    # Windows can only be made on the main thread.
    if pyplot is not None and threading.current_thread() is threading.main_thread():
        for_files = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
        if matplotlib.get_backend().lower() not in for_files:
            return pyplot.figure(FigureClass=_Figure, figsize=size, layout="constrained")
    return _Figure(figsize=size, layout="constrained")


def close(figure: Figure) -> None:
    """Release a figure from pyplot, which otherwise keeps it in memory."""
    if figure.canvas.manager is not None:
        sys.modules["matplotlib.pyplot"].close(figure)


def panels(ax: Axes | None, count: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, three to a row: new axes, or insets that divide the user's."""
    columns = 2 if count == 4 else min(count, 3)
    rows = 1 + (count - 1) // 3
    if ax is None:
        size = (6.4, 4.0) if count == 1 else (4.0 * columns, 3.4 * rows)
        new = _new_figure(size)
        return new, [new.add_subplot(rows, columns, k + 1) for k in range(count)]
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    if count == 1:
        return figure, [ax]
    ax.set_axis_off()
    corners = [((k % columns + 0.1) / columns, (rows - 0.9 - k // columns) / rows) for k in range(count)]
    return figure, [ax.inset_axes((*corner, 0.72 / columns, 0.8 / rows)) for corner in corners]


def colour_bar(ax: Axes, colours: ScalarMappable, label: str = "", **style: Any) -> None:
    """A colour bar as high as the panel."""
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1)), **style).set_label(label, **PLAIN)


def label_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)


def weight_label(name: str) -> str:
    return f"weight η of {name}"
