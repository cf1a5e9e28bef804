"""The form of one table's rows, and the row on which its data start.

A row is left out only if it cannot be data. A doubtful row is kept, so that reading it gives an error
that names it.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import RULE, Cell, Row, is_date, is_word, may_be_mistyped
from cvxtikh.files.reading.headers import find_names, is_header, wide_cells
from cvxtikh.files.reading.written_units import are_units, is_row_of_units

# Rows of bare numbers count this many times, to outweigh a long list of settings such as "gain, 20".
_BARE_WEIGHT = 20


@dataclass(frozen=True)
class Layout:
    """The form of a table."""

    start: int  # the line of the first row of data
    width: int  # the number of cells in a usual row
    numeric: frozenset[int]  # the columns in which a usual row has numbers
    names: tuple[str, ...]
    preamble: tuple[str, ...]


def find_layout(head: Sequence[Row], source: str, heading: Sequence[Row] = ()) -> Layout:
    """Find the form of a table from its first rows; those of `heading` are known to be no data."""
    rows = [row for row in head if not row.is_comment]
    width, numeric = _usual_form(rows, source)
    complete = next(index for index, row in enumerate(rows) if _is_complete(row, width, numeric))
    start = _first_data_row(rows[:complete], width, numeric)
    if start == 0 and _is_pandas_header(rows):
        start = 1
    if 0 < start < len(rows) - 1 and _is_units_row(rows[start - 1], rows[start], numeric):
        start += 1
    above = [*heading, *(row for row in head if row.line < rows[start].line)]
    named = [row for row in above if row.line >= head[0].line or not _has_lone_number(row, numeric)]
    names = find_names(named, width, numeric)
    return Layout(rows[start].line, width, numeric, names, tuple(row.text for row in above))


def _usual_form(rows: Sequence[Row], source: str) -> tuple[int, frozenset[int]]:
    """The width and the numeric columns of the kind of row that holds the most numbers."""
    forms: Counter[tuple[int, frozenset[int]]] = Counter()
    for row in rows:
        if numeric := row.numeric:
            forms[len(row.cells), numeric] += len(numeric) * (1 if is_word(row.cells[0]) else _BARE_WEIGHT)
    if not forms:
        seen = f" (line {rows[-1].line} reads {rows[-1].text[:60]!r})" if rows else ""
        raise InputError(f"{source} has no rows of numbers{seen}. Save the data as plain numbers in columns.")
    return forms.most_common(1)[0][0]


def _is_complete(row: Row, width: int, numeric: frozenset[int]) -> bool:
    """Whether a row is surely data: of the usual form, all numbers, or the usual numbers and no prose."""
    if (len(row.cells), row.numeric) == (width, numeric) or len(row.numeric) == len(row.cells) > 1:
        return True
    return row.numeric >= numeric and not _is_prose(row, width, numeric)


def _first_data_row(above: Sequence[Row], width: int, numeric: frozenset[int]) -> int:
    """Decide how many of the rows above the first complete one are titles and headers."""
    start = 0
    for index, row in enumerate(above):
        if _is_heading(row, numeric) and not (index and _continues(above[index - 1], row, numeric)):
            # A header ends the preamble, even if settings with numbers stand above it. A remark that fills
            # only some columns does not, because the rows above it may be data.
            if index == start or all(_cell(row, column) != "" for column in numeric):
                start = index + 1
        elif index == start and _is_prose(row, width, numeric):
            start = index + 1
    return start


def _has_lone_number(row: Row, numeric: frozenset[int]) -> bool:
    """Whether a line above a table, such as ``Run 2`` or a count of rows, has a number that names nothing."""
    return bool(row.numeric & numeric) and len(row.cells) <= max(2, len(row.numeric))


def _is_units_row(header: Row, row: Row, numeric: frozenset[int]) -> bool:
    """Whether a row that lacks a number, under a row of names, holds units."""
    is_named = is_header(header.cells) and not are_units(header.cells)
    return is_named and not row.numeric >= numeric and is_row_of_units(row.cells)


def _cell(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _is_heading(row: Row, numeric: frozenset[int]) -> bool:
    """Whether a row has words, and no number, where the data have numbers."""
    if row.numeric & numeric:
        # Blanks cut "Sample 1  Sample 2" into words and numbers.
        return len(wide := wide_cells(row.text)) >= len(numeric) > 1 and all(map(is_word, wide))
    if RULE.fullmatch(row.text):
        return True
    cells = [_cell(row, column) for column in numeric]
    if len(numeric) == 1 and (may_be_mistyped(cells[0]) or may_be_mistyped(row.text)):
        return False
    return any(map(is_word, cells)) and not (is_date(row.cells[0]) and 0 not in numeric)


def _continues(previous: Row, row: Row, numeric: frozenset[int]) -> bool:
    """Whether a row is like ``b, text`` under ``label, value``: a datum whose only number is spoilt."""
    return (
        len(numeric) == 1 < len(row.cells) == len(previous.cells)
        and previous.line + 1 == row.line
        and all(map(is_word, [*previous.cells, *row.cells]))
        and max(numeric) > 0
        and not are_units(row.cells)
    )


def _is_prose(row: Row, width: int, numeric: frozenset[int]) -> bool:
    """Whether a row is a title or a setting, such as ``Run 3 at 25 C`` or ``Points: 3000``."""
    filled = [(column, cell) for column, cell in enumerate(row.cells) if cell != ""]
    if not filled or not is_word(filled[0][1]):
        return False
    if re.match(r"[^\d,;\t]+[:=]", row.text) and (min(numeric) == 0 or len(row.cells) != width):
        return True
    # Words in a column of labels are no evidence.
    words = sum(is_word(cell) for column, cell in filled if column in numeric or column >= width)
    return words >= max(2, len(row.numeric))


def _is_pandas_header(rows: Sequence[Row]) -> bool:
    """Whether the first row is ``,0,1,2``, over an index that starts at 0."""
    first = rows[0].cells
    return (
        len(rows) > 1
        and len(first) > 1
        and first[0] == ""
        and rows[1].cells[0] in ("0", 0)
        and all(cell in (str(count), count) for count, cell in enumerate(first[1:]))
    )
