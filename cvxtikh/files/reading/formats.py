"""Recognise a file by its contents, unpack it, and hand it to its reader."""

import bz2
import gzip
import io
import lzma
import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

from cvxtikh.errors import InputError
from cvxtikh.files.reading import bes3t
from cvxtikh.files.reading.arrays import read_matrix_market, read_npy, read_npz
from cvxtikh.files.reading.choices import Key, listing, needless_key, suggestion
from cvxtikh.files.reading.dialect import decode
from cvxtikh.files.reading.errors import SeveralArraysError, UnknownKeyError
from cvxtikh.files.reading.images import read_png, read_tiff
from cvxtikh.files.reading.limits import check_bytes, read_bounded
from cvxtikh.files.reading.matlab import read_hdf5, read_mat
from cvxtikh.files.reading.parts import only
from cvxtikh.files.reading.table import Matrix, Table
from cvxtikh.files.reading.text import read_text
from cvxtikh.files.reading.workbooks import read_workbook
from cvxtikh.spelling import option

#: Every signature lies within this many bytes of the start.
_START = 520
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_PICKLE = "a pickle, which could run code and is never loaded. Save the array with numpy.save"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook. Save it as xlsx or CSV, with no password",
    b"\xff\xd8\xff": "a JPEG image, which is lossy. Use the original, or save it as PNG or TIFF",
    b"%PDF": "a PDF document. Save the numbers as CSV",
    b"\x80\x04\x95": _PICKLE,
    b"\x80\x05\x95": _PICKLE,
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}


def read_table(path: str | os.PathLike[str], *, key: Key = None, decimal: str | None = None) -> Table:
    """Read the numbers in a file of text, xlsx, npy, npz, MAT, Matrix Market, PNG, TIFF or BES3T.

    The format is recognised from the contents, which may be packed with gzip, bzip2, xz or zip.

    Parameters
    ----------
    path
        The file.
    key
        The table or sheet (by name, or by number from 1), the member of an npz or zip archive, or the MAT
        variable (``scan.sinogram``). By default, the first sheet with data or the only table or array.
    decimal
        The decimal mark of text, ``"."`` or ``","``. By default it is inferred.

    Returns
    -------
    Table
        A missing or unreadable value raises only when its column is taken.

    Raises
    ------
    InputError
        If the file is absent, damaged, ambiguous or beyond `MAX_VALUES`.
    """
    return only(_tables(path, key, decimal, every=False), os.fspath(path))


def read_tables(path: str | os.PathLike[str], *, decimal: str | None = None) -> list[Table]:
    """Read every table of a text or a workbook; of any other file, what `read_table` reads.

    Where there are several, each has the `key` by which `read_table` finds it again.
    """
    return _tables(path, None, decimal, every=True)


def _tables(path: str | os.PathLike[str], key: Key, decimal: str | None, *, every: bool) -> list[Table]:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    source = os.fspath(path)
    try:
        with _open(Path(path), source) as file:
            stream = file if file.seekable() else read_bounded(file, source)
            tables = _read_file(stream, source, key, decimal, every)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{source} does not fit in memory. Save a smaller part of it.") from error
    except Exception as error:  # each library has many ways of its own to fail on a damaged file
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(f"{source} is damaged or incomplete ({cause}). Save or copy it again.") from error
    if key is not None and tables[0].key is None:
        raise needless_key(source, key)
    return tables


def read_array(path: str | os.PathLike[str], *, key: Key = None, decimal: str | None = None) -> Matrix:
    """Read a whole matrix, image or volume, every value of which must be a finite number.

    The arguments are those of `read_table`. Text and sheets give two dimensions; a sparse matrix is returned
    as a `scipy.sparse.csr_array`.
    """
    return read_table(path, key=key, decimal=decimal).array()


def _open(path: Path, source: str) -> io.BufferedReader:
    path = path.expanduser()
    if path.is_dir():
        raise InputError(f"{source} is a folder. Name a file inside it.")
    try:
        return path.open("rb")
    except FileNotFoundError:
        hint = suggestion(path.name, [neighbour.name for neighbour in path.parent.glob("*")])
        remedy = hint or " Check its name and the working folder."
        raise InputError(f"{source} does not exist.{remedy}") from None
    except OSError as error:
        raise InputError(
            f"{source} cannot be opened: {error.strerror}. Check its path and permissions."
        ) from None


def _read_file(stream: IO[bytes], source: str, key: Key, decimal: str | None, every: bool) -> list[Table]:
    """Read a file that may have a partner. Bruker's data have no signature, and are known by that partner."""
    path = Path(source).expanduser()
    start = stream.read(_START)
    stream.seek(0)
    may_be_data = bes3t.is_binary_data(path, start)
    if (may_be_data or bes3t.is_descriptor(start)) and ".DSC" in bes3t.partners(path):
        return [bes3t.read_bes3t(path, source)]
    try:
        return _read(stream, source, key, decimal, every)
    except InputError as error:
        # A subclass asks a question about contents that were understood.
        if may_be_data and type(error) is InputError:
            raise bes3t.missing_partner(source, ".DSC") from error
        raise


def _read(stream: IO[bytes], source: str, key: Key, decimal: str | None, every: bool) -> list[Table]:
    start = stream.read(_START)
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if not start:
        raise InputError(f"{source} is empty. Save or copy it again.")
    for signature, module in _COMPRESSIONS.items():
        if start.startswith(signature):
            with module.open(stream) as packed:
                return _read(read_bounded(packed, source), source, key, decimal, every)
    for signature, description in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{source} is {description}.")
    if bes3t.is_descriptor(start):
        raise bes3t.missing_partner(source, ".DTA")
    if start[257:262] == b"ustar":
        raise InputError(f"{source} is a tar archive. Unpack it, and name the file that you need.")
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return _read_zip(stream, source, key, decimal, every)
    if start.startswith(b"\x93NUMPY"):
        return [read_npy(stream, source)]
    if start.startswith(b"\x89PNG"):
        return [read_png(stream, source, key)]
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return [read_tiff(stream, source, key)]
    if start.startswith((b"\x89HDF", b"MATLAB 7.3 MAT")) or _is_hdf5(stream, size):
        return [read_hdf5(stream, source, key)]
    is_version_4 = source.lower().endswith(".mat") and start[:4].count(0) >= 2 and b"\0\0" in start[:20]
    if start.startswith(b"MATLAB 5.0 MAT") or start[124:128] in (b"\0\1IM", b"\1\0MI") or is_version_4:
        return [read_mat(stream, source, key)]
    check_bytes(size, source)
    text = decode(stream.read(), source)
    if text[:100].lstrip().lower().startswith("%%matrixmarket"):
        return [read_matrix_market(text, source)]
    return read_text(text, source, key, decimal, every)


def _read_zip(stream: IO[bytes], source: str, key: Key, decimal: str | None, every: bool) -> list[Table]:
    with ZipFile(stream) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(stream, source, key, decimal, every)
        if {"mimetype", "[Content_Types].xml"} & set(members):
            raise InputError(f"{source} is an office document, but not xlsx. Save it as xlsx or CSV.")
        if all(name.endswith(".npy") for name in members):
            return [read_npz(stream, source, key)]
        # macOS adds hidden files to every archive that it makes.
        names = [name for name in members if not name.endswith("/") and not Path(name).name.startswith(".")]
        inside = (name for name in names if str(key).startswith(f"{name}/"))
        name = str(key) if key in names else next(inside, None)
        if name is None and len(names) != 1:
            message = f"{source} holds {len(names)} files: {listing(names)}. Choose one with {option.key}."
            raise SeveralArraysError(message, names) if key is None else UnknownKeyError(message)
        member = archive.getinfo(name or names[0])
        if member.flag_bits & 1:
            raise InputError(f"{source} has a password. Unpack it first.")
        check_bytes(member.file_size, source)
        inner = str(key)[len(name) + 1 :] or None if name else key
        contents = io.BytesIO(archive.read(member))
    tables = _read(contents, f"{source}, {member.filename}", inner, decimal, every)
    if name is None:
        return tables
    if inner and tables[0].key is None:
        raise UnknownKeyError(
            f"{source}, {name} has no parts to choose {inner!r} from. Give {option(key=name)}."
        )
    is_whole = len(tables) == 1 and not inner
    return [replace(table, key=name if is_whole else f"{name}/{table.key}") for table in tables]


def _is_hdf5(stream: IO[bytes], size: int) -> bool:
    """Look for the signature at the start, and after a user block of 512, 1024, ... bytes."""
    found = False
    for offset in (0, *(1 << power for power in range(9, size.bit_length()))):
        stream.seek(offset)
        found |= stream.read(8) == b"\x89HDF\r\n\x1a\n"
    stream.seek(0)
    return found
