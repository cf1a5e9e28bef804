"""Arrays in NumPy's and SciPy's formats: npy, npz and Matrix Market."""

import io
import re
from typing import IO
from zipfile import ZipFile

import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import Key, choose_array
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.table import Table, check_numeric, from_array


def read_npy(stream: IO[bytes], source: str, key: str | None = None) -> Table:
    """Read an array; the fields of a structured array become named columns."""
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects, which could run code and are never loaded. "
            "Save a plain numeric array."
        )
    names = dtype.names or ()
    for part in [dtype[name] for name in names] or [dtype]:
        check_numeric(part, source)
    check_size((*shape, len(names)) if names else shape, source)
    stream.seek(0)
    values = np.lib.format.read_array(stream, allow_pickle=False)
    if names:
        # Only the full reader decodes the names of the format's version 3.
        names = values.dtype.names or ()
        values = np.column_stack([values[name].ravel() for name in names])
    return from_array(values, source, key, names)


def read_npz(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read one member of an archive of arrays, or the matrix that `scipy.sparse.save_npz` wrote."""
    with ZipFile(stream) as archive:
        headers = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                headers[name.removesuffix(".npy")] = _header(member)
        if key is None and {"format", "shape", "data"} <= set(headers):
            for shape, _ in headers.values():
                check_size(shape, source)
            stream.seek(0)
            return from_array(sparse.load_npz(stream), source)
        numeric = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufcV"}
        # Where only text or objects are on offer, `read_npy` says why they will not do.
        everything = {name: shape for name, (shape, _) in headers.items()}
        name = choose_array(everything if key in headers or not numeric else numeric, key, source)
        with archive.open(f"{name}.npy") as member:
            return read_npy(member, f"{source}, array {name!r}", name)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def read_matrix_market(text: str, source: str) -> Table:
    """Read a sparse or dense matrix."""
    from scipy.io import mminfo, mmread

    banner, *lines = text.strip().split("\n", 1)
    banner = banner.lower().replace("%%matrixmarket", "%%MatrixMarket")
    banner = re.sub(r"(unsigned-)?integer|double", "real", banner)
    body = re.sub(r"(?m)^[ \t]*%.*", "%", "".join(lines)).replace("D", "e").replace("d", "e")
    unsigned = re.sub(r"(?<=\s)\+(?=[\d.])", "", body)  # SciPy refuses a plus sign
    contents = f"{banner}\n{unsigned}\n".encode()
    height, width, entries, form, field, _ = mminfo(io.BytesIO(contents))
    check_size((height, width) if form == "array" else [max(height, width, entries)], source)

    # SciPy stops at the first character that it does not expect, and so reads "1,5" as 1.
    value = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
    count = 2 * (form != "array") + {"pattern": 0, "complex": 2}.get(field, 1)
    entry = r"[ \t]++".join([value] * count)
    sizes = re.search(r"(?m)^[ \t]*\d.*", body)
    wrong_line = re.compile(rf"\n(?![ \t]*+(?:{entry})?[ \t]*+(?:\n|\Z))(.*)")
    if wrong := wrong_line.search(body, sizes.end() if sizes else 0):
        line = body.count("\n", 0, wrong.start(1)) + 2
        shown = text.strip().split("\n", line)[line - 1][:60]
        raise InputError(f"{source}, line {line}: {shown!r} should be {count} finite number(s). Correct it.")
    return from_array(mmread(io.BytesIO(contents), spmatrix=False), source)
