"""NMR's T1, by inversion or saturation recovery."""

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME


def recovery_time_range(curve: Curve) -> Range:
    """From a tenth of the first delay to ten times the last, in x's unit.

    An imperfect inversion pulse leaves a constant offset, which looks like a T1 shorter than the first delay.
    """
    first, last = positive_span(curve.x)
    return Range("log", first / 10, 10 * last)


def is_saturation(curve: Curve) -> bool:
    """Whether ``min(g) > -max(g) / 10``. An inverted magnetisation would start well below zero."""
    return bool(curve.g.real.min() > -curve.g.real.max() / 10)


FIELD = Field(
    operators.recovery,
    x=(TIME,),
    rises=True,
    unusable=NEGATIVE_X,
    unknown="T1",
    grid=recovery_time_range,
    defaults=Defaults(options=lambda curve: {"saturation": is_saturation(curve)}),
    view=View(density=Density("f(ln T1)")),
)
