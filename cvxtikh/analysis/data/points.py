"""The points of the data in the unit that a kernel needs, and an instrument's response on the same clock."""

import warnings
from dataclasses import replace

import numpy as np

from cvxtikh.analysis.data.columns import is_counter
from cvxtikh.analysis.data.measure import measure
from cvxtikh.analysis.data.measurements import Axis, Measurements, labelled
from cvxtikh.analysis.data.stated_units import are_unlike, factor_between, rules_out, unit_in
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import DataSection, Response
from cvxtikh.errors import InputError
from cvxtikh.fields import headings
from cvxtikh.fields.field import Field
from cvxtikh.files import units
from cvxtikh.files.reading import UnclearColumnsError
from cvxtikh.results import Array
from cvxtikh.spelling import option, spelt_as

#: The file of a response is read as a signal is, but with its own headings.
_RESPONSE = Field(np.asarray, x=(headings.TIME, headings.CHANNEL), y=(headings.RESPONSE, headings.SIGNAL))


def in_kernel_unit(data: Measurements, draft: Draft, field: Field, was_named: bool) -> Measurements:
    """The data with x converted. `was_named` is whether the user chose x."""
    assert data.x is not None
    unit = draft.data.x_unit
    if unit is None:
        _check_stated_unit(data, draft, field)
        unit = _unit_of_x(data, draft, field, was_named) if field.unit else _calibration(data, draft)
        if unit is None:
            return data
        draft.fill(x_unit=unit)
    factor, name = units.without_factor(unit)
    if field.unit:
        if (ratio := units.ratio(unit, field.unit)) is None:
            raise InputError(
                f"{option.x_unit} is {unit!r}, which cannot be converted to {field.unit}. Give one that can."
            )
        factor = ratio
        name = field.unit
    if not factor:
        raise InputError(f"{option.x_unit} is {unit!r}, but its factor must be positive, as in 0.025ns.")
    quantity = field.x[0].name if field.x else "x"
    return replace(data, x=factor * data.x, x_label=labelled(quantity, name), x_unit=name)


def second_axis(data: Measurements, draft: Draft, first: Field, second: Field) -> Axis:
    """The points along the columns, in the unit that the second kernel needs. x has been converted."""
    assert data.x2 is not None
    points, name, _ = data.x2
    unit = unit_in(name, second.x)
    wanted = second.unit
    # If both axes hold the same quantity, such as time, a unit that is given for x holds for both.
    if draft.data.x_unit and first.x[:1] == second.x[:1]:
        unit, wanted = unit or draft.data.x_unit, data.x_unit
    if rules_out(second.x, name) and not second.takes_any_x:
        raise InputError(
            f"{option.kernel2} needs a {second.x[0].name}, but {option.x2} is {name!r}. Give other points, "
            "or correct the unit in their file."
        )
    if second.unit and _is_open(unit):
        unit = next((kind.unit for kind in second.x if kind.matches(name)), "") or second.unit
        draft.say("unit", f"x2 is taken to be in {unit}; a header in its file says otherwise")
    factor, bare = units.without_factor(unit)
    if wanted and wanted != bare:
        factor = factor_between(unit, wanted, "x2", draft)
    return Axis(
        factor * points, f"{second.x[0].name} 2" if second.x else "x2", bare if wanted is None else wanted
    )


def read_response(given: Response, raw: Measurements, data: Measurements, draft: Draft) -> dict[str, Array]:
    """The options `response` and `response_times`; `raw` are the data before x was converted."""
    assert raw.x is not None and data.x is not None
    section = DataSection(file=given.file, key=given.key, y=given.y, decimal=draft.data.decimal)
    description = draft.description.model_copy(update={"data": section})
    own = Draft(description, not description.penalties, draft.counts)
    try:
        with spelt_as(key="response_key", y="response_y"):
            found = measure(own, field=_RESPONSE)
    except UnclearColumnsError as error:
        raise InputError(
            f"{given.file} has several columns. Choose the response with {option.response_y}."
        ) from error
    if np.array_equal(found.g, raw.g):
        raise InputError(
            f"The response in {found.source} is the decay itself. Choose it with {option.response_y}."
        )
    draft.fill(response=given.model_copy(update={"key": own.data.key, "y": own.data.y}))
    times = _response_times(found, raw, data)
    if times.max() < data.x.min() or times.min() > data.x.max():
        raise InputError(
            f"The response runs from {times.min():.4g} to {times.max():.4g}, but the data from "
            f"{data.x.min():.4g} to {data.x.max():.4g}. Save both on the same time axis."
        )
    which = f", {found.y_label}" if found.y_label != "g" else ""
    peak = times[found.g.argmax()]
    draft.say("response", f"{found.source}{which}: {len(times)} values, peak at {peak:.4g}")
    return {"response": found.g, "response_times": times - (draft.data.origin or 0)}


def _response_times(found: Measurements, raw: Measurements, data: Measurements) -> Array:
    """The response's times in the unit of x: converted from their own unit, or else scaled as x was."""
    assert raw.x is not None and data.x is not None
    if found.x is None and data.x_unit and found.channel_width not in (None, raw.channel_width):
        found = replace(found, x=np.arange(len(found.g), dtype=float))
    if found.x is None:
        if len(found.g) != len(data.x):
            raise InputError(
                f"{found.source} has {len(found.g)} values and no times, for {len(data.x)} data. Give it a "
                "column of times, or one value for each datum."
            )
        return data.x
    are_channels = is_counter(found.x) and not found.x_unit
    has_own_width = are_channels and found.channel_width not in (None, raw.channel_width)
    unit = "{} {}".format(*found.channel_width or ()) if has_own_width else found.x_unit
    if (has_own_width or unit != raw.x_unit) and (ratio := units.ratio(unit, data.x_unit)):
        return ratio * found.x
    if unit not in ("", raw.x_unit):
        fault = f"The times in {found.source} are in {unit}, but those of the data"
        fault += f" in {data.x_unit}" if data.x_unit else " have no unit"
        if are_unlike(unit, data.x_unit):
            raise InputError(f"{fault}. Save both on the same time axis.")
        warnings.warn(f"{fault}. The two are taken to be the same; check {option.x_unit}.", stacklevel=1)
    if are_channels and len(found.g) == len(data.x):
        return data.x
    return found.x * np.ptp(data.x) / np.ptp(raw.x)


def _check_stated_unit(data: Measurements, draft: Draft, field: Field) -> None:
    """Refuse an x whose unit rules it out, or warn of it; and say if its unit is not understood."""
    name, unit = data.x_label, data.x_unit
    is_understood = units.is_known(unit) or units.is_arbitrary(unit) or headings.CHANNEL.matches(unit)
    if rules_out(field.x, name):
        fault = f"The kernel needs a {field.x[0].name}, but x is {name!r}, and {unit} is no unit of that."
        may_be_meant = field.takes_any_x and not headings.matches(field.x, name)
        if draft.takes_defaults and not may_be_meant:
            raise InputError(
                f"{fault} Choose another column with {option.x}, or give the true unit with {option.x_unit}."
            )
        remedy = f"If that is meant, give {option(x_unit=field.unit or unit)}."
        warnings.warn(f"{fault} It is taken as it stands. {remedy}", stacklevel=1)
    elif unit and not (is_understood or (field.unit and draft.takes_defaults)):
        remedy = f"{option.x_unit} gives another"
        draft.say("unit", f"x is in {unit!r}, which is not understood, and is taken as it stands; {remedy}")


def _calibration(data: Measurements, draft: Draft) -> str | None:
    """The width of a channel as a unit, if x counts channels and the file says."""
    assert data.x is not None
    is_named = any(map(headings.CHANNEL.matches, (data.x_label, data.x_unit)))
    are_channels = is_named or (is_counter(data.x) and not data.x_unit)
    if not (draft.takes_defaults and are_channels):
        return None
    if data.channel_width is None:
        remedy = f"{option.x_unit} gives their width, as in 0.025ns"
        draft.say("unit", f"x is taken as it stands, in channels; {remedy}")
        return None
    unit = "{} {}".format(*data.channel_width)
    draft.say("unit", f"a channel is {unit}, as the file says; {option.x_unit} says otherwise")
    return unit


def _is_open(unit: str) -> bool:
    """Whether only the quantity's name can tell the unit: there is none, or 1/s, which may be Hz or rad/s."""
    return not unit or units.ratio(unit, "1/s") == 1


def _unit_of_x(data: Measurements, draft: Draft, field: Field, was_named: bool) -> str | None:
    """The unit that the column's name states or implies, or else the field's own."""
    assert field.unit is not None and data.x is not None
    heading = next((each for each in field.x if each.matches(data.x_label)), None)
    stated = data.x_unit or (heading.stated_unit(data.x_label) if heading else "")
    is_known = units.ratio(stated, field.unit) is not None
    unit = stated if is_known else (heading and heading.unit) or field.likely_unit(data.x) or field.unit
    is_other = units.ratio(unit, field.unit) != 1
    if was_named and not draft.takes_defaults:
        if is_other:
            remedy = f"To convert it, give {option(x_unit=unit)}."
            warnings.warn(f"x is in {unit}, but is taken as {field.unit}. {remedy}", stacklevel=1)
        return None
    if not stated and field.asks_unit:
        raise InputError(
            f"{data.source} does not give the unit of the {field.x[0].name}, and the result depends on it. "
            f"Give it, as in {option(x_unit=f'm{field.unit}')}."
        )
    if not (is_known or _is_open(stated)):
        raise InputError(
            f"The unit of {data.x_label!r} is not known. Give {option.x_unit}, such as {field.unit}."
        )
    if is_other or not is_known:
        converted = f", and is converted to {field.unit}" * is_other
        assumed = "taken to be " * (not is_known)
        draft.say("unit", f"x is {assumed}in {unit}{converted}; {option.x_unit} says otherwise")
    return unit
