"""Which table of a file to read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from cvxtikh.analysis.data.columns import ROLES, given_columns, guessed_columns, has_trend, recognised
from cvxtikh.analysis.data.measurements import Axis
from cvxtikh.analysis.data.stated_units import unit_in
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.sections import DataSection, File, column
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Field
from cvxtikh.fields.headings import matches
from cvxtikh.files import reading
from cvxtikh.files.reading import Table, check_size, read_table, read_tables
from cvxtikh.files.reading.choices import listing
from cvxtikh.results import Array
from cvxtikh.spelling import option, spelt_as

#: A table with this many times the rows of another that fits as well is taken for the measurement.
_MUCH_LONGER = 5


def read_other(file: File, decimal: str | None, key_option: str | None = None) -> Table:
    """Read a file besides the data's. Their decimal mark is used only if this file's is ambiguous."""
    if isinstance(file.file, InMemory):
        return file.file.table
    try:
        with spelt_as(key=key_option or "key"):
            return read_table(file.file, key=file.key)
    except reading.AmbiguousDecimalError:
        if decimal is None:
            raise
    except reading.SeveralArraysError as error:
        if key_option:
            raise
        raise InputError(
            f"{file.file} holds several arrays: {listing(error.keys)}. Save the one that is meant in a "
            "file of its own, or give its key in a problem file."
        ) from error
    return read_table(file.file, key=file.key, decimal=decimal)


def read_values(file: File, decimal: str | None, size: int | None = None) -> Array:
    """A file's array, without axes of length one; of a table with `size` rows, its last numeric column."""
    return read_named(file, decimal, size).points


def read_named(file: File, decimal: str | None, size: int | None = None) -> Axis:
    """The same values, with the whole name and the unit of their column, if they are one."""
    table = read_other(file, decimal)
    last = table.numeric[-1] if table.values.ndim == 2 else 0
    if table.values.ndim == 2 and table.values.shape[0] == size:
        values = table.column(last + 1)
    else:
        values = np.atleast_1d(dense(table.array(), table.source).squeeze())
    name = table.names[last] if table.names and values.shape == table.values.shape[:1] else ""
    return Axis(values, name, unit_in(name))


def dense(values: Array | sparse.csr_array, source: str) -> Array:
    if isinstance(values, np.ndarray):
        return values
    check_size(values.shape, f"{source}, as a dense array,")
    return values.toarray()


def column_index(table: Table, values: Array) -> int:
    """The first column that holds these values."""
    columns = dense(table.values, table.source).reshape(len(values), -1).T
    return int(np.argmax(((columns == values) | np.isnan(values)).all(axis=1)))


def data_table(draft: Draft, field: Field | None) -> Table:
    """The table of the data. If the field knows its layout, it gets the header that the file lacks."""
    table = _chosen_table(draft, field)
    if field is None or (layout := field.layout(table)) is None:
        return table
    if layout.y and draft.data.signal is None and not draft.data.sets:
        draft.fill(y=layout.y)
        if len(layout.names) > 2:
            remedy = f"{option.y} picks another, from 2 to {len(layout.names)}"
            draft.say("curve", f"column {layout.y} ({layout.names[layout.y - 1]}); {remedy}")
    return replace(table, names=layout.names)


def _chosen_table(draft: Draft, field: Field | None) -> Table:
    """The table that the key names; else the only one, or the one whose columns fit the kernel."""
    data = draft.data
    if draft.rows:
        return draft.rows.table.sound_outside(draft.rows.indices, draft.rows.label)
    if isinstance(data.file, InMemory):
        return data.file.table
    if data.key is not None or data.sets:
        field = None  # the kernel has no say in the choice
    try:
        table = read_table(data.file, key=data.key, decimal=data.decimal)
    except reading.SeveralTablesError as error:
        if field and (best := _best(error.tables, draft, field)):
            return best
        raise
    except reading.SeveralArraysError as error:
        if names := _vector_names(error.keys, draft, field):
            return _vectors(data.file, draft.data, names)
        raise
    # The reader may have passed over others, as in a workbook, whose first sheet often holds the settings.
    if field and table.key is not None:
        is_open = draft.takes_defaults and data.signal is None
        if is_open or _rank(table, draft, field) is None:
            return _best(read_tables(data.file, decimal=data.decimal), draft, field) or table
    return table


def _best(tables: Sequence[Table], draft: Draft, field: Field) -> Table | None:
    ranks = {table: rank for table in tables if (rank := _rank(table, draft, field)) is not None}
    best = [table for table, rank in ranks.items() if rank == max(ranks.values())]
    best.sort(key=lambda table: -table.values.shape[0])
    if not best or (len(best) > 1 and best[0].values.shape[0] < _MUCH_LONGER * best[1].values.shape[0]):
        return None
    if others := [str(table.key) for table in tables if table is not best[0]]:
        draft.fill(key=best[0].key)
        remedy = f"{option.key} picks another: {listing(others)}"
        draft.say("table", f"{best[0].key}, whose columns fit the kernel; {remedy}")
    return best[0]


def _rank(table: Table, draft: Draft, field: Field) -> tuple[int, bool] | None:
    """How many columns in use have the field's headings, and whether y has a trend; None if none fit."""
    if field.layout(table):
        return len(ROLES), True
    try:
        data = draft.data.model_copy(update=guessed_columns(table, draft.data, field, draft.takes_defaults))
        signal = table.xy(column(data.x), column(data.signal), gaps=True)[1]
        return (recognised(table, data, field), has_trend(signal)) if np.any(signal != signal[0]) else None
    except reading.UnclearColumnsError:
        # A table with too many columns may still be the right one, so it competes with the simpler ones.
        return recognised(table, draft.data, field), True
    except InputError:
        return None


def _vector_names(keys: Sequence[str], draft: Draft, field: Field | None) -> list[str]:
    """In a file of separate vectors, their names serve as the names of columns."""
    if field and draft.data.signal is None:
        wanted = {"x": field.x, "y": field.y, "imag": (field.imag,) if field.imag else ()}
        for role, kinds in wanted.items():
            named = [key for key in keys if matches(kinds, key.split(".")[-1])]
            if len(named) == 1 and getattr(draft.data, role) is None:
                draft.fill(**{role: named[0]})
        if len(keys) == 2 and draft.data.x in keys and draft.data.y is None:
            draft.fill(y=next(key for key in keys if key != draft.data.x))
    names = list(given_columns(draft.data).values())
    return names if draft.data.signal and not any(map(str.isdecimal, names)) else []


def _vectors(path: Path, data: DataSection, names: Sequence[str]) -> Table:
    tables = [read_table(path, key=name) for name in names]
    vectors = [dense(table.values, table.source).squeeze() for table in tables]
    if any(vector.shape != (vectors[0].size,) for vector in vectors):
        sizes = ", ".join(f"{name} has shape {v.shape}" for name, v in zip(names, vectors, strict=True))
        raise InputError(f"{path}: {sizes}. Name vectors of one length, or choose a table with {option.key}.")
    source = tables[names.index(str(data.signal))].source
    return Table(np.column_stack(vectors), source, names=tuple(names))
