"""Read numbers from files as people save them.

`formats` recognises a file and hands it to `text`, `workbooks`, `arrays`, `matlab` or `images`. Text and
workbooks share `cells` (what one cell means), `layout` (where the data start) and `rows` (rows to a `Table`).
"""

from cvxtikh.files.reading.formats import read_array, read_table
from cvxtikh.files.reading.limits import MAX_VALUES, check_size
from cvxtikh.files.reading.table import Table

__all__ = ["MAX_VALUES", "Table", "check_size", "read_array", "read_table"]
