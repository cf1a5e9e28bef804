"""One signal from the columns of a table: real, or complex from its parts or its modulus and phase."""

import warnings

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.measurements import Measurements, labelled
from cvxtikh.analysis.data.stated_units import factor_between, unit_in
from cvxtikh.analysis.data.sweeps import sweeps_of
from cvxtikh.analysis.data.tables import column_index
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import DataSection, column
from cvxtikh.errors import InputError
from cvxtikh.fields import headings
from cvxtikh.fields.field import NO_DEFAULTS, Field
from cvxtikh.files import reading, units
from cvxtikh.files.reading import Table
from cvxtikh.results import Array
from cvxtikh.spelling import option


def read_signal(table: Table, draft: Draft, field: Field | None) -> Measurements:
    """The signal in the columns that the description names, or that fit the kernel."""
    was_named = draft.data.signal is not None
    guessed = columns.guessed_columns(table, draft.data, field, draft.takes_defaults) if field else {}
    if draft.counts:
        guessed.pop("uncertainty", None)
    draft.fill(**guessed)
    has_no_x = draft.data.x is None and columns.holds_only_curves(table)
    if has_no_x and draft.data.signal is None:
        raise reading.UnclearColumnsError(
            f"{table.source} holds {len(table.numeric)} curves, and no column of times. Choose one with "
            f"{option.y}, or all with {option(sets='columns')}."
        )
    try:
        if draft.takes_defaults and field and draft.data.gaps is None and _has_gaps(table, draft.data):
            draft.fill(gaps=True)
        data = draft.data
        gaps = bool(data.gaps)
        x, g = table.xy(column(data.x), column(data.signal), gaps=gaps)
    except reading.UnclearColumnsError as error:
        roles = f"An imaginary part goes with {option.imag}, and an uncertainty with {option.uncertainty}."
        sets = f"For many data sets, give {option.sets} or {option.split}."
        raise reading.UnclearColumnsError(f"{error} {roles} {sets}") from error
    places = {role: table.index(which) for role, which in columns.given_columns(data).items()}
    others = {role: table.column(places[role] + 1, gaps=gaps) for role in places.keys() - {"x", "y"}}
    # The reader takes the only column beside y for x, but that column may have another role.
    is_taken = x is not None and any(np.array_equal(x, other, equal_nan=True) for other in others.values())
    if has_no_x or (data.x is None and is_taken):
        x = None
    if x is not None:
        places.setdefault("x", column_index(table, x))
        places.setdefault("modulus" if data.modulus else "y", column_index(table, g))
        if data.x is None or guessed:
            named = [(role, columns.spelt(table, places[role])) for role in columns.ROLES if role in places]
            draft.say("columns", ", ".join(f"{getattr(option, role)} is {text}" for role, text in named))
        is_unsure = "y" in places and (data.x is None or ("x" in guessed and len(table.numeric) == 2))
        if is_unsure and not (draft.rows or sweeps_of(x.real)):
            _doubt_order(table, places["x"], places["y"])
    first = places.get("y", places.get("modulus"))
    if first is None and len(table.numeric) == 1:
        first = table.numeric[0]
    unit = unit_in(columns.name(table, first), [headings.MODULUS, headings.SIGNAL])
    if data.modulus is not None and unit.startswith("dB"):
        g, unit = 10 ** (g / units.DECIBELS_PER_DECADE), unit[2:].strip()
        draft.say("unit", f"the modulus is converted from decibels, as 10^(dB/{units.DECIBELS_PER_DECADE})")
    elif field and field.defaults is not NO_DEFAULTS and first is not None:
        _doubt_logarithm(table, first, is_refused=draft.takes_defaults and not was_named)
    if field and draft.takes_defaults and not (data.says_noise or draft.counts or field.imag):
        _say_unused_errors(table, draft, places)
    if data.imag is not None:
        g = g + 1j * _imaginary(table, draft, places, others["imag"])
    elif data.phase is not None:
        g = g * np.exp(1j * _angle(table, draft, places["phase"], others["phase"]))
    return Measurements(
        g,
        table.source,
        x,
        columns.name(table, places.get("x")) or "x",
        columns.unit(table, places.get("x")),
        (columns.name(table, first) if np.isrealobj(g) else "") or labelled("g", unit),
        unit,
        uncertainty=others.get("uncertainty"),
    )


def _doubt_logarithm(table: Table, index: int, is_refused: bool) -> None:
    """Refuse data on a logarithmic scale, or warn. Decibels may be of an amplitude or of a power."""
    name = columns.name(table, index)
    if not (unit_in(name, [headings.SIGNAL]).startswith("dB") or headings.LOGARITHM.matches(name)):
        return
    fault = f"{table.source}: {columns.spelt(table, index)} is on a logarithmic scale, but the kernel is not."
    if is_refused:
        raise InputError(f"{fault} Save the values themselves, or name their column with {option.y}.")
    warnings.warn(f"{fault} It is taken as it stands; if that is wrong, save the values.", stacklevel=1)


def _say_unused_errors(table: Table, draft: Draft, places: dict[str, int]) -> None:
    errors = [k for k in table.numeric if headings.UNCERTAINTY.matches(columns.name(table, k))]
    if unused := [columns.spelt(table, k) for k in errors if k not in places.values()]:
        remedy = f"{option.uncertainty} takes one"
        draft.say("weights", f"none come from {' or '.join(unused)}; {remedy}")


def _has_gaps(table: Table, data: DataSection) -> bool:
    """Whether a column in use lacks a number, or an uncertainty is 0, which is how programs mask a datum."""
    given = columns.given_columns(data).values()
    used = [table.column(which, gaps=True) for which in given] if given else table.xy(gaps=True)
    is_masked = column(data.uncertainty) is not None and np.any(used[-1] == 0)
    return bool(is_masked) or any(values is not None and np.isnan(values).any() for values in used)


def _doubt_order(table: Table, x: int, y: int) -> None:
    """Warn if x is not the first of two columns, or is not the one that only rises or falls."""
    named_x = columns.spelt(table, x)
    named_y = columns.spelt(table, y)
    swap = f"give {option(x=y + 1, y=x + 1)}"
    values = np.asarray(table.values)
    if not columns.is_monotone(values[:, x]) and columns.is_monotone(values[:, y]):
        message = f"x is {named_x}, which is not monotone, while {named_y} is. If they are swapped, {swap}."
        warnings.warn(message, stacklevel=1)
    elif y < x and not columns.is_monotone(values[:, y]):
        message = f"x is {named_x}, as {named_y} is not monotone. If that is wrong, {swap}."
        warnings.warn(message, stacklevel=1)


def _imaginary(table: Table, draft: Draft, places: dict[str, int], values: Array) -> Array:
    real = places["y"]
    imaginary = places["imag"]
    if headings.PHASE.matches(columns.name(table, imaginary)):
        raise InputError(
            f"{table.source}: {columns.spelt(table, imaginary)} is a phase, not an imaginary part. Give "
            f"{option(modulus=real + 1, phase=imaginary + 1)} in place of {option.y} and {option.imag}."
        )
    what = columns.spelt(table, imaginary)
    factor = factor_between(columns.unit(table, imaginary), columns.unit(table, real), what, draft)
    return _sign(table, draft, imaginary) * factor * values


def _angle(table: Table, draft: Draft, index: int, values: Array) -> Array:
    """The phase, in radians."""
    unit = draft.data.phase_unit or _unit_of_phase(table, draft, index, values)
    if (size := units.ratio(unit, "rad")) is None:
        raise InputError(f"{option.phase_unit} is {unit!r}, which is no angle. Give deg, rad or mrad.")
    return _sign(table, draft, index) * size * values


def _unit_of_phase(table: Table, draft: Draft, index: int, values: Array) -> str:
    """The unit that the column states; else degrees, if the values are too large for radians."""
    stated = unit_in(columns.name(table, index), [headings.PHASE])
    # No phase is in gigaradians or megaradians: "Grad" and "Mrad" have only been given a capital.
    unit = stated.lower()
    if units.ratio(unit, "rad") is None:
        place = f"{table.source}: the phase in {columns.spelt(table, index)}"
        doubt = f"is in {stated}, which is no known angle" if stated else "may be in degrees or in radians"
        remedy = f"Give {option(phase_unit='deg')} or {option(phase_unit='rad')}."
        if units.is_known(stated) or np.nanmax(np.abs(values)) <= np.pi:
            raise InputError(f"{place} {doubt}. {remedy}")
        if stated:
            warnings.warn(f"{place} {doubt}, and is taken to be in degrees. {remedy}", stacklevel=1)
        unit = "deg"
    unit = next((usual for usual in ("rad", "deg") if units.ratio(unit, usual) == 1), unit)
    draft.fill(phase_unit=unit)
    draft.say("phase", f"in {unit}; {option.phase_unit} says otherwise")
    return unit


def _sign(table: Table, draft: Draft, index: int) -> int:
    if draft.data.imag_sign is None and headings.is_negated(columns.name(table, index)):
        draft.fill(imag_sign=-1)
        remedy = f"{option(imag_sign=1)} takes it as it stands"
        draft.say("sign", f"{columns.spelt(table, index)} is negated, as its name says; {remedy}")
    return draft.data.imag_sign or 1
