import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_array, read_table

K = np.array([[1, 0, 2], [0, 3, 0]])


def test_members_of_an_npz(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, K=K, delta=0.3, note="text")
    assert read_table(path).key == "K"
    np.savez(path, K=K, signal=[1j, 2])
    assert read_array(path, key="signal").tolist() == [1j, 2]
    with pytest.raises(InputError, match=r"K \(2 x 3\), signal \(2\).*key="):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'signal'"):
        read_table(path, key="singal")


def test_fields_are_columns(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(1, 2.5), (3, 4.5)], dtype=[("t", ">i2"), ("y", "f4")]))
    assert read_table(tmp_path / "a.npy").column("y").tolist() == [2.5, 4.5]


@pytest.mark.parametrize(("save", "name"), [(np.save, "a.npy"), (np.savez, "a.npz")])
@pytest.mark.parametrize(("values", "message"), [([{}], "pickled"), (["a"], "not numbers"), ([], "empty")])
def test_arrays_without_numbers(tmp_path, save, name, values, message):
    save(tmp_path / name, np.array(values))
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name)


@pytest.mark.parametrize(("save", "name"), [(sparse.save_npz, "K.npz"), (io.mmwrite, "K.mtx")])
@pytest.mark.parametrize("factor", [1, 0.5, 1 - 2j])
def test_sparse_matrices_stay_sparse(tmp_path, save, name, factor):
    save(tmp_path / name, sparse.coo_array(K * factor))
    matrix = read_array(tmp_path / name)
    assert sparse.issparse(matrix)
    assert_array_equal(matrix.toarray(), K * factor)


def test_dense_matrix_market_runs_down_the_columns(saved):
    text = "%%MatrixMarket matrix array real general\r\n% déjà\r\n2 2\r\n1D1\r\n2\r\n3\r\n4"
    assert read_array(saved(text)).tolist() == [[10, 3], [2, 4]]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 2 1\n1 1 1,5", "line 3: '1 1 1,5'"),
        ("2 2 1\n1 1 nan", "line 3"),
        ("2 2 2\n1 1 1", "incomplete"),
        ("2 2 1\n3 1 1", "damaged"),
        ("2 2 9000000000\n1 1 1", "limit"),
        ("9000000000 2 1\n1 1 1", "limit"),
    ],
)
def test_bad_matrix_market(saved, body, message):
    with pytest.raises(InputError, match=message):
        read_array(saved("%%MatrixMarket matrix coordinate real general\n" + body))


def test_a_huge_npy_is_refused_from_its_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(InputError, match=r"1,000,000 x 1,000,000 .* limit"):
        read_table(tmp_path / "a.npy")


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_fields_with_greek_names(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(1, 2), (3, 4)], [("λ", "f8"), ("y", "f8")]))
    assert read_table(tmp_path / "a.npy").column("λ").tolist() == [1, 3]


@pytest.mark.parametrize("field", ["real", "double", "integer", "unsigned-integer"])
def test_matrix_market_fields_and_plus_signs(saved, field):
    text = f"%%MatrixMarket matrix array {field} general\n2 1\n+1E+01\n +2\n"
    assert read_array(saved(text)).tolist() == [[10], [2]]
