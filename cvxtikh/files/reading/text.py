"""Tables in text: CSV, TSV and columns between blanks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import Row, decimal_mark, is_number
from cvxtikh.files.reading.choices import Key
from cvxtikh.files.reading.dialect import (
    BLANKS,
    declared_separator,
    find_separator,
    own_separator,
    split,
    to_row,
)
from cvxtikh.files.reading.errors import AmbiguousDecimalError
from cvxtikh.files.reading.layout import Layout, find_layout
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.parts import Page, find_tables
from cvxtikh.files.reading.rewriting import as_table
from cvxtikh.files.reading.rows import Collector
from cvxtikh.files.reading.table import Table
from cvxtikh.spelling import option

_CHUNK = 1 << 17  # characters read at a time: a bad cell sends only its own chunk down the slow path
# The head of a text ends after so many characters in lines without words, within these counts of lines.
_HEAD_CHARACTERS = 10_000
_HEAD_LINES = (8, 5000)
# Lines in which the comma surely separates ("0.5,2"), may group thousands, and may be a decimal mark.
_POINT_AND_COMMA = re.compile(r"^[-\d]*\.\d+,[-\d]|^[-\d]+,[-\d]*\.\d", re.MULTILINE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}\.\d+")
_DECIMAL_COMMA = re.compile(r"[+\-\u2212]?\d+,\d+([eEdD][+-]?\d+)?")


def read_text(text: str, source: str, key: Key, decimal: str | None, every: bool) -> list[Table]:
    """Read the tables in a text, as `find_tables` chooses them."""
    check_size([_count_fields(text)], source)
    _refuse_other_formats(text, source)
    text = as_table(text, source)
    lines = cache(lambda: text.split("\n"))
    declared = declared_separator(text[:_CHUNK].partition("\n")[0])

    def read(body: Sequence[Row], heading: Sequence[Row]) -> Table:
        top = (heading or body)[0].line
        part = _without_indent(lines()[top - 1 : body[-1].line])
        above = part[: body[0].line - top]
        excerpt = _Excerpt("\n".join(part[len(above) :]), body[0].line, above, declared, text)
        return _read(excerpt, source, decimal)

    whole = _Excerpt(text, 1, [], declared, text)
    page = Page(source, lambda: _rows(1, lines(), declared), read, lambda: _read(whole, source, decimal))
    return find_tables(page, key, every=every)


class _Excerpt(NamedTuple):
    """The lines of one table."""

    text: str
    first: int  # the number of its first line
    heading: list[str]  # the lines right above it, which are no data
    separator: str | None  # if the file declares one
    file: str  # the whole text, whose other tables may tell the decimal mark


def _read(excerpt: _Excerpt, source: str, decimal: str | None) -> Table:
    text = excerpt.text
    lines = _head(text)
    separator = excerpt.separator or find_separator(lines, decimal)
    head = _rows(excerpt.first, lines, separator)
    heading = _rows(excerpt.first - len(excerpt.heading), excerpt.heading, separator)
    layout = find_layout(head, source, heading)
    if separator == "," and not excerpt.separator and decimal is None:
        # Where another table of the file has points and commas side by side, this one has no decimal commas.
        is_settled = _POINT_AND_COMMA.search(excerpt.file.replace(text, ""))
        if not is_settled and _commas_are_decimal(head, layout, source):
            return _read(excerpt, source, ",")
    has_groups = decimal == "."
    if decimal is None:
        decimal = "."
        if "," in text and (separator != "," or '"' in text):
            decimal = _decimal(excerpt, layout.start, separator, source)

    def place(line: int, column: int | None) -> str:
        return f"{source}, line {line}" + ("" if column is None else f", column {column + 1}")

    collector = Collector(source, layout, decimal, place, has_groups=has_groups)
    for first, chunk in _chunks(text, layout.start, excerpt.first):
        numbers = _read_quickly(chunk, separator, decimal, layout)
        if numbers is None:
            collector.add_rows(_rows(first, chunk.split("\n"), separator))
        else:
            collector.add_numbers(numbers)
    table = collector.table()
    has_room = layout.width > 1 or any(re.search(r"[^\d\s][,;\t][^\d\s]", name) for name in table.names)
    return replace(table, _lacks_y=has_room and table.values.shape[1] == 1)


def _count_fields(text: str) -> int:
    """Estimate the number of values without parsing, so that too large a text is refused at once."""
    runs = 0
    for start in range(0, len(text), _CHUNK):
        codes = np.frombuffer(text[start : start + _CHUNK + 1].encode("ascii", "replace"), np.uint8)
        gap = (codes <= ord(" ")) | (codes == ord(";"))
        runs += int(np.count_nonzero(gap[1:] & ~gap[:-1]))
    return max(runs, text.count(","))  # not their sum: a comma may be a decimal mark


def _refuse_other_formats(text: str, source: str) -> None:
    """Refuse the texts that are no tables, but of which a part would pass for one."""
    if re.match(r'\s*[\[{][\[{\s]*"[^"\n]*"\s*:', text) and text.rstrip().endswith(("}", "]")):
        raise InputError(f"{source} is JSON, which has no rows and columns. Save the numbers as CSV.")
    # Only comments mark off Octave's variables and shapes, so they would run together.
    if text.startswith("# Created by Octave") and (
        text.count("# name:") > 1 or re.search(r"# (ndims|nnz):|# type: .*(range|diagonal|permutation)", text)
    ):
        raise InputError(f"{source} is in Octave's own text format. Save it with save -v7.")


def _without_indent(lines: list[str]) -> list[str]:
    """Drop the empty first column of an indented table, and what its header has in that column."""
    mark = lines[-1][:1]
    if mark not in (",", ";", "\t") or any(re.match(r" *[-+.\d]+[,;\t]", line) for line in lines):
        return lines
    width = lines[-1].count(mark)
    return [
        line.partition(mark)[2]
        if line.startswith(mark) or (line.count(mark) >= width > 1 and re.match(rf"[^{mark}]*:{mark}", line))
        else line
        for line in lines
    ]


def _chunks(text: str, first: int = 1, origin: int = 1) -> Iterator[tuple[int, str]]:
    """Yield chunks of whole lines from line `first` on, each with the number of its first line.

    The text itself starts with line number `origin`.
    """
    start = 0
    for _ in range(first - origin):
        start = text.index("\n", start) + 1
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        chunk = text[start:end] if end >= 0 else text[start:]
        yield first, chunk
        first += chunk.count("\n") + 1
        start += len(chunk) + 1


def _head(text: str) -> list[str]:
    """Return enough lines to pass any preamble and to see the usual form of a row."""
    lines: list[str] = []
    plain = 0
    for _, chunk in _chunks(text):
        for line in chunk.split("\n"):
            lines.append(line)
            plain += 0 if re.search(r"[^\W\d]{2}", line) else len(line)
            if (plain > _HEAD_CHARACTERS and len(lines) >= _HEAD_LINES[0]) or len(lines) >= _HEAD_LINES[1]:
                return lines
    return lines or [""]


def _rows(first: int, lines: Sequence[str], separator: str | None) -> list[Row]:
    """The rows on these lines. With no separator, each line is cut at its own."""
    rows = (to_row(k, line, separator or own_separator(line)) for k, line in enumerate(lines, first))
    return [row for row in rows if row]


def _decimal(excerpt: _Excerpt, start: int, separator: str, source: str) -> str:
    """The decimal mark, by the table's own cells; if they leave it open, by those of the other tables."""
    cells = _marked_cells(_chunks(excerpt.text, start, excerpt.first), separator, source)
    try:
        return decimal_mark(cells, comma_is_likely=separator == ";")
    except AmbiguousDecimalError:
        others = _marked_cells(_chunks(excerpt.file), separator, source)
        if excerpt.text is excerpt.file or decimal_mark(others) == ".":
            raise
        return ","


def _marked_cells(
    chunks: Iterator[tuple[int, str]], separator: str, source: str
) -> Iterator[tuple[str, str]]:
    for first, chunk in chunks:
        for number, line in enumerate(chunk.split("\n"), first):
            row = to_row(number, line, separator) if "," in line or "." in line else None
            if row and not row.is_comment:
                yield from ((f"{source}, line {number}", str(cell)) for cell in row.cells)


def _commas_are_decimal(head: Sequence[Row], layout: Layout, source: str) -> bool:
    """Tell ``1,5`` the number from ``1,5`` the pair, or ask."""
    body = [row for row in head if row.line >= layout.start and not row.is_comment]
    if not layout.names and all(_THOUSANDS.fullmatch(row.text) for row in body):
        firsts = [int(row.cells[0]) for row in body]
        if firsts != sorted(set(firsts)):  # so they do not count the rows
            raise AmbiguousDecimalError(
                f"{source}, line {layout.start}: the comma in {body[0].text!r} may group thousands or "
                f"separate columns. Save the numbers without grouping, or give {option(decimal='.')} for "
                "two columns."
            )
    if any("." in str(cell) and is_number(cell) for row in body for cell in row.cells):
        return False
    header = layout.preamble[-1] if layout.preamble else ""
    if re.search(r",\S", header):
        if not layout.names and layout.width == 2 * len(split(header, ",")):
            raise InputError(
                f"{source}, line {layout.start}: {body[0].text[:60]!r} has twice as many fields as the "
                "header, so commas seem to be both separators and decimal marks. Save it with semicolons."
            )
        if layout.names:
            return False
    tokens = [[token for token in split(row.text, BLANKS) if "," in token] for row in body]
    doubtful = [line[0] for line in tokens if line and all(map(_DECIMAL_COMMA.fullmatch, line))]
    if 2 * len(doubtful) <= sum(map(bool, tokens)):
        return False
    # Nobody writes a whole number as 05, or groups the thousands of 0,012.
    if any(re.search(r",0(\d|\d{3,})(?!\d)|^-?0,0\d|^-0,", token) for token in doubtful):
        return True
    raise AmbiguousDecimalError(
        f"{source}, line {layout.start}: {doubtful[0]!r} may be one number with a decimal comma, or two "
        f"columns. Give {option(decimal=',')} for one number or {option(decimal='.')} for two columns."
    )


def _read_quickly(chunk: str, separator: str, decimal: str, layout: Layout) -> np.ndarray | None:
    """Read a chunk with NumPy, or return None if it holds anything but full rows of finite real numbers."""
    if not chunk.isascii() or not re.search(r"\d", chunk):
        return None
    if decimal == ",":
        if "." in chunk or separator == "," or re.search(r",(?!\d)", chunk):
            return None
        chunk = chunk.replace(",", ".")
    lines = [line.rstrip(separator + " ") for line in chunk.replace("D", "e").replace("d", "e").split("\n")]
    try:
        numbers = np.loadtxt(
            lines, delimiter=None if separator == BLANKS else separator, comments=None, ndmin=2
        )
    except ValueError:
        return None
    is_full = max(layout.numeric) < numbers.shape[1] <= layout.width
    return numbers if is_full and np.isfinite(numbers).all() else None
