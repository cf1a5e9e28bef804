"""DEER spectroscopy: the distribution of distances between two spins."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import Curve, Defaults, Field
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME
from cvxtikh.results import Array

#: The dipolar frequency of two electrons 1 nm apart (Jeschke 2012), and the shortest distance that the
#: pulses excite.
_DIPOLAR_MHZ = 52
_SHORTEST_NM = 1.5


def distance_range(curve: Curve) -> Range:
    """From 1.5 nm to ``(52 max(t) / us)^(1/3)`` nm, whose oscillation has one whole period in the trace."""
    return Range("lin", _SHORTEST_NM, float(np.cbrt(_DIPOLAR_MHZ * positive_span(curve.x)[1])))


def time_unit(t: Array) -> str:
    """The unit in which the trace lasts from 0.1 to 100 microseconds, as all do."""
    return "ns" if t.max() > 100 else "s" if t.max() < 1e-4 else "us"


def zero_time(t: Array, V: Array) -> float:
    """The vertex of a parabola through the top tenth of the echo; 0 if the trace has negative times."""
    top = V.max() - np.ptp(V) / 10 <= V
    if t.min() < 0 or np.count_nonzero(top) < 3:
        return 0.0
    curvature, slope, _ = np.polyfit(t[top], V[top], 2)
    return float(np.clip(-slope / (2 * curvature), 0, t[top].max())) if curvature < 0 else 0.0


def background_rate(curve: Curve) -> dict[str, float]:
    """The rate of the background ``exp(-rate |t|)``, per microsecond, fitted unless it is given."""
    return {} if "rate" in curve.options else {"rate": operators.background_rate(curve.x, curve.g.real)}


FIELD = Field(
    operators.dipolar,
    x=(TIME,),
    unit="us",
    likely_unit=time_unit,
    unknown="r",
    grid_unit=lambda unit: "nm",
    grid=distance_range,
    baseline=lambda t, options: np.exp(-options["rate"] * np.abs(t)),
    defaults=Defaults(("smoothness",), options=background_rate, origin=zero_time, baseline=True),
)
