"""The numbers read from a file, and the ways to take from them only values that are sound."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import listing, suggestion
from cvxtikh.files.reading.limits import check_size

Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Fault(NamedTuple):
    """Why a value cannot be used. Faults sort in the order of the file."""

    line: int
    column: int
    message: str


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes
    ----------
    values
        Doubles, real or complex, in any number of dimensions; a sparse matrix stays sparse. A cell that holds
        no number is NaN here, whereas `array`, `column` and `xy` refuse it and say where it is.
    source
        What was read, for messages: ``decay.xlsx, sheet 'run 1'``.
    key
        The sheet, member or variable that was read, if the file has such parts.
    names
        One name for each column, or none if there is no header.
    preamble
        The lines above the data, which were taken for titles, comments and headers.
    """

    values: Matrix
    source: str
    key: str | None = None
    names: tuple[str, ...] = ()
    preamble: tuple[str, ...] = ()
    _faults: Mapping[int, Fault] = field(default_factory=dict, repr=False)  # the first in each column
    _labels: frozenset[int] = field(default=frozenset(), repr=False)  # columns of text, dates or nothing
    _lacks_y: bool = field(default=False, repr=False)  # the one column may be an x whose y was lost

    def array(self) -> Matrix:
        """Return all the values, or raise an `InputError` that names the first that is not finite."""
        if self._faults:
            raise InputError(min(self._faults.values()).message)
        values = self.values
        if not np.isfinite(values if isinstance(values, np.ndarray) else values.data).all():
            if isinstance(values, np.ndarray):
                index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
            else:
                entries = values.tocoo()
                index = tuple(axis[np.argmin(np.isfinite(entries.data))] for axis in entries.coords)
            raise self._not_finite(index, values[index])
        return values

    def column(self, which: int | str) -> np.ndarray:
        """Return one column, all of it finite; it is real unless it has an imaginary part.

        Parameters
        ----------
        which
            A number, counted from 1, or a name. A name's case and its unit in brackets may be left out.
            A string of digits is a number, unless it is beyond the last column and is a column's name.
        """
        grid = self._grid()
        index = self._index(which, grid.shape[1])
        if index in self._faults:
            raise InputError(self._faults[index].message)
        values = grid[:, index]
        if not np.isfinite(values).all():
            row = np.argmin(np.isfinite(values))
            raise self._not_finite((row, index), values[row])
        return values.copy() if values.imag.any() else values.real.copy()

    def index(self, which: int | str) -> int:
        """Return the place in `values`, counted from 0, of a column given as `column` takes it."""
        return self._index(which, self._grid().shape[1])

    def xy(
        self, x: int | str | None = None, y: int | str | None = None
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the abscissae, or None if there are none, and the data.

        A single row or column is y, and two columns are (x, y); columns of labels or dates do not count.
        If only `y` is given, x is the other column of two, and None among more.

        Parameters
        ----------
        x, y
            Columns, as `column` takes them.

        Raises
        ------
        InputError
            If the choice is unclear, or a value in a chosen column is not a finite number.
        """
        grid = self._grid()
        height, width = grid.shape
        if height == 1 and x is None and y is None:
            self.array()
            return None, grid[0].copy()
        if self._lacks_y and y is None:
            raise InputError(
                f"{self.source}: column 2 is empty on every line, so the data may be missing. Fill it in, or "
                "give --y 1 if column 1 holds them."
            )
        first, second = (None if which is None else self._index(which, width) for which in (x, y))
        free = [index for index in range(width) if index not in self._labels and index not in (first, second)]
        if second is None:
            if not 1 <= len(free) <= (2 if first is None else 1):
                advice = " Save series that lie in rows as columns." if height <= 2 < width else ""
                raise InputError(
                    f"{self.source}: it is unclear which column holds the data. "
                    f"Choose one with --y: {self._columns(width)}.{advice}"
                )
            second = free.pop()
        if first == second:
            raise InputError(f"{self.source}: --x and --y are both column {second + 1}. Choose two columns.")
        if first is None and len(free) == 1 and (y is None or self._is_sound(free[0])):
            first = free[0]
        return None if first is None else self.column(first + 1), self.column(second + 1)

    def _grid(self) -> np.ndarray:
        values = self.values
        if not isinstance(values, np.ndarray):
            check_size(values.shape, f"{self.source}, as a dense table,")
            values = values.toarray()
        if values.ndim > 2:
            values = values.squeeze()
        if values.ndim > 2:
            shape = " x ".join(map(str, values.shape))
            raise InputError(
                f"{self.source} is an array of {shape}, with no columns. Give a vector or a table."
            )
        return values if values.ndim == 2 else values.reshape(-1, 1)

    def _is_sound(self, index: int) -> bool:
        """Whether a column that nobody asked for can be offered; if not, it must do no harm."""
        return index not in self._faults and bool(np.isfinite(self._grid()[:, index]).all())

    def _index(self, which: int | str, width: int) -> int:
        wanted = str(which).strip()
        if wanted.isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        for spelling in (str, _folded, _bare) if isinstance(which, str) and wanted else ():
            # The unit may be left out, but a wrong one must not match.
            target = wanted if spelling is str else _folded(wanted)
            matches = [index for index, name in enumerate(self.names) if spelling(name) == target]
            if len(matches) == 1:
                return matches[0]
            if matches:
                numbers = listing([str(index + 1) for index in matches])
                raise InputError(
                    f"{self.source}: {wanted!r} names columns {numbers}. Choose one by its number."
                )
        hint = suggestion(wanted, self.names) or suggestion(wanted, [_bare(name) for name in self.names])
        raise InputError(
            f"{self.source} has no column {which!r}.{hint} Its columns are {self._columns(width)}."
        )

    def _columns(self, width: int) -> str:
        if self.names:
            return listing([f"{number} ({name or 'no name'})" for number, name in enumerate(self.names, 1)])
        return f"1 to {width} (they have no names)" if width > 1 else "1 alone (it has no name)"

    def _not_finite(self, index: tuple[Any, ...], value: complex) -> InputError:
        counted = [int(position) + 1 for position in index]
        place = f"row {counted[0]}, column {counted[1]}" if len(counted) == 2 else f"entry {counted}"
        return InputError(
            f"{self.source}, {place} (counted from 1): {value} is not finite. Correct or remove it."
        )


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _bare(name: str) -> str:
    """Drop the unit from ``time [s]``, ``time (s)`` or ``time/s``."""
    return re.sub(r"(?<=\S) ?(\[.*\]|\(.*\)|/.*)$", "", _folded(name))


def check_numeric(dtype: np.dtype, source: str) -> None:
    """Refuse an array of anything but numbers."""
    if dtype.kind not in "biufc":
        raise InputError(f"{source} holds values of type {dtype}, not numbers. Save a plain numeric array.")


def from_array(values: Any, source: str, key: str | None = None, names: tuple[str, ...] = ()) -> Table:
    """Make a table of doubles from a dense or sparse array of any numeric type."""
    check_numeric(values.dtype, source)
    if 0 in values.shape:
        raise InputError(f"{source} is an empty array. Save the data again.")
    dtype = complex if values.dtype.kind == "c" else float
    if sparse.issparse(values):
        check_size([max(values.nnz, *values.shape)], source)
        if hasattr(values, "check_format"):
            values.check_format()  # SciPy's compiled code trusts the indices
        return Table(sparse.csr_array(values, dtype=dtype), source, key)
    check_size(values.shape, source)
    return Table(np.ascontiguousarray(values, dtype=dtype), source, key, names)
