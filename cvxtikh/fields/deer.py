"""DEER spectroscopy: the distribution of distances between two spins."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from cvxtikh import operators
from cvxtikh.checks import vector
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Defaults, Density, Field, View
from cvxtikh.fields.first_fit import fit_unpenalised
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME
from cvxtikh.fields.pathways import NUMBERS, background, further_pathways, trace
from cvxtikh.fields.quantities import Formula, Spectrum, total
from cvxtikh.fields.terms import Prior, Term, fitted, monotone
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
#: With the rate fitted beside u, the grid may reach this many times as far as one whole period allows.
_FURTHER = 1.25
#: The echo's maximum is sought after smoothing over this share of the trace, and fitted within that share.
_SMOOTHING = 0.01
_ZERO_TIME_REACH = 0.15


def distance_range(curve: Curve) -> Range:
    """From 1.5 nm to ``(52 max(t) / us)^(1/3)`` nm, whose oscillation has one whole period in the trace."""
    length = positive_span(curve.x - curve.options.get("zero_time", 0.0))[1]
    return Range("lin", _SHORTEST_NM, float(np.cbrt(_DIPOLAR_MHZ * length)))


def longer_range(curve: Curve) -> Range:
    """The same, and a quarter further, for the tail of a long distance."""
    distances = distance_range(curve)
    return distances._replace(last=_FURTHER * distances.last)


def falling_tail(curve: Curve, r: Array) -> list[dict[str, Any]]:
    """Over that last stretch u may only fall. A peak there could not be told from the background."""
    return monotone(r, r >= distance_range(curve).last, increasing=False)


def time_unit(t: Array) -> str:
    """The unit in which the trace lasts from 0.1 to 100 microseconds, as all do."""
    return "ns" if t.max() > 100 else "s" if t.max() < 1e-4 else "us"


def echo_maximum(t: Array, V: Array) -> float:
    """The time at which the smoothed trace is highest."""
    order = np.argsort(t)
    # With the mirror, the median removes an outlier at an end too.
    steady = ndimage.median_filter(V[order], 3, mode="mirror")
    smooth = ndimage.gaussian_filter1d(steady, _SMOOTHING * len(t), mode="nearest")
    return float(t[order][smooth.argmax()])


def vertex(curve: Curve) -> float:
    """That of a parabola through the top tenth of the echo; 0 with negative times or a given zero time."""
    t, V = curve.x, curve.g
    top = V.max() - np.ptp(V) / 10 <= V
    if t.min() < 0 or "zero_time" in curve.options or np.count_nonzero(top) < 3:
        return 0.0
    curvature, slope, _ = np.polyfit(t[top], V[top], 2)
    return float(np.clip(-slope / (2 * curvature), 0, t[top].max())) if curvature < 0 else echo_maximum(t, V)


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


def background_options(curve: Curve) -> dict[str, float]:
    """The rate of the background ``exp(-rate |t|)``, per microsecond, fitted unless it is given."""
    t = curve.x - curve.options.get("zero_time", 0.0)
    return {} if "rate" in curve.options else {"rate": background_rate(t, curve.g.real)}


def options_to_fit(curve: Curve) -> dict[str, str]:
    """The rate, from the slope of the trace's second half; and the zero time, unless x has an origin."""
    t, V = curve.x, curve.g.real
    if V.sum() <= 0:
        raise InputError("signal is not positive, as an echo is; correct its phase, and pass the real part.")
    late = t >= np.median(t)
    slope = np.polyfit(t[late], V[late], 1)[0] / V[late].mean()
    options = {"rate": fitted(0, -slope, _MOST_DECAY / microseconds(t).max())}
    if curve.origin is None:
        top, reach = echo_maximum(t, V), _ZERO_TIME_REACH * np.ptp(t)
        options["zero_time"] = fitted(top - reach, top, top + reach)
    return options


def modulation_depth(spectrum: Spectrum) -> float:
    """The share of the echo that the main pathway modulates."""
    values = spectrum.values
    modulated = values.get("depth", 1.0) * total(spectrum)
    further = modulated * sum(values.get(f"amplitude{k}", 0.0) for k in NUMBERS)
    return float(modulated / (total(spectrum) + further + values.get("baseline", 0.0)))


def zero_time(spectrum: Spectrum) -> float:
    """The time of the echo's maximum, on the clock of the file."""
    return float(spectrum.values["origin"] + spectrum.values.get("zero_time", 0.0))


FIELD = Field(
    trace,
    x=(TIME,),
    unit="us",
    likely_unit=time_unit,
    unknown="r",
    grid_unit=lambda unit: "nm",
    grid=distance_range,
    baseline=background,
    option_units={"rate": "1/{x}", "zero_time": "{x}", "time2": "{x}", "time3": "{x}"},
    defaults=Defaults(("smoothness",), options=background_options, origin=vertex, baseline=True),
    own_model=Defaults(
        ("smoothness",),
        options=options_to_fit,
        baseline=True,
        grid=longer_range,
        prior=Prior(),
        last_prior=Prior(),
        terms=(Term("pathway", further_pathways),),
        constraints=falling_tail,
        never_negative=("baseline",),
    ),
    signal="modulation",
    quantities={
        "mean_distance": Formula(lambda spectrum: spectrum.mean(spectrum.grid), "{grid}", least=0),
        "depth": Formula(modulation_depth, least=0),
        "zero_time": Formula(zero_time, "{x}"),
    },
    view=View(density=Density("P(r)", per_log=False, normalised=True)),
)
