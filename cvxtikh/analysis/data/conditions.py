"""The conditions of a measurement that a kernel needs, from its options or from the file's settings."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import column
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Condition, Field
from cvxtikh.files import units
from cvxtikh.files.reading import Table
from cvxtikh.spelling import Placeholder, option

#: In ``Angle(3) [deg]``, the number says that the setting belongs to the third column after the first.
_NUMBERED = re.compile(r"(.*?) ?\((\d+)\)(.*)")


def with_conditions(data: Measurements, table: Table, draft: Draft, field: Field) -> Measurements:
    """The data with the field's conditions among their options. Those that the user gives win."""
    if not field.conditions or draft.model.kernel is None:
        return data
    given = draft.model.kernel.options
    if draft.data.sets == "columns" and data.sets:
        columns = (data.sets.numbers - 1).tolist()
    else:
        columns = [table.index(which) if (which := column(draft.data.signal)) else 1]
    values = {}
    for name, condition in field.conditions.items():
        if name in given:
            values[name] = _value(name, condition, given[name], "", f"The kernel's option {name}")
        elif found := {_setting(table, condition, index) for index in columns} - {None}:
            if len(found) > 1:
                raise InputError(
                    f"The columns of {table.source} differ in their {name}, so they cannot share one K. "
                    f"Invert them one by one, with {option.y}."
                )
            setting = str(found.pop())
            unit = condition.heading.stated_unit(_NUMBERED.sub(r"\1\3", setting))
            values[name] = _value(
                name, condition, table.settings[setting], unit, f"{table.source}: {setting}"
            )
    if missing := {name: each for name, each in field.conditions.items() if name not in values}:
        wanted = [f"{name} (in {each.unit})" if each.unit else name for name, each in missing.items()]
        raise InputError(
            f"{table.source} has no setting for the {', '.join(wanted)}, which the kernel "
            f"{draft.model.kernel.kind} needs. Give {option(**dict.fromkeys(missing, Placeholder('VALUE')))}."
        )
    for source, is_given in (("as the file says", False), ("as given", True)):
        listed = [name for name in values if (name in given) == is_given]
        spelt = [f"{name} {values[name]:.6g} {field.conditions[name].unit}".rstrip() for name in listed]
        if spelt:
            draft.say("conditions", f"{', '.join(spelt)}, {source}")
    return replace(data, options={**data.options, **values})


def _setting(table: Table, condition: Condition, index: int) -> str | None:
    """The name of the setting that gives a condition for the column with this index."""
    for setting, value in table.settings.items():
        numbered = _NUMBERED.fullmatch(setting)
        is_for_column = numbered is None or int(numbered[2]) == index
        if value and is_for_column and condition.heading.matches(_NUMBERED.sub(r"\1\3", setting)):
            return setting
    return None


def _value(name: str, condition: Condition, written: Any, unit: str, place: str) -> float:
    """A condition in the kernel's unit, from a number or a text such as ``25 °C``."""
    value = None
    parts = re.fullmatch(r"([-+\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)", str(written).strip('" '))
    with suppress(ValueError):
        if parts:
            own_unit = parts[2].strip("[]()") or unit
            value = float(parts[1].replace(",", "."))
            value = units.converted(value, own_unit, condition.unit) if own_unit else value
    low, high = condition.plausible
    if value is None or not low <= value <= high:
        raise InputError(
            f"{place} is {written!r:.60}, but the {name} must be a number from {low:g} to "
            f"{f'{high:g} {condition.unit}'.rstrip()}. Give it as in {option(**{name: condition.example})}."
        )
    return value
