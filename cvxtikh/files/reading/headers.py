"""What a table's columns are called."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from cvxtikh.files.reading.cells import Cell, Row, is_date, is_number, is_word, spelt
from cvxtikh.files.reading.written_units import are_units, is_row_of_units, quantity_and_unit, with_unit
from cvxtikh.files.units import is_unit

# The words that may open a list of names, as in "Columns: q I".
_COLUMNS = r"(?:columns?|fields|L)\b"
# Names in quotes, after one of those words, or in brackets after a title.
_WRAPPED = re.compile(rf'"([^"]*)"|{_COLUMNS}:?(.*)|[^()]* \((.*\S[, ] .*)\)', re.IGNORECASE)
# A word, with the unit that may follow it after a blank.
_WORD_AND_UNIT = re.compile(r"\S+(?: +(?:\[.*?\]|\(.*?\)|/ \S+))?")
# A last column of this name is often left out of rows that have nothing in it.
_REMARKS = re.compile(r"(comment|remark|note)s?", re.IGNORECASE)
# A header may be followed by so many other lines, such as "End Comments".
_LINES_BELOW_HEADER = 2
# With fewer rows than this above the data, "Labels" is a column's name and not that of a row of them.
_LEAST_PROPERTIES = 4

#: Cuts a row into one name for each column, or returns None.
_Fit = Callable[[Row], list[str] | None]


def find_names(above: Sequence[Row], width: int, numeric: frozenset[int]) -> tuple[str, ...]:
    """The columns' names. Of a header that names more columns than the rows hold, the leading ones."""
    if (names := _names(above, width, numeric)) or not above or width < 2:
        return names
    row = above[-1]
    is_set_out = bool(re.search(r"\t|[,;]\S", row.text))
    for count in (row.span if is_set_out else len(_WORD_AND_UNIT.findall(row.text)), row.span):
        names = _names(above[-2:], count, numeric) if count > width else ()
        # Any sentence has more words than the table has columns, so it takes separators or a unit to tell.
        if is_header(names) and (is_set_out or is_unit(quantity_and_unit(names[0])[1])):
            return names[:width]
    return ()


def _names(above: Sequence[Row], width: int, numeric: frozenset[int]) -> tuple[str, ...]:
    """The names, from the first arrangement that the lines above the data fit; comments are tried last."""
    fit = partial(_fitted, width=width, numeric=numeric)
    worded = [row for row in above if re.search(r"\w", row.text) or is_row_of_units(row.cells)]
    for rows in filter(None, ([row for row in worded if not row.is_comment], worded)):
        for arrangement in (_among_properties, _over_units_and_remarks, _over_units):
            if names := arrangement(rows, fit):
                return tuple(names)
        if names := fit(rows[-1]):
            return tuple(map(with_unit, names, _commented_units(worded[-1], names)))
    for row in reversed(worded[-1 - _LINES_BELOW_HEADER : -1]):
        names = fit(row)
        # Away from the data, any few words could have the right count, so they must be set out in columns.
        if names and is_header(names) and re.search(r"[\t,;]|  ", row.text):
            return tuple(names)
    return ()


def is_header(cells: Sequence[Cell]) -> bool:
    """Whether these could name several columns. Not all need be words: ``Err`` also marks a lost value."""
    filled = [cell for cell in cells if cell != ""]
    return not any(map(is_number, filled)) and 2 * sum(map(is_word, filled)) > max(len(filled), 2)


def wide_cells(text: str) -> list[str]:
    """Cut a line at tabs and at runs of blanks, so that a name may hold single ones."""
    return re.split(r" {2,}|\s*\t\s*", text.strip())


def _among_properties(rows: Sequence[Row], fit: _Fit) -> list[str] | None:
    """The names in a list of the curves' properties, one to a row, such as ``Labels,dye,IRF``."""
    properties = {str(row.cells[0]).lower(): row for row in rows if len(row.cells) > 1}
    if len(properties) < _LEAST_PROPERTIES or "labels" not in properties:
        return None
    names = fit(properties["labels"])
    x = spelt(properties["xaxis"].cells[1]) if "xaxis" in properties else ""
    return names and [x, *names[1:]]


def _over_units_and_remarks(rows: Sequence[Row], fit: _Fit) -> list[str] | None:
    """Names, units and remarks, on three lines in a row."""
    if len(rows) < 3 or rows[-1].line - rows[-3].line != 2 or are_units(rows[-1].cells):
        return None
    names, units, remarks = map(fit, rows[-3:])
    if not (names and units and remarks and is_header(names) and are_units(units)):
        return None
    # A row of remarks, unlike one of names, leaves a column blank or repeats itself.
    return list(map(with_unit, names, units)) if len({*remarks, ""}) <= len(remarks) else None


def _over_units(rows: Sequence[Row], fit: _Fit) -> list[str] | None:
    """A row of names over a row of units.

    Under a clear header, two known units are enough to tell that row, such as ``Pa, Hz`` among six.
    """
    names = fit(rows[-2]) if len(rows) > 1 else None
    if not names or is_date(names[0]):
        return None
    units = fit(rows[-1])
    known = sum(len(cell) > 1 and is_unit(cell) for cell in units or ())
    if not (are_units(units or rows[-1].cells) or (known > 1 and is_header(names))):
        return None
    return list(map(with_unit, names, units)) if units else names


def _commented_units(row: Row, names: list[str]) -> list[str]:
    """The units in a row that passes for a comment, since its first unit is ``#``."""
    margin = next((column for column, name in enumerate(names) if name), 0)
    units = [spelt(cell) for cell in row.cells]
    if len(units) < len(names):  # a sheet keeps the cell of the mark, and a text loses it
        units = [""] * (margin + 1) + units
    is_units = row.is_comment and len(units) == len(names) > 2 and are_units(units)
    return units if is_units else [""] * len(names)


def _fitted(row: Row, width: int, numeric: frozenset[int]) -> list[str] | None:
    """Cut a row into one name for each column, if that can be done."""
    cells = [spelt(cell) for cell in row.cells]
    while cells and not cells[-1]:
        cells.pop()
    if _is_setting(cells):
        return None
    if len(cells) == width + 1 > 2 and _REMARKS.fullmatch(cells[-1]):
        cells.pop()
    if width > 2 and row.text.count("=") == 1 and cells:
        # The header is the value of a setting, and may end in a number that names nothing.
        cells[0] = re.sub(r"^\w+=(?=\D)", "", cells[0])
        cells = cells[:-1] if len(cells) == width + 1 and is_number(cells[-1]) else cells
    if max(numeric) < len(cells) <= width:
        return cells + [""] * (width - len(cells))
    return next((names for names in _other_cuts(row, len(cells) > width) if len(names) == width), None)


def _is_setting(cells: Sequence[str]) -> bool:
    """Whether a row is a name with a colon and then its value, such as ``Parents: a.dat b.dat``."""
    if not cells or re.match(_COLUMNS, cells[0], re.IGNORECASE):
        return False
    if cells[0].endswith(":"):
        return len(cells) == 1 or ":" not in cells[1]
    return bool(re.search(r": \d[\d.,]*$", cells[0]))


def _other_cuts(row: Row, has_too_many: bool) -> Iterator[list[str]]:
    """Other ways to cut a header: for names with spaces, and for a separator unlike that of the data."""
    wrapped = _WRAPPED.fullmatch(row.text)
    for text in filter(None, [*(wrapped.groups() if wrapped else ()), row.text]):
        yield wide_cells(text)
        if row.is_comment or has_too_many or text != row.text:
            yield [name.rstrip(",;") for name in _WORD_AND_UNIT.findall(text)]
        yield re.split(r"\s*[,;]\s*", text.strip().rstrip(",;"))
    yield row.text.rstrip("| ").split(" | ")[1:]  # The columns are | q | I |
