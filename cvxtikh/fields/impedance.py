"""Impedance spectroscopy: the distribution of relaxation times."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import Curve, Defaults, Density, Field, Layout, Unusable, View
from cvxtikh.fields.grids import Range, reciprocal_range
from cvxtikh.fields.headings import ANGULAR, FREQUENCY, IMAGINARY, REAL
from cvxtikh.fields.quantities import Formula, Spectrum, total
from cvxtikh.fields.terms import NEGATIVE, Change, Prior, Term
from cvxtikh.files import units
from cvxtikh.files.reading import Table

#: A lone value at 0 Hz is a measurement with direct current. Several, or a value of 0, precede the sweep.
OUTSIDE_SWEEP = Unusable(
    lambda f, Z: (Z == 0) | ((f == 0) & (np.count_nonzero(f == 0) > 1)), "at 0 Hz or with the value 0"
)

#: What the electrolyte and the leads add in series to any sample.
_LEADS = ("resistance", "inductance")
KRAMERS_KRONIG = "the Kramers-Kronig test"


def relaxation_time_range(curve: Curve) -> Range:
    """A decade beyond ``1 / (2 pi f)`` at each end, in seconds."""
    return reciprocal_range(2 * np.pi * curve.x)


def range_beside_resistance(curve: Curve) -> Range:
    """The same, but from ``1 / (2 pi max(f))`` if a resistance is free: a faster arc would mimic it."""
    times = relaxation_time_range(curve)
    return times._replace(first=10 * times.first) if "resistance" in curve.options["series"] else times


def capacitor(spectrum: Spectrum) -> list[Change]:
    """A capacitor in series, as a blocking electrode makes."""
    series = spectrum.values["series"]
    return [] if "elastance" in series else [Change({"series": [*series, "elastance"]})]


def with_faster_tail(spectrum: Spectrum) -> Spectrum:
    """Arcs faster than the grid pass for resistance. They may hold as much as its first decade does."""
    fastest = spectrum.grid.min()
    tail = spectrum.amounts[spectrum.grid < 10 * fastest].sum()
    resistance = spectrum.values.get("resistance", 0.0)
    moved = np.clip(tail, 0, max(resistance, 0))
    amounts = spectrum.amounts + moved * (spectrum.grid == fastest)
    return spectrum._replace(amounts=amounts, values={**spectrum.values, "resistance": resistance - moved})


def series_terms(curve: Curve) -> list[str]:
    """The leads' resistance and inductance; and a capacitor if the phase ends beyond Warburg's 45 degrees."""
    slowest = curve.g[curve.x.argmin()]
    is_blocking = curve.x.min() > 0 and -slowest.imag > slowest.real
    return [*_LEADS, *["elastance"] * bool(is_blocking)]


def series_resistance(spectrum: Spectrum) -> float:
    """The resistance in series. A free baseline is one too, and the data determine only their sum."""
    return float(spectrum.values.get("resistance", 0.0) + spectrum.values.get("baseline", 0.0))


def ivium_layout(table: Table) -> Layout | None:
    """The columns of Ivium's table ``primary_data``, which has no header and the frequency last."""
    titles = [line for line in table.preamble if not line.isdecimal()]
    if titles[-1:] != ["primary_data"] or table.values.shape[1] != 3:
        return None
    return Layout(("Z' [Ohm]", "Z'' [Ohm]", "frequency [Hz]"))


FIELD = Field(
    operators.debye,
    x=(FREQUENCY, ANGULAR),
    y=(REAL,),
    imag=IMAGINARY,
    unit="Hz",
    layout=ivium_layout,
    unusable=OUTSIDE_SWEEP,
    unknown="tau",
    grid_unit=units.inverse,
    grid=relaxation_time_range,
    term_units={"inductance": " s", "elastance": "/s"},
    defaults=Defaults(
        options=lambda curve: {"series": series_terms(curve)},
        grid=range_beside_resistance,
        relative=True,
        with_own_penalties=False,
    ),
    own_model=Defaults(
        options=lambda curve: {"series": [*_LEADS]},
        grid=range_beside_resistance,
        relative=True,
        prior=Prior(),
        last_prior=Prior(),
        terms=(Term("capacitor", capacitor), NEGATIVE),
        refinements=(Term("weights", lambda spectrum: [Change(relative=True), Change(relative=False)]),),
        never_negative=("resistance", "elastance"),
    ),
    quantities={
        "resistance": Formula(series_resistance, "{g}"),
        "polarisation_resistance": Formula(total, "{g}"),
    },
    rival=with_faster_tail,
    consistency_test=KRAMERS_KRONIG,
    view=View("Z", nyquist=True, density=Density("gamma(ln tau)")),
)
