"""From the data file to g: a signal, an image or many sets, with their points and their noise."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.conditions import with_conditions
from cvxtikh.analysis.data.measurements import Axis, Measurements, labelled
from cvxtikh.analysis.data.sets import read_sets
from cvxtikh.analysis.data.signals import read_signal
from cvxtikh.analysis.data.stated_units import in_unit_of_data, unit_in, unit_in_settings
from cvxtikh.analysis.data.tables import data_table, dense, read_named, read_other
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import DataSection, File, Values, column
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Field
from cvxtikh.files import reading
from cvxtikh.files.reading import Table
from cvxtikh.files.reading.settings import find_channel_width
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
    found = _with_noise(_with_points(found, table, draft, field), table, draft)
    if draft.rows:
        found = found.taken(draft.rows.indices)
    found = with_conditions(found, table, draft, field) if field else found
    if table.trailer:
        draft.say("passed over", f"{ranges.counted(len(table.trailer), 'line')} after the table")
    if found.x is not None and np.isnan(found.x).any():
        found = found.taken(np.flatnonzero(~np.isnan(found.x)))
    return _half(found, data) if data.half else found


def _with_points(found: Measurements, table: Table, draft: Draft, field: Field | None) -> Measurements:
    """The data with their points and x's unit. In a table that is split, a range is that of each set."""
    data = draft.data
    curve = table.index(which) if (which := column(data.signal)) else 0
    found = replace(found, channel_width=find_channel_width(table.settings, curve))
    size = math.prod(found.shape)
    is_per_set = draft.rows is not None and ranges.is_range(data.x)
    rows = draft.rows.indices if draft.rows and is_per_set else np.arange(size)
    x = _listed(data, "x", None if found.x is None else Axis(found.x, found.x_label), len(rows))
    if x is None:
        return found
    points = np.zeros(size)
    points[rows] = x.points
    kinds = field.x if field else ()
    name = x.name or "x"
    is_in_table = not (isinstance(data.x, File) or ranges.is_range(data.x))
    if is_in_table and not (unit_in(name, kinds) or found.channel_width):
        name = labelled(name, unit_in_settings(table.settings, kinds))
    return replace(found, x=points, x_label=name, x_unit=unit_in(name, kinds))


def _first_column_as_x(table: Table, draft: Draft, field: Field) -> None:
    """Sets in columns share the first as their points, if it has their name or always rises."""
    if draft.data.x is not None or draft.data.half or table.values.ndim != 2:
        return
    first = table.numeric[0]
    is_named = columns.is_headed(field.x, columns.name(table, first))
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
    lengths = (len(x.points), len(x2.points))
    if lengths != g.shape:
        if lengths != g.shape[::-1]:
            raise InputError(
                f"{table.source} holds {ranges.sizes(g.shape)} data, but {option.x} and {option.x2} "
                f"have {ranges.sizes(lengths)} points; give one for each row, and one for each column."
            )
        draft.say("axes", f"{option.x} runs along the columns of the table, and {option.x2} along its rows")
        g = g.T
    found = Measurements(g, table.source, x.points, x.name or "x", x.unit, x2=x2)
    return _with_noise(found, table, draft)


def _plane(table: Table, data: DataSection) -> tuple[Array, Axis, Axis]:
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
    x = _listed(data, "x", _named(rows[:, x_column].real, table, data.x))
    x2 = _listed(data, "x2", Axis(np.delete(values[x2_row], x_column, axis=1).real, ""))
    assert x is not None and x2 is not None
    if not (np.isfinite(np.r_[x.points, x2.points]).all() and (data.gaps or np.isfinite(g).all())):
        if not x_column or not x2_row:
            table.array()
        raise InputError(
            f"{table.source} lacks a number besides that in its corner. Fill it in, or give "
            f"{option(gaps=True)}."
        )
    return g, x, x2


def _named(values: Array, table: Table, which: Values | None) -> Axis:
    """Values with the name and the unit of the table's column, if they come from one."""
    name = columns.name(table, table.index(own)) if (own := column(which)) else ""
    return Axis(values, name, unit_in(name))


def _listed(data: DataSection, key: str, taken: Axis | None, size: int | None = None) -> Axis | None:
    """The values of the file or the range under a key; else those that were taken from the table, or None."""
    values = getattr(data, key)
    name = getattr(option, key)
    if isinstance(values, File):
        taken = read_named(values, data.decimal, size)
    elif ranges.is_range(values):
        taken = Axis(ranges.points(values, name), "")
    if taken is None:
        return None
    if size not in (None, taken.points.size) or np.iscomplexobj(taken.points):
        raise InputError(
            f"{name} has {taken.points.size} values for {size or 'the'} data; give a real one for each."
        )
    return taken._replace(points=taken.points.ravel())


def _uncertainty(found: Measurements, table: Table, draft: Draft) -> Array | None:
    """One for each datum, in the unit of the data."""
    data = draft.data
    which = None if data.sets in ("rows", "pages") else data.uncertainty
    taken = None if found.uncertainty is None else _named(found.uncertainty, table, which)
    listed = _listed(data, "uncertainty", taken, math.prod(found.shape))
    return None if listed is None else in_unit_of_data(listed, found, draft)


def _with_noise(found: Measurements, table: Table, draft: Draft) -> Measurements:
    data = draft.data
    size = math.prod(found.shape)
    uncertainty = _uncertainty(found, table, draft)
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
