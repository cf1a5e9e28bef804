"""Fluorescence lifetimes: decays that are seen through the instrument's response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh import operators
from cvxtikh.checks import vector
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Defaults, Density, Field, Unusable, View
from cvxtikh.fields.first_fit import fit_unpenalised
from cvxtikh.fields.grids import Range
from cvxtikh.fields.headings import CHANNEL, TIME
from cvxtikh.fields.quantities import OF_DECAYS, Formula, Spectrum
from cvxtikh.fields.terms import Change, Prior, Term, fitted, monotone
from cvxtikh.operators.response import Decays, checked_response, recorded
from cvxtikh.results import Array

#: A run of empty channels is dead if the mean of so many beside it predicts over this many counts in it.
#: Chance would leave it empty with the probability exp(-10).
_NEIGHBOURS = 20
_MISSING_COUNTS = 10
#: The shift is fitted with this many lifetimes to a decade; their sums match any decay to within its noise.
_LIFETIMES_A_DECADE = 10
#: The shortest of those lifetimes, in widths of the response. A shorter one acts as a shift itself.
_SHORTEST_LIFETIME = 0.1
#: This many widths before its peak, a response holds only dark counts.
_PULSE_REACH = 5
#: A period that is fitted starts at this many records. Beyond that many, no lifetime on the grid outlasts it.
_LONGER = 1.3
_LONGEST = 5


def lifetime_range(curve: Curve) -> Range:
    """From a third of the response's width (area over height) to the length of the record, in x's unit.

    A faster decay only shifts the response.
    """
    return Range("log", _width(curve.options) / 3, float(np.ptp(curve.x)))


def rising_start(curve: Curve, T: Array) -> list[dict[str, Any]]:
    """Up to half of that width u may only rise. A peak there could not be told from a shift."""
    return monotone(T, _width(curve.options) / 2 >= T, increasing=True)


def _width(options: Mapping[str, Any]) -> float:
    response = options["response"]
    return float(np.trapezoid(response, options["response_times"]) / response.max())


def dead_channels(t: Array, counts: Array) -> Array:
    """The empty runs at either end of a histogram, which its electronics do not reach."""
    dead = np.zeros(len(t), dtype=bool)
    for side in (np.s_[:], np.s_[::-1]):
        run = int(np.argmax(counts[side] != 0))
        dead[side][:run] = run * np.mean(counts[side][run : run + _NEIGHBOURS]) > _MISSING_COUNTS
    return dead


def fit_response(
    times: ArrayLike,
    counts: ArrayLike,
    response: ArrayLike,
    *,
    response_times: ArrayLike | None = None,
    period: float | None = None,
) -> dict[str, float]:
    """Find the `shift` and the `dark` level of a response, for `reconvolution`.

    The dark level is the response's mean well before its pulse. The shift is the one at which non-negative
    decays and a flat background fit the counts best, by least squares with the weights of Poisson noise.
    Empty channels at either end, which the electronics do not reach, are left out.

    Parameters
    ----------
    times, counts
        The measured decay, with its rising edge.
    response, response_times, period
        As in `reconvolution`.

    Returns
    -------
    dict
        ``{"shift": ..., "dark": ...}``.
    """
    t = vector(times, "times")
    g = vector(counts, "counts")
    if g.size != t.size:
        raise InputError(f"counts has {g.size} values and times has {t.size}; pass one for each time.")
    knots, heights = checked_response(response, t if response_times is None else response_times)
    order = np.argsort(t)
    live = order[recorded(g[order])]
    t = t[live]
    g = g[live]
    width, bounds = _width_and_shifts(t, g, knots, heights)
    dark = _dark_level(knots, heights, width)
    shortest = _SHORTEST_LIFETIME * width
    decades = max(np.log10(np.ptp(t) / shortest), 1)
    lifetimes = shortest * np.logspace(0, decades, int(_LIFETIMES_A_DECADE * decades))
    decays = Decays(knots, heights, dark, lifetimes)

    def kernel(shift: float) -> Array:
        return np.column_stack([decays.train(t - shift, period), np.ones(t.size)])

    # Weights from the counts themselves favour those that fell low, so a first fit supplies better ones.
    floor = g[g > 0].min()
    shift, first = fit_unpenalised(kernel, g, "shift", bounds, 1 / np.sqrt(np.maximum(g, floor)))
    shift, _ = fit_unpenalised(kernel, g, "shift", bounds, 1 / np.sqrt(np.maximum(first, floor)), start=shift)
    return {"shift": shift, "dark": dark}


def _width_and_shifts(t: Array, g: Array, knots: Array, heights: Array) -> tuple[float, tuple[float, float]]:
    """The width of the response, and the least and the greatest shift that the rise of the counts allows."""
    if heights.min() > heights.max() / 2:
        raise InputError("The response has no pulse to fit a shift to; check that it is the right column.")
    if g.size < 2 or g[0] > (g.max() + g.min()) / 2:
        raise InputError("The counts have no rising edge to fit a shift to; pass the whole decay.")
    rise, fall = _half_maximum(knots, heights)
    width = fall - rise
    # A fast decay rises with the response, and a slow one with its integral: about a width later at most.
    latest = _half_maximum(t, g)[0] - rise
    return width, (latest - 2 * width, latest + width)


def _half_maximum(t: Array, values: Array) -> tuple[float, float]:
    """The last sample below half the height before the peak, and the first after it; else the ends."""
    peak = values.argmax()
    low = np.flatnonzero(values < (values.max() + values.min()) / 2)
    return t[low[low < peak].max(initial=0)], t[low[low > peak].min(initial=t.size - 1)]


def _dark_level(knots: Array, heights: Array, width: float) -> float:
    live = recorded(heights)
    from_peak = (knots[live] - knots[heights.argmax()]) / width
    sides = [heights[live][side] for side in (from_peak < -_PULSE_REACH, from_peak > _PULSE_REACH)]
    # What follows the pulse holds its tail too, so it only bounds the level.
    return max(float(min(side.mean() for side in sides if side.size)), 0.0) if sides[0].size else 0.0


def response_shift(curve: Curve) -> dict[str, float]:
    """The shift and the dark level of the response, fitted to the decay unless a shift is given."""
    known: dict[str, Any] = {key: curve.options.get(key) for key in ("response", "response_times", "period")}
    return {} if "shift" in curve.options else fit_response(curve.x, curve.g.real, **known)


def shift_to_fit(curve: Curve) -> dict[str, Any]:
    """The dark level of the response, and a shift that is fitted with u, unless a shift is given."""
    if "shift" in curve.options:
        return {}
    knots, heights = checked_response(curve.options["response"], curve.options["response_times"])
    order = np.argsort(curve.x)
    width, (low, high) = _width_and_shifts(curve.x[order], curve.g.real[order], knots, heights)
    return {"shift": fitted(low, (low + high) / 2, high), "dark": _dark_level(knots, heights, width)}


def earlier_pulses(spectrum: Spectrum) -> list[Change]:
    """Decays from earlier pulses. A record mostly spans one period; else the period is longer, and fitted."""
    if "period" in spectrum.values:
        return []
    times = spectrum.values["response_times"]
    span = max(np.ptp(times), np.ptp(spectrum.x)) + np.median(np.diff(times))
    longer = fitted(span, _LONGER * span, _LONGEST * span)
    return [Change({"period": float(f"{span:.6g}")}), Change({"period": longer})]


def without_fastest(spectrum: Spectrum) -> Spectrum:
    """Decays that are faster than the response is wide may stand for a little more shift."""
    is_resolved = spectrum.grid > _width(spectrum.values)
    return spectrum._replace(amounts=spectrum.amounts * is_resolved) if is_resolved.any() else spectrum


def mean_lifetime(spectrum: Spectrum) -> float:
    """``sum u T^2 / sum u T``: the mean over the photons, which is the one weighted by intensity."""
    return spectrum.mean(spectrum.grid**2) / spectrum.mean(spectrum.grid)


FIELD = Field(
    operators.reconvolution,
    x=(TIME, CHANNEL),
    unusable=Unusable(dead_channels, "of empty channels at the ends"),
    unknown="T",
    grid=lifetime_range,
    option_units={"shift": "{x}", "period": "{x}"},
    defaults=Defaults(options=response_shift, baseline=True),
    own_model=Defaults(
        options=shift_to_fit,
        baseline=True,
        prior=Prior(),
        last_prior=Prior(),
        terms=(Term("earlier-pulses", earlier_pulses),),
        constraints=rising_start,
        never_negative=("baseline",),
    ),
    quantities=OF_DECAYS | {"mean_lifetime": Formula(mean_lifetime, "{grid}", least=0)},
    rival=without_fastest,
    view=View(log=True, density=Density("f(ln T)")),
)
