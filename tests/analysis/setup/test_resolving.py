"""What the data and K become."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from cvxtikh import InputError
from cvxtikh.analysis.description.options import from_options
from cvxtikh.analysis.setup.builders import Builders
from cvxtikh.analysis.setup.resolving import resolve


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def setup_of(values, **flags):
    if isinstance(values, str):
        Path(file := "g.csv").write_text(values)
    else:
        np.save(file := "g.npy", values)
    kernel = {} if flags.keys() & {"matrix", "psf"} else {"kernel": "identity"}
    return resolve(from_options({"file": file, "penalty": ["l2"]} | kernel | flags), Builders())


@pytest.mark.parametrize(
    ("flags", "g", "x"),
    [
        ({"half": "right"}, [4, 5, 6], [0, 1, 2]),
        ({"half": "left"}, [4, 3, 2, 1], [0, 1, 2, 3]),
        ({"half": "left", "centre": 3.5}, [3, 2, 1], [0.5, 1.5, 2.5]),
        ({"half": "both"}, [1, 2, 3, 4, 5, 6], [-3, -2, -1, 0, 1, 2]),
    ],
)
def test_halves(flags, g, x):
    setup = setup_of(np.arange(1.0, 7), kernel="abel", exclude="3", **flags)
    assert (setup.data.g.tolist(), setup.data.x.tolist()) == (g, x)
    assert setup.forward.points.tolist() == sorted({abs(point) for point in x})
    assert setup.data.weights.tolist() == [value != 3 for value in g]


def test_columns_give_complex_data_and_weights():
    data = setup_of("f,re,im,sd\n1,2,3,0.5\n2,4,5,0.25\n", x="f", y="re", imag="im", uncertainty="sd").data
    assert (data.g.tolist(), data.weights.tolist(), data.x_label) == ([2 + 3j, 4 + 5j], [2, 4], "f")
    assert setup_of("2,3\n4,5\n6,7\n", y="1", imag="2", decimal=".").data.x is None
    assert setup_of("# t 400 500\n1 2 3\n4 5 6\n", y="500").data.g.tolist() == [3, 6]
    with pytest.raises(InputError, match="datum 2 is 0"):
        setup_of("2 1\n4 0\n", y="1", uncertainty="2")


def test_sets_in_rows_with_labels_a_row_of_points_and_gaps():
    text = "t,0,0.1,0.2\nA,10,1,2\nB,20,,4\nC,30,5,6\nD,40,,8\n"
    data = setup_of("#\nname,depth,a,b\n" + text, sets="rows", x="1", label="depth", only="1-3,5").data
    assert data.x.tolist() == [0.1, 0.2] and "without column 1" in data.source
    assert (data.sets.numbers.tolist(), data.sets.labels.tolist()) == ([2, 3, 5], [10, 20, 40])
    np.testing.assert_array_equal(data.g, [[1, 2], [np.nan, 4], [np.nan, 8]])
    assert "line 5, column 3" in data.sets.faults[1] and "row 5 of the data, column 3" in data.sets.faults[2]


def test_a_matrix_decides_what_the_table_is():
    io.savemat("K.mat", {"K": sparse.eye_array(12, 6).tocsc(), "other": np.eye(2)})
    flags = {"matrix": "K.mat", "matrix_key": "K", "shape": "2x3"}
    model = setup_of(np.arange(12.0).reshape(4, 3), **flags).model
    assert (model.g.shape, model.shape) == ((4, 3), (2, 3))
    assert setup_of(np.arange(24.0).reshape(12, 2), **flags).model.g.tolist() == list(range(1, 24, 2))
    with pytest.raises(InputError, match="Transpose"):
        setup_of(np.arange(12.0).reshape(6, 2), **flags)


@pytest.mark.filterwarnings("ignore:The PSF in psf.csv peaks")
def test_a_psf_is_scaled_unless_told_not_to():
    Path("psf.csv").write_text("t,h\n-1,1\n0,2\n1,5\n")
    spike = np.array([0, 0, 1.0, 0, 0])
    assert setup_of(spike, psf="psf.csv").model.predict(spike) == pytest.approx([0, 1 / 8, 2 / 8, 5 / 8, 0])
    assert setup_of(spike, psf="psf.csv", normalise=False).model.predict(spike) == pytest.approx(
        [0, 1, 2, 5, 0]
    )


def test_part_prior_and_operator():
    np.save("L.npy", [[1.0, -1.0]])
    np.save("prior.npy", [1.0, 2, 3, 4])
    psi = ["l1:part=2-3,operator=@L.npy", "l1:prior=@prior.npy", "l1:part=1,4"]
    assert setup_of(np.ones(4), penalty=psi).model.evaluate([1, 5, 3, 9])[1].tolist() == [2, 8, 10]


@pytest.mark.parametrize(
    ("width", "penalty", "boundary", "names"),
    [(47, [], "periodic", ("tv",)), (47, ["h1"], "reflect", ("h1",)), (5, [], "reflect", ("tv",))],
)
def test_the_defaults_for_a_large_stack_save_time(width, penalty, boundary, names):
    np.save("psf.npy", np.pad(np.ones((3, 3, 3)), width // 2 - 1))
    setup = setup_of(np.random.default_rng(0).random((47, 47, 47)), psf="psf.npy", penalty=penalty)
    assert setup.forward.K.boundary == boundary and setup.model.names == names
    assert ("boundary" in dict(setup.guesses)) == (width == 47)
