"""The questions that a file can leave open, each as a kind of `InputError` that a caller can answer."""

from collections.abc import Sequence
from typing import Any

from cvxtikh.errors import InputError


class AmbiguousDecimalError(InputError):
    """A comma has two readings; `decimal` settles which."""


class UnclearColumnsError(InputError):
    """More than one column could hold the data."""


class MissingValueError(InputError):
    """A cell is empty or holds NaN; ``gaps=True`` would accept it."""


class UnknownKeyError(InputError):
    """The file has no part that `key` names."""


class SeveralArraysError(InputError):
    """The file holds several arrays, and `key` must choose one of `keys`."""

    def __init__(self, message: str, keys: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.keys = tuple(keys)


class SeveralTablesError(SeveralArraysError):
    """A text or a sheet holds several `tables`, each a `Table`."""

    def __init__(self, message: str, tables: Sequence[Any] = ()) -> None:
        super().__init__(message, [str(table.key) for table in tables])
        self.tables = list(tables)
