"""Rows of cells into a `Table`, with a note of the first thing that is wrong in each column."""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cvxtikh.files.reading.cells import (
    SUMMARY,
    UNCALCULATED,
    Cell,
    Row,
    is_gap,
    is_number,
    is_word,
    number,
    without_group_mark,
)
from cvxtikh.files.reading.layout import Layout
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.table import Fault, Table
from cvxtikh.files.reading.written_units import numbers_and_unit, quantity_and_unit, with_unit
from cvxtikh.spelling import option


@dataclass
class Collector:
    """Gathers the rows of one table, in order.

    Parameters
    ----------
    place
        Turns a line and a column's index, or None for the whole line, into the words that locate it.
    has_groups
        Whether ``1,234`` is 1234, because the user has said that the decimal mark is a point.
    """

    source: str
    layout: Layout
    decimal: str
    place: Callable[[int, int | None], str]
    has_groups: bool

    def __post_init__(self) -> None:
        self.chunks: list[np.ndarray] = []
        self.faults: dict[tuple[int, bool], Fault] = {}
        self.texts: dict[int, list[Cell]] = {}  # the cells of each column that are filled, but no numbers
        self.has_remarks = False
        self.height = 0
        self.started = False
        self.footer: Row | None = None  # a row that starts with a word, and has no complete row after it yet

    def add_numbers(self, chunk: np.ndarray) -> None:
        """Add complete rows that NumPy has read; they may lack the empty cells at the end."""
        self._mark_complete()
        missing = self.layout.width - chunk.shape[1]
        for column in range(chunk.shape[1], self.layout.width):
            message = f"{self.source}: column {column + 1} has empty cells. Fill them, or use another column."
            self.faults.setdefault((column, True), Fault(self.layout.start, column, message, True))
        self._append(np.pad(chunk, [(0, 0), (0, missing)], constant_values=np.nan))

    def add_rows(self, rows: Sequence[Row]) -> None:
        """Add rows cell by cell."""
        self.has_remarks |= any(above.is_comment and not below.is_comment for above, below in pairwise(rows))
        values = [self._read(row) for row in rows if not row.is_comment]
        self._append(np.array(values).reshape(-1, self.layout.width))

    def table(self) -> Table:
        """Return the table, without the unnamed, empty columns that trailing separators leave."""
        if self.footer:
            self._refuse(self.footer, "is not a row of data")
        values = np.concatenate(self.chunks)
        names = self._read_units_in_cells(values)
        bare = {int(column) for column in np.flatnonzero(np.isnan(values).all(axis=0))} - self.layout.numeric
        empty = {column for column in bare - set(self.texts) if not (names and names[column])}
        labels = empty | {column for column in bare & set(self.texts) if is_word(self.texts[column][0])}
        width = max(set(range(self.layout.width)) - empty) + 1
        faults = {kind: fault for kind, fault in self.faults.items() if kind[0] < width}
        values = np.ascontiguousarray(values[:, :width])
        return Table(
            values,
            self.source,
            None,
            names[:width],
            self.layout.preamble,
            faults,
            frozenset(labels),
            line=self.layout.start,
            has_remarks=self.has_remarks,
            words={
                k: tuple(map(str, cells))
                for k in labels
                if len(cells := self.texts.get(k, ())) == len(values)
            },
        )

    def _read_units_in_cells(self, values: np.ndarray) -> tuple[str, ...]:
        """Fill in the columns that have a unit beside every number, and return the names with those units."""
        names = list(self.layout.names)
        for column, cells in self.texts.items():
            found = numbers_and_unit(cells, self.decimal) if len(cells) == len(values) > 1 else None
            named = quantity_and_unit(names[column])[1] if names else ""
            if found and len({named, found[1]} - {""}) < 2:
                values[:, column] = found[0]
                del self.faults[column, False]
                if found[1]:
                    names = names or [""] * self.layout.width
                    names[column] = with_unit(names[column] or f"column {column + 1}", found[1])
        return tuple(names)

    def _append(self, chunk: np.ndarray) -> None:
        self.height += len(chunk)
        check_size((self.height, self.layout.width), f"{self.source}, as far as it was read,")
        self.chunks.append(chunk)

    def _read(self, row: Row) -> list[complex]:
        width = self.layout.width
        numeric = self.layout.numeric
        cells = map(without_group_mark, row.cells) if self.has_groups else row.cells
        values = [number(cell, self.decimal) for cell in cells]
        found = {column for column, value in enumerate(values) if value is not None}
        complete = found >= numeric

        # With a cell too few or too many, nobody can say which column a number belongs to. A note at the
        # end of a row, or the lack of one, shifts nothing; but a short one may be a unit or an exponent.
        extra = " ".join(map(str, row.cells[width:])).strip()
        is_note = found == numeric and (width - 1 not in numeric or (len(extra) > 3 and is_word(extra)))
        if (len(values) < width and not complete) or (extra and not is_note):
            count = f"{len(values)} {'field' if len(values) == 1 else 'fields'}"
            self._refuse(row, f"has {count} where the other rows have {width}")
            return [np.nan] * width

        result: list[complex] = [np.nan] * width
        for column in range(width):
            cell = row.cells[column] if column < len(values) else ""
            value = values[column] if column < len(values) else None
            if value is not None and cmath.isfinite(value):
                result[column] = value
                continue
            if cell != "":
                self.texts.setdefault(column, []).append(cell)
            gap = is_gap(cell)
            if (column, gap) not in self.faults:
                complaint = self._complaint(row.line, column, cell)
                self.faults[column, gap] = Fault(row.line, column, complaint, gap)
        self._watch_edges(row, complete)
        return result

    def _watch_edges(self, row: Row, complete: bool) -> None:
        """Refuse a row such as ``Points, 3`` above or below all complete rows, so that its 3 is no datum."""
        cell = row.filled[0] if row.filled else ""
        if SUMMARY.fullmatch(str(cell)) or (row.opening in self.layout.numeric and is_word(cell)):
            if not self.started:
                self._refuse(row, "may be a title, a header or a mistyped row of data")
            self.footer = self.footer or row
        elif complete:
            self._mark_complete()

    def _mark_complete(self) -> None:
        self.started = True
        self.footer = None

    def _complaint(self, line: int, column: int, cell: Cell) -> str:
        name = self.layout.names[column] if self.layout.names else ""
        place = self.place(line, column) + (f" ({name})" if name else "")
        if cell == "":
            return f"{place}: the value is missing. Fill it in, or delete the row."
        if cell == UNCALCULATED:
            return uncalculated(place)
        if is_number(cell) and number(cell, self.decimal) is None:
            return (
                f"{place}: {cell!r} does not fit the decimal mark {self.decimal!r}. Use one mark "
                f"throughout, or give {option.decimal}; with {option(decimal='.')} a comma groups thousands."
            )
        advice = " If the row is a header, start it with #." if line == self.layout.start else ""
        return f"{place}: {str(cell)[:60]!r} is not a finite number. Correct it, or delete the row.{advice}"

    def _refuse(self, row: Row, reason: str) -> None:
        """Spoil every column that has no fault of its own on or before this row."""
        fault = Fault(
            row.line,
            self.layout.width,
            f"{self.place(row.line, None)}: {row.text[:60]!r} {reason}. "
            "Correct it, delete it, or start it with # to make it a comment.",
        )
        for column in range(self.layout.width):
            self.faults[column, False] = min(self.faults.get((column, False), fault), fault)


def uncalculated(place: str) -> str:
    """The message about a formula whose result is not in the file."""
    return f"{place}: a formula with no saved result. Open the file in a spreadsheet program and save it."
