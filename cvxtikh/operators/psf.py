"""The origin of a point-spread function: moving it to the centre, and noticing when it is not there."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cvxtikh.checks import integer
from cvxtikh.errors import InputError
from cvxtikh.results import Array

Centre = int | Sequence[int] | Literal["fft"]

# The core of a PSF is where it reaches this share of its peak; a measured one's background lies below it.
_CORE = 0.5
# The core may lie this many pixels off the origin: a symmetric PSF of even size is half a pixel off.
_LEAST_OFFSET = 0.75


class PsfOriginWarning(UserWarning):
    """A point-spread function does not seem to have its origin at the index ``size // 2``.

    Attributes
    ----------
    centre
        Where the origin seems to be: an index for each axis, or "fft".
    cause
        The message without its remedy.
    """

    def __init__(self, cause: str, centre: tuple[int, ...] | Literal["fft"], middle: tuple[int, ...]) -> None:
        super().__init__(cause, centre, middle)
        self.cause = cause
        self.centre = centre
        self._middle = middle

    def __str__(self) -> str:
        return (
            f"{self.cause} Pass centre={self.centre!r} to convolution; or centre={self._middle}, if the PSF "
            "is meant as it stands."
        )


def centred(psf: Array, centre: Centre) -> Array:
    """The same PSF with its origin moved from `centre` to ``size // 2``, padded with zeros as needed."""
    if isinstance(centre, str):
        if centre != "fft":
            raise InputError(f"centre must be an index into psf or 'fft', not {centre!r}.")
        return np.fft.fftshift(psf)
    entries = list(centre) if np.iterable(centre) else [centre] * psf.ndim
    index = [integer(entry, "each entry of centre", at_least=0) for entry in entries]
    if len(index) != psf.ndim or np.any(np.array(index) >= psf.shape):
        raise InputError(f"centre is {centre}, which is no index into a psf of shape {psf.shape}.")
    padding = [(max(n - 1 - 2 * k, 0), max(2 * k - n, 0)) for k, n in zip(index, psf.shape, strict=True)]
    return np.pad(psf, padding)


def doubt_about_origin(psf: Array) -> PsfOriginWarning | None:
    """A warning if the PSF is in FFT order, or if both its peak and its core lie off the centre.

    No warning is given for a skewed PSF that peaks at the centre, for a ring around it, or for a causal
    response that starts there.
    """
    size = np.abs(psf) / np.abs(psf).max()
    middle = tuple(n // 2 for n in psf.shape)
    if _wraps_around(size, middle):
        cause = (
            f"The PSF peaks at its corners, as in FFT order, but its origin is taken to be {middle}, so u "
            "would come out scrambled."
        )
        return PsfOriginWarning(cause, "fft", middle)
    peaks = np.argwhere(np.isclose(size, 1)) - middle
    peak = peaks[np.abs(peaks).sum(axis=1).argmin()]
    core = size >= _CORE
    centroid = np.average(np.argwhere(core), axis=0, weights=size[core]) - middle
    if not np.any((peak != 0) & (np.abs(centroid) >= _LEAST_OFFSET)) or _is_causal(size):
        return None
    # A flat top has no one peak, so its middle stands for it.
    offset = peak if len(peaks) == 1 else np.ceil(peaks.mean(axis=0)).astype(int)
    centre = tuple((offset + middle).tolist())
    cause = (
        f"The PSF peaks at the index {centre}, but its origin is taken to be {middle}, so u would come out "
        f"shifted by {tuple((-offset).tolist())} points."
    )
    return PsfOriginWarning(cause, centre, middle)


def _wraps_around(size: Array, middle: tuple[int, ...]) -> bool:
    """Whether the core is at index 0 and goes on at the far end of an axis, with a dip between the two."""
    if size.flat[0] < _CORE or size[middle] >= _CORE * size.flat[0]:
        return False
    edges = (np.moveaxis(size, axis, 0).reshape(n, -1)[:, 0] for axis, n in enumerate(size.shape))
    return any(edge[-1] > max(edge[len(edge) // 2], _CORE * edge[1]) for edge in edges if len(edge) > 3)


def _is_causal(size: Array) -> bool:
    """Whether this is the response of a signal that starts from zero at the centre."""
    response = size.squeeze()
    return response.ndim == 1 and np.flatnonzero(response)[0] - len(response) // 2 in (0, 1)
