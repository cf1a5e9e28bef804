"""One signal from the columns of a table: real, or complex from its parts or its modulus and phase."""

import warnings

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.measurements import Measurements, labelled
from cvxtikh.analysis.data.sweeps import sweeps_of
from cvxtikh.analysis.data.tables import column_index
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import DataSection, column
from cvxtikh.errors import InputError
from cvxtikh.fields import headings
from cvxtikh.fields.field import Field
from cvxtikh.files import reading, units
from cvxtikh.files.reading import Table
from cvxtikh.results import Array
from cvxtikh.spelling import option


def read_signal(table: Table, draft: Draft, field: Field | None) -> Measurements:
    """The signal in the columns that the description names, or that fit the kernel."""
    guessed = columns.guessed_columns(table, draft.data, field, draft.takes_defaults) if field else {}
    if draft.counts:
        guessed.pop("uncertainty", None)
    draft.fill(**guessed)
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
    if data.x is None and is_taken:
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
        (columns.name(table, first) if np.isrealobj(g) else "") or labelled("g", columns.unit(table, first)),
        columns.unit(table, first),
        uncertainty=others.get("uncertainty"),
    )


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
    unit = columns.unit(table, real)
    factor = units.ratio(columns.unit(table, imaginary), unit) or 1
    if factor != 1:
        draft.say("unit", f"{columns.spelt(table, imaginary)} is converted to {unit}")
    return _sign(table, draft, imaginary) * factor * values


def _angle(table: Table, draft: Draft, index: int, values: Array) -> Array:
    """The phase, in radians."""
    unit = draft.data.phase_unit
    if unit is None:
        stated = columns.unit(table, index) or headings.PHASE.stated_unit(columns.name(table, index))
        size = units.ratio(stated, "rad")
        if size is None and np.nanmax(np.abs(values)) <= np.pi:
            raise InputError(
                f"{table.source}: the phase in {columns.spelt(table, index)} may be in degrees or in "
                f"radians. Give {option(phase_unit='deg')} or {option(phase_unit='rad')}."
            )
        unit = "rad" if size == 1 else "deg"
        draft.fill(phase_unit=unit)
        draft.say("phase", f"in {unit}; {option.phase_unit} says otherwise")
    return _sign(table, draft, index) * (np.deg2rad(values) if unit == "deg" else values)


def _sign(table: Table, draft: Draft, index: int) -> int:
    if draft.data.imag_sign is None and headings.is_negated(columns.name(table, index)):
        draft.fill(imag_sign=-1)
        remedy = f"{option(imag_sign=1)} takes it as it stands"
        draft.say("sign", f"{columns.spelt(table, index)} is negated, as its name says; {remedy}")
    return draft.data.imag_sign or 1
