"""A whole model as a sum of terms: the form that the fast solvers work on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cvxtikh.results import Array
from cvxtikh.terms.nonsmooth import Balls, Intervals
from cvxtikh.terms.quadratic import Linear, Squares
from cvxtikh.terms.smooth import Smooth
from cvxtikh.terms.term import Term

_Form = TypeVar("_Form", bound=Term)


@dataclass(frozen=True, eq=False)
class Structure:
    """``minimise sum_k weight_k functions_k(x)`` within the bounds and the constraints.

    The properties hand out the terms by form, each as ``(owner, term)`` with the index of its function.

    Attributes
    ----------
    functions
        The terms of phi, then those of each psi_i. Their weights are ``(1, *eta)``.
    constraints
        The linear constraints that are not bounds.
    lower, upper
        The bounds on x; infinite where there is none.
    shape
        The shape of u.
    unit
        A rough size of the entries of u, which makes starts and tolerances independent of units.
    layers
        If the flat u starts with images of one shape, as its parts say: their number, and that shape.
    """

    functions: list[list[Term]]
    constraints: list[Intervals]
    lower: Array
    upper: Array
    shape: tuple[int, ...]
    unit: float
    layers: tuple[int, ...] | None = None

    @property
    def size(self) -> int:
        """The length of x."""
        return len(self.lower)

    @cached_property
    def slopes(self) -> Array:
        """The gradient of the linear terms, one row for each function."""
        slopes = np.zeros((len(self.functions), self.size))
        for owner, term in self._of(Linear):
            slopes[owner] += term.slope
        return slopes

    @property
    def squares(self) -> list[tuple[int, Squares]]:
        return self._of(Squares)

    @property
    def intervals(self) -> list[tuple[int, Intervals]]:
        return self._of(Intervals)

    @property
    def balls(self) -> list[tuple[int, Balls]]:
        return self._of(Balls)

    @property
    def smooth(self) -> list[tuple[int, Smooth]]:
        return self._of(Smooth)  # type: ignore[type-abstract]

    @property
    def proximal(self) -> list[tuple[int, Term]]:
        """All that are neither linear nor squares, in the order of the functions."""
        return sorted([*self.intervals, *self.balls, *self.smooth], key=lambda entry: entry[0])

    @property
    def has_matrices(self) -> bool:
        """Whether every term has a matrix, and none an operator."""
        return not any(
            isinstance(term.A, LinearOperator) for term in chain(*self.functions, self.constraints)
        )

    def values(self, x: Array) -> Array:
        """``(phi, *psi)`` at x."""
        return np.array([sum([term.value(x) for term in function], 0.0) for function in self.functions])

    def _of(self, form: type[_Form]) -> list[tuple[int, _Form]]:
        return [(k, t) for k, terms in enumerate(self.functions) for t in terms if isinstance(t, form)]
