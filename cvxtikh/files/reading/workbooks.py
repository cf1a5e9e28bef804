"""Tables in the sheets of an xlsx workbook."""

import re
import warnings
from contextlib import ExitStack, closing
from typing import IO, Any
from zipfile import ZipFile

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import Cell, comment_in, decimal_mark, is_number
from cvxtikh.files.reading.choices import Key, listing, suggestion
from cvxtikh.files.reading.layout import Row, find_layout
from cvxtikh.files.reading.limits import check_bytes, check_size
from cvxtikh.files.reading.rows import Collector
from cvxtikh.files.reading.table import Table

_UNCALCULATED = re.compile(rb"(</f>|<f [^>]*/>)(<v ?/>|<v></v>)?</c>")


def read_workbook(stream: IO[bytes], source: str, key: Key, decimal: str | None) -> Table:
    """Read the sheet that `key` names, or else the first visible sheet with data."""
    from openpyxl import load_workbook

    with ZipFile(stream) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), source)
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in parts)

    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, never values
        book = stack.enter_context(closing(load_workbook(stream, read_only=True, data_only=True)))
        # A formula that was never calculated reads as empty, and a row of them would pass for a blank row.
        formulas = (
            stack.enter_context(closing(load_workbook(stream, read_only=True))) if uncalculated else book
        )
        chosen, filled = None, []
        for sheet in _candidates(book.worksheets, key, source):
            rows = _rows(sheet, formulas[sheet.title], source)
            count = sum(is_number(cell) for row in rows[:1000] if not row.is_comment for cell in row.cells)
            filled += [sheet.title] * bool(rows)
            if key is not None or _has_data(rows[:1000]):
                chosen = rows, sheet.title
                break
            chosen = chosen or ((rows, sheet.title) if count else None)
    if chosen is None:
        raise InputError(
            f"{source} has no visible sheet with rows of numbers. Save the data as numbers in columns."
        )
    rows, title = chosen
    if filled and filled[0] != title:
        warnings.warn(
            f"{source}: sheet {filled[0]!r} has no table of numbers, so sheet {title!r} was read. If that is "
            "the right one, naming it as the key silences this.",
            stacklevel=2,
        )
    return _table(rows, source, title, decimal)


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
    found = listing([f"{number} ({title})" for number, title in enumerate(titles, 1)])
    raise InputError(
        f"{source} has no sheet {key!r}.{suggestion(wanted, titles)} --key takes one of: {found}."
    )


def _has_data(rows: list[Row]) -> bool:
    """Tell data from a sheet of notes, in which a number stands here and there beside its description."""
    counts = [(sum(map(is_number, row.cells)), sum(cell != "" for cell in row.cells)) for row in rows]
    bare = sum(numbers for numbers, filled in counts if numbers > 1 or numbers == filled)
    return bare > 1 or sum(numbers > 0 for numbers, _ in counts) >= max(len(rows) - 2, 3)


def _rows(sheet: Any, formulas: Any, source: str) -> list[Row]:
    # Some programs declare the wrong extent, and openpyxl would stop there.
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    written = None if formulas is sheet else formulas.values
    rows: list[Row] = []
    width = 0
    for line, stored in enumerate(sheet.iter_rows(), 1):
        cells = [_cell(cell.value) for cell in stored]
        for column, formula in enumerate(next(written) if written else ()):
            if stored[column].value is None and formula is not None and stored[column].data_type != "str":
                cells[column] = "= a formula with no saved result"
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


def _table(rows: list[Row], file: str, title: str, decimal: str | None) -> Table:
    from openpyxl.utils import get_column_letter

    source = f"{file}, sheet {title!r}"
    width = max((len(row.cells) for row in rows), default=0)
    rows = [row._replace(cells=[*row.cells, *[""] * (width - len(row.cells))]) for row in rows]
    start = find_layout(rows[:1000], source).start
    # Column 1 is the table's first, wherever on the sheet it stands.
    margin = min(
        next((column for column, cell in enumerate(row.cells) if cell != ""), width)
        for row in rows
        if row.line >= start
    )
    header = [row for row in rows if row.line < start][-1:]
    if header and sum(cell != "" for cell in header[0].cells) > 1:
        margin = min(margin, next(column for column, cell in enumerate(header[0].cells) if cell != ""))
    rows = [
        row._replace(cells=row.cells[margin:])
        for row in rows
        if any(cell != "" for cell in row.cells[margin:])
    ]
    layout = find_layout(rows[:1000], source)
    body = [row for row in rows if row.line >= layout.start and not row.is_comment]

    def place(line: int, column: int | None) -> str:
        if column is None:
            return f"{source}, row {line}"
        return f"{source}, cell {get_column_letter(margin + column + 1)}{line}"

    typed = ((place(row.line, None), cell) for row in body for cell in row.cells if isinstance(cell, str))
    collector = Collector(source, layout, decimal or decimal_mark(typed), place)
    collector.add_rows(body)
    return collector.table(title)
