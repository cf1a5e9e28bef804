"""Grey images in PNG and TIFF, with the values that they store: nothing is rescaled."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import Key, choose_array, listing, unknown_key
from cvxtikh.files.reading.errors import SeveralArraysError
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.table import Table, from_array
from cvxtikh.spelling import option

_STRETCH = {"L;2": 85, "L;4": 17}  # Pillow stretches these depths to 0..255
# The axes to flip in Pillow's picture, by TIFF's Orientation tag; from 5 on they are swapped too.
_FLIPS = {2: (1,), 3: (0, 1), 4: (0,), 6: (1,), 7: (0, 1), 8: (0,)}


def read_png(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read a PNG of any bit depth."""
    from PIL.PngImagePlugin import PngImageFile

    contents = stream.read()
    image = PngImageFile(io.BytesIO(contents))
    check_size(image.size[::-1], source)
    if image.n_frames > 1:
        raise InputError(f"{source} is an animation. Save one frame, or all as the pages of a TIFF.")
    tile = image.tile[0]
    is_palette = image.mode == "P"
    packing = str(tile.args)
    image.verify()

    def pixels(packing: str) -> np.ndarray:
        image = PngImageFile(io.BytesIO(contents))
        image.tile = [tile._replace(args=packing)]
        return np.asarray(image.convert("RGBA") if is_palette else image)

    # Of 16-bit images with several channels Pillow keeps only the high bytes, unless told another packing.
    if packing == "LA;16B":
        values = np.ascontiguousarray(pixels("RGBA")).view(">u2")
    elif packing in ("RGB;16B", "RGBA;16B"):
        values = 256 * pixels(packing).astype(np.uint16) + pixels(packing.replace("16B", "16L"))
    else:
        values = pixels(packing)
    if packing in _STRETCH:
        values = values // _STRETCH[packing]
    bands = np.atleast_3d(values)
    without_alpha = bands[..., : 3 if bands.shape[-1] > 2 else 1]
    _, band = _band_key(key)
    return from_array(_one_band(without_alpha, band, source, is_colour=True), source, band)


def read_tiff(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read a TIFF; pages of one size make a volume, and `key` counts from 1 among images that differ."""
    from tifffile import TiffFile

    key, band = _band_key(key)
    with _logged_errors_raised(), TiffFile(stream, name="image.tif") as file:
        series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
        name = None
        if key is not None or len({part.shape for part in series}) != 1:
            shapes = {str(number): part.shape for number, part in enumerate(series, 1)}
            name = choose_array(shapes, key, source)
            series = [series[int(name) - 1]]
            source = f"{source}, image {name}"
        shape = [length for length, axis in zip(series[0].shape, series[0].axes, strict=True) if axis != "S"]
        check_size(shape if len(series) == 1 else [len(series), *shape], source)
        parts = [_read_series(part, stream, source, band) for part in series]
    values = parts[0] if len(parts) == 1 else np.stack(parts)
    return from_array(values, source, "/".join(filter(None, (name, band))) or None)


@contextmanager
def _logged_errors_raised() -> Iterator[None]:
    """Of a truncated file, tifffile returns the pages that are left, and only logs the loss."""
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise ValueError(errors[0])


def _read_series(series: Any, stream: IO[bytes], source: str, band: str | None) -> np.ndarray:
    from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF

    page = series.keyframe
    # Without the large imagecodecs package, tifffile decodes neither LZW nor the predictor for floats.
    if page.compression in TIFF.DECOMPRESSORS and page.predictor in (1, 2):
        values = series.asarray()
        if "S" in series.axes:
            values = np.moveaxis(values, series.axes.index("S"), -1)
    else:
        values = _decode_with_pillow(series, stream, source)
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T
        colours = (palette >> 8 if palette.max() > 255 else palette)[values.astype(np.intp)]
        return _one_band(colours, band, source, is_colour=True)
    bands = values if "S" in series.axes else values[..., None]
    kept = list(range(bands.shape[-1] - len(page.extrasamples)))
    for index, kind in enumerate(page.extrasamples, len(kept)):
        # Alpha is no measurement; nor is the constant that pads a pixel to four bytes.
        if kind == EXTRASAMPLE.UNSPECIFIED and (index != 3 or np.ptp(bands[..., index]) > 0):
            kept.append(index)
    return _one_band(bands[..., kept], band, source, is_colour=page.photometric == PHOTOMETRIC.RGB)


def _decode_with_pillow(series: Any, stream: IO[bytes], source: str) -> np.ndarray:
    from PIL.ExifTags import Base
    from PIL.TiffImagePlugin import TiffImageFile

    page = series.keyframe
    unsupported = InputError(
        f"{source} is damaged, or its compression cannot be read at this bit depth. "
        "Save it uncompressed, or install the package imagecodecs."
    )
    stream.seek(0)
    try:
        image = TiffImageFile(stream)
    except SyntaxError:
        raise unsupported from None
    frames = []
    for frame in series.pages:
        image.seek(frame.index)
        orientation = image.tag_v2.get(Base.Orientation, 1)
        frames.append(_as_stored(np.asarray(image), orientation))
    values = np.stack(frames)
    # Pillow narrows some depths, and mistakes the sign of others and the byte order of wide samples.
    is_wide_and_swapped = series.dtype.itemsize > 2 and page.parent.byteorder == ">"
    lacks_bands = values.size != series.size
    if values.dtype.newbyteorder("=") != series.dtype or is_wide_and_swapped or lacks_bands:
        raise unsupported
    if page.photometric == 0 and page.bitspersample <= 8:  # Pillow inverts what is stored as white-is-zero
        values = ~values
    shape = [length for length, axis in zip(series.shape, series.axes, strict=True) if axis != "S"]
    return values.reshape([*shape, -1] if "S" in series.axes else shape)


def _as_stored(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Undo the turn that Pillow gives an image for its Orientation tag, and that tifffile does not."""
    flipped = np.flip(pixels, _FLIPS.get(orientation, ()))
    return flipped.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else flipped


def _band_key(key: Key) -> tuple[Key, str | None]:
    """Cut a key such as ``2/band1`` into the image and the band."""
    image, _, band = str(key).rpartition("/")
    return (image or None, band) if band.startswith("band") else (key, None)


def _one_band(bands: np.ndarray, wanted: str | None, source: str, is_colour: bool) -> np.ndarray:
    """The band that is wanted, along the last axis; else the one picture that all of them hold."""
    names = [f"band{number}" for number in range(1, bands.shape[-1] + 1)]
    if wanted is not None:
        if wanted not in names:
            raise unknown_key(source, repr(wanted), "", names)
        return bands[..., names.index(wanted)]
    first, *others = np.moveaxis(bands, -1, 0)
    if all(np.array_equal(first, other, equal_nan=True) for other in others):
        return first
    kind = "is a colour image" if is_colour else f"has {len(names)} bands"
    cause = f"{source} {kind}, and no one mixture of its channels is right for every measurement."
    raise SeveralArraysError(f"{cause} Choose one with {option.key}: {listing(names)}.", names)
