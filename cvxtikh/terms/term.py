"""What every term offers."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from cvxtikh.linalg.matrices import Matrix, is_diagonal, matmul, stack, take_rows
from cvxtikh.results import Array


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A convex function ``f(z)`` of ``z = Ax + b``.

    x holds the flattened u, followed by any variables that the terms own. A subclass adds the parameters of
    f as fields: arrays with one entry for each row of A, or numbers that all rows share.
    """

    A: Matrix
    b: Array

    #: The domain is ``z >= least``.
    least: ClassVar[float] = -np.inf

    @abstractmethod
    def f(self, z: Array) -> float:
        """The value at z; infinite outside the domain."""

    @abstractmethod
    def gradient(self, z: Array) -> Array:
        """The gradient of f, or one of its subgradients."""

    @abstractmethod
    def curvature(self, z: Array) -> Array:
        """The diagonal of the Hessian of f; zero at a kink."""

    @abstractmethod
    def prox(self, z: Array, step: float) -> Array:
        """The minimiser of ``step f(v) + ||v - z||^2 / 2``."""

    def at(self, x: Array) -> Array:
        """``z = Ax + b``."""
        return self.A.dot(x) + self.b

    def value(self, x: Array) -> float:
        """``f(Ax + b)``."""
        return self.f(self.at(x))

    def equilibrated(self) -> Self:
        """The same function of x with rows of length one, where f can absorb their scale."""
        return self

    def composed(self, K: Matrix) -> Self:
        """The term as a function of x, given the term as a function of ``Kx``."""
        is_identity = is_diagonal(self.A) and np.all(self.A.diagonal() == 1)
        return replace(self, A=K if is_identity else matmul(self.A, K))

    def rows(self, index: Array) -> Self:
        """The term of these rows alone, for an f that is a sum over its rows."""
        parameters = {name: values[index] for name, values in self._row_parameters().items()}
        return replace(self, A=take_rows(self.A, index), **parameters)

    @property
    def family(self) -> Hashable:
        """Terms of one family can be `joined`."""
        return type(self), *(value for value in vars(self).values() if isinstance(value, float))

    def joined(self, others: Sequence[Self]) -> Self:
        """The sum of this term and others of its family, as one term."""
        terms = [self, *others]
        parameters = {k: np.concatenate([getattr(term, k) for term in terms]) for k in self._row_parameters()}
        return replace(self, A=stack([term.A for term in terms]), **parameters)

    def _row_parameters(self) -> dict[str, Array]:
        return {name: v for name, v in vars(self).items() if name != "A" and isinstance(v, np.ndarray)}
