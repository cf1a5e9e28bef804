"""Read numbers from files as people and instruments save them.

`formats` recognises a file and hands it to `text`, `workbooks`, `arrays`, `matlab`, `images` or `bes3t`.
A text or a sheet then goes through the same steps:

1. `parts` reads all of it as one table. If that fails or shows signs of more, `blocks` finds the tables.
2. `layout` finds the row on which a table's data start, and `headers` the names of its columns.
3. `rows` turns the rows into a `Table`, and notes the first fault in each column.

`cells`, `written_units` and `settings` say what one cell, one name and one line around a table mean.
"""

from cvxtikh.files.reading.errors import (
    AmbiguousDecimalError,
    MissingValueError,
    SeveralArraysError,
    SeveralTablesError,
    UnclearColumnsError,
    UnknownKeyError,
)
from cvxtikh.files.reading.formats import read_array, read_table, read_tables
from cvxtikh.files.reading.limits import MAX_VALUES, check_size
from cvxtikh.files.reading.table import Table

__all__ = [
    "MAX_VALUES",
    "AmbiguousDecimalError",
    "MissingValueError",
    "SeveralArraysError",
    "SeveralTablesError",
    "Table",
    "UnclearColumnsError",
    "UnknownKeyError",
    "check_size",
    "read_array",
    "read_table",
    "read_tables",
]
