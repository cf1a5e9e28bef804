"""What all operators share: the shapes of u and of the data, and sums and products with other operators."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.errors import InputError
from cvxtikh.operators.suspects import Suspect
from cvxtikh.parts import Part, Shape, squeezed, whole


class Operator(LinearOperator):
    """A SciPy operator that composes with those of SciPy and PyLops, and with sparse matrices.

    ``K @ u`` takes u flat, or in its `image_shape`, and then gives the data their `data_shape`. A subclass
    gives `_matmat` and `_rmatmat`.

    Attributes
    ----------
    image_shape, data_shape
        The shapes of u and of K u before they are flattened; None where any shape of the right size will do.
    parts
        The parts of u with their grids, by name; None if the operator knows nothing of them.
    suspects
        The settings to doubt first if the operator does not fit the data.
    """

    image_shape: Shape | None = None
    data_shape: Shape | None = None
    parts: Mapping[str, Part] | None = None
    suspects: tuple[Suspect, ...] = ()

    @property
    def dims(self) -> Shape:
        """The shape of u, by the name that PyLops asks for when it stacks operators."""
        return self.image_shape or self.shape[1:]

    @property
    def dimsd(self) -> Shape:
        """The shape of the data, likewise."""
        return self.data_shape or self.shape[:1]

    @property
    def blurs(self) -> tuple[Any, ...]:
        """The convolutions that this operator is made of."""
        return ()

    def with_boundary(self, boundary: Any) -> "Operator":
        """The same operator, with another boundary for each of its `blurs`."""
        return self

    def dot(self, x: Any) -> Any:
        if np.isscalar(x):
            return self._scaled(x)
        if hasattr(x, "is_dcp"):
            # A CVXPY expression. The import waits until here, since operators alone do not need CVXPY.
            from cvxtikh.operators.product import for_expressions, product

            return product(for_expressions(self, "The operator"), x)
        if self._composes_with(x):
            return compose(self, x)
        if np.shape(x)[:1] == self.shape[1:]:
            return super().dot(x)
        if np.shape(x) != self.dims:
            raise InputError(f"This operator acts on arrays of shape {self.dims}, not {np.shape(x)}.")
        return self.matvec(np.ravel(x)).reshape(self.dimsd)

    def __rmul__(self, x: Any) -> Any:
        if np.isscalar(x):
            return self._scaled(x)
        return compose(x, self) if self._composes_with(x) else super().__rmul__(x)

    def __add__(self, x: Any) -> Any:
        if not (_is_operator(x) or np.ndim(x) == 2):
            return NotImplemented
        if tuple(x.shape) != self.shape:
            raise InputError(f"Operators of shapes {self.shape} and {x.shape} cannot be added.")
        _refuse_scrambling(self.dims, getattr(x, "dims", ()))
        _refuse_scrambling(self.dimsd, getattr(x, "dimsd", ()))
        image_shape = self.image_shape or getattr(x, "image_shape", None)
        data_shape = self.data_shape or getattr(x, "data_shape", None)
        terms = (self, aslinearoperator(x))
        return Composite(LinearOperator.__add__, terms, image_shape, data_shape, self.parts)

    __radd__ = __add__

    def __rsub__(self, x: Any) -> Any:
        return (-self).__add__(x)

    def __neg__(self) -> "Operator":
        return self._scaled(-1)

    def __truediv__(self, x: Any) -> Any:
        return self._scaled(1 / x) if isinstance(x, complex | float | int | np.number) else NotImplemented

    def _composes_with(self, x: Any) -> bool:
        """Whether a product with x is an operator again, and not an array."""
        return _is_operator(x) or sparse.issparse(x)

    def _scaled(self, factor: Any) -> "Operator":
        return Composite(LinearOperator.dot, (self, factor), self.image_shape, self.data_shape, self.parts)

    def _adjoint(self) -> "Operator":
        return Composite(LinearOperator._adjoint, (self,), self.data_shape, self.image_shape)

    def _transpose(self) -> "Operator":
        return Composite(LinearOperator._transpose, (self,), self.data_shape, self.image_shape)

    # PyLops calls these two directly, and adds their results: a vector must stay a vector.
    def _matvec(self, u: NDArray) -> NDArray:
        return self._matmat(u.reshape(-1, 1)).reshape(-1, *u.shape[1:])

    def _rmatvec(self, g: NDArray) -> NDArray:
        return self._rmatmat(g.reshape(-1, 1)).reshape(-1, *g.shape[1:])


class Composite(Operator):
    """The operator ``combine(*args)`` as SciPy forms it, kept an `Operator` so that it composes further."""

    def __init__(
        self,
        combine: Callable[..., LinearOperator],
        args: tuple[Any, ...],
        image_shape: Shape | None,
        data_shape: Shape | None,
        parts: Mapping[str, Part] | None = None,
    ) -> None:
        self._combine = combine
        self._whole = combine(*args)
        super().__init__(self._whole.dtype, self._whole.shape)
        self.args = args
        self.image_shape = image_shape
        self.data_shape = data_shape
        self.parts = parts
        self.suspects = suspects_of(*args)

    @property
    def blurs(self) -> tuple[Any, ...]:
        return tuple(blur for arg in self.args if isinstance(arg, Operator) for blur in arg.blurs)

    def with_boundary(self, boundary: Any) -> "Composite":
        args = (arg.with_boundary(boundary) if isinstance(arg, Operator) else arg for arg in self.args)
        return Composite(self._combine, tuple(args), self.image_shape, self.data_shape, self.parts)

    def _matvec(self, u: NDArray) -> NDArray:
        return self._whole.matvec(u)

    def _rmatvec(self, g: NDArray) -> NDArray:
        return self._whole.rmatvec(g)

    def _matmat(self, u: NDArray) -> NDArray:
        return self._whole.matmat(u)

    def _rmatmat(self, g: NDArray) -> NDArray:
        return self._whole.rmatmat(g)


def shapes_of(K: Any) -> tuple[Shape | None, Shape | None]:
    """The shapes of u and of g that K was built for, by our names or those of PyLops; None if flat."""

    def first(*names: str) -> Shape | None:
        given = (shape for name in names if np.iterable(shape := getattr(K, name, None)))
        # xarray has dims too, but those are the names of the axes.
        known = (tuple(map(int, shape)) for shape in given if not any(isinstance(n, str) for n in shape))
        return next((shape for shape in known if len(squeezed(shape)) > 1), None)

    return first("image_shape", "dims"), first("data_shape", "dimsd")


def parts_of(K: Any) -> Mapping[str, Part]:
    """The parts of u that a matrix or an operator knows of; by default a single one, with no grid."""
    return (K.parts if isinstance(K, Operator) else None) or whole(shapes_of(K)[0] or (K.shape[1],))


def suspects_of(*operators: Any) -> tuple[Suspect, ...]:
    """The suspects of operators that are combined, by name alone: the data are no longer those of one."""
    names = (suspect.name for K in operators if isinstance(K, Operator) for suspect in K.suspects)
    return tuple(map(Suspect, dict.fromkeys(names)))


def _is_operator(x: Any) -> bool:
    return hasattr(x, "matvec") and hasattr(x, "shape")


def compose(left: Any, right: Any) -> Composite:
    """The product of two operators or sparse matrices, from any library."""
    if left.shape[1] != right.shape[0]:
        raise InputError(
            f"An operator of shape {left.shape} cannot follow one of shape {right.shape}: it takes "
            f"{left.shape[1]} values and would be given {right.shape[0]}. Check the order of the factors."
        )
    _refuse_scrambling(getattr(left, "dims", ()), getattr(right, "dimsd", ()))
    factors = (aslinearoperator(left), aslinearoperator(right))
    shapes = (getattr(right, "image_shape", None), getattr(left, "data_shape", None))
    parts = right.parts if isinstance(right, Operator) else None
    return Composite(LinearOperator.dot, factors, *shapes, parts)


def _refuse_scrambling(first: Shape, second: Shape) -> None:
    """Raise if two operators meet on arrays that have the same axes, but in another order."""
    one, other = squeezed(first), squeezed(second)
    if one != other and sorted(one) == sorted(other):
        raise InputError(
            f"One operator was built for arrays of shape {first} and the other for {second}, so the entries "
            "would be scrambled. Build both for the same shape."
        )
