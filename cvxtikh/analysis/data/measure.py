"""From the data file to g: a signal, an image or many sets, with their points and their noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.conditions import with_conditions
from cvxtikh.analysis.data.measurements import Axis, Measurements
from cvxtikh.analysis.data.sets import read_sets
from cvxtikh.analysis.data.signals import read_signal
from cvxtikh.analysis.data.tables import data_table, dense, read_other, read_values
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import DataSection, File, column
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Field
from cvxtikh.fields.headings import matches
from cvxtikh.files import reading
from cvxtikh.files.reading import Table
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: Whether all of a table of this shape is g, which depends on K.
IsImage = Callable[[tuple[int, ...]], bool]


def measure(draft: Draft, is_image: IsImage = lambda _: False, field: Field | None = None) -> Measurements:
    """Read the data. The field, if there is one, chooses among tables and columns."""
    table = data_table(draft, field)
    if field and draft.takes_defaults and draft.data.sets == "columns":
        _first_column_as_x(table, draft, field)
    data = draft.data
    shape = tuple(length for length in table.values.shape if length > 1)
    try:
        if data.sets:
            found = read_sets(table, data)
        elif len(shape) > 1 and not (data.x or data.signal or draft.rows) and is_image(shape):
            values = dense(table.array(gaps=bool(data.gaps)), table.source)
            found = Measurements(values.squeeze(), table.source)
        else:
            found = read_signal(table, draft, field)
    except reading.MissingValueError as error:
        remedy = f"To leave out the data that are missing, give {option(gaps=True)}."
        raise InputError(f"{error} {remedy}") from error
    data = draft.data
    if len(found.shape) > 1 and (data.half or data.x is not None):
        raise InputError(
            f"{option.x} and {option.half} are for signals, but the data are images. For rows, give "
            f"{option(sets='rows')}."
        )
    found = _with_noise(replace(found, x=_points(found, draft), channel_width=table.channel_width), draft)
    if draft.rows:
        found = found.taken(draft.rows.indices)
    found = with_conditions(found, table, draft, field) if field else found
    if table.trailer:
        draft.say("passed over", f"{ranges.counted(len(table.trailer), 'line')} after the table")
    if found.x is not None and np.isnan(found.x).any():
        found = found.taken(np.flatnonzero(~np.isnan(found.x)))
    return _half(found, data) if data.half else found


def _points(found: Measurements, draft: Draft) -> Array | None:
    """x for every datum. In a table that is split, a range gives the points of each set."""
    size = math.prod(found.shape)
    if draft.rows is None or not ranges.is_range(draft.data.x):
        return _listed(draft.data, "x", found.x, size)
    x = np.zeros(size)
    x[draft.rows.indices] = _listed(draft.data, "x", None, len(draft.rows.indices))
    return x


def _first_column_as_x(table: Table, draft: Draft, field: Field) -> None:
    """Sets in columns share the first as their points, if it has their name or always rises."""
    if draft.data.x is not None or draft.data.half or table.values.ndim != 2:
        return
    first = table.numeric[0]
    is_named = matches(field.x, columns.name(table, first))
    if is_named or np.all(np.diff(table.column(first + 1, gaps=True).real) > 0):
        draft.fill(x=first + 1)
        draft.say("columns", f"{option.x} is {columns.spelt(table, first)}")


def measure_plane(draft: Draft) -> Measurements:
    """Data on two axes. Their points may be in files, or in a column and a row of the table itself."""
    table = data_table(draft, None)
    data = draft.data
    if data.x is None or data.x2 is None:
        raise InputError(
            f"Two kernels need the points along both axes. Give {option.x} for the rows of the data and "
            f"{option.x2} for their columns, each as @FILE, as a range, or as a column ({option.x}) or a "
            f"row ({option.x2}) of the table."
        )
    if data.sets or data.is_split or data.signal or data.half:
        raise InputError(
            f"Two kernels take the whole table. Leave out {option.sets}, {option.split}, {option.y}, "
            f"{option.modulus} and {option.half}."
        )
    g, x, x2 = _plane(table, data)
    lengths = (len(x), len(x2))
    if lengths != g.shape:
        if lengths != g.shape[::-1]:
            raise InputError(
                f"{table.source} holds {ranges.sizes(g.shape)} data, but {option.x} and {option.x2} "
                f"have {ranges.sizes(lengths)} points; give one for each row, and one for each column."
            )
        draft.say("axes", f"{option.x} runs along the columns of the table, and {option.x2} along its rows")
        g = g.T
    index = table.index(which) if (which := column(data.x)) else None
    name = columns.name(table, index) or "x"
    found = Measurements(g, table.source, x, name, columns.unit(table, index), x2=Axis(x2, "x2"))
    return _with_noise(found, draft)


def _plane(table: Table, data: DataSection) -> tuple[Array, Array, Array]:
    """g, and the points along its two axes."""
    values = dense(table.values, table.source).squeeze()
    if values.ndim != 2:
        raise InputError(
            f"{table.source} holds {ranges.sizes(values.shape)} values; two kernels need a matrix."
        )
    x_column = [table.index(which)] if (which := column(data.x)) else []
    x2_row = [*ranges.positions(which, len(values), option.x2)[:1]] if (which := column(data.x2)) else []
    rows = np.delete(values, x2_row, axis=0)
    g = np.delete(rows, x_column, axis=1)
    x = _listed(data, "x", rows[:, x_column].real)
    x2 = _listed(data, "x2", np.delete(values[x2_row], x_column, axis=1).real)
    if not (np.isfinite(x).all() and np.isfinite(x2).all() and (data.gaps or np.isfinite(g).all())):
        if not x_column or not x2_row:
            table.array()
        raise InputError(
            f"{table.source} lacks a number besides that in its corner. Fill it in, or give "
            f"{option(gaps=True)}."
        )
    return g, x, x2


def _listed(data: DataSection, key: str, taken: Array | None, size: int | None = None) -> Any:
    """The values of the file or the range under a key; else those that were taken from the table, or None."""
    values = getattr(data, key)
    name = getattr(option, key)
    if isinstance(values, File):
        taken = read_values(values, data.decimal, size)
    elif ranges.is_range(values):
        taken = ranges.points(values, name)
    if taken is not None and (size not in (None, taken.size) or np.iscomplexobj(taken)):
        raise InputError(
            f"{name} has {taken.size} values for {size or 'the'} data; give a real one for each."
        )
    return None if taken is None else taken.ravel()


def _with_noise(found: Measurements, draft: Draft) -> Measurements:
    data = draft.data
    size = math.prod(found.shape)
    uncertainty = _listed(data, "uncertainty", found.uncertainty, size)
    g = found.g
    absent = np.zeros(size, dtype=bool)
    if data.gaps and not found.sets:
        absent |= np.isnan(g).ravel()
        absent |= found.x is not None and found.x2 is None and np.isnan(found.x)
        absent |= uncertainty is not None and ~(uncertainty > 0)
        if absent.all():
            raise InputError(f"{found.source} holds nothing but gaps. Check {option.y}.")
        if absent.any():
            places = ranges.spelt(np.flatnonzero(absent))
            draft.say("gaps", f"{absent.sum()} left out, for want of a number: {places}")
    if data.exclude is not None:
        absent[ranges.positions(data.exclude, size, option.exclude)] = True
    if absent.any():
        uncertainty = np.where(absent, np.inf, 1 if uncertainty is None else uncertainty)
    covariance = None
    if data.covariance:
        covariance = read_other(data.covariance, data.decimal).array()
        covariance = covariance.squeeze() if isinstance(covariance, np.ndarray) else covariance
        if set(covariance.shape) not in ({size}, {size * (1 + np.iscomplexobj(g))}):
            raise InputError(
                f"{option.covariance} holds {ranges.sizes(covariance.shape)} values for {size} data; "
                f"give a {size} x {size} matrix, or one variance for each."
            )
    return replace(found, uncertainty=uncertainty, covariance=covariance, places=np.arange(size))


def _half(found: Measurements, data: DataSection) -> Measurements:
    """One side of a symmetric profile, or both, with x in pixels from its centre."""
    length = found.shape[0]
    centre = length // 2 + 1 if data.centre is None else data.centre
    if not 1 <= centre <= length:
        raise InputError(f"{option.centre} is {centre:g}, but the data run from 1 to {length}.")
    x = np.arange(1, length + 1) - centre
    sides = {"right": np.flatnonzero(x >= 0), "left": np.flatnonzero(x <= 0)[::-1], "both": np.arange(length)}
    places = sides[str(data.half)]
    taken = "both halves" if data.half == "both" else f"{data.half} half"
    return replace(
        found.taken(places),
        source=f"{found.source}, {taken} about pixel {centre:g}",
        x=x[places] if data.half == "both" else np.abs(x[places]).astype(float),
        x_label="pixels from the centre",
        x_unit="",
    )
