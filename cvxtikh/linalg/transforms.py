"""The bases in which a matrix that acts alike at every pixel is diagonal; its symbol is that diagonal."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from cvxtikh.results import Array


class _OneImage(ABC):
    """A basis for a single image, in which a symbol has one eigenvalue for each frequency."""

    @abstractmethod
    def transform(self, u: Array) -> Array:
        """The coefficients of a flat image."""

    @abstractmethod
    def restore(self, coefficients: Array) -> Array:
        """The flat image with these coefficients, which are overwritten."""

    def filter(self, u: Array, symbol: Array) -> Array:
        """The product of a flat image with the matrix that has this symbol, in the precision of u."""
        coefficients = self.transform(u)
        coefficients *= symbol
        return self.restore(coefficients)

    def mapped(self, function: Callable[[Array], Array], symbol: Array) -> Array:
        """The symbol with a function applied to its eigenvalues."""
        return function(symbol)


@dataclass(frozen=True)
class Fourier(_OneImage):
    """The basis that diagonalises periodic convolutions."""

    shape: tuple[int, ...]

    def transform(self, u: Array) -> Array:
        return fft.rfftn(u.reshape(self.shape))

    def restore(self, coefficients: Array) -> Array:
        return fft.irfftn(coefficients, self.shape, overwrite_x=True).ravel()

    def symbol(self, stencil: Array) -> Array:
        """The eigenvalues for a stencil whose centre is at index 0, with negative offsets wrapped round."""
        return fft.rfftn(stencil).real


@dataclass(frozen=True)
class Cosine(_OneImage):
    """The basis that diagonalises differences, and symmetric convolutions with reflecting boundaries.

    See Ng, Chan and Tang (1999).
    """

    shape: tuple[int, ...]

    def transform(self, u: Array) -> Array:
        return fft.dctn(u.reshape(self.shape))

    def restore(self, coefficients: Array) -> Array:
        return fft.idctn(coefficients, overwrite_x=True).ravel()

    def symbol(self, stencil: Array) -> Array:
        """``sum_j stencil[j] cos(pi j k / n)`` along each axis, for offsets j of both signs."""
        for axis, n in enumerate(self.shape):
            along = np.moveaxis(stencil, axis, 0)
            folded = np.zeros((n + 1, *along.shape[1:]))
            folded[: n // 2 + 1] = along[: n // 2 + 1]
            folded[1 : (n + 1) // 2] += along[: n // 2 : -1]
            folded[1:] /= 2
            stencil = np.moveaxis(fft.dct(folded, 1, axis=0)[:n], 0, axis)
        return np.ascontiguousarray(stencil)


@dataclass(frozen=True)
class Layers:
    """A basis for several images of one shape, such as a cartoon and a texture that K adds up.

    The images are coupled only at equal frequencies. So a stencil and a symbol have two more axes in front,
    which hold a small symmetric matrix for each offset or frequency.
    """

    count: int
    basis: Fourier | Cosine

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count, *self.basis.shape)

    def filter(self, u: Array, symbol: Array) -> Array:
        coefficients = [self.basis.transform(image) for image in u.reshape(self.count, -1)]
        mixed = np.einsum("ij...,j...->i...", symbol, coefficients)
        return np.concatenate([self.basis.restore(layer) for layer in mixed])

    def symbol(self, stencil: Array) -> Array:
        return np.array([[self.basis.symbol(block) for block in row] for row in stencil])

    def mapped(self, function: Callable[[Array], Array], symbol: Array) -> Array:
        values, vectors = np.linalg.eigh(np.moveaxis(symbol, (0, 1), (-2, -1)))
        return np.einsum("...ik,...k,...jk->ij...", vectors, function(values), vectors, order="C")


Basis = Fourier | Cosine | Layers
