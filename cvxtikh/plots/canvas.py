"""What all the plots share: their figure, their colours, and labels that show a user's text as it is."""

from io import BytesIO
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

#: From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"
#: The mark of the chosen eta.
CHOICE: dict[str, Any] = {"marker": "*", "ms": 15, "color": RED, "mec": "white", "ls": "", "zorder": 5}
#: For text that holds a user's words, in which a dollar sign is a dollar sign.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        # A notebook shows plain Figures only once pyplot has been used.
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def panels(ax: Axes | None, count: int = 1) -> tuple[Figure, list[Axes]]:
    """The figure and so many panels, three to a row: new ones, or parts of the user's axes."""
    columns, rows = (2 if count == 4 else min(count, 3)), 1 + (count - 1) // 3
    if ax is None:
        size = (6.4, 4.0) if count == 1 else (4.0 * columns, 3.4 * rows)
        new = _Figure(figsize=size, layout="constrained")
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


def weight_label(name: str) -> str:
    return f"weight η of {name}"
