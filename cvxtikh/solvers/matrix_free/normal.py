"""What each ``A'A`` of a model looks like in the cosine basis, in the Fourier basis and on its diagonal.

Nothing is assumed about where A came from. A matrix that acts alike at every pixel is known from its response
to one impulse, and a random probe tells whether it does.
"""

from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.linalg.matrices import Matrix, column_squares, compact_indices
from cvxtikh.linalg.transforms import Basis, Cosine, Fourier, Layers
from cvxtikh.results import Array
from cvxtikh.tolerances import ROUNDING

#: If the response to one impulse predicts that to the probe worse than this, A differs from pixel to pixel,
#: and the responses to `_IMPULSES` impulses are averaged.
_UNEVEN = 0.3
_IMPULSES = 6
#: ``A'A`` is formed if the rows of A hold at most about so many entries, as those of differences do.
_SHORT_ROW = 8


class Normal:
    """The products with A, with its adjoint and with ``A'A``. The first columns of A belong to an image.

    With `layers`, as in `Structure`, they belong to several images, and a few free terms of u may follow.

    Attributes
    ----------
    matrix
        ``A'A`` itself if it is about as sparse as A, else None.
    response
        Its product with the probe.
    diagonal
        Its diagonal; for an operator, its mean over the pixels.
    symbols
        For each basis, the eigenvalues of a matrix that is close to the image's block of ``A'A``.
    exact
        The bases in which that matrix is all of ``A'A``.
    products
        The number of products with A or its adjoint so far; one with ``A'A`` counts as two.
    """

    def __init__(
        self, A: Matrix, shape: tuple[int, ...], probe: Array, layers: tuple[int, ...] | None = None
    ) -> None:
        self._A = A
        # A real operator's adjoint is its transpose, without the two conjugations that SciPy would add.
        self._adjoint = A.H if isinstance(A, LinearOperator) else A.T
        self._layers, self._shape = (layers[0], layers[1:]) if layers else (1, shape)
        self._pixels = prod(layers or shape)
        self.products = 0
        self.matrix: Matrix | None = None
        self.exact: list[Basis] = []
        if sparse.issparse(A) and (np.diff(A.indptr).astype(float) ** 2).sum() <= _SHORT_ROW * A.nnz:
            self.matrix = _quickest(A.T.tocsr() @ A)
        self.response = self(probe)
        if isinstance(A, LinearOperator):
            self.diagonal: Array = np.zeros(len(probe))
            image = np.where(np.arange(len(probe)) < self._pixels, probe, 0)
            square = probe @ self.response if self._pixels == prod(shape) else np.sum((A @ image) ** 2)
            self.diagonal[: self._pixels] = square / (image @ image)
            # The column of a free term, such as an offset, is far longer than that of a pixel.
            for column in range(self._pixels, prod(shape)):
                self.diagonal[column] = np.sum((A @ np.eye(1, len(probe), column)[0]) ** 2)
        else:
            self.diagonal = column_squares(A) if self.matrix is None else self.matrix.diagonal().copy()

        stencil = self._stencil(tuple(n // 2 for n in self._shape))
        plain: list[Cosine | Fourier] = [Cosine(self._shape), Fourier(self._shape)]
        bases: list[Basis] = [Layers(self._layers, basis) if self._layers > 1 else basis for basis in plain]
        self.symbols = {basis: basis.symbol(stencil) for basis in bases}
        errors = {basis: self._mismatch(basis, probe) for basis in self.symbols}
        self.exact = [basis for basis, error in errors.items() if error < ROUNDING]
        if min(errors.values()) > _UNEVEN:
            stencil = self._mean_stencil()
            self.symbols = {basis: basis.symbol(stencil) for basis in self.symbols}
        self.symbols = {basis: basis.mapped(np.abs, symbol) for basis, symbol in self.symbols.items()}

    def forward(self, x: Array) -> Array:
        self.products += 1
        return self._A @ x

    def adjoint(self, y: Array) -> Array:
        self.products += 1
        return self._adjoint @ y

    def __call__(self, x: Array) -> Array:
        if self.matrix is None and not self.exact:
            return self.adjoint(self.forward(x))
        self.products += 2
        return self._filtered(self.exact[0], x) if self.matrix is None else self.matrix @ x

    def _filtered(self, basis: Basis, x: Array) -> Array:
        image = basis.filter(x[: self._pixels], self.symbols[basis])
        return image if len(x) == len(image) else np.pad(image, (0, len(x) - len(image)))

    def _mismatch(self, basis: Basis, probe: Array) -> float:
        difference = np.linalg.norm(self._filtered(basis, probe) - self.response)
        return float(difference / (np.linalg.norm(self.response) or 1))

    def _stencil(self, place: tuple[int, ...]) -> Array:
        """The response to an impulse at this place, moved to the origin; or that of each layer to each."""
        first = np.ravel_multi_index(place, self._shape)
        impulses = (np.eye(1, self._A.shape[1], k)[0] for k in range(first, self._pixels, prod(self._shape)))
        layers = (self._layers, self._layers) if self._layers > 1 else ()
        response = np.reshape([self(impulse)[: self._pixels] for impulse in impulses], layers + self._shape)
        return np.roll(response, [-k for k in place], range(-len(place), 0))

    def _mean_stencil(self) -> Array:
        """The mean response to a few impulses, tapered against ringing, and scaled to the right trace."""
        shape = np.array(self._shape)
        places = np.random.default_rng(0).integers(shape // 4, shape - shape // 4, (_IMPULSES, len(shape)))
        stencil = np.sum([self._stencil(tuple(place)) for place in places], axis=0)
        for axis, n in enumerate(self._shape, -len(self._shape)):
            np.moveaxis(stencil, axis, -1)[...] *= np.cos(np.pi * np.arange(n) / n) ** 2
        centre = stencil.reshape(self._layers, self._layers, -1)[..., 0]
        if not centre.trace() > 0:
            np.fill_diagonal(centre, 1)
        return stencil * (self.diagonal[: self._pixels].mean() / centre.diagonal().mean())


def _quickest(matrix: Matrix) -> Matrix:
    """A square CSR array by diagonals if they are half full, which makes sums and products faster."""
    size = matrix.shape[0]
    fullest = np.diff(matrix.indptr).argmax()
    offsets = np.sort(matrix.indices[matrix.indptr[fullest] : matrix.indptr[fullest + 1]]) - fullest
    if 0 < len(offsets) <= 2 * matrix.nnz / size:
        data = np.zeros((len(offsets), size))
        for row, offset in zip(data, offsets, strict=True):
            row[max(offset, 0) : size + min(offset, 0)] = matrix.diagonal(offset)
        if np.count_nonzero(data) == matrix.nnz:
            return sparse.dia_array((data, offsets), shape=matrix.shape)
    return compact_indices(matrix)
