import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from cvxtikh.errors import InputError
from cvxtikh.files.reading import read_array

GREY = np.arange(30, dtype=np.uint8).reshape(5, 6) * 8
DEEP = GREY.astype(np.uint16) * 251


def png(width, height, depth, colour, rows):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0))
    pixels = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")


@pytest.mark.parametrize(
    ("name", "options"), [("a.png", {}), ("a.tif", {}), ("a.tif", {"compression": "tiff_lzw"})]
)
@pytest.mark.parametrize(
    ("values", "mode"),
    [(GREY, None), (DEEP, None), (GREY > 99, None), (GREY, "RGB"), (GREY, "RGBA"), (GREY, "LA"), (GREY, "P")],
)
def test_values_are_kept(tmp_path, name, options, values, mode):
    image = Image.fromarray(values)
    if mode == "P":
        image = image.quantize(30)  # so that the indices are not the grey levels
    (image.convert(mode) if mode else image).save(tmp_path / name, **options)
    assert_array_equal(read_array(tmp_path / name), values)


@pytest.mark.parametrize(("colour", "channels"), [(2, 3), (4, 2), (6, 4)])
def test_16_bits_in_several_channels(saved, colour, channels):
    rows = [np.repeat(row, channels).astype(">u2").tobytes() for row in DEEP]
    assert_array_equal(read_array(saved(png(6, 5, 16, colour, rows), "a.png")), DEEP)


def test_4_bits(saved):
    assert read_array(saved(png(2, 1, 4, 0, [b"\x3f"]), "a.png")).tolist() == [[3, 15]]


def test_a_huge_png_is_refused_from_its_header(saved):
    with pytest.raises(InputError, match="limit"):
        read_array(saved(png(50_000, 50_000, 8, 0, []), "a.png"))


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_colour_is_refused(tmp_path, name):
    Image.fromarray(np.dstack([GREY, GREY, GREY + 1])).save(tmp_path / name)
    with pytest.raises(InputError, match="colour image"):
        read_array(tmp_path / name)


def test_pages_make_a_volume(tmp_path):
    volume = np.float32([GREY / 7, -GREY.astype(int), DEEP])
    for page in volume:
        tifffile.imwrite(tmp_path / "appended.tif", page, append=True)
    first, *rest = map(Image.fromarray, volume)
    first.save(tmp_path / "packed.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    tifffile.imwrite(tmp_path / "whole.tif", volume, photometric="minisblack", compression="zlib")
    for name in ("appended.tif", "packed.tif", "whole.tif"):
        assert_array_equal(read_array(tmp_path / name), volume)


def test_pages_of_different_sizes_need_a_key(tmp_path):
    for page in (GREY, DEEP.T):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True)
    with pytest.raises(InputError, match="key="):
        read_array(tmp_path / "a.tif")
    assert_array_equal(read_array(tmp_path / "a.tif", key=2), DEEP.T)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_the_orientation_tag_moves_no_pixel(tmp_path, orientation, compression):
    volume = np.arange(24, dtype="u2").reshape(2, 3, 4)
    first, *rest = map(Image.fromarray, volume)
    options = {"compression": compression, "tiffinfo": {274: orientation}}
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, **options)
    np.testing.assert_array_equal(read_array(tmp_path / "a.tif"), volume)


@pytest.mark.parametrize("count", [2, 4, 5])
def test_no_band_is_dropped(tmp_path, count):
    bands = np.stack([np.eye(3, 6, dtype="u2")] * count)
    bands[-1] += 100
    tifffile.imwrite(tmp_path / "a.tif", bands, photometric="minisblack", planarconfig="separate")
    with pytest.raises(InputError, match=f"{count} bands.*band1, band2"):
        read_array(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_array(tmp_path / "a.tif", key=f"band{count}"), bands[-1])


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_one_colour_can_be_picked(tmp_path, name):
    colours = np.arange(60, dtype="u1").reshape(4, 5, 3)
    Image.fromarray(colours).save(tmp_path / name)
    np.testing.assert_array_equal(read_array(tmp_path / name, key="band2"), colours[..., 1])
