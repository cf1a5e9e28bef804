import numpy as np
import pytest

from cvxtikh.errors import InputError
from cvxtikh.files.reading import (
    AmbiguousDecimalError,
    MissingValueError,
    SeveralArraysError,
    UnclearColumnsError,
    read_table,
)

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
    with pytest.raises(InputError, match=r"`y=`: 1 \(date\), 2 \(Time \[s\]\), 3 \(real\)"):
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


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A", "--"])
def test_gaps_come_as_nan_on_request(saved, gap):
    table = read_table(saved(f"t,y\n1,{gap}\n2,5.5\n3,{gap}\n4,6.5\n"))
    with pytest.raises(MissingValueError, match="line 2"):
        table.xy()
    np.testing.assert_array_equal(table.xy(gaps=True), [[1, 2, 3, 4], [np.nan, 5.5, np.nan, 6.5]])
    assert np.isnan(table.array(gaps=True)).sum() == 2


@pytest.mark.parametrize("fault", ["1.O", "inf", "#DIV/0!"])
def test_a_fault_is_no_gap(saved, fault):
    with pytest.raises(InputError, match="line 4") as caught:
        read_table(saved(f"t,y\n1,2.5\n2,\n3,{fault}\n4,6.5\n")).column("y", gaps=True)
    assert not isinstance(caught.value, MissingValueError)


@pytest.mark.parametrize(
    ("name", "quantity", "unit"),
    [
        ("t [ms]", "t", "ms"),
        ("Z' (Ohm)", "Z'", "Ohm"),
        ("Freq/Hz", "Freq", "Hz"),
        ("-Im(Z)/kOhm", "-Im(Z)", "kOhm"),
        ("omega / rad/s", "omega", "rad/s"),
        ("q(1/nm)", "q", "1/nm"),
        ("time_ns", "time", "ns"),
        ("b (s/mm2)", "b", "s/mm2"),
        ("ratio [-]", "ratio", ""),
        ("Re(Z)", "Re(Z)", ""),
        ("I/I0", "I/I0", ""),
        ("signal_1", "signal_1", ""),
    ],
)
def test_units_inside_names(saved, name, quantity, unit):
    table = read_table(saved(f"index;{name}\n1;2\n3;4\n"))
    assert (table.quantities[1], table.units[1]) == (quantity, unit)
    assert table.index(quantity) == 1


@pytest.mark.parametrize(
    ("row", "units"), [("s,-", ("s", "")), ("ms,1", ("ms", "")), ("1,V", ("", "V")), ("-,-", ("", ""))]
)
def test_a_row_of_units_with_pure_numbers(saved, row, units):
    table = read_table(saved(f"time,signal\n{row}\n0.1,5.5\n0.2,4.5\n"))
    assert (table.quantities, table.units) == (("time", "signal"), units)
    assert table.array().tolist() == [[0.1, 5.5], [0.2, 4.5]]


def test_open_questions_have_their_own_errors(saved, tmp_path):
    with pytest.raises(UnclearColumnsError):
        read_table(saved(WIDE)).xy()
    with pytest.raises(AmbiguousDecimalError):
        read_table(saved("1,234\n2,345\nEnd of run\n"))
    np.savez(tmp_path / "a.npz", t=[1, 2], y=[3, 4], n=2)
    with pytest.raises(SeveralArraysError) as caught:
        read_table(tmp_path / "a.npz")
    assert caught.value.keys == ("t", "y")
