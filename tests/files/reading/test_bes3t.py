import gzip
import struct

import numpy as np
import pytest

from cvxtikh.analysis.output.folder import Folder
from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_table

KEYS = {"BSEQ": "BIG", "IKKF": "CPLX", "XTYP": "IDX", "YTYP": "NODATA", "IRFMT": "D", "IIFMT": "D"}
KEYS |= {"XPTS": 3, "XMIN": -8, "XWID": 16, "XNAM": "'Time'", "XUNI": "'ns'", "IRUNI": "''"}
SIX = struct.pack(">6d", 1, 2, 3, 4, 5, 6)


@pytest.fixture
def pair(saved):
    def save(data=SIX, suffixes=("DSC", "DTA"), **keys):
        lines = [f"{key}\t{value}" for key, value in (KEYS | keys).items() if value is not None]
        text = "\r\n".join(["* A remark", "#DESC\t1.2 * DESCRIPTOR", *lines, "#DSL\t1.0", "XPTS\t99"])
        return saved(text, f"run.1.{suffixes[0]}"), saved(data, f"run.1.{suffixes[1]}")

    return save


@pytest.mark.parametrize("suffixes", [("DSC", "DTA"), ("dsc", "dta"), ("Dsc", "dTA")])
def test_either_file_gives_the_axis_and_both_parts(pair, suffixes):
    for file in pair(suffixes=suffixes):
        table = read_table(file)
        assert table.names == ("Time [ns]", "Real", "Imaginary")
        assert table.array().tolist() == [[-8, 1, 2], [0, 3, 4], [8, 5, 6]]


@pytest.mark.parametrize(("order", "mark"), [("BIG", ">"), ("LIT", "<")])
@pytest.mark.parametrize(("item", "code"), list(zip("CSIFD", "bhifd", strict=True)))
def test_every_byte_order_and_item_format(pair, order, mark, item, code):
    files = pair(struct.pack(f"{mark}3{code}", 1, -2, 100), BSEQ=order, IKKF="REAL", IRFMT=item, IIFMT=None)
    assert read_table(files[1]).column("Intensity").tolist() == [1, -2, 100]


def test_an_uneven_axis_comes_from_its_own_file(pair, saved):
    descriptor, _ = pair(XTYP="IGD", XFMT="F")
    with pytest.raises(InputError, match=r"run\.1\.XGF is not beside it"):
        read_table(descriptor)
    saved(struct.pack(">3f", 1, 10, 100), "run.1.xgf")
    assert read_table(descriptor).column("time").tolist() == [1, 10, 100]


def test_several_traces_have_a_column_each(pair):
    second = {"YTYP": "IDX", "YPTS": 2, "YMIN": 5, "YWID": 1, "YNAM": "'Field'", "YUNI": "'G'"}
    table = read_table(pair(struct.pack(">12d", *range(12)), **second)[0])
    assert table.names[1:] == ("Field = 5 G", "Field = 6 G")
    assert table.column(3).tolist() == [6 + 7j, 8 + 9j, 10 + 11j]
    table = read_table(pair(IKKF="REAL,REAL", IRFMT="D,D")[0])
    assert table.column("channel 2").tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": SIX[:-8]}, "has 40 bytes, but run.1.DSC describes 3 points of 16 bytes"),
        ({"data": SIX * 2}, "has 96 bytes"),
        ({"XPTS": 10**12}, "more than the limit"),
        ({"XPTS": None}, "XPTS is missing"),
        ({"XPTS": -3}, "positive whole number"),
        ({"IRFMT": "A"}, "IRFMT is 'A', but must be C or S"),
        ({"XTYP": "NTUP"}, "XTYP is 'NTUP'"),
    ],
)
def test_a_faulty_pair_is_refused(pair, keys, message):
    for file in pair(**keys):
        with pytest.raises(InputError, match=message):
            read_table(file)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_missing_partner_is_named(pair, lost):
    files = pair()
    files[lost].unlink()
    with pytest.raises(InputError, match=f"{files[lost].name} is not beside it"):
        read_table(files[1 - lost])


def test_text_with_the_same_suffix_is_still_text(pair, saved):
    text = "Freq\tZ\n1\t2\n3\t4\n"
    for file in (
        pair(text)[1],
        saved(text.encode("utf-16"), "a.DTA"),
        saved(gzip.compress(text.encode()), "b.dta"),
    ):
        assert np.array_equal(read_table(file).array(), [[1, 2], [3, 4]])


def test_the_partner_is_never_overwritten(pair, tmp_path):
    descriptor, data = pair()
    (tmp_path / "fit.csv").symlink_to(data)
    with pytest.raises(InputError, match="is an input of this run"):
        Folder(tmp_path, True, [descriptor]).check(["fit.csv"])
