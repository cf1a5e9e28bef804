"""report.html: one page that needs no other file."""

import base64
import io
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.quantities import Quantity
from cvxtikh.analysis.fit.solving import caught_warnings
from cvxtikh.analysis.fit.summary import interval, learned, point, variables
from cvxtikh.analysis.output import pictures
from cvxtikh.analysis.output.pictures import Picture
from cvxtikh.analysis.output.series_pictures import of_sets
from cvxtikh.assess.peaks import LEVEL
from cvxtikh.files import storage
from cvxtikh.plots.canvas import close

#: The size of a lone panel in inches, at which its text can still be read on a phone.
_PANEL = (5.2, 3.5)
_DOTS_PER_INCH = 170
#: A negative value of over this share of the highest one shows in the picture, but not in the table of peaks.
_TROUGH = 0.05
_FLAG = re.compile(r"(?<!\S)(--[a-z][\w-]*)")


def report(outcome: Outcome, problem: str) -> str:
    """The page for a run; `problem` is the text of its problem file.

    The warnings that the drawing causes, as for want of a font, join the outcome's.
    """
    setup = outcome.setup
    sets = setup.data.sets
    with caught_warnings() as remarks:
        overview = _drawn(of_sets(outcome, outcome.batch, sets)) if outcome.batch and sets else []
        solution = _drawn([pictures.of_solution(outcome)])
        others = _drawn(pictures.of_fit(outcome))
        outcome.warnings.extend(remark for remark in remarks() if remark not in outcome.warnings)
    template = files("cvxtikh.analysis.output").joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "point": point,
        "interval": interval,
        "number": _number,
        "digits": _digits,
        "split_at_flags": _FLAG.split,
    }
    return environment.from_string(template).render(
        title=Path(str(setup.description.data.file)).name,
        outcome=outcome,
        overview=overview,
        solution=solution,
        others=others,
        variables=variables(setup),
        level=f"{100 * setup.assess.level:g} %",
        has_troughs=outcome.u.min() < -_TROUGH * outcome.u.max(),
        peak_level=f"{100 * LEVEL:g} %",
        learned=learned(setup.of_set(outcome.example), outcome.fit) if outcome.fit.noise else "",
        problem=problem,
        versions=storage.versions(),
    )


def _number(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, with no exponent below a million."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}".replace("inf", "∞")


def _digits(quantity: Quantity) -> tuple[str, str]:
    """The value and its interval, if it has one, with enough digits to tell them apart."""
    value, low, high, _ = quantity
    width = high - low
    digits = int(np.clip(np.log10(abs(value) / width) + 3, 3, 8)) if 0 < width < np.inf and value else 4
    shown = [_number(each, digits) for each in (value, low, high)]
    return shown[0], "" if np.isnan([low, high]).any() else " to ".join(shown[1:])


def _drawn(shown: Iterable[Picture]) -> list[dict[str, Any]]:
    return [
        {"title": title, "caption": caption, "panels": _panels(figure)} for title, caption, figure in shown
    ]


def _panels(figure: Figure) -> list[str]:
    """Each panel as a PNG of its own, in base 64, so that the page can stack them on a narrow screen."""
    close(figure)
    if len(figure.axes) == 1:
        figure.set_size_inches(_PANEL)
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    whole = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    if len(figure.axes) == 1:
        return [_encoded(whole)]
    boxes = [ax.get_tightbbox() or figure.bbox for ax in figure.axes]
    corners = [np.clip(box.padded(4).extents, 0, 2 * whole.size) for box in boxes]
    top = whole.height
    return [_encoded(whole.crop((x0, top - y1, x1, top - y0))) for x0, y0, x1, y1 in corners]


def _encoded(image: Image.Image) -> str:
    png = io.BytesIO()
    image.save(png, "PNG")
    return base64.b64encode(png.getvalue()).decode()
