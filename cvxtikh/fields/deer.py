"""DEER spectroscopy: the distribution of distances between two spins."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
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
from cvxtikh.fields.quantities import Formula, Spectrum, total
from cvxtikh.fields.terms import Change, Prior, Term, fitted, monotone
from cvxtikh.inference.outliers import spread
from cvxtikh.operators.deer import COUPLING, microseconds
from cvxtikh.operators.matrix import on_grid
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
#: The further pathways that the kernel has options for.
_PATHWAYS = (2, 3)
#: A pathway may refocus this share of the trace beyond either end, and be that many times the main one.
_BEYOND = 0.1
_STRONGEST = 3
#: A pathway is tried only where the residual shows it by this many standard deviations, once it has been
#: clipped at as many, so that an outlier cannot pass for one.
_SHOWN = 3


def trace(
    times: Array,
    distances: Array,
    *,
    depth: float = 1.0,
    rate: float = 0.0,
    zero_time: float = 0.0,
    amplitude2: float = 0.0,
    time2: float = 0.0,
    amplitude3: float = 0.0,
    time3: float = 0.0,
) -> Any:
    """`operators.dipolar` from the zero time on, with further pathways (Fabregas Ibanez and others 2022).

    Each adds ``amplitude D(t - time)`` to the main pathway's ``D(t - zero_time)``.
    """
    t, r = (np.asarray(values, float).tobytes() for values in (times, distances))
    pathways = [(depth, zero_time), (depth * amplitude2, time2), (depth * amplitude3, time3)]
    # At a single point, the operator checks the options.
    operators.dipolar(0.0 * times[:1], distances[:1], depth=depth, rate=rate)
    modulated = sum(size * _pairs(t, r, float(time)) for size, time in pathways if size)
    decay = background(times, {"rate": rate, "zero_time": zero_time})
    return on_grid(decay[:, None] * (1 - depth + modulated), distances)


@lru_cache(maxsize=8)
def _pairs(times: bytes, distances: bytes, centre: float) -> Array:
    """D for one pathway. It is kept, since most steps of a fit leave the pathway's time as it is."""
    return operators.dipolar(np.frombuffer(times) - centre, np.frombuffer(distances)).A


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
    smooth = ndimage.gaussian_filter1d(
        ndimage.median_filter(V[order], 3), _SMOOTHING * len(t), mode="nearest"
    )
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


def background(t: Array, options: Mapping[str, Any]) -> Array:
    """``exp(-rate |t|)``: the decay by distant spins, which is all that the unmodulated part shows."""
    return np.exp(-options["rate"] * np.abs(t - options.get("zero_time", 0.0)))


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


def pathway(spectrum: Spectrum) -> Iterator[Change]:
    """One more pathway, at the time where its signal is most like the residual."""
    values, t = spectrum.values, spectrum.x
    number = next((k for k in _PATHWAYS if f"amplitude{k}" not in values), None)
    if number is None:
        return
    margin = _BEYOND * np.ptp(t)
    times = np.linspace(t.min() - margin, t.max() + margin, len(t))
    lags = np.linspace(0, np.ptp(times), 4 * len(t))
    form = operators.dipolar(lags, spectrum.grid) @ spectrum.amounts
    signals = background(t, values)[:, None] * np.interp(np.abs(t[:, None] - times), lags, form)
    # What the distances, the background and the depth could fit as well says nothing of a pathway.
    main = operators.dipolar(t - values.get("zero_time", 0.0), spectrum.grid, rate=values["rate"]).A
    residual = spectrum.g - spectrum.fitted
    noise = spread(np.abs(residual), share=0.5)
    left, sizes, _ = np.linalg.svd(main * spectrum.amounts, full_matrices=False)
    slow = background(t, values)[:, None] * np.vander(t, 2)
    basis = np.linalg.qr(np.c_[slow, left[:, sizes > _SHOWN * noise]])[0]
    signals -= basis @ (basis.T @ signals)
    lengths = np.linalg.norm(signals, axis=0) + noise
    shown = np.clip(residual, -_SHOWN * noise, _SHOWN * noise) @ signals / lengths
    if shown[best := shown.argmax()] > _SHOWN * noise:
        amplitude = fitted(0, shown[best] / lengths[best], _STRONGEST)
        yield Change(
            {f"amplitude{number}": amplitude, f"time{number}": fitted(times[0], times[best], times[-1])}
        )


def modulation_depth(spectrum: Spectrum) -> float:
    """The share of the echo that the main pathway modulates."""
    values = spectrum.values
    modulated = values.get("depth", 1.0) * total(spectrum)
    further = modulated * sum(values.get(f"amplitude{k}", 0.0) for k in _PATHWAYS)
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
        terms=(Term("pathway", pathway),),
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
