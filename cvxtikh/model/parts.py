"""A model's named parts: from the user's arguments, to the builders, and back to the flat u."""

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxtikh.checks import finite_array, flag, vector
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.operators.base import Operator, parts_of, shapes_of
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.operators.columns import side_by_side
from cvxtikh.parts import Part, Shape, end_to_end, squeezed, whole
from cvxtikh.results import Array

#: The checked K of the whole u, the shape of u, its parts, and the shape of g if K knows it.
_Unknown = tuple[Matrix, Shape, dict[str, Part], Shape | None]


def named_parts(maps: Mapping[str, Any], shape: Any) -> _Unknown:
    """From one K for each name."""
    if not maps or not all(isinstance(name, str) for name in maps):
        raise InputError("K must map one or more names to matrices, as in {'signal': K1, 'background': K2}.")
    shapes = by_name(shape, maps, "shape")
    checked: dict[int, Matrix] = {}
    parts = {}
    data_shape = None
    for name, K in maps.items():
        label = f"K[{name!r}]"
        if id(K) not in checked:
            checked[id(K)] = checked_matrix(K, label, allow_vector=True)
        rows, columns = checked[id(K)].shape
        if rows != (first := next(iter(checked.values())).shape[0]):
            raise InputError(
                f"{label} has {rows} rows, but K[{next(iter(maps))!r}] has {first}; give every part one row "
                "for each datum."
            )
        u_shape, g_shape = shapes_of(K)
        refuse_other_shape(f"{label} gives data of shape", g_shape or (rows,), data_shape)
        data_shape = data_shape or g_shape
        parts[name] = _one_part(K, _checked_shape(shapes.get(name, u_shape), columns, u_shape, label))
    parts = end_to_end(parts)
    K = side_by_side([checked[id(K)] for K in maps.values()], parts, data_shape)
    return getattr(K, "A", K), K.shape[1:], parts, data_shape


def own_parts(K: Any, shape: Any) -> _Unknown:
    """From a single K, with the parts that it knows of, such as its baseline."""
    matrix = checked_matrix(K)
    columns = matrix.shape[1]
    expected, data_shape = shapes_of(K)
    if shape is None and expected is not None:
        warnings.warn(
            f"K acts on arrays of shape {expected}, but shape= is left out, so the penalties see u as one "
            f"long row. Give shape={expected}, or shape={columns} if that is what you mean.",
            stacklevel=3,
        )
    shape = _checked_shape(by_name(shape, ["u"], "shape", "u").get("u"), columns, expected, "K")
    known = parts_of(K) if isinstance(K, Operator) else {}
    return matrix, shape, dict(known) if len(known) > 1 else {"u": _one_part(K, shape)}, data_shape


def with_grids(parts: dict[str, Part], grid: Any, density: Any, default: str | None) -> dict[str, Part]:
    """The parts with the user's `grid` and `density`. Either may be a bare value for the part `default`."""
    parts = dict(parts)
    for name, points in by_name(grid, parts, "grid", default).items():
        part = parts[name]
        points = None if points is None else checked_grid(points)
        parts[name] = replace(part, grid=points, quadrature=None)
        if points is not None and lengths(points) != squeezed(part.shape):
            raise InputError(
                f"grid has {' x '.join(map(str, lengths(points)))} points, but {name} has shape "
                f"{part.shape}. Give a vector for each axis, with one point for each entry along it."
            )
    for name, is_density in by_name(density, parts, "density", default).items():
        if flag(is_density, "density") != parts[name].density:
            parts[name] = replace(parts[name], density=bool(is_density), quadrature=None)
    return parts


def checked_grid(grid: Any) -> Array | tuple[Array, ...]:
    """A vector of points, or a tuple with one for each of several axes."""
    is_nested = np.iterable(grid) and {np.size(axis) > 1 for axis in grid} == {True}
    axes = tuple(vector(axis, "grid") for axis in (grid if is_nested else [grid]))
    for axis in axes:
        axis.flags.writeable = False
    return axes if len(axes) > 1 else axes[0]


def lengths(grid: Array | tuple[Array, ...]) -> Shape:
    """The number of points along each axis of a checked grid."""
    return tuple(map(len, grid)) if isinstance(grid, tuple) else (len(grid),)


def joined(parts: Mapping[str, Part], values: Mapping[str, Any], label: str, all_needed: bool) -> Array:
    """Arrays by name as one flat vector. One number fills its part, and a part that is left out is zero."""
    by_name(values, parts, label)
    if all_needed and (missing := [name for name in parts if name not in values]):
        raise InputError(f"{label} lacks {', '.join(missing)}; give values for every part.")
    flat = np.zeros(sum(part.size for part in parts.values()))
    for name, value in values.items():
        array = finite_array(value, f"{label}[{name!r}]")
        part = parts[name]
        if squeezed(array.shape) not in ((1,), (part.size,), squeezed(part.shape)):
            raise InputError(
                f"{label}[{name!r}] has shape {array.shape}, but that part has shape {part.shape}; give one "
                "value for each of its entries."
            )
        flat[part.entries] = array.ravel()
    return flat


@dataclass(frozen=True, eq=False)
class OnParts:
    """A builder that takes the parts by name, made into one that takes the flat u."""

    builder: Callable[[Any], Any]
    parts: Mapping[str, Part]

    def __call__(self, u: cp.Expression) -> Any:
        expressions = {
            name: u[part.entries] if len(part.shape) == 1 else u[part.entries].reshape(part.shape, order="C")
            for name, part in self.parts.items()
        }
        try:
            return self.builder(expressions)
        except InputError:
            raise
        except Exception as error:
            shapes = ", ".join(f"{name!r} of shape {part.shape}" for name, part in self.parts.items())
            name = next(iter(self.parts))
            raise InputError(
                f"It failed on the mapping of the parts, which are {shapes} ({type(error).__name__}: "
                f"{error}). Pick a part by its name, as in lambda u: cp.norm1(u[{name!r}]), or give a "
                f"bundled penalty or constraint its part with penalties.apply(..., part={name!r})."
            ) from error


def refuse_other_shape(label: str, shape: Shape, expected: Shape | None) -> None:
    """Raise if an array with K's number of axes has other lengths, so that its entries would be scrambled."""
    if expected is None:
        return
    if len(squeezed(shape)) == len(squeezed(expected)) and squeezed(shape) != squeezed(expected):
        raise InputError(
            f"{label} {shape}, but K was built for {expected}, so the entries would be scrambled. Put the "
            "axes in K's order, or build K for this shape."
        )


def _one_part(K: Any, shape: Shape) -> Part:
    """All the columns of K as one part, on K's own grid if that suits this shape."""
    first, *others = parts_of(K).values() if isinstance(K, Operator) else whole(shape).values()
    if others or squeezed(first.shape) != squeezed(shape):
        return Part(slice(0, math.prod(shape)), shape)
    return replace(first, shape=shape)


def by_name(value: Any, names: Collection[str], label: str, default: str | None = None) -> Mapping[str, Any]:
    """An argument as a mapping from the names of parts. A bare value belongs to the part `default`."""
    if value is None:
        return {}
    listed = ", ".join(map(repr, names))
    if not isinstance(value, Mapping):
        if default is None:
            raise InputError(f"{label} must be a mapping from the names of the parts, which are {listed}.")
        return {default: value}
    if unknown := [name for name in value if name not in names]:
        raise InputError(f"{label} names {unknown[0]!r}, but the parts of u are {listed}; use these names.")
    return value


def _checked_shape(shape: Any, columns: int, expected: Shape | None, label: str) -> Shape:
    """The shape of the array that one K acts on, which must not contradict the one that K was built for."""
    given = np.atleast_1d(columns if shape is None else shape)
    if given.dtype.kind not in "iu" or given.ndim != 1 or np.any(given < 1) or given.prod() != columns:
        raise InputError(
            f"shape must be whole numbers whose product is the {columns} columns of {label}, not {shape}."
        )
    refuse_other_shape("shape is", tuple(given.tolist()), expected)
    return tuple(given.tolist())
