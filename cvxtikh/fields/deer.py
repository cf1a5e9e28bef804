"""DEER spectroscopy: the distribution of distances between two spins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh import operators
from cvxtikh.checks import vector
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Defaults, Density, Field, View
from cvxtikh.fields.first_fit import fit_unpenalised
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME
from cvxtikh.operators.deer import COUPLING, microseconds
from cvxtikh.results import Array

#: The dipolar frequency of two electrons 1 nm apart (Jeschke 2012), and the shortest distance that the
#: pulses excite.
_DIPOLAR_MHZ = 52
_SHORTEST_NM = 1.5
#: The background is fitted with this many distances; their sums match any trace to within its noise.
_DISTANCES = 80
#: The fastest background that is tried falls by e to this power over the trace, which leaves only noise.
_MOST_DECAY = 8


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


def background_rate(times: ArrayLike, signal: ArrayLike) -> float:
    """Find the `rate` of `dipolar`, as that at which a non-negative distribution fits the signal best.

    Only distances that complete a dipolar period within the trace are fitted. A longer one cannot be told
    from the background, and is counted with it.

    Parameters
    ----------
    times, signal
        The real DEER trace, on any scale, with its times in microseconds from the echo's maximum.
    """
    t = microseconds(times)
    g = vector(signal, "signal")
    if g.size != t.size:
        raise InputError(f"signal has {g.size} values and times has {t.size}; pass one for each time.")
    if g.sum() <= 0:
        raise InputError("signal is not positive, as an echo is; correct its phase, and pass the real part.")
    longest = np.cbrt(COUPLING * t.max() / (2 * np.pi))
    if longest <= _SHORTEST_NM:
        raise InputError(f"The trace ends at {t.max():g}, too soon for any distance; record more of it.")
    pairs = operators.baseline(operators.dipolar(t, np.linspace(_SHORTEST_NM, longest, _DISTANCES))).A
    bounds = (0, _MOST_DECAY / t.max())
    return fit_unpenalised(lambda rate: np.exp(-rate * t) * pairs, g, "rate", bounds)[0]


def background(t: Array, options: Mapping[str, Any]) -> Array:
    """``exp(-rate |t|)``: the decay by distant spins, which is all that the unmodulated part shows."""
    return np.exp(-options["rate"] * np.abs(t))


def background_options(curve: Curve) -> dict[str, float]:
    """The rate of the background ``exp(-rate |t|)``, per microsecond, fitted unless it is given."""
    return {} if "rate" in curve.options else {"rate": background_rate(curve.x, curve.g.real)}


FIELD = Field(
    operators.dipolar,
    x=(TIME,),
    unit="us",
    likely_unit=time_unit,
    unknown="r",
    grid_unit=lambda unit: "nm",
    grid=distance_range,
    baseline=background,
    option_units={"rate": "1/{x}"},
    defaults=Defaults(("smoothness",), options=background_options, origin=zero_time, baseline=True),
    view=View(density=Density("P(r)", per_log=False, normalised=True)),
)
