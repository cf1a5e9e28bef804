"""The grid on which u is differentiated: which axes count, and how far apart the points are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.results import Array

Axes = int | Sequence[int] | None
Spacing = ArrayLike | Sequence[ArrayLike]


@dataclass(frozen=True)
class Geometry:
    """A penalty's `spacing` and `axes`, checked as far as that can be done without the shape of u."""

    spacing: Array | tuple[Array, ...]
    axes: tuple[int, ...] | None

    @classmethod
    def of(cls, spacing: Spacing, axes: Axes) -> "Geometry":
        is_nested = isinstance(spacing, list | tuple) and any(np.size(entry) > 1 for entry in spacing)
        steps = tuple(map(_checked_steps, spacing)) if is_nested else _checked_steps(spacing)  # type: ignore[arg-type]
        if axes is None:
            return cls(steps, None)
        listed = np.atleast_1d(axes)
        if listed.dtype.kind not in "iu" or listed.ndim > 1:
            raise InputError(f"axes must be one or more whole numbers, such as (0, 1), not {axes!r}.")
        return cls(steps, tuple(listed.tolist()))

    def grid(self, shape: tuple[int, ...], order: int) -> "Grid":
        """The grid of those axes that are long enough for differences of an order."""
        named = self._named(shape)
        axes = [axis for axis in named if shape[axis] > order]
        if not axes:
            along = "" if self.axes is None else f" along one of the axes {self.axes}"
            raise InputError(
                f"Differences of order {order} need more than {order} points{along}; u has shape {shape}."
            )
        steps = self._steps(shape, named)
        for axis in axes:
            if steps[axis].ndim and steps[axis].size != shape[axis] - 1:
                raise InputError(
                    f"spacing has {steps[axis].size} values, but u of shape {shape} has {shape[axis] - 1} "
                    f"steps along axis {axis}. For points at x, pass np.diff(x)."
                )
        return Grid(shape, {axis: steps[axis] for axis in axes})

    def _named(self, shape: tuple[int, ...]) -> list[int]:
        if self.axes is None:
            return list(range(len(shape)))
        named = [axis % len(shape) for axis in self.axes if -len(shape) <= axis < len(shape)]
        if len(set(named)) < len(self.axes):
            raise InputError(
                f"axes is {self.axes}, but u has shape {shape}. Name each axis once, from 0, and give Model "
                "the shape of u."
            )
        return named

    def _steps(self, shape: tuple[int, ...], named: list[int]) -> dict[int, Array]:
        spacing = self.spacing
        long = [axis for axis in named if shape[axis] > 1]
        if isinstance(spacing, np.ndarray) and spacing.ndim == 0:
            return dict.fromkeys(named, spacing)
        if isinstance(spacing, np.ndarray) and len(long) == 1 and len(spacing) == shape[long[0]] - 1:
            return {long[0]: spacing}
        for axes in (named, range(len(shape)), long):
            if len(spacing) == len(axes):
                return dict(zip(axes, spacing, strict=True))
        raise InputError(
            f"spacing has {len(spacing)} entries, which does not fit u of shape {shape}. Give one entry for "
            "each axis; for a signal at the points x, give np.diff(x)."
        )


@dataclass(frozen=True)
class Grid:
    """Finite differences, and the weights that turn their sums into integrals.

    A difference of order k lives at the mean of its k + 1 points. On an even axis every factor below is one
    number, so that the solvers still see a convolution.

    Attributes
    ----------
    steps
        For each axis that is differentiated, the step or the steps between its points.
    """

    shape: tuple[int, ...]
    steps: dict[int, Array]

    @property
    def axes(self) -> list[int]:
        return list(self.steps)

    def derivative(self, field: cp.Expression, axis: int, order: int = 1) -> cp.Expression:
        """Divided differences of u, or of a field that is itself a difference of it."""
        if self.steps[axis].ndim == 0:
            return scaled(cp.diff(field, order, axis), self.steps[axis] ** -order)
        for _ in range(order):
            field = cp.diff(field, 1, axis)
            field = scaled(field, 1 / self._widths(axis, self.shape[axis] - field.shape[axis]))
        return field

    def squared_derivative(self, u: cp.Expression, axis: int, order: int) -> cp.Expression:
        """The integral of the squared derivative along one axis."""
        # On an even grid all factors go into one divisor, since each product costs CVXPY time.
        if not any(steps.ndim for steps in self.steps.values()):
            divisor = self.steps[axis] ** (2 * order) / self.volumes(self.shape)
            return cp.quad_over_lin(cp.diff(u, order, axis), float(divisor))
        derivative = self.derivative(u, axis, order)
        return cp.sum_squares(scaled(derivative, np.sqrt(self.volumes(derivative.shape))))

    def volumes(self, shape: tuple[int, ...]) -> Any:
        """The size of the cell about each entry of a field of this shape."""
        return math.prod(self._widths(axis, self.shape[axis] - shape[axis]) for axis in self.steps)

    def forward_volumes(self) -> Any:
        """The size of the cell that follows each point, which its forward differences span."""
        return math.prod(
            self._along(axis, np.append(steps, steps[-1])) if steps.ndim else steps
            for axis, steps in self.steps.items()
        )

    def _widths(self, axis: int, order: int) -> Array:
        """The width of the cell about each difference of this order; for order 0, about each point."""
        steps = self.steps[axis]
        if steps.ndim == 0:
            return steps
        if order == 0:
            return self._along(axis, np.convolve(np.pad(steps, 1, "edge"), [0.5, 0.5], "valid"))
        return self._along(axis, np.convolve(steps, np.ones(order) / order, "valid"))

    def _along(self, axis: int, values: Array) -> Array:
        return values.reshape([-1 if other == axis else 1 for other in range(len(self.shape))])


def scaled(field: cp.Expression, factor: Any) -> cp.Expression:
    """The field times a number, or times an array that broadcasts to it."""
    if np.ndim(factor):
        return cp.multiply(np.broadcast_to(factor, field.shape).copy(), field)
    return field if factor == 1 else float(factor) * field


def _checked_steps(spacing: Any) -> Array:
    steps = finite_array(spacing, "spacing").squeeze()
    if steps.ndim > 1:
        raise InputError(f"spacing has shape {steps.shape}; give a number or a vector for each axis.")
    if steps.min() <= 0:
        raise InputError(
            f"spacing must be positive, but holds {steps.min():g}; for points at x, pass abs(np.diff(x))."
        )
    return steps
