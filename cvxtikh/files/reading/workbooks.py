"""Tables in the sheets of an xlsx workbook."""

import re
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import UNCALCULATED, Cell, Row, comment_in, decimal_mark, is_number
from cvxtikh.files.reading.choices import Key, suggestion, unknown_key
from cvxtikh.files.reading.layout import find_layout
from cvxtikh.files.reading.limits import check_bytes, check_size
from cvxtikh.files.reading.parts import Page, find_tables
from cvxtikh.files.reading.rows import Collector, uncalculated
from cvxtikh.files.reading.table import Table

# The end of a formula in a sheet's XML, and the result that is saved after it, if any.
_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<(?:\w+:)?v>([^<]*))?")
# The form of a sheet is judged by so many rows.
_HEAD = 1000


def read_workbook(stream: IO[bytes], source: str, key: Key, decimal: str | None, every: bool) -> list[Table]:
    """Read the sheet that `key` names, or else the first visible sheet with data, or `every` such sheet.

    A key such as ``runs/2`` goes on to name one of the sheet's tables.
    """
    from openpyxl import load_workbook

    with ZipFile(stream) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), source)
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        results = {result for name in parts for result in _FORMULA.findall(archive.read(name))}
        # XlsxWriter saves 0 as the result of every formula, and asks for all to be calculated on opening.
        is_stale = results == {b"0"} and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    sheet_key, _, table_key = key.partition("/") if isinstance(key, str) else (key, "", "")

    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, never values
        book = stack.enter_context(closing(load_workbook(stream, read_only=True, data_only=True)))
        # A formula that was never calculated reads as empty, and a row of them would pass for a blank row.
        formulas = book
        if is_stale or b"" in results:
            formulas = stack.enter_context(closing(load_workbook(stream, read_only=True)))
        filled: dict[str, list[Row]] = {}
        chosen = []
        for sheet in _candidates(book.worksheets, sheet_key, source):
            rows = _rows(sheet, formulas[sheet.title], is_stale, source)
            if rows or key is not None:
                filled[sheet.title] = rows
            if key is not None or _has_data(rows[:_HEAD]):
                chosen.append(sheet.title)
                if not every:
                    break
    chosen = chosen or [title for title, rows in filled.items() if _has_number(rows[:_HEAD])][:1]
    if not chosen:
        raise InputError(
            f"{source} has no visible sheet with rows of numbers. Save the data as numbers in columns."
        )
    if not every and (first := next(iter(filled))) != chosen[0]:
        warnings.warn(
            f"{source}: sheet {first!r} has no table of numbers, so sheet {chosen[0]!r} was read. If that is "
            "the right one, naming it as the key silences this.",
            stacklevel=2,
        )
    return [
        replace(table, key=title if table.key is None else f"{title}/{table.key}")
        for title in chosen
        for table in find_tables(_page(filled[title], source, title, decimal), table_key or None, every=every)
    ]


def _page(rows: list[Row], file: str, title: str, decimal: str | None) -> Page:
    source = f"{file}, sheet {title!r}"
    read = partial(_table, source=source, decimal=decimal)
    return Page(source, lambda: rows, read, lambda: read(rows, []))


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or cell == UNCALCULATED


def _has_number(rows: list[Row]) -> bool:
    return any(_is_value(cell) for row in rows if not row.is_comment for cell in row.cells)


def _candidates(sheets: list[Any], key: Key, source: str) -> list[Any]:
    if key is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    wanted = str(key).strip()
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.casefold()]
    if named and isinstance(key, str):
        return named
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return [sheets[int(wanted) - 1]]
    titles = [sheet.title for sheet in sheets]
    found = [f"{number} ({title})" for number, title in enumerate(titles, 1)]
    raise unknown_key(source, f"sheet {key!r}", suggestion(wanted, titles), found)


def _has_data(rows: list[Row]) -> bool:
    """Tell data from a sheet of notes, in which a number stands here and there beside its description."""
    counts = [(sum(map(_is_value, row.cells)), len(row.filled)) for row in rows]
    bare = sum(numbers for numbers, filled in counts if numbers > 1 or numbers == filled)
    return bare > 1 or sum(numbers > 0 for numbers, _ in counts) >= max(len(rows) - 2, 3)


def _rows(sheet: Any, formulas: Any, is_stale: bool, source: str) -> list[Row]:
    # Some programs declare the wrong extent, and openpyxl would stop there.
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    written = None if formulas is sheet else formulas.iter_rows()
    rows: list[Row] = []
    width = 0
    for line, stored in enumerate(sheet.iter_rows(), 1):
        cells = [_cell(cell.value) for cell in stored]
        for column, formula in enumerate(next(written) if written else ()):
            is_unsaved = stored[column].value is None and stored[column].data_type != "str"
            if formula.data_type == "f" and (is_stale or is_unsaved):
                cells[column] = UNCALCULATED
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            width = max(width, len(cells))
            check_size((len(rows) + 1, width), source)
            text = ", ".join(str(cell) for cell in cells if cell != "")
            opening = next(column for column, cell in enumerate(cells) if cell != "")
            comment = comment_in(str(cells[opening]))
            if comment is not None:
                cells[opening] = comment
            rows.append(Row(line, cells, text, comment is not None))
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _table(rows: Sequence[Row], heading: Sequence[Row], *, source: str, decimal: str | None) -> Table:
    from openpyxl.utils import get_column_letter

    if not any(row.numeric for row in rows[:_HEAD]):
        for row in rows:
            if UNCALCULATED in row.cells:
                cell = f"{get_column_letter(row.cells.index(UNCALCULATED) + 1)}{row.line}"
                raise InputError(uncalculated(f"{source}, cell {cell}"))
    width = max((len(row.cells) for row in rows), default=0)
    rows = [row._replace(cells=[*row.cells, *[""] * (width - len(row.cells))]) for row in rows]
    start = find_layout(rows[:_HEAD], source).start
    # Column 1 is the table's first, wherever on the sheet it stands.
    margin = min(row.opening for row in rows if row.line >= start)
    header = [row for row in rows if row.line < start][-1:]
    if header and len(header[0].filled) > 1:
        margin = min(margin, header[0].opening)
    rows = _from_column(margin, rows)
    layout = find_layout(rows[:_HEAD], source, _from_column(margin, heading))
    body = [row for row in rows if row.line >= layout.start and not row.is_comment]

    def place(line: int, column: int | None) -> str:
        if column is None:
            return f"{source}, row {line}"
        return f"{source}, cell {get_column_letter(margin + column + 1)}{line}"

    typed = ((place(row.line, None), cell) for row in body for cell in row.cells if isinstance(cell, str))
    collector = Collector(source, layout, decimal or decimal_mark(typed), place, has_groups=decimal == ".")
    collector.add_rows(body)
    return collector.table()


def _from_column(margin: int, rows: Sequence[Row]) -> list[Row]:
    cut = (row._replace(cells=row.cells[margin:]) for row in rows)
    return [row for row in cut if row.filled]
