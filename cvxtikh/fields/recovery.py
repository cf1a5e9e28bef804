"""NMR's T1, by inversion or saturation recovery."""

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME
from cvxtikh.fields.quantities import OF_DECAYS, Formula, Spectrum
from cvxtikh.fields.terms import Change, Prior, Term, offset


def recovery_time_range(curve: Curve) -> Range:
    """From a tenth of the first delay to ten times the last, in x's unit.

    An imperfect inversion pulse leaves a constant offset, which looks like a T1 shorter than the first delay.
    """
    first, last = positive_span(curve.x)
    return Range("log", first / 10, 10 * last)


def saturation(curve: Curve) -> dict[str, bool]:
    """Whether ``min(g) > -max(g) / 10``. An inverted magnetisation would start well below zero."""
    return {"saturation": bool(curve.g.real.min() > -curve.g.real.max() / 10)}


def magnitudes(spectrum: Spectrum) -> list[Change]:
    """Magnitudes of an inversion recovery, which fall and then rise again."""
    may_be = spectrum.g.min() >= 0 and spectrum.values["saturation"]
    return [Change({"saturation": False}, magnitudes=True)] * bool(may_be)


def equilibrium(spectrum: Spectrum) -> float:
    """The signal after a long delay: ``sum u``, and any offset that an imperfect pulse leaves."""
    return float(spectrum.amounts.sum() + spectrum.values.get("baseline", 0))


FIELD = Field(
    operators.recovery,
    x=(TIME,),
    takes_any_x=True,
    rises=True,
    unusable=NEGATIVE_X,
    unknown="T1",
    grid=recovery_time_range,
    defaults=Defaults(options=saturation),
    own_model=Defaults(
        options=saturation, prior=Prior(), terms=(offset(0, -1), Term("magnitudes", magnitudes))
    ),
    quantities=OF_DECAYS | {"total": Formula(equilibrium, "{g}")},
    view=View(density=Density("f(ln T1)")),
)
