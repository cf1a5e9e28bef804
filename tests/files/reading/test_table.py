import numpy as np
import pytest

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_table

WIDE = "date,Time [s],real,imag\n2024-01-01,0.5,1,n/a\n2024-01-02,1.5,2,4\n"


@pytest.mark.parametrize("which", [2, "2", "Time [s]", "time [S]", "time"])
def test_columns_go_by_number_or_name(saved, which):
    assert read_table(saved(WIDE)).column(which).tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("which", "message"),
    [
        ("rael", "Did you mean 'real'"),
        ("time [ms]", "no column"),
        (0, r"no column 0.*1 \(date\)"),
        (5, "no column 5"),
        ("imag", r"line 2, column 4 \(imag\): 'n/a'"),
        ("date", "line 2, column 1"),
    ],
)
def test_columns_that_cannot_be_had(saved, which, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(WIDE)).column(which)


def test_a_repeated_name_asks_for_a_number(saved):
    with pytest.raises(InputError, match="columns 1, 2"):
        read_table(saved("a,a\n1,2\n")).column("a")


@pytest.mark.parametrize(
    ("text", "choice", "x"),
    [
        ("1 2", {}, None),
        ("1\n2", {}, None),
        ("a,1\nb,2", {}, None),
        ("5 1\n6 2", {}, [5, 6]),
        ("1 5\n2 6", {"x": 2}, [5, 6]),
        ("1 5\n2 6", {"y": 1}, [5, 6]),
        ("5 1\nnan 2", {"y": 2}, None),
        (WIDE, {"y": "real"}, None),
        (WIDE, {"x": "time", "y": "real"}, [0.5, 1.5]),
    ],
)
def test_picking_the_data(saved, text, choice, x):
    found, y = read_table(saved(text)).xy(**choice)
    assert (found if found is None else found.tolist(), y.tolist()) == (x, [1, 2])


def test_an_unclear_choice_lists_the_columns(saved):
    with pytest.raises(InputError, match=r"--y: 1 \(date\), 2 \(Time \[s\]\), 3 \(real\)"):
        read_table(saved(WIDE)).xy()
    with pytest.raises(InputError, match="both column 3"):
        read_table(saved(WIDE)).xy(3, "real")


def test_abscissae_beside_complex_data_are_real(saved):
    x, y = read_table(saved("1,1+2j\n2,3-4j")).xy()
    assert x.dtype == float
    assert y.tolist() == [1 + 2j, 3 - 4j]


def test_nan_in_a_binary_file_is_located(tmp_path):
    np.save(tmp_path / "a.npy", [[1, 2], [3, 4], [5, np.nan]])
    table = read_table(tmp_path / "a.npy")
    assert table.column(1).tolist() == [1, 3, 5]
    for take in (table.array, table.xy):
        with pytest.raises(InputError, match="row 3, column 2"):
            take()
