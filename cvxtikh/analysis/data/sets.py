"""Many data sets from the rows, the columns or the pages of a table."""

from typing import Any

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.measurements import Measurements, Sets
from cvxtikh.analysis.data.tables import column_index, dense
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.sections import DataSection, column
from cvxtikh.errors import InputError
from cvxtikh.files.reading import Table
from cvxtikh.results import Array
from cvxtikh.spelling import option


def read_sets(table: Table, data: DataSection) -> Measurements:
    """The sets, with the row or column of uncertainties that they share."""
    values = dense(table.values, table.source)
    if values.ndim != (3 if data.sets == "pages" else 2):
        raise InputError(
            f"{table.source} holds {ranges.sizes(values.shape)} values, which have no {data.sets}. Check "
            f"{option.sets}."
        )
    in_columns = data.sets == "columns"
    source = table.source
    kept: list[Any] = [np.ones(length, dtype=bool) for length in values.shape[:2]]
    labels = np.array(table.names) if in_columns and table.names else None
    if values.ndim == 2:
        kept[1] = ~np.isnan(values).all(axis=0)
        if not kept[1].all():
            source += f" (without column {ranges.spelt(np.flatnonzero(~kept[1]))}, which holds no number)"
        if data.label is not None:
            labels = values[:, table.index(data.label)].real
            kept[1][table.index(data.label)] = False
    lines, is_set, is_datum = (values.T, *kept[::-1]) if in_columns else (values, *kept)

    def line(which: str | None) -> Array | None:
        """Take out a row or column that holds the points or the uncertainties of all the sets."""
        if which is None:
            return None
        if in_columns:
            index = column_index(table, table.column(which))
        else:
            what = f"With sets in rows, {option.x} or {option.uncertainty}"
            index = int(ranges.positions(which, len(lines), what)[0])
        if not np.isfinite(lines[index][is_datum]).all():
            raise InputError(_fault(table, index, is_datum, in_columns))
        is_set[index] = False
        return lines[index][is_datum].real

    x = line(column(data.x))
    uncertainty = line(column(data.uncertainty))
    if data.only is not None:
        is_set &= np.isin(np.arange(len(lines)), ranges.positions(data.only, len(lines), option.only))
    indices = np.flatnonzero(is_set)
    g = lines[indices][:, is_datum]
    if not g.size:
        raise InputError(
            f"{table.source} has no data set left in its {data.sets}. Check {option.sets} and {option.only}."
        )
    # Only the sets need a label: in the row of x, the cell is empty or a heading.
    if data.label is not None and labels is not None and not np.isfinite(labels[indices]).all():
        is_label = np.arange(len(is_datum)) == table.index(data.label)
        raise InputError(_fault(table, indices[np.argmin(np.isfinite(labels[indices]))], is_label, False))
    sound = np.isfinite(g).reshape(len(g), -1).all(axis=1)
    faults = {int(k): _fault(table, indices[k], is_datum, in_columns) for k in np.flatnonzero(~sound)}
    heading = "set" if data.label is None else columns.name(table, table.index(data.label)) or "label"
    sets = Sets(indices + 1, None if labels is None else labels[indices], faults, name=heading)
    index = column_index(table, x) if in_columns and x is not None else None
    name = columns.name(table, index) or "x"
    return Measurements(g, source, x, name, columns.unit(table, index), uncertainty=uncertainty, sets=sets)


def _fault(table: Table, index: int, is_datum: Array, in_columns: bool) -> str:
    """Where a set's first missing value is; in the reader's words if it is also the first of its column."""
    if table.values.ndim > 2:
        return f"{table.source}, page {index + 1}: a value is not finite. Correct it."
    bad = ~np.isfinite(dense(table.values, table.source))
    across = int(np.argmax((bad.T if in_columns else bad)[index] & is_datum))
    row, place = (across, index) if in_columns else (index, across)
    try:
        if row == np.argmax(bad[:, place]):
            table.column(int(place) + 1)
    except InputError as error:
        return str(error)
    return f"{table.source}, row {row + 1} of the data, column {place + 1}: no finite number. Correct it."
