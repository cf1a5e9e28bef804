"""The user's map from u to the data, at given values of its parameters, with every call checked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import MOST_ENTRIES, Matrix, scale_columns
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.results import Array
from cvxtikh.tolerances import TINY

Parameters = Mapping[str, float]

#: The relative step of a central difference, at which its truncation and rounding errors are about equal.
DIFFERENCE_STEP = 1e-5
#: A Jacobian that is given must agree with differences to this share. A wrong one is far further off.
_AGREEMENT = 1e-3
#: An entry this far below the largest of log u has no slope. Products of such numbers would underflow, which
#: makes a processor many times slower.
_DEEPEST = 200


@dataclass(frozen=True)
class Link:
    """``u = exp(v)`` in the entries of a mask, and ``u = v`` in the others. v is what the penalties see."""

    mask: Array | None

    def u(self, v: Array) -> Array:
        if self.mask is None:
            return v
        with np.errstate(over="ignore"):
            return np.exp(v, where=self.mask, out=v.copy())

    def v(self, u: Array) -> Array:
        if self.mask is None:
            return u
        if (least := u[self.mask].min()) < 0:
            raise InputError(f"Under link='log' u cannot be negative, but it goes down to {least:.3g}.")
        return np.log(np.maximum(u, TINY), where=self.mask, out=u.copy())

    def slopes(self, v: Array) -> Array:
        """``du / dv``."""
        if self.mask is None:
            return np.ones(len(v))
        return np.where(self.mask, self.u(v) * (v > v[self.mask].max() - _DEEPEST), 1)

    def chained(self, jacobian: Matrix, v: Array) -> Matrix:
        """A Jacobian in u as one in v."""
        return jacobian if self.mask is None else scale_columns(jacobian, self.slopes(v))


class Map(ABC):
    """The flat data as a function of the flat u."""

    is_linear = False

    @abstractmethod
    def __call__(self, u: Array) -> Array:
        """The data without noise. They may not be finite, where a step has left the map's domain."""

    @abstractmethod
    def jacobian(self, v: Array, link: Link) -> Matrix:
        """Their derivatives in v."""


class LinearMap(Map):
    """``u -> Ku``."""

    is_linear = True

    def __init__(self, K: Matrix) -> None:
        self._K = K

    def __call__(self, u: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._K @ u

    def jacobian(self, v: Array, link: Link) -> Matrix:
        return link.chained(self._K, v)


@dataclass(frozen=True)
class FunctionMap(Map):
    """``u -> F(u, **parameters)``. `unflattened` gives u the form that F takes; `rows` is the size of g."""

    F: Callable[..., Any]
    derivative: Callable[..., Any] | None
    unflattened: Callable[[Array], Any]
    rows: int
    parameters: Parameters

    def __call__(self, u: Array) -> Array:
        if not np.isfinite(u).all():
            return np.full(self.rows, np.inf)
        with np.errstate(all="ignore"):
            return self._called("F", self.F, u, self._checked_values)

    def finite(self, u: Array) -> Array:
        """The same, at a u where the data must be finite."""
        if not np.isfinite(values := self(u)).all():
            raise InputError(
                f"F returned NaN or infinity at {described(self.parameters, u)}. Start elsewhere, or add "
                "constraints that keep u where F is defined."
            )
        return values

    def jacobian(self, v: Array, link: Link) -> Matrix:
        if self.derivative is not None:
            checked = partial(matrix_of_shape, shape=(self.rows, len(v)))
            return link.chained(self._called("jacobian", self.derivative, link.u(v), checked), v)
        if self.rows * len(v) > MOST_ENTRIES:
            raise InputError(
                f"The derivatives of {self.rows} data in {len(v)} unknowns are too many to take by "
                "differences. Give jacobian=, which may return a sparse matrix or an operator."
            )
        steps = _steps(v, link)
        return np.column_stack(
            [self._slope(v, np.eye(1, len(v), k)[0], h, link) for k, h in enumerate(steps)]
        )

    def check_jacobian(self, v: Array, link: Link) -> None:
        """Raise if a Jacobian that was given contradicts differences in a random direction."""
        direction = _steps(v, link) / DIFFERENCE_STEP * np.random.default_rng(0).uniform(0.5, 1, len(v))
        slope = self._slope(v, direction, DIFFERENCE_STEP, link)
        error = np.linalg.norm(self.jacobian(v, link) @ direction - slope)
        if error > _AGREEMENT * max(np.linalg.norm(slope), DIFFERENCE_STEP * np.linalg.norm(self(link.u(v)))):
            raise InputError(
                f"jacobian is not the derivative of F at {described(self.parameters, link.u(v))}: it gives a "
                f"slope that is off by {error:.3g} in {np.linalg.norm(slope):.3g}. Correct or omit it."
            )

    def _slope(self, v: Array, direction: Array, step: float, link: Link) -> Array:
        """By a central difference; by a one-sided one at the edge of the domain."""
        above, below = (self(link.u(v + sign * step * direction)) for sign in (1, -1))
        if np.isfinite(above).all() and np.isfinite(below).all():
            return (above - below) / (2 * step)
        step = step if np.isfinite(above).all() else -step
        return (self.finite(link.u(v + step * direction)) - self.finite(link.u(v))) / step

    def _checked_values(self, returned: Any) -> Array:
        values = 1.0 * np.asarray(returned)
        if values.size != self.rows:
            raise InputError(f"It returned shape {values.shape}, but g has {self.rows} values.")
        return values.ravel()

    def _called(self, label: str, function: Callable[..., Any], u: Array, check: Callable[[Any], Any]) -> Any:
        return called(label, partial(function, self.unflattened(u.copy())), self.parameters, check, u)


def called(
    label: str,
    function: Callable[..., Any],
    parameters: Parameters,
    check: Callable[[Any], Any],
    u: Array | None = None,
) -> Any:
    """What a function of the user's returns, checked. Any error names the values that it was called with."""
    try:
        return check(function(**parameters))
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"It raised {type(error).__name__}: {error}."
        remedy = "Narrow the ranges of the parameters" if u is None else "Constrain u"
        raise InputError(
            f"{label} failed at {described(parameters, u)}. {cause} {remedy}, or mend the function."
        ) from error


def matrix_of_shape(K: Any, shape: tuple[int, ...]) -> Matrix:
    matrix = checked_matrix(K, "The result")
    if matrix.shape != shape:
        raise InputError(f"The result has shape {matrix.shape}, where {shape} is needed.")
    return matrix


def described(parameters: Parameters, u: Array | None = None) -> str:
    """The arguments of a call, as a message gives them."""
    values = [f"{name}={value:.6g}" for name, value in parameters.items()]
    if u is not None:
        values.insert(0, f"u={np.array2string(u, precision=4, threshold=6)} ({u.min():.4g} to {u.max():.4g})")
    return ", ".join(values)


def _steps(v: Array, link: Link) -> Array:
    """For differences: in proportion to each entry, but no shorter than for a typical one or a logarithm."""
    sizes = np.maximum(np.abs(v), np.median(np.abs(v)) or np.abs(v).max() or 1)
    return DIFFERENCE_STEP * (sizes if link.mask is None else np.where(link.mask, 1, sizes))
