"""The size limit, in values and in the bytes that they fill as doubles."""

import io
import math
from collections.abc import Iterable

from cvxtikh.errors import InputError

MAX_VALUES = 100_000_000
"""The most values that one array may hold: a dense matrix of 10,000 x 10,000."""


def check_size(shape: Iterable[int], what: str) -> None:
    """Refuse an array of more than `MAX_VALUES` values, before it is made.

    Parameters
    ----------
    shape
        The array's shape.
    what
        Its name in the message, such as ``"the grid"``.
    """
    lengths = [int(length) for length in shape]
    if math.prod(lengths) > MAX_VALUES:
        raise InputError(
            f"{what} has {' x '.join(f'{length:,}' for length in lengths)} values, more than the limit of "
            f"{MAX_VALUES:,}. Use fewer points, or a sparse matrix if most entries are zero."
        )


def check_bytes(count: int, what: str) -> None:
    """Refuse contents that are larger than the largest array."""
    if count > 8 * MAX_VALUES:
        raise InputError(
            f"{what} holds more than the limit of {8 * MAX_VALUES / 1e6:g} MB once unpacked. "
            "Save the part that you need in a file of its own, best as .npy."
        )


def read_bounded(stream: io.BufferedIOBase, what: str) -> io.BytesIO:
    """Read a stream whose length is unknown, and stop as soon as it passes the limit."""
    contents = io.BytesIO()
    while chunk := stream.read(1 << 20):
        contents.write(chunk)
        check_bytes(contents.tell(), what)
    contents.seek(0)
    return contents
