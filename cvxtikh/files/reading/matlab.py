"""Variables in MAT files. A dotted path leads into structs, and into cell and struct arrays by number."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import Key, choose_array
from cvxtikh.files.reading.limits import check_bytes, check_size
from cvxtikh.files.reading.table import Table, from_array

_COMPRESSED = 15
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def read_mat(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read a variable from a MAT file of version 7 or before."""
    from scipy.io import loadmat, whosmat

    sizes = list(_unpacked_sizes(stream))
    stream.seek(0)
    variables = whosmat(stream)
    root = str(key).partition(".")[0]
    names = [name for name, _, _ in variables]
    wanted = [root] if root in names else names
    for name, shape, kind in variables:
        if name in wanted and kind.startswith(_NUMERIC_CLASSES) and kind != "logical":  # which may be sparse
            check_size(shape, f"{source}, variable {name!r},")
    check_bytes(sum(size for name, size in zip(names, sizes, strict=False) if name in wanted), source)
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable")
        contents = loadmat(stream, variable_names=wanted, spmatrix=False)
    arrays = {
        path: array
        for name in wanted
        if not name.startswith("__")
        for path, array in _walk(name, contents.get(name))
    }
    if not arrays:
        raise _no_arrays(source if key is None else f"{source}, variable {root!r},")
    name = choose_array({path: array.shape for path, array in arrays.items()}, key, source)
    return from_array(arrays[name], f"{source}, variable {name!r}", name)


def _no_arrays(source: str) -> InputError:
    return InputError(
        f"{source} holds no array of numbers. Convert a MATLAB table with table2array, and save that."
    )


def _unpacked_sizes(stream: IO[bytes]) -> Iterator[int]:
    """Yield each variable's size in bytes, from its tag alone; a struct's shape does not tell it."""
    header = stream.read(128)
    if 0 in header[:4]:  # version 4, which has neither structs nor compression
        return
    order = "<" if header.endswith(b"IM") else ">"
    while tag := stream.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
            _, size = struct.unpack(f"{order}II", start)
        yield size
        stream.seek(end)


def _walk(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numeric arrays inside a variable."""
    if sparse.issparse(value):
        yield path, value
    elif type(value) is not np.ndarray:  # subclasses are MATLAB's objects and function handles
        return
    elif value.dtype.kind in "biufc":
        yield path, value
    elif value.dtype.names:
        for number, element in enumerate(value.ravel("F"), 1):
            own = path if value.size == 1 else f"{path}.{number}"
            for name in value.dtype.names:
                yield from _walk(f"{own}.{name}", element[name])
    elif value.dtype.hasobject:
        for number, element in enumerate(value.ravel("F"), 1):
            yield from _walk(f"{path}.{number}", element)


def read_hdf5(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read a variable from a MAT file of version 7.3, or a data set from any other HDF5 file."""
    import h5py

    # MATLAB stores by columns, so HDF5 sees each of its arrays with the axes reversed.
    order = -1 if stream.read(6) == b"MATLAB" else 1
    with h5py.File(stream, "r") as file:
        nodes = dict(_walk_hdf5("", file))
        if not nodes:
            raise _no_arrays(source)
        shapes = {
            path: node.shape[::order]
            if isinstance(node, h5py.Dataset)
            else (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            for path, node in nodes.items()
        }
        name = choose_array(shapes, key, source)
        node = nodes[name]
        source = f"{source}, variable {name!r}"
        if isinstance(node, h5py.Dataset):
            values = _load(node, source)
            return from_array(values.T if order == -1 else values, source, name)
        if "data" not in node:  # all zeros
            return from_array(sparse.csc_array(shapes[name]), source, name)
        entries, rows, starts = (_load(node[part], source).ravel() for part in ("data", "ir", "jc"))
        layout = (entries, rows.astype(np.int64), starts.astype(np.int64))
        return from_array(sparse.csc_array(layout, shape=shapes[name]), source, name)


def _walk_hdf5(path: str, node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numeric data sets and sparse matrices under a node, without loading them."""
    import h5py

    kind = node.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_empty" in node.attrs or not kind.startswith((*_NUMERIC_CLASSES, "struct", "cell")):
        return
    if "MATLAB_sparse" in node.attrs:
        yield path, node
    elif isinstance(node, h5py.Group):
        for name in node:
            # Other links lead out of the file; names with # are MATLAB's own store.
            if isinstance(node.get(name, getlink=True), h5py.HardLink) and not name.startswith("#"):
                yield from _walk_hdf5(f"{path}.{name}" if path else name, node[name])
    elif isinstance(node, h5py.Dataset) and node.shape is not None:
        if node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"):
            yield path, node
        elif h5py.check_ref_dtype(node.dtype):
            parent, _, field = path.rpartition(".")
            for number, reference in enumerate(node[()].ravel(), 1):
                # A struct array is stored field by field.
                inner = f"{path}.{number}" if kind == "cell" else f"{parent}.{number}.{field}"
                yield from _walk_hdf5(inner, node.file[reference])


def _load(dataset: Any, source: str) -> np.ndarray:
    check_size(dataset.shape, source)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
