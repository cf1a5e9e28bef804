"""Sums of decaying exponentials, as in NMR's T2 relaxation."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields import fluorescence
from cvxtikh.fields.field import Curve, Defaults, Density, Field, Unusable, View
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import CHANNEL, TIME
from cvxtikh.fields.quantities import OF_DECAYS
from cvxtikh.fields.terms import Prior, offset
from cvxtikh.results import Array


def decay_time_range(curve: Curve) -> Range:
    """From the first time above 0 to ten times the last, where a decay still falls by a tenth."""
    first, last = positive_span(curve.x)
    return Range("log", first, 10 * last)


def flash_time(curve: Curve) -> float:
    """The time of the peak, if the record starts and ends below a quarter of it, as after a flash; else 0."""
    t, g = curve.x, curve.g
    peak = g.argmax()
    before = g[t < t[peak]]
    after = g[t > t[peak]]
    if min(len(before), len(after)) < 3:
        return 0.0
    # Unlike an outlier, a flash is still bright in the next datum.
    is_flash = max(np.abs(before[:3]).max(), after[-1]) < g[peak] / 4 < after[0]
    return float(t[peak]) if is_flash else 0.0


def outside_decay(t: Array, g: Array) -> Array:
    """The rows before time 0. A record that has any is a histogram, so its dead channels go too."""
    return (t < 0) | (fluorescence.dead_channels(t, g) & (t.min() < 0))


FIELD = Field(
    operators.exponential,
    x=(TIME, CHANNEL),
    takes_any_x=True,
    unusable=Unusable(outside_decay, "before the decay, or empty at its end"),
    unknown="T",
    grid=decay_time_range,
    defaults=Defaults(origin=flash_time, with_own_penalties=False),
    own_model=Defaults(origin=flash_time, prior=Prior(), terms=(offset(-1),)),
    quantities=OF_DECAYS,
    view=View(density=Density("f(ln T)")),
    with_response=fluorescence.FIELD,
)
