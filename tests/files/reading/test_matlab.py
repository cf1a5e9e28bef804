import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_array, read_table

K = np.array([[1.0, 0, 2], [0, 3, 0]])


def save_version_7(path):
    scan = {"name": "a", "inner": {"K": K}, "Z": K * (1 + 2j), "S": sparse.csc_array(K)}
    io.savemat(path, {"scan": scan, "cell": np.array(["a", K], dtype=object)}, do_compression=True)


def save_version_7_3(path):
    def mark(node, kind):
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        scan = mark(file.create_group("scan"), "struct")
        name = mark(scan.create_dataset("name", data=np.uint16([[97]])), "char")
        mark(scan.create_dataset("inner/K", data=K.T), "double")
        mark(scan.create_dataset("Z", data=np.rec.fromarrays([K.T, 2 * K.T], names="real,imag")), "double")
        S = mark(scan.create_group("S"), "double")
        S.attrs["MATLAB_sparse"] = np.uint64(2)
        S["data"], S["ir"], S["jc"] = [1.0, 3, 2], np.uint64([0, 1, 0]), np.uint64([0, 1, 2, 3])
        element = mark(file.create_dataset("#refs#/a", data=K.T), "double")
        mark(file.create_dataset("cell", data=[[name.ref], [element.ref]], dtype=h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [save_version_7, save_version_7_3])
def test_nested_variables(tmp_path, save):
    path = tmp_path / "a.mat"
    save(path)
    assert_array_equal(read_array(path, key="scan.inner.K"), K)
    assert_array_equal(read_array(path, key="cell.2"), K)
    assert_array_equal(read_array(path, key="scan.Z"), K * (1 + 2j))
    assert_array_equal(read_array(path, key="scan.S").toarray(), K)
    with pytest.raises(InputError, match=r"scan.inner.K \(2 x 3\).*key="):
        read_table(path)
    with pytest.raises(InputError, match=r"Did you mean 'scan\.inner\.K'"):
        read_table(path, key="K")
    with pytest.raises(InputError, match="no array of numbers called"):
        read_table(path, key="scan.name")


def test_version_4(tmp_path):
    io.savemat(tmp_path / "a.mat", {"K": K}, format="4")
    assert_array_equal(read_array(tmp_path / "a.mat"), K)


def test_plain_hdf5_is_not_transposed_and_is_limited(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/K"] = K
        file.create_dataset("huge", shape=(10**6, 10**6), dtype="f8", chunks=(10, 10))
    assert_array_equal(read_array(tmp_path / "a.h5", key="run.K"), K)
    with pytest.raises(InputError, match="limit"):
        read_table(tmp_path / "a.h5", key="huge")


def test_only_the_variable_that_is_read_counts_towards_the_limit(tmp_path, small_limit):
    io.savemat(tmp_path / "a.mat", {"scan": {"big": np.zeros(9000)}, "K": K}, do_compression=True)
    assert_array_equal(read_array(tmp_path / "a.mat", key="K"), K)
    with pytest.raises(InputError, match="once unpacked"):
        read_table(tmp_path / "a.mat", key="scan.big")


@pytest.mark.parametrize(("size", "header"), [(512, b"MATLAB 7.0 MAT-file"), (512, b""), (4096, b"notes")])
def test_hdf5_after_a_user_block(tmp_path, size, header):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["a"] = np.ones((2, 3))
    with (tmp_path / "a.h5").open("r+b") as file:
        file.write(header)
    assert read_array(tmp_path / "a.h5").shape == ((3, 2) if header.startswith(b"MATLAB") else (2, 3))
