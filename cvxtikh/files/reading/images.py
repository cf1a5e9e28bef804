"""Grey images in PNG and TIFF, with the values that they store: nothing is rescaled."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import Key, choose_array
from cvxtikh.files.reading.limits import check_size
from cvxtikh.files.reading.table import Table, from_array

_STRETCH = {"L;2": 85, "L;4": 17}  # Pillow stretches these depths to 0..255


def read_png(stream: IO[bytes], source: str) -> Table:
    """Read a PNG of any bit depth."""
    from PIL.PngImagePlugin import PngImageFile

    contents = stream.read()
    image = PngImageFile(io.BytesIO(contents))
    check_size(image.size[::-1], source)
    if image.n_frames > 1:
        raise InputError(f"{source} is an animation. Save one frame, or all as the pages of a TIFF.")
    tile, is_palette = image.tile[0], image.mode == "P"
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
    return from_array(_grey(values, source) if values.ndim == 3 else values, source)


def read_tiff(stream: IO[bytes], source: str, key: Key) -> Table:
    """Read a TIFF; pages of one size make a volume, and `key` counts from 1 among images that differ."""
    from tifffile import TiffFile

    with _logged_errors_raised(), TiffFile(stream, name="image.tif") as file:
        series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
        name = None
        if key is not None or len({part.shape for part in series}) != 1:
            name = choose_array(
                {str(number): part.shape for number, part in enumerate(series, 1)}, key, source
            )
            series, source = [series[int(name) - 1]], f"{source}, image {name}"
        shape = [length for length, axis in zip(series[0].shape, series[0].axes, strict=True) if axis != "S"]
        check_size(shape if len(series) == 1 else [len(series), *shape], source)
        parts = [_read_series(part, stream, source) for part in series]
    return from_array(parts[0] if len(parts) == 1 else np.stack(parts), source, name)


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


def _read_series(series: Any, stream: IO[bytes], source: str) -> np.ndarray:
    from tifffile import PHOTOMETRIC, TIFF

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
        return _grey((palette >> 8 if palette.max() > 255 else palette)[values.astype(np.intp)], source)
    return _grey(values, source) if "S" in series.axes else values


def _decode_with_pillow(series: Any, stream: IO[bytes], source: str) -> np.ndarray:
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
        frames.append(np.asarray(image))
    values = np.stack(frames)
    # Pillow narrows some depths, and mistakes the sign of others and the byte order of wide samples.
    is_wide_and_swapped = series.dtype.itemsize > 2 and page.parent.byteorder == ">"
    if values.dtype.newbyteorder("=") != series.dtype or is_wide_and_swapped:
        raise unsupported
    if page.photometric == 0 and page.bitspersample <= 8:  # Pillow inverts what is stored as white-is-zero
        values = ~values
    shape = [length for length, axis in zip(series.shape, series.axes, strict=True) if axis != "S"]
    return values.reshape([*shape, -1] if "S" in series.axes else shape)


def _grey(channels: np.ndarray, source: str) -> np.ndarray:
    """Return the one channel of a grey image that was saved with several; alpha is ignored."""
    first = channels[..., 0]
    if channels.shape[-1] > 2 and not all(
        np.array_equal(first, channels[..., i], equal_nan=True) for i in (1, 2)
    ):
        raise InputError(
            f"{source} is a colour image, and no one mixture of its channels is right for every measurement. "
            "Save the channel that you need, or a grey version."
        )
    return first
