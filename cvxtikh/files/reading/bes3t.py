"""Bruker's BES3T format for EPR: a text descriptor (.DSC) that says how to read the binary data (.DTA).

An axis is evenly spaced, or else is listed in a further binary file (.XGF, .YGF or .ZGF).
"""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.files.reading.dialect import decode
from cvxtikh.files.reading.limits import check_bytes, check_size
from cvxtikh.files.reading.table import Table, from_array
from cvxtikh.files.reading.written_units import with_unit

_Meaning = TypeVar("_Meaning")

_SUFFIXES = (".DSC", ".DTA", ".XGF", ".YGF", ".ZGF")
_BYTE_ORDERS = {"BIG": ">", "LIT": "<"}
_NUMBER_FORMATS = {"C": "i1", "S": "i2", "I": "i4", "F": "f4", "D": "f8"}
_IS_COMPLEX = {"REAL": False, "CPLX": True}
_IS_LISTED = {"IDX": False, "IGD": True}
_REMEDY = "Copy the files again, or export the data as text."


def is_descriptor(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a descriptor."""
    return bool(re.search(rb"(^|\xef\xbb\xbf|[\r\n])#DESC\s+\d", start))


def is_binary_data(path: Path, start: bytes) -> bool:
    """Whether a file may be Bruker's data. Gamry's .DTA is text, which has no control characters."""
    is_wide_text = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    has_controls = bool(re.search(rb"[\0-\x08\x0e-\x19]", start))
    return path.suffix.upper() == ".DTA" and has_controls and not is_wide_text


def partners(path: Path) -> dict[str, Path]:
    """The files of one measurement that exist, by their suffixes in capitals; none for another format."""
    if path.suffix.upper() not in _SUFFIXES[:2]:
        return {}
    found = {}
    for suffix in _SUFFIXES:
        # Of two spellings of a suffix, the one in the case of the given file wins.
        spellings = map("".join, itertools.product(*zip(suffix[1:], suffix[1:].lower(), strict=True)))
        ordered = sorted(spellings, key=lambda each: each.isupper() != path.suffix.isupper())
        if beside := [file for each in ordered if (file := path.with_suffix(f".{each}")).is_file()]:
            found[suffix] = beside[0]
    return found | {path.suffix.upper(): path}


def missing_partner(source: str, suffix: str) -> InputError:
    """The error for a file of the format that lacks the one with this suffix."""
    return InputError(
        f"{source} seems to be part of a measurement in Bruker's BES3T format, but "
        f"{Path(source).with_suffix(suffix).name} is not beside it. Put the files in one folder, unpacked "
        f"and under one name, with their suffixes .DSC and {'.DTA' if suffix == '.DSC' else suffix}."
    )


def read_bes3t(path: Path, source: str) -> Table:
    """Read a measurement, given its descriptor or its data. The first column is the axis x.

    One complex trace has a column for each of its parts. Several traces have one column each, which is
    complex if they are.
    """
    measurement = _Measurement(partners(path), source)
    lengths = [measurement.length(axis) for axis in "XYZ"]
    traces = measurement.items(math.prod(lengths)).reshape(-1, lengths[0], len(measurement.kinds))
    columns = list(traces.transpose(2, 0, 1).reshape(-1, lengths[0]))
    if len(columns) > 1:
        names = measurement.trace_names()
    elif np.iscomplexobj(traces):
        columns = [columns[0].real, columns[0].imag]
        names = ["Real", "Imaginary"]
    else:
        names = ["Intensity"]
    keys = measurement.keys
    names = [with_unit(name, keys.get("IRUNI", "").split(",")[0].strip("'")) for name in names]
    x_name = with_unit(keys.get("XNAM") or "x", keys.get("XUNI", ""))
    table = from_array(np.column_stack([measurement.axis("X"), *columns]), source, names=(x_name, *names))
    return replace(table, preamble=tuple(f"{key}: {value}" for key, value in keys.items()))


class _Measurement:
    """The files of a measurement, and the keys of its descriptor."""

    def __init__(self, files: Mapping[str, Path], source: str) -> None:
        self._files = files
        self._source = source
        descriptor = self._file(".DSC")
        check_bytes(descriptor.stat().st_size, str(descriptor))
        # The layers after the standard parameters describe the devices, and may use the same keys again.
        text = re.split(r"(?m)^#(?:DSL|MHL)", decode(descriptor.read_bytes(), str(descriptor)))[0]
        pairs = re.findall(r"(?m)^([A-Z]\w*)[ \t]+(\S.*)", text)
        self.keys = {"BSEQ": "BIG", "IKKF": "REAL", "YPTS": "1", "ZPTS": "1"}
        self.keys |= {key: value.strip().strip("'") for key, value in pairs}
        self._order = self._meanings("BSEQ", _BYTE_ORDERS)[0]
        #: For each of the values that are recorded at one point, whether it is complex.
        self.kinds = self._meanings("IKKF", _IS_COMPLEX)

    def length(self, axis: str) -> int:
        """The number of points along an axis."""
        if axis != "X" and self.keys.get(f"{axis}TYP") == "NODATA":
            return 1
        length = self._number(f"{axis}PTS")
        if length < 1 or not length.is_integer():
            raise self._unreadable(f"{axis}PTS", "a positive whole number")
        return int(length)

    def axis(self, axis: str) -> np.ndarray:
        """The points along an axis."""
        length = self.length(axis)
        if self._meanings(f"{axis}TYP", _IS_LISTED)[0]:
            number_format = self._meanings(f"{axis}FMT", _NUMBER_FORMATS)[0]
            return self._binary(f".{axis}GF", np.dtype(self._order + number_format), length).astype(float)
        return self._number(f"{axis}MIN") + np.linspace(0, self._number(f"{axis}WID"), length)

    def items(self, count: int) -> np.ndarray:
        """The data, with a row for each point. x runs fastest, and an imaginary part follows its real one."""
        check_size([count, len(self.kinds)], self._source)
        real = self._meanings("IRFMT", _NUMBER_FORMATS)
        imaginary = self.keys.get("IIFMT", "").upper().split(",")
        if len(real) != len(self.kinds):
            raise self._unreadable("IRFMT", "one format for each entry of IKKF")
        layout = []
        for k, is_complex in enumerate(self.kinds):
            layout.append((f"real{k}", self._order + real[k]))
            if is_complex:
                own = _NUMBER_FORMATS.get("".join(imaginary[k : k + 1]).strip(), real[k])
                layout.append((f"imaginary{k}", self._order + own))
        records = self._binary(".DTA", np.dtype(layout), count)
        values = [
            records[f"real{k}"] + 1j * records[f"imaginary{k}"] if is_complex else records[f"real{k}"]
            for k, is_complex in enumerate(self.kinds)
        ]
        return np.column_stack(values)

    def trace_names(self) -> list[str]:
        """For each of several traces, its channel and its place along the other axes."""
        labels = [[f"channel {k + 1}" for k in range(len(self.kinds))]] * (len(self.kinds) > 1)
        for axis in "ZY":
            if self.length(axis) > 1:
                name = self.keys.get(f"{axis}NAM") or axis.lower()
                unit = self.keys.get(f"{axis}UNI", "")
                labels.append([f"{name} = {point:g} {unit}".strip() for point in self.axis(axis)])
        return [", ".join(each) for each in itertools.product(*labels)]

    def _binary(self, suffix: str, dtype: np.dtype, count: int) -> np.ndarray:
        file = self._file(suffix)
        size = file.stat().st_size
        if size != count * dtype.itemsize:
            raise InputError(
                f"{file} has {size:,} bytes, but {self._file('.DSC').name} describes {count:,} points of "
                f"{dtype.itemsize} bytes. It is cut short, or belongs to another measurement. {_REMEDY}"
            )
        return np.fromfile(file, dtype)

    def _file(self, suffix: str) -> Path:
        if suffix not in self._files:
            raise missing_partner(self._source, suffix)
        return self._files[suffix]

    def _meanings(self, key: str, known: Mapping[str, _Meaning]) -> list[_Meaning]:
        try:
            return [known[word.strip().upper()] for word in self.keys[key].split(",")]
        except KeyError:
            raise self._unreadable(key, " or ".join(known)) from None

    def _number(self, key: str) -> float:
        try:
            return float(self.keys[key])
        except (KeyError, ValueError):
            raise self._unreadable(key, "a number") from None

    def _unreadable(self, key: str, wanted: str) -> InputError:
        found = f"is {self.keys[key][:40]!r}" if key in self.keys else "is missing"
        return InputError(f"{self._file('.DSC')}: {key} {found}, but must be {wanted}. {_REMEDY}")
