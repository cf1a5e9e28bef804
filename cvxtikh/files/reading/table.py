"""The numbers read from a file, and the ways to take from them only values that are sound."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import listing, suggestion
from cvxtikh.files.reading.errors import MissingValueError, UnclearColumnsError
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.settings import find_channel_width, find_settings
from cvxtikh.files.reading.written_units import quantity_and_unit
from cvxtikh.spelling import option

Matrix: TypeAlias = np.ndarray | sparse.csr_array


class Fault(NamedTuple):
    """Why a value cannot be used. Faults sort in the order of the file."""

    line: int
    column: int
    message: str
    is_gap: bool = False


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
        The table, sheet, member or variable that was read, if the file has such parts.
    names
        One name for each column, or none if there is no header.
    preamble, trailer
        The lines above the data, which were taken for titles, settings, comments and headers; and those that
        were passed over at the end of the file.
    line
        The line of a text, or the row of a sheet, on which the data start.
    has_remarks
        Whether comments stand between its rows.
    words
        The cells of each column that has text in every row, by the column's index.
    """

    values: Matrix
    source: str
    key: str | None = None
    names: tuple[str, ...] = ()
    preamble: tuple[str, ...] = ()
    # The first gap in each column, and the first fault that is no gap.
    _faults: Mapping[tuple[int, bool], Fault] = field(default_factory=dict, repr=False)
    _labels: frozenset[int] = field(default=frozenset(), repr=False)  # columns of text, dates or nothing
    _lacks_y: bool = field(default=False, repr=False)  # the one column may be an x whose y was lost
    trailer: tuple[str, ...] = ()
    line: int | None = None
    has_remarks: bool = False
    words: Mapping[int, tuple[str, ...]] = field(default_factory=dict, repr=False)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names without their units."""
        return tuple(quantity_and_unit(name)[0] for name in self.names)

    @property
    def units(self) -> tuple[str, ...]:
        """The unit in each name, or an empty string."""
        return tuple(quantity_and_unit(name)[1] for name in self.names)

    @property
    def settings(self) -> dict[str, str]:
        """The lines around the data that read as a name and a value."""
        return find_settings(self.preamble, self.trailer)

    @property
    def channel_width(self) -> tuple[float, str] | None:
        """The time between channels and its unit, such as ``(0.025, "ns")``, if a setting gives it."""
        return find_channel_width(self.settings)

    @property
    def numeric(self) -> tuple[int, ...]:
        """The columns, counted from 0, that are not of labels, of dates or empty."""
        return tuple(index for index in range(self._grid.shape[1]) if index not in self._labels)

    @property
    def spoilt(self) -> frozenset[int]:
        """Those of the `numeric` columns that hold something other than numbers and gaps."""
        return frozenset(column for column, is_gap in self._faults if not is_gap) - self._labels

    def array(self, *, gaps: bool = False) -> Matrix:
        """Return all the values, or raise an `InputError` that names the first that is not finite.

        With `gaps`, a cell that is empty or says that it has no value, such as ``NA``, comes as NaN.
        """
        _raise_first(self._faults.values(), gaps)
        values = self.values
        is_dense = isinstance(values, np.ndarray)
        if not _sound(values if isinstance(values, np.ndarray) else values.data, gaps and is_dense).all():
            if isinstance(values, np.ndarray):
                index = np.unravel_index(np.argmin(_sound(values, gaps)), values.shape)
            else:
                entries = values.tocoo()
                index = tuple(axis[np.argmin(np.isfinite(entries.data))] for axis in entries.coords)
            raise self._not_finite(index, values[index])
        return values

    def column(self, which: int | str, *, gaps: bool = False) -> np.ndarray:
        """Return one column, all of it finite; it is real unless it has an imaginary part.

        Parameters
        ----------
        which
            A number, counted from 1, or a name. A name's case and its unit in brackets may be left out.
            A string of digits is a number, unless it is beyond the last column and is a column's name.
        gaps
            As in `array`.
        """
        index = self.index(which)
        values = self._grid[:, index]
        # A column with nothing in it is a wrong choice, and no series with gaps.
        gaps = gaps and not np.isnan(values).all()
        _raise_first((fault for (column, _), fault in self._faults.items() if column == index), gaps)
        if not _sound(values, gaps).all():
            row = np.argmin(_sound(values, gaps))
            raise self._not_finite((row, index), values[row])
        return values.copy() if values.imag.any() else values.real.copy()

    def index(self, which: int | str) -> int:
        """Return the place in `values`, counted from 0, of a column given as `column` takes it."""
        width = self._grid.shape[1]
        wanted = str(which).strip()
        if wanted.isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        for spelling in (str, _folded, _bare, _quantity) if isinstance(which, str) and wanted else ():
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

    def xy(
        self, x: int | str | None = None, y: int | str | None = None, *, gaps: bool = False
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the abscissae, or None if there are none, and the data.

        A single row or column is y, and two columns are (x, y); columns of labels or dates do not count.
        If only `y` is given, x is the other column of two, and None among more.

        Parameters
        ----------
        x, y
            Columns, as `column` takes them.
        gaps
            As in `array`.

        Raises
        ------
        InputError
            If the choice is unclear, or a value in a chosen column is not a finite number.
        """
        height, width = self._grid.shape
        if height == 1 and x is None and y is None:
            self.array(gaps=gaps)
            return None, self._grid[0].copy()
        if self._lacks_y and y is None:
            raise InputError(
                f"{self.source}: column 2 is empty on every line, so the data may be missing. Fill it "
                f"in, or give {option(y=1)} if column 1 holds them."
            )
        first = None if x is None else self.index(x)
        second = None if y is None else self.index(y)
        free = [index for index in range(width) if index not in self._labels and index not in (first, second)]
        if second is None:
            if not 1 <= len(free) <= (2 if first is None else 1):
                advice = " Save series that lie in rows as columns." if height <= 2 < width else ""
                raise UnclearColumnsError(
                    f"{self.source}: it is unclear which column holds the data. Choose one with "
                    f"{option.y}: {self._columns(width)}.{advice}"
                )
            second = free.pop()
        if first == second:
            raise InputError(
                f"{self.source}: {option.x} and {option.y} are both column {second + 1}. Choose two columns."
            )
        if first is None and len(free) == 1 and (y is None or self._is_sound(free[0])):
            first = free[0]
        abscissae = None if first is None else self.column(first + 1, gaps=gaps)
        return abscissae, self.column(second + 1, gaps=gaps)

    def sound_outside(self, rows: np.ndarray, label: int | None) -> "Table":
        """Return the table for a reader of only these rows, in which no cell of another row is at fault.

        The column `label`, counted from 0, counts as one of labels.
        """
        is_bad = ~np.isfinite(self._grid)
        is_inside = np.isin(np.arange(len(is_bad)), rows)
        # A fault is the first of its column, and so belongs to these rows if the first bad cell does.
        faults = {
            kind: fault for kind, fault in self._faults.items() if is_inside[is_bad[:, kind[0]].argmax()]
        }
        values = np.where(is_bad & ~is_inside[:, None] & ~is_bad.all(axis=0), 1, self._grid)
        labels = self._labels if label is None else self._labels | {label}
        return replace(self, values=values, _faults=faults, _labels=labels)

    @cached_property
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
        return index not in self.spoilt and bool(np.isfinite(self._grid[:, index]).all())

    def _columns(self, width: int) -> str:
        if self.names:
            return listing([f"{number} ({name or 'no name'})" for number, name in enumerate(self.names, 1)])
        return f"1 to {width} (they have no names)" if width > 1 else "1 alone (it has no name)"

    def _not_finite(self, index: tuple[Any, ...], value: complex) -> InputError:
        counted = [int(position) + 1 for position in index]
        place = f"row {counted[0]}, column {counted[1]}" if len(counted) == 2 else f"entry {counted}"
        return (MissingValueError if np.isnan(value) else InputError)(
            f"{self.source}, {place} (counted from 1): {value} is not finite. Correct or remove it."
        )


def _sound(values: np.ndarray, gaps: bool) -> np.ndarray:
    return ~np.isinf(values) if gaps else np.isfinite(values)


def _raise_first(faults: Iterable[Fault], gaps: bool) -> None:
    first = min((fault for fault in faults if not (gaps and fault.is_gap)), default=None)
    if first:
        raise (MissingValueError if first.is_gap else InputError)(first.message)


def _quantity(name: str) -> str:
    return _folded(quantity_and_unit(name)[0])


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
