"""Fluorescence lifetimes: decays that are seen through the instrument's response."""

from typing import Any

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import Curve, Defaults, Field, Unusable, View
from cvxtikh.fields.grids import Range
from cvxtikh.fields.headings import CHANNEL, TIME
from cvxtikh.results import Array

#: A run of empty channels is dead if the mean of so many beside it predicts over this many counts in it.
#: Chance would leave it empty with the probability exp(-10).
_NEIGHBOURS = 20
_MISSING_COUNTS = 10


def lifetime_range(curve: Curve) -> Range:
    """From a third of the response's width (area over height) to the length of the record, in x's unit.

    A faster decay only shifts the response.
    """
    response = curve.options["response"]
    width = np.trapezoid(response, curve.options["response_times"]) / response.max()
    return Range("log", float(width) / 3, float(np.ptp(curve.x)))


def dead_channels(t: Array, counts: Array) -> Array:
    """The empty runs at either end of a histogram, which its electronics do not reach."""
    dead = np.zeros(len(t), dtype=bool)
    for side in (np.s_[:], np.s_[::-1]):
        run = int(np.argmax(counts[side] != 0))
        dead[side][:run] = run * np.mean(counts[side][run : run + _NEIGHBOURS]) > _MISSING_COUNTS
    return dead


def response_shift(curve: Curve) -> dict[str, float]:
    """The shift and the dark level of the response, fitted to the decay unless a shift is given."""
    known: dict[str, Any] = {key: curve.options.get(key) for key in ("response", "response_times", "period")}
    return {} if "shift" in curve.options else operators.fit_response(curve.x, curve.g.real, **known)


FIELD = Field(
    operators.reconvolution,
    x=(TIME, CHANNEL),
    unusable=Unusable(dead_channels, "of empty channels at the ends"),
    unknown="T",
    grid=lifetime_range,
    defaults=Defaults(options=response_shift, baseline=True),
    view=View(log=True),
)
