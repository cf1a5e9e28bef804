"""Where the tables lie among the settings, titles and trailers of a text or a sheet.

Only the form of the rows counts, never a maker's words. A row that may be spoilt data stays in its table, so
that reading it gives an error that names it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, takewhile

from cvxtikh.files.reading.cells import (
    RULE,
    SUMMARY,
    Row,
    is_date,
    is_number,
    is_word,
    may_be_mistyped,
    number,
)
from cvxtikh.files.reading.dialect import own_separator
from cvxtikh.files.reading.headers import is_header

# So many rows that start with a label, and have numbers in the same columns, are a table and not a list of
# settings.
_LEAST_LABELLED = 5
# So many rows of one width are a table of their own, even with only a blank line to mark them off.
_LEAST_ROWS = 3
# The usual width of a table is taken from so many rows.
_SAMPLE = 200
# Rules, brackets and end marks: neither a value nor the lack of one.
_MARKUP = re.compile(RULE.pattern + r'|""|[&$/\\(){}<>\[\]]+[,;]?')
# How a trailer starts: with a tag, a rule or a word for the end.
_END = re.compile(r"[<\[*]|[-_~+]{5}|\W*(end|eo[fd]|stop|done)", re.IGNORECASE)
_SETTING_MARK = re.compile("[:=]")


@dataclass(frozen=True)
class Block:
    """One table, as indices into the rows: its heading starts at `top`, and its data are `start:stop`."""

    top: int
    start: int
    stop: int


def find_blocks(rows: Sequence[Row]) -> list[Block]:
    """The tables among the rows, in order."""
    runs = [_counted(rows, run) or run for run in _joined(rows, _runs(rows))]
    widths = {_width(rows, run) for run in runs if _is_table(rows, run)}
    # A short run of a table's width may be the rest of that table, so it is never passed over.
    runs = [run for run in runs if not widths or (_width(rows, run) in widths and _is_even(rows, run))]
    if runs and _may_be_data(rows, runs[-1]):
        runs[-1] = range(runs[-1].start, runs[-1].stop + 1)
    tops = [0, *(run.stop for run in runs)]
    return [Block(top, run.start, run.stop) for top, run in zip(tops, runs, strict=False)]


def _is_data(row: Row) -> bool:
    """Whether a row starts with a number, present, missing or mistyped, and is no sentence."""
    if row.is_comment or _MARKUP.fullmatch(row.text):
        return False
    cells = [cell for cell in row.filled if not is_date(cell)]
    if not cells or (is_word(cells[0]) and (_SETTING_MARK.search(row.text) or not may_be_mistyped(cells[0]))):
        return False
    if len(cells) > 1 and is_number(cells[0]) and is_number(cells[1]):
        return True
    if re.fullmatch(r"\d+ +[^\W\d]{4,}.*", str(cells[0])):  # "200 points"
        return False
    return sum(map(is_word, cells[1:])) <= sum(map(is_number, cells))


def spacing(rows: Sequence[Row], start: int, stop: int) -> int:
    """The lines from one row of a table to the next: 2 where every other line is blank."""
    sample = rows[start : min(stop, start + _SAMPLE)]
    return min((below.line - above.line for above, below in pairwise(sample)), default=1)


def _runs(rows: Sequence[Row]) -> list[range]:
    """The stretches of data between lines of text, cut again where a gap separates two tables."""
    marks = [_is_data(row) for row in rows]
    for pattern, alike in groupby(range(len(rows)), lambda index: marks[index] or _labelled(rows[index])):
        indices = list(alike)
        is_labelled = isinstance(pattern, frozenset) and pattern and len(indices) >= _LEAST_LABELLED
        if is_labelled and not _is_above_table(rows, indices[-1]):
            marks[indices[0] : indices[-1] + 1] = [True] * len(indices)
    runs: list[range] = []
    said = (index for index, row in enumerate(rows) if not row.is_comment)
    for is_run, group in groupby(said, marks.__getitem__):
        if is_run:
            runs += _cut_at_gaps(rows, list(group))
    return runs


def _is_above_table(rows: Sequence[Row], index: int) -> bool:
    """Whether a blank line and bare numbers follow a row, which then ends a list of settings."""
    below = rows[index + 1 : index + 1 + _LEAST_ROWS]
    is_bare = len(below) == _LEAST_ROWS and all(map(_is_data, below))
    return is_bare and below[0].line > rows[index].line + spacing(rows, index + 1, len(rows))


def _labelled(row: Row) -> frozenset[int]:
    """The columns with numbers, in a row that may be a labelled one of a table."""
    if row.is_comment or _SETTING_MARK.search(row.text) or len(row.numeric) < 2:
        return frozenset()
    return row.numeric


def _cut_at_gaps(rows: Sequence[Row], indices: list[int]) -> Iterator[range]:
    gaps = [(i, j) for i, j in pairwise(indices) if rows[j].line > rows[i].line + 1]
    starts = [indices[0], *(j for _, j in gaps)]
    stops = [*(i + 1 for i, _ in gaps), indices[-1] + 1]
    run, *pieces = map(range, starts, stops)
    for piece in pieces:
        if min(len(run), len(piece)) >= _LEAST_ROWS and _are_two_tables(rows, run, piece):
            yield run
            run = piece
        else:
            run = range(run.start, piece.stop)
    yield run


def _are_two_tables(rows: Sequence[Row], first: range, second: range) -> bool:
    """Whether two runs differ in width; or each has a comment on top, and the first column turns back."""
    if _width(rows, first) != _width(rows, second):
        return True
    if not all(run.start > 0 and rows[run.start - 1].is_comment for run in (first, second)):
        return False
    cells = (str(rows[index].filled[0]) for index in (first[0], first[-1], second[0], second[-1]))
    ends = [value.real for cell in cells if (value := number(cell.replace(",", "."), ".")) is not None]
    return ends not in (sorted(ends), sorted(ends, reverse=True))


def _joined(rows: Sequence[Row], runs: list[range]) -> list[range]:
    """Join the runs that only a remark or spoilt rows keep apart."""
    joined = runs[:1]
    for run in runs[1:]:
        if _is_interruption(rows, joined[-1], run):
            joined[-1] = range(joined[-1].start, run.stop)
        else:
            joined.append(run)
    return joined


def _is_interruption(rows: Sequence[Row], before: range, after: range) -> bool:
    """Whether the lines between two runs break into one table, and do not head a second."""
    width = _width(rows, after)
    between = [row for row in rows[before.stop : after.start] if not row.is_comment]
    if not between or width != _width(rows, before) or not _is_even(rows, before):
        return False
    starts_again = width > 1 and rows[before.start].filled[0] == rows[after.start].filled[0]
    lines = rows[after.start].line - rows[before.stop - 1].line
    has_blank = lines > (after.start - before.stop + 1) * spacing(rows, before.start, after.stop)
    if starts_again or has_blank or _counted(rows, before) or _counted(rows, after):
        return False
    if len(between) > 1:
        return all(row.span == width and row.numeric for row in between)  # spoilt rows
    (line,) = between
    if not is_header(line.cells):
        return True
    if len(before) == len(after) == 1:
        return False  # settings, in rows of names with a row of values under each
    return line.span != width or own_separator(line.text) != own_separator(rows[after.start].text)


def _counted(rows: Sequence[Row], run: range) -> range | None:
    """The run without the rows on top that only count it; None if it has no such rows.

    Such rows have another width than the rest, and one of them gives the number of rows that follow. Above
    three columns or more, a whole number alone is taken for a count even if it is not the right one.
    """
    width = _width(rows, run)
    top = list(takewhile(lambda index: rows[index].span != width, run))
    rest = run[len(top) :]
    if top and width > 2 and all(rows[index].text.isdecimal() for index in top):
        return rest
    for index in top:
        values = [number(cell, ".") for cell in rows[index].filled]
        if len(rest) in values or values == [0, len(rest) - 1]:
            return rest
    return None


def _is_table(rows: Sequence[Row], run: range) -> bool:
    return len(run) >= _LEAST_ROWS or (len(run) > 1 and _width(rows, run) > 1 and _is_even(rows, run))


def _is_even(rows: Sequence[Row], run: range) -> bool:
    """Whether a run is long, or its few rows have one width."""
    return len(run) >= _LEAST_ROWS or len({rows[index].span for index in run}) == 1


def _may_be_data(rows: Sequence[Row], run: range) -> bool:
    """Whether the line right below a table may be its last row, spoilt, and so is no trailer."""
    step = spacing(rows, run.start, run.stop)
    after = enumerate(rows[run.stop : run.stop + 2], 1)
    below = [row for count, row in after if row.line <= rows[run.stop - 1].line + count * step]
    if not below or below[0].is_comment or not below[0].filled:
        return False
    first = below[0].filled[0]
    if is_number(first):
        return True
    if is_date(first) and is_date(rows[run.stop - 1].filled[0]) and below[0].span == _width(rows, run):
        return True  # the colon in its time of day marks no setting
    is_marked = SUMMARY.fullmatch(str(first)) or _END.match(str(first)) or _SETTING_MARK.search(below[0].text)
    return not is_marked and len(below) == 1 and below[0].span == _width(rows, run)


def _width(rows: Sequence[Row], run: range) -> int:
    spans = Counter(rows[index].span for index in run[:_SAMPLE] if not rows[index].is_comment)
    return max(spans, key=lambda span: (spans[span], span), default=0)
