import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from cvxtikh.files import units
from cvxtikh.files.units import inverse, is_unit, ratio, without_factor

KNOWN = [
    ("msec", "s", 1e-3),
    ("microseconds", "ns", 1e3),
    ("µs", "us", 1),
    ("fs", "ps", 1e-3),
    ("min", "s", constants.minute),
    ("h", "s", constants.hour),
    ("mrad", "rad", 1e-3),
    ("°", "rad", constants.degree),
    ("º", "degrees", 1),
    ("mgrad", "deg", 1e-3),
    ("kHz", "rad/s", 2e3 * math.pi),
    ("rpm", "Hz", 1 / 60),
    ("1/Angstrom", "1/nm", 10),
    ("rad_s", "Hz", 1 / (2 * math.pi)),
    ("rad·s⁻¹", "rad/sec", 1),
    ("Å", "m", constants.angstrom),
    ("1/Å", "nm^-1", 10),
    ("A-1", "1/nm", 10),
    ("cm⁻¹", "1/m", 100),
    ("s/mm²", "s/m^2", 1e6),
    ("ms/um2", "s/mm^2", 1e3),
    ("kg", "g", 1e3),
    ("mmol", "mol", 1e-3),
    ("mK", "K", 1e-3),
    ("dyn", "N", constants.dyne),
    ("dyn/cm^2", "Pa", 0.1),
    ("mbar", "Pa", constants.bar / 1e3),
    ("mPas", "Pa s", 1e-3),
    ("cP", "mPa s", 1),
    ("keV", "J", 1e3 * constants.eV),
    ("mW", "J/s", 1e-3),
    ("volts", "mV", 1e3),
    ("kOhm", "V/mA", 1),
    ("Ω cm2", "ohm m^2", 1e-4),
    ("mS", "1/kΩ", 1),
    ("uF", "s/MΩ", 1),
    ("mH", "Ω ms", 1),
    ("mT", "G", 10),
    ("mG", "T", 1e-7),
    ("G/cm", "T/m", 0.01),
    ("mT/m", "G/cm", 0.1),
    ("cps", "counts/min", 60),
    ("%", "ppm", 1e4),
    ("ppm", "1", 1e-6),
    ("dB", "dB", 1),
    ("°C", "°C", 1),
    ("°F", "°F", 1),
]


@pytest.mark.parametrize(("unit", "other", "expected"), KNOWN)
def test_a_unit_is_recognised_and_converts(unit, other, expected):
    assert is_unit(unit)
    assert ratio(unit, other) == pytest.approx(expected, rel=1e-14, abs=0)
    assert ratio(other, unit) == pytest.approx(1 / expected, rel=1e-14, abs=0)


def test_the_known_values_cover_every_row_of_the_table(monkeypatch):
    used = set()
    rows_for = units._rows_for

    def recording(symbol):
        rows = list(rows_for(symbol))
        used.update(unit.spellings for unit, _ in rows)
        return rows

    monkeypatch.setattr(units, "_rows_for", recording)
    for unit, other, _ in KNOWN:
        ratio(unit, other)
    assert used == {unit.spellings for unit in units._UNITS}


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from(sorted(units.PREFIXES)), st.from_regex(units.SYMBOL, fullmatch=True))
def test_every_spelling_is_recognised_and_converts_with_every_prefix(prefix, symbol):
    assert is_unit(symbol) and is_unit(prefix + symbol)
    assert ratio(prefix + symbol, symbol) == pytest.approx(units.PREFIXES[prefix], rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("unit", "other", "expected"),
    [
        ("KHZ", "Hz", 1e3),
        ("MHZ", "Hz", 1e6),
        ("MS", "s", 1e-3),
        ("1/NM", "1/m", 1e9),
        ("MT/M", "T/m", 1e-3),
        ("g/cm", "T/m", 0.01),
        ("pa", "kPa", 1e-3),
        ("0.027 ns", "ps", 27),
        ("10^9 s/m^2", "s/mm^2", 1e3),
        ("10⁻³ s", "ms", 1),
        ("RAD_PER_S", "rad/s", 1),
        ("rad s^-1", "rad/s", 1),
    ],
)
def test_a_factor_and_a_careless_spelling_are_understood(unit, other, expected):
    assert ratio(unit, other) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "other"),
    [
        ("1/s", "Hz"),
        ("1/s", "rad/s"),
        ("K", "s"),
        ("°C", "K"),
        ("dB", "Pa"),
        ("", ""),
        ("s/foo", "s"),
        ("s", "0 s"),
    ],
)
def test_different_or_unknown_things_do_not_convert(unit, other):
    assert ratio(unit, other) is None


@pytest.mark.parametrize("name", ["T", "S", "G", "ω", "grad", "ch", "Km", "T/ms", "h/mm", "signal"])
def test_the_name_of_a_quantity_is_no_unit(name):
    assert not is_unit(name)


def test_inverse_and_factor():
    inverses = {"Hz": "s", "rad/s": "s", "1/nm": "nm", "A^-1": "A", "s/mm^2": "mm^2/s", "ms": "1/ms", "": ""}
    assert {unit: inverse(unit) for unit in inverses} == inverses
    assert (without_factor("0.027 ns"), without_factor("1/s")) == ((0.027, "ns"), (1, "1/s"))
