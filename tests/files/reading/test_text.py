import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_array, read_table

X, Y = [0.5, 1.0, 2.0], [1234.5, -2.25, 3.0]
COMMAS = "0.5,1234.5\n1,-2.25\n2,3\n"
BLANKS = COMMAS.replace(",", " ")


@pytest.mark.parametrize(
    "text",
    [
        COMMAS,
        COMMAS.replace("\n", "\r"),
        COMMAS.replace("\n", ",\r\n") + ",,\n\x1a",
        COMMAS.replace("\n", "\n \n"),
        COMMAS.replace(",", ",\t"),
        COMMAS.replace(",", " | "),
        COMMAS.replace("-", "\u2212"),
        COMMAS.replace(",", " ").replace(".", ","),
        "sep=;\n0,5;1.234,5\n1;-2,25\n2;3",
        "0,5\t1\u00a0234,5\n1\t-2,25\n2\t3",
        '"0,5","1234,5"\n1,"-2,25"\n2,3',
        '0.5,"1,234.5"\n1,-2.25\n2,3',
        "0.5\t1234.5\n1\t\t-2.25\n2\t\t3",
        ",,\n,0.5,1234.5\n,1,-2.25\n,2,3",
        "  5.0D-01  0.12345d+04\n  1.  -.225E1\n +2 3",
        "0.5 1234.5 # first\n% second\n1 -2.25\n2 3 ! last",
        "Run 3 at 25 C\nPoints: 3\n\n" + BLANKS,
        "Sample 1\n2024-01-05\n" + COMMAS,
        "gain,20\n" * 10 + "t,y\n" + COMMAS,
        "t y\n--- ---\n" + BLANKS,
        "```csv\n" + COMMAS + "```",
        "12 Jan 2024,0.5,1234.5\n13 Jan 2024,1,-2.25\n14 Jan 2024,2,3",
        'a;0,5;1234,5\n"b;c";1;-2,25\nd;2;3',
        "0.5,1234.5\n1,-2.25,lamp changed\n2,3",
    ],
)
def test_spellings_of_one_table(saved, text):
    assert_array_equal(read_table(saved(text)).xy(), [X, Y])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    table = read_table(saved(("t [µs],T [°C]\n" + COMMAS).encode(encoding)))
    assert table.names == ("t [µs]", "T [°C]")
    assert_array_equal(table.xy(), [X, Y])


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gbk"])
def test_other_code_pages_keep_the_numbers(saved, encoding):
    assert_array_equal(read_table(saved(("Время,Сигнал\n" + COMMAS).encode(encoding))).xy(), [X, Y])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# made today by the logger\n# x y\n" + BLANKS, ("x", "y")),
        ("# x y\n" + COMMAS, ("x", "y")),
        ("time [s] signal (mV)\n" + BLANKS, ("time [s]", "signal (mV)")),
        ("echo time   real part\n" + BLANKS, ("echo time", "real part")),
        ("Sample 1  Sample 2\n" + BLANKS, ("Sample 1", "Sample 2")),
        ('"echo time" "real part"\n' + BLANKS, ("echo time", "real part")),
        ("Decay\ntime,signal\ns,mV\n" + COMMAS, ("time [s]", "signal [mV]")),
        ("Run 3\nt g\n" + BLANKS, ("t", "g")),
        ("Sample,A\ntime,counts\n" + COMMAS, ("time", "counts")),
        ("input,output\n2theta,pH 7.4\n" + COMMAS, ("2theta", "pH 7.4")),
        ("A decay of the third sample\n" + COMMAS, ()),
    ],
)
def test_headers(saved, text, names):
    table = read_table(saved(text))
    assert table.names == names
    assert_array_equal(table.array().T, [X, Y])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1,1.O\n" + COMMAS, "line 1, column 2: '1.O'"),
        ("O.1,1\n" + COMMAS, "line 1, column 1: 'O.1'"),
        ("t,y\nabc,1\n" + COMMAS, r"line 2, column 1 \(t\)"),
        ("about 0.1 5\n" + BLANKS, "line 1"),
        ("#DIV/0!,1\n" + COMMAS, "line 1, column 1"),
        ("NaN,NaN\n" + COMMAS, "line 1, column 1"),
        ("label,y\na,oops\nb,1.5\nc,2.5", "line 2, column 2"),
        ("label,y\na,\nb,1.5\nc,2.5", "line 2, column 2"),
        *[
            (f"{header}{cell}\n2.5\n3.5", f"line {len(header) // 2 + 1}")
            for header in ("", "y\n")
            for cell in ("1.2.3", "O.5", "1x", "n/a", "-inf", "--", "~3", "ca. 1.5", "1.5 V", '""', "1e999")
        ],
        (COMMAS + "3\n4,5", "line 4: '3' has 1 field where the other rows have 2"),
        (COMMAS + "3,1,234.5\n4,5", "line 4: .* has 3 fields"),
        (COMMAS + "3,\n", "line 4, column 2: the value is missing"),
        (COMMAS + "oops,oops\n", "line 4"),
        (COMMAS + "lamp changed\n3,4\n5,6", "line 4"),
        (COMMAS + "t,y\n" + COMMAS, "several tables.*line 5"),
        ("abc,1.5,a\n1,2.5,b\n2,3.5,c", "line 1, column 1"),
        ("1\t2\n\t3\n4\t5", "line 2, column 1"),
        ("0.5;1.5\n1.5;2,5\n", "line 2, column 2: '2,5' does not fit the decimal mark"),
        ("t,y\n0.5,1 V\n1.5,2 A", "line 2, column 2"),
        ("t,y [mV]\n0.5,1 V\n1.5,2 V", "line 2, column 2"),
        ("t,y\n0.5,1 m\n1.5,2 mm", "line 2, column 2"),
        ("t,y\n0.5,1 V\n1.5,2 V\n2.5\n3.5,4 V", "line 2, column 2"),
        ('{"t": [1, 2, 3], "y": [4, 5, 6]}', "JSON"),
        ("t,y\n0.5,\n1.5,", "line 2, column 2|column 2 has empty"),
        ("t,y\n0,5,1,5\n1,5,2,5", "both separators and decimal marks"),
        ("y\n2,345.5\n1,234.5", "may group thousands"),
        ("t,400\n0.5,1\n1.5,3", "line 1.*start it with #"),
        ("t,y\n", "no rows of numbers"),
        ("# Created by Octave\n# name: a\n1\n# name: b\n2\n", "save -v7"),
    ],
)
def test_no_row_is_dropped_or_misread(saved, text, message):
    with pytest.raises(InputError, match=f"data.csv.*({message})"):
        read_table(saved(text)).xy()


@pytest.mark.parametrize(
    "text",
    [
        "Points,3\n" + COMMAS,
        COMMAS + "Checksum,7",
        "a,1.5\nb,2.5\nTotal,4.0",
        COMMAS + "3\nEnd of data",
        "1 2 3\n4 5\n7 8 9",
    ],
)
def test_a_stray_row_spoils_columns_in_which_it_has_a_number(saved, text):
    with pytest.raises(InputError, match="start it with #"):
        read_table(saved(text)).column(2)


@pytest.mark.parametrize("text", ["1,234\n2,345\n", "Intensity, a.u.\n1,234\n2,345\n"])
def test_a_lone_comma_is_ambiguous(saved, text):
    with pytest.raises(InputError, match="decimal="):
        read_table(saved(text))
    assert read_array(saved(text), decimal=",").tolist() == [[1.234], [2.345]]
    assert read_array(saved(text), decimal=".").tolist() == [[1, 234], [2, 345]]


@pytest.mark.parametrize("text", ["0.5,\n1.0,\n2.0,\n", "0,5;\n1;\n2;\n", "t,y\n0.5\n1.0\n2.0\n"])
def test_x_is_not_taken_for_the_data_when_y_is_lost(saved, text):
    table = read_table(saved(text))
    with pytest.raises(InputError, match=r"column 2 is empty.*y=1"):
        table.xy()
    assert table.xy(y=1)[1].tolist() == table.array().ravel().tolist() == X


def test_a_comma_that_may_group_thousands_is_ambiguous(saved):
    with pytest.raises(InputError, match=r"line 1: .*thousands.*decimal="):
        read_table(saved("1\t1,234\n2\t987\n"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x,y\n1,234\n2,345", [[1, 234], [2, 345]]),
        ("sep=,\n1,2\n3,4", [[1, 2], [3, 4]]),
        ("1,234.5\n2,345.5", [[1, 234.5], [2, 345.5]]),
        ("1,5\n0,05", [[1.5], [0.05]]),
        ("1,234;2,345", [[1.234, 2.345]]),
        (",0\n0,1.5\n1,2.5", [[0, 1.5], [1, 2.5]]),
        ("0.1234-100 1", [[0.1234e-100, 1]]),
        (" (1.0e+00+2.0e+00j)  (3+-4j)\n(0-1j) 2j", [[1 + 2j, 3 - 4j], [-1j, 2j]]),
        ("1+2i,3-4e-1i", [[1 + 2j, 3 - 0.4j]]),
        ("  1.0 + 2.0i  -3.0 - 4.0i", [[1 + 2j, -3 - 4j]]),
    ],
)
def test_numbers(saved, text, values):
    assert read_array(saved(text)).tolist() == values


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["1 ms", "2.5 ms", "40 ms"], [1, 2.5, 40], "ms"),
        (["500u", "20.0m", "1.5s"], [5e-4, 0.02, 1.5], "s"),
        (["1.5 MHz", "20 kHz", "3 Hz"], [1.5e6, 2e4, 3], "Hz"),
    ],
)
def test_units_beside_the_numbers(saved, cells, values, unit):
    table = read_table(saved("x;y\n" + "".join(f"{cell};{y}\n" for y, cell in enumerate(cells))))
    assert table.xy()[0] == pytest.approx(values)
    assert table.units == (unit, "")


def test_a_fault_deep_in_a_long_file_has_its_line(saved):
    lines = ["t,y", *(f"{row}.5,0.25" for row in range(40_000))]
    lines[31_000] = "7,nan"
    table = read_table(saved("\n".join(lines)))
    assert len(table.column("t")) == 40_000
    with pytest.raises(InputError, match="line 31001, column 2"):
        table.column("y")


tables = arrays(
    float,
    st.tuples(st.integers(2, 6), st.integers(1, 4)),
    elements=st.floats(allow_nan=False, allow_infinity=False),
)
dialects = st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("  ", ".")])


def spell(values, dialect):
    return [[f"{value:.17e}".replace(".", dialect[1]) for value in row] for row in values]


@settings(max_examples=60)
@given(
    tables, dialects, st.sampled_from(["", "A title\n\n", "# a comment\n"]), st.sampled_from(["\n", "\n#\n"])
)
def test_tables_come_back_exactly(tmp_path_factory, values, dialect, title, ending):
    path = tmp_path_factory.getbasetemp() / "exact.txt"
    path.write_text(title + "".join(dialect[0].join(row) + ending for row in spell(values, dialect)))
    assert_array_equal(read_array(path, decimal=dialect[1] if values.shape[1] == 1 else None), values)


@settings(max_examples=100)
@given(tables, dialects, st.integers(0, 23), st.integers(0, 20), st.sampled_from("xO?/"))
def test_one_wrong_character_is_always_found(tmp_path_factory, values, dialect, cell, position, typo):
    cells = spell(values, dialect)
    row, column = np.unravel_index(cell % values.size, values.shape)
    cells[row][column] = cells[row][column][:position] + typo + cells[row][column][position + 1 :]
    path = tmp_path_factory.getbasetemp() / "typo.txt"
    path.write_text("\n".join(dialect[0].join(line) for line in cells))
    with pytest.raises(InputError, match=f"line {row + 1}"):
        read_array(path, decimal=dialect[1])


@pytest.mark.parametrize("text", ["0.5\t1,230\n0.25\t987\n", '0.5,"1,230"\n0.25,987\n'])
def test_a_comma_groups_thousands_only_if_the_user_says_so(saved, text):
    with pytest.raises(InputError, match=r"decimal=.\."):
        read_array(saved(text))
    assert read_array(saved(text), decimal=".").tolist() == [[0.5, 1230], [0.25, 987]]
