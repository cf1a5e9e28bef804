"""Convolution with a point-spread function, by real Fourier transforms."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from cvxtikh.checks import finite_array, one_of, sizes
from cvxtikh.errors import InputError
from cvxtikh.operators.base import Operator
from cvxtikh.operators.psf import Centre, PsfOriginWarning, centred, doubt_about_origin
from cvxtikh.operators.suspects import Suspect

Boundary = Literal["zero", "periodic", "reflect"]


class _Ring(NamedTuple):
    """One axis, padded so that a circular convolution along it gives the convolution with its boundary.

    The image takes the first `size` places. The places `margin` repeat the pixels `source`; the rest are 0.
    """

    size: int
    length: int
    margin: NDArray[np.intp]
    source: NDArray[np.intp]

    def padded(self, stack: NDArray, axis: int) -> NDArray:
        if self.length == self.size:
            return stack
        ring = np.zeros((*stack.shape[:axis], self.length, *stack.shape[axis + 1 :]), stack.dtype)
        self.cropped(ring, axis)[...] = stack
        return ring

    def cropped(self, stack: NDArray, axis: int) -> NDArray:
        """The adjoint of `padded`."""
        return stack[(slice(None),) * axis + (slice(self.size),)]

    def continued(self, stack: NDArray, axis: int) -> NDArray:
        """Padded, and with the margin that the boundary asks for."""
        ring = self.padded(stack, axis)
        if len(self.margin):
            along = np.moveaxis(ring, axis, 0)
            along[self.margin] = along[self.source]
        return ring

    def folded(self, stack: NDArray, axis: int) -> NDArray:
        """The adjoint of `continued`; it overwrites the stack."""
        along = np.moveaxis(stack, axis, 0)
        np.add.at(along, self.source, along[self.margin])
        return self.cropped(stack, axis)


#: Pads one axis of a stack of images to the length of its ring, or crops it back.
_Move = Callable[[_Ring, NDArray, int], NDArray]


def _ring(size: int, psf_size: int, boundary: Boundary) -> _Ring:
    none = np.empty(0, dtype=np.intp)
    before = (psf_size - 1) // 2
    after = psf_size // 2
    if psf_size == 1 or (boundary == "periodic" and fft.next_fast_len(size) == size):
        return _Ring(size, size, none, none)
    if boundary == "zero":
        # On a ring, the zeros after the image also lie before it.
        return _Ring(size, fft.next_fast_len(size + after, real=True), none, none)
    length = fft.next_fast_len(size + before + after, real=True)
    outside = np.r_[-before:0, size : size + after]
    if boundary == "periodic":
        return _Ring(size, length, outside % length, outside % size)
    folded = outside % (2 * size)
    return _Ring(size, length, outside % length, np.minimum(folded, 2 * size - 1 - folded))


class Convolution(Operator):
    """The operator that `convolution` returns.

    Attributes
    ----------
    psf
        The point-spread function, read-only. Its centre is at index ``size // 2`` on each axis.
    image_shape, data_shape
        The shape of u, and of K u.
    boundary
        "zero", "periodic" or "reflect".
    doubt
        The warning that the PSF's origin seems to lie elsewhere, or None.
    """

    image_shape: tuple[int, ...]
    doubt: PsfOriginWarning | None = None
    suspects = (Suspect("the blur's width"), Suspect("its centre"))

    def __init__(self, psf: ArrayLike, shape: int | Sequence[int], *, boundary: Boundary = "zero") -> None:
        one_of(boundary, "boundary", get_args(Boundary))
        self.psf = finite_array(psf, "psf")
        self.psf.flags.writeable = False
        self.image_shape = sizes(shape)
        self.data_shape = self.image_shape
        self.boundary = boundary
        if self.psf.ndim != len(self.image_shape):
            raise InputError(
                f"psf has shape {self.psf.shape} and u has shape {self.image_shape}; give both the same "
                "number of axes, with a psf of length 1 along any axis that is not blurred."
            )
        if not self.psf.any():
            raise InputError("psf is zero everywhere, so K u would be zero; check how it was made.")
        super().__init__(float, (math.prod(self.image_shape),) * 2)

        self._rings = [_ring(n, k, boundary) for n, k in zip(self.image_shape, self.psf.shape, strict=True)]
        lengths = tuple(ring.length for ring in self._rings)
        places = [(np.arange(k) - k // 2) % n for k, n in zip(self.psf.shape, lengths, strict=True)]
        wrapped = np.zeros(lengths)
        np.add.at(wrapped, np.ix_(*places), self.psf)
        self._spectrum = fft.rfftn(wrapped)

    @property
    def blurs(self) -> tuple["Convolution"]:
        return (self,)

    def with_boundary(self, boundary: Boundary) -> "Convolution":
        """The same blur with another boundary."""
        blur = Convolution(self.psf, self.image_shape, boundary=boundary)
        blur.doubt = self.doubt
        return blur

    def _matmat(self, u: NDArray) -> NDArray:
        return self._filter(u, self._spectrum, _Ring.continued, _Ring.cropped)

    def _rmatmat(self, g: NDArray) -> NDArray:
        return self._filter(g, self._spectrum.conj(), _Ring.padded, _Ring.folded)

    def _filter(self, columns: NDArray, spectrum: NDArray, onto: _Move, off: _Move) -> NDArray:
        """Convolve each column. An axis is padded only for its own transform, which saves up to half."""
        if np.iscomplexobj(columns):
            real, imag = (self._filter(half, spectrum, onto, off) for half in (columns.real, columns.imag))
            return real + 1j * imag
        stack = np.asarray(columns, float).T.reshape(-1, *self.image_shape)
        *others, (last, last_ring) = enumerate(self._rings, start=1)
        stack = fft.rfft(onto(last_ring, stack, last))
        for axis, ring in reversed(others):
            stack = fft.fft(onto(ring, stack, axis), axis=axis, overwrite_x=True)
        stack *= spectrum
        for axis, ring in others:
            stack = off(ring, fft.ifft(stack, axis=axis, overwrite_x=True), axis)
        stack = off(last_ring, fft.irfft(stack, last_ring.length), last)
        return stack.reshape(len(stack), self.shape[0]).T


def convolution(
    psf: ArrayLike, shape: int | Sequence[int], *, boundary: Boundary = "zero", centre: Centre | None = None
) -> Convolution:
    """Blur a signal, image or volume: ``(K u)[i] = sum_j psf[j] u[i + c - j]``, with ``c = psf.shape // 2``.

    This is `scipy.ndimage.convolve` in the mode "constant", "wrap" or "reflect", with an exact adjoint.

    Parameters
    ----------
    psf
        The point-spread function: real, with as many axes as u, of odd or even size. It is not normalised.
    shape
        The shape of u, and of K u.
    boundary
        How u = ``a b c`` continues beyond its edges: "zero" (``0 0 | a b c | 0 0``), "periodic"
        (``b c | a b c | a b``) or "reflect" (``b a | a b c | c b``).
    centre
        The index c of the origin in `psf`: 0 for a causal response that starts at its first entry, or "fft"
        for a PSF whose origin is its first entry and which wraps around.

    Warns
    -----
    UserWarning
        If `centre` is left out, and the PSF is in FFT order or peaks away from ``psf.shape // 2``.
    """
    if centre is not None:
        return Convolution(centred(finite_array(psf, "psf"), centre), shape, boundary=boundary)
    blur = Convolution(psf, shape, boundary=boundary)
    blur.doubt = doubt_about_origin(blur.psf)
    if blur.doubt:
        warnings.warn(blur.doubt, stacklevel=2)
    return blur
