import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from openpyxl import Workbook
from PIL import Image
from scipy import io

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_array, read_table

K = np.arange(120.0).reshape(12, 10)


def save_workbook(path):
    book = Workbook()
    for row in K.tolist():
        book.active.append(row)
    book.save(path)


def save_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("K.txt", "\n".join(" ".join(map(str, row)) for row in K))
        archive.writestr("__MACOSX/._K.txt", "\0")


SAVERS = {
    **{f"K.txt.{suffix}": lambda path: np.savetxt(path, K) for suffix in ("gz", "bz2", "xz")},
    "K.zip": save_zip,
    "K.xlsx": save_workbook,
    "K.npy": lambda path: np.save(path, K),
    "K.npz": lambda path: np.savez_compressed(path, K),
    "K.mat": lambda path: io.savemat(path, {"K": K}, do_compression=True),
    "K.png": lambda path: Image.fromarray(K.astype(np.uint8)).save(path),
    "K.tif": lambda path: tifffile.imwrite(path, K),
}


@pytest.mark.parametrize("name", SAVERS)
def test_formats_are_known_by_content_and_truncation_is_named(tmp_path, saved, name):
    SAVERS[name](tmp_path / name)
    contents = (tmp_path / name).read_bytes()
    assert_array_equal(read_array(saved(contents, "no suffix")), K)
    for length in range(0, len(contents) - 12, len(contents) // 15):
        with pytest.raises(InputError, match=name):
            read_array(saved(contents[:length], name))


def test_a_volume_that_lost_pages_is_refused(tmp_path, saved):
    for _ in range(3):
        tifffile.imwrite(tmp_path / "a.tif", K, append=True, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        end = file.pages[2].offset
    with pytest.raises(InputError, match="incomplete"):
        read_array(saved((tmp_path / "a.tif").read_bytes()[:end]))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_unpacking_stops_at_the_limit(saved, small_limit, module):
    with pytest.raises(InputError, match="once unpacked"):
        read_table(saved(module.compress(b"1\n" * 30_000)))


def test_text_is_limited_in_values_too(saved, small_limit):
    with pytest.raises(InputError, match="limit of 5,000"):
        read_table(saved("1 2 3\n" * 2000))


def test_files_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "1")
        archive.writestr("b.csv", "2")
    assert read_array(tmp_path / "a.zip", key="b.csv").tolist() == [[2]]
    with pytest.raises(InputError, match=r"a\.csv, b\.csv.*key="):
        read_array(tmp_path / "a.zip")


def test_what_is_not_a_data_file(tmp_path, saved):
    for path, options, message in [
        (tmp_path, {}, "is a folder"),
        (saved("1").with_name("dta.csv"), {}, "does not exist. Did you mean 'data.csv'"),
        (saved("1"), {"key": "K"}, "Leave out `key=`"),
        (saved("1"), {"decimal": ";"}, "decimal mark"),
        (saved(pickle.dumps(K), "K.pkl"), {}, "pickle"),
        (saved(K.tobytes(), "K.raw"), {}, "binary format"),
        (saved(b"\xd0\xcf\x11\xe0", "K.xls"), {}, "Save it as xlsx"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path, **options)


def test_measured_text(data):
    for name, delimiter in [
        ("nmr_t2/sample_01_T2_0bar.dat", None),
        ("eis_battery/exampleData.csv", ","),
        ("abel_o2/O2-ANU1024.txt.bz2", None),
    ]:
        assert_array_equal(read_array(data / name), np.loadtxt(data / name, delimiter=delimiter))


def test_the_measured_workbook_agrees_with_its_text(data):
    table = read_table(data / "nmr_t2/sample_01_T2.xlsx")
    assert table.key == "sample_01_T2_0bar"
    assert_array_equal(table.xy("time", "real"), np.loadtxt(data / "nmr_t2/sample_01_T2_0bar.dat").T[:2])


def test_the_measured_scan(data):
    folder = data / "ct_htc2022"
    assert read_array(folder / "htc2022_ta_sparse_example.mat", key="CtDataLimited.sinogram").shape == (
        121,
        560,
    )
    assert np.unique(read_array(folder / "htc2022_ta_full_recon_fbp_seg.png")).tolist() == [0, 1]
