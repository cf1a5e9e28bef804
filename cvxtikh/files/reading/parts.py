"""From a text or a sheet to its tables: all of it as one where that can be, else one for each block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from cvxtikh.errors import InputError
from cvxtikh.files.reading.blocks import Block, find_blocks, spacing
from cvxtikh.files.reading.cells import Row, is_number
from cvxtikh.files.reading.choices import Key, listing, needless_key, suggestion, unknown_key
from cvxtikh.files.reading.errors import SeveralTablesError
from cvxtikh.files.reading.headers import is_header
from cvxtikh.files.reading.settings import find_title
from cvxtikh.files.reading.table import Table
from cvxtikh.spelling import option


@dataclass(frozen=True)
class Page:
    """A text or a sheet.

    Attributes
    ----------
    rows
        Gives its rows, each cut into cells on its own. That is slow, so it waits until it is needed.
    read
        Reads the table in some rows, given the rows of its heading.
    read_whole
        Reads all of it as one table.
    """

    source: str
    rows: Callable[[], Sequence[Row]]
    read: Callable[[Sequence[Row], Sequence[Row]], Table]
    read_whole: Callable[[], Table]


def find_tables(page: Page, key: Key = None, *, every: bool = False) -> list[Table]:
    """The tables of a page: the one that `key` names, or else those from which the caller must choose.

    A page that reads cleanly as one table is one table. That takes NumPy's quick reader, whereas the search
    for several tables cuts every line into cells, and so runs only on a sign of more. Unless `every` table is
    wanted, smaller tables above the main one count as its preamble.
    """
    try:
        whole = page.read_whole()
    except InputError:
        # Settings can make a page ambiguous or unreadable, although each of its tables is clear.
        if tables := _in_blocks(page, key):
            return tables
        raise
    has_tables_above = sum(map(_is_numbers, whole.preamble)) > 1
    may_have_second_header = whole.names and whole.has_remarks
    if key is None and not (whole.spoilt or has_tables_above or may_have_second_header):
        return [whole]
    tables = _in_blocks(page, key, whole)
    if key is not None or whole.spoilt or (every and has_tables_above):
        return tables
    within = [table for table in tables if (table.line or 0) >= (whole.line or 0)]
    # Runs under one header are one table, even if a comment repeats it. Runs under two are not.
    if len({table.names for table in within if table.names}) > 1:
        return tables
    # Giving the main table its key tells the caller that there are others.
    return [replace(whole, key=within[0].key) if len(within) == 1 else whole]


def only(tables: list[Table], source: str) -> Table:
    """The one table, or an error that lists them."""
    if len(tables) > 1:
        found = listing([_described(table, str(table.key)) for table in tables])
        raise SeveralTablesError(
            f"{source} holds several tables: {found}. Choose one with {option.key}.", tables
        )
    return tables[0]


def _in_blocks(page: Page, key: Key, whole: Table | None = None) -> list[Table]:
    """A table for each block, or the one that `key` names. `whole` stands unless they improve on it."""
    rows = page.rows()
    blocks = find_blocks(rows)
    tables = [_read_block(page, rows, blocks, number) for number in range(1, len(blocks) + 1)]
    titles = [
        find_title([row.text for row in rows[block.top : block.start]], table.names)
        for block, table in zip(blocks, tables, strict=True)
    ]
    folded = [title.casefold() for title in titles]
    keys = [
        title if title and folded.count(title.casefold()) == 1 else str(number)
        for number, title in enumerate(titles, 1)
    ]
    if len(tables) > 1:
        tables = [
            replace(table, key=name, source=f"{page.source}, table {name}")
            for table, name in zip(tables, keys, strict=True)
        ]
    elif whole and not (tables and len(tables[0].spoilt) < len(whole.spoilt)):
        tables = [whole]
        keys = keys or ["1"]
    if key is None or not tables:
        return tables
    index = _index(key, keys, tables, page.source)
    return [replace(tables[index], key=keys[index])]


def _read_block(page: Page, rows: Sequence[Row], blocks: list[Block], number: int) -> Table:
    block = blocks[number - 1]
    start = block.start
    if start > block.top and rows[start].line - rows[start - 1].line <= spacing(rows, start, block.stop):
        # The line above may be a header over a row of units; in a lone table, also a spoilt first row.
        cells = rows[start - 1].filled
        is_doubtful = len(blocks) == 1 and len(rows[start - 1].cells) >= len(rows[start].cells)
        start -= is_header(cells) or (is_doubtful and not all(map(is_number, cells)))
    table = page.read(rows[start : block.stop], rows[block.top : start])
    earlier = [row.text for other in blocks[: number - 1] for row in rows[other.top : other.start]]
    trailer = [row.text for row in rows[blocks[-1].stop :] if not row.is_comment]
    return replace(table, preamble=(*earlier, *table.preamble), trailer=tuple(trailer))


def _is_numbers(line: str) -> bool:
    """Whether a line that was taken for a title starts with two numbers, as a row of another table does."""
    cells = line.replace(",", " ").replace(";", " ").split()
    return len(cells) > 1 and is_number(cells[0]) and is_number(cells[1])


def _index(key: Key, keys: list[str], tables: list[Table], source: str) -> int:
    wanted = " ".join(str(key).split())
    for index, name in enumerate(keys):
        if wanted.casefold() in (name.casefold(), str(index + 1)):
            return index
    if keys == ["1"]:
        raise needless_key(source, key)
    raise unknown_key(source, f"table {key!r}", suggestion(wanted, keys), list(map(_described, tables, keys)))


def _described(table: Table, key: str) -> str:
    height, width = table.values.shape
    names = listing([name for name in table.quantities if name], most=5)
    return f"{key} ({height} x {width}, from line {table.line}{': ' + names if names else ''})"
