"""The unit that a file states for some values: what it rules out, and how it converts to another's."""

import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from cvxtikh.analysis.data.measurements import Axis, Measurements
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.errors import InputError
from cvxtikh.fields.headings import Heading, matches
from cvxtikh.files import units
from cvxtikh.files.reading.written_units import quantity_and_unit
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: These endings name a trace, a part or an argument: ``Time_A``, ``Intensity (real)``, ``Phase (Z)``. But the
#: letter in ``T_K`` is a kelvin.
_NO_UNIT = re.compile(
    r".*(?:(?<! in)(?<!/)[_ ][A-JL-Z]|\((?:(?i:(?:re|real|im|imag[a-z]*)(?: part)?)|[abqtQZ])\))"
)
_SETTING_OF_UNIT = re.compile(r"(.+?)(?:[ _-]?axis)?[ _.-]?units?|units? (?:of|for) (.+)", re.IGNORECASE)
_RELATIVE = re.compile(r"(?:rel(?:ative)?|frac[a-z]*)[ _.]|d(\w)/\1$", re.IGNORECASE)


def unit_in(name: str, kinds: Sequence[Heading] = ()) -> str:
    """The unit in a column's name. After one of these headings, a blank is enough to mark it off."""
    if _NO_UNIT.fullmatch(name):
        return ""
    if (quotient := re.fullmatch(r"[\w ]+ ([^\s()\[\]/]+/[^\s()\[\]]+)", name)) and units.is_known(
        quotient[1]
    ):
        return quotient[1]  # in "D m^2/s", the slash does not start the unit
    after_heading = (kind.stated_unit(name) for kind in kinds)
    return quantity_and_unit(name)[1] or next(filter(units.is_known, after_heading), "")


def unit_in_settings(settings: Mapping[str, str], kinds: Sequence[Heading]) -> str:
    """The unit of x in a setting such as ``Time unit: ms`` or ``XUNITS=us``."""
    for name, value in settings.items():
        found = _SETTING_OF_UNIT.fullmatch(name)
        subject = found[1] or found[2] if found else ""
        if (subject.lower() == "x" or matches(kinds, subject)) and suits(kinds, unit := value.strip("\"'[]")):
            return unit
    return ""


def suits(kinds: Sequence[Heading], unit: str) -> bool:
    """Whether one of these quantities can be measured in a unit."""
    return any(units.ratio(unit, own) for kind in kinds for own in (kind.unit, *kind.measured_in))


def rules_out(kinds: Sequence[Heading], name: str) -> bool:
    """Whether the unit in a column's name shows that it is none of these quantities, as in ``T (K)``."""
    kinds = [kind for kind in kinds if kind.matches(name)] or kinds
    unit = unit_in(name, kinds)
    has_dimension = any(kind.unit or kind.measured_in for kind in kinds)
    return has_dimension and units.is_known(unit) and not suits(kinds, unit)


def are_unlike(unit: str, other: str) -> bool:
    """Whether two units are both known, and measure different things."""
    return units.is_known(unit) and units.is_known(other) and units.ratio(unit, other) is None


def factor_between(unit: str, wanted: str, what: str, draft: Draft) -> float:
    """The factor that takes the values called `what` from their own unit to that of the values beside them.

    A conversion is said. If there is none, the factor is 1, with a warning; but a run that takes its field's
    defaults refuses units that measure different things.
    """
    if unit == wanted or not unit or (units.is_arbitrary(unit) and units.is_arbitrary(wanted)):
        return 1
    if not wanted:
        draft.say("unit", f"{what} is in {unit}, and the values that state no unit are taken to match")
        return 1
    ratio = units.ratio(unit, wanted)
    if ratio is None:
        fault = f"{what} is in {unit}, which cannot be converted to {wanted}"
        if draft.takes_defaults and are_unlike(unit, wanted):
            raise InputError(f"{fault}. Choose other values, or correct the unit in the file.")
        warnings.warn(f"{fault}, and is taken as it stands. Check the units in the file.", stacklevel=1)
    elif ratio != 1:
        draft.say("unit", f"{what} is converted from {unit} to {wanted}")
    return ratio or 1


def is_uncertainty_of(name: str, unit_of_data: str) -> bool:
    """Whether the unit in a column's name lets it be the uncertainty of data in this unit."""
    unit = unit_in(name)
    return unit == "dB" or units.ratio(unit, "1") is not None or not are_unlike(unit, unit_of_data)


def in_unit_of_data(uncertainty: Axis, data: Measurements, draft: Draft) -> Array:
    """Uncertainties in the unit of the data, from another unit or from a share of each datum."""
    values, name, unit = uncertainty
    what = f"the uncertainty {name!r}"
    if unit == "dB" != data.y_unit:
        share = np.log(10) / units.DECIBELS_PER_DECADE
    elif _RELATIVE.match(name) or units.ratio(unit, data.y_unit) is None:
        share = units.ratio(unit, "1") or bool(_RELATIVE.match(name))
    else:
        share = 0
    if not share:
        return factor_between(unit, data.y_unit, what, draft) * values
    if data.sets:
        raise InputError(
            f"{name!r} is a share of each datum, so the sets cannot have it in common. Give "
            f"{option.relative} in place of {option.uncertainty}."
        )
    draft.say("unit", f"{what} is taken as a share of each datum")
    return share * values * np.abs(data.g).ravel()
