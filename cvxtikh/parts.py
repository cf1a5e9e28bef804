"""The named parts of u: which of its entries each one takes, and on which grid it lives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Part:
    """One named part of u, such as a distribution or the baseline beside it.

    Attributes
    ----------
    entries
        Its place in the flattened u.
    shape
        Its shape, as ``fit.parts`` returns it.
    grid
        Its points: a vector, or a tuple with a vector for each axis. None if they are not known.
    density
        Whether its values are a density along the grid, and not an amount at each point.
    quadrature
        The weights by which a density is integrated, if they are not the widths of the grid's cells.
    """

    entries: slice
    shape: Shape
    grid: Any = field(default=None, repr=False)
    density: bool = False
    quadrature: NDArray[Any] | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        """The number of its entries."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[NDArray[Any], ...]:
        """The grid as one vector for each axis; empty if there is no grid."""
        if self.grid is None:
            return ()
        return self.grid if isinstance(self.grid, tuple) else (self.grid,)

    @property
    def cells(self) -> NDArray[Any]:
        """The factors that turn its values into amounts: the size of each cell for a density, and else 1."""
        if self.quadrature is not None:
            return self.quadrature.reshape(self.shape)
        if not self.density or self.grid is None or self.size == 1:
            return np.ones(self.shape)
        widths = [np.abs(np.gradient(points)) for points in self.axes]
        return reduce(np.multiply.outer, widths).reshape(self.shape)

    def of(self, u: NDArray[Any]) -> NDArray[Any]:
        """Its values, from an array whose last axis runs over the flattened u."""
        return u[..., self.entries].reshape(*u.shape[:-1], *self.shape)


def whole(shape: Shape, grid: Any = None, density: bool = False, quadrature: Any = None) -> dict[str, Part]:
    """The parts of an undivided u: a single one, called "u"."""
    return {"u": Part(slice(0, math.prod(shape)), shape, grid, density, quadrature)}


def end_to_end(parts: Mapping[str, Part]) -> dict[str, Part]:
    """The same parts, with their entries renumbered so that each follows the one before."""
    placed = {}
    start = 0
    for name, part in parts.items():
        placed[name] = replace(part, entries=slice(start, start + part.size))
        start += part.size
    return placed


def squeezed(shape: Shape) -> Shape:
    """The shape without its axes of length one; that of a single number is (1,)."""
    return tuple(length for length in shape if length != 1) or (1,)
