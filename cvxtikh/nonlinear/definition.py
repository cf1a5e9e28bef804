"""The arguments of a `NonlinearModel`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import identity, matmul
from cvxtikh.model import Model
from cvxtikh.model.definition import Definition
from cvxtikh.model.parts import by_name, named_parts
from cvxtikh.nonlinear.maps import FunctionMap, LinearMap, Link, Map, Parameters, called, matrix_of_shape
from cvxtikh.nonlinear.parameters import Maps, Ranges, at_share
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.parts import Part, end_to_end, whole
from cvxtikh.penalties import Penalty
from cvxtikh.results import Array

Penalties = Sequence[Penalty] | Mapping[str, Penalty]
#: For each parameter ``(low, high)`` or ``(low, start, high)``, as the user gives them.
GivenRanges = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Calibration:
    """The parameters as their scan leaves them, and `Solution.scans` for those that are held there.

    `v` is a solution with these parameters, from which a solve may start.
    """

    values: Parameters
    scans: Mapping[str, Array] = field(default_factory=dict)
    v: Array | None = None


@dataclass(frozen=True)
class Nonlinearity:
    """What a `NonlinearModel` holds beyond a `Definition`.

    Attributes
    ----------
    map_at
        Gives the map from u to the data, for values of the parameters.
    started
        The starts of the parameters that have one, and so are not scanned.
    start
        The user's start of u, as the penalties see it; None for a flat one.
    calibration
        The result of a scan that need not be repeated.
    """

    map_at: Maps
    ranges: Ranges
    started: Parameters
    link: Link
    start: Array | None = None
    calibration: Calibration | None = None


def of_kernel(
    K: Any, g: Any, penalties: Penalties, parameters: Any, link: Any, options: dict[str, Any]
) -> tuple[Definition, Model]:
    """The definition for ``g = K(parameters) u``, and the convex model at the first parameters."""
    ranges, started = checked_ranges(parameters)
    is_function = callable(K) and not hasattr(K, "matvec")
    if is_function != bool(ranges):
        raise InputError(
            "K is a function, so give the range of each argument, as in parameters={'width': (1, 3)}. "
            "For a function of u, use NonlinearModel.from_function."
            if is_function
            else f"With parameters, K must be one function of {', '.join(ranges)} that returns a matrix, an "
            "operator or a mapping of them."
        )
    if ranges:
        usable = partial(_usable, shape=options.get("shape"), size=np.size(g))
        first = called("K", K, first_values(ranges, started), usable)
    model = Model(first if ranges else K, g, penalties, **options)
    matrix = model.definition.forward.given
    map_at = Maps(partial(_kernel_at, K if ranges else matrix, options.get("shape"), matrix.shape))
    links = checked_link(link, model.parts, model.definition.by_name)
    return replace(model.definition, nonlinearity=Nonlinearity(map_at, ranges, started, links)), model


def of_function(
    F: Any, g: Any, penalties: Penalties, start: Any, jacobian: Any, parameters: Any, link: Any, options: Any
) -> tuple[Definition, Model]:
    """The definition for ``g = F(u, parameters)``, and a convex model with its derivatives at the start."""
    if not callable(F) or not (jacobian is None or callable(jacobian)):
        raise InputError(
            "F, and jacobian if it is given, must be functions of u, such as lambda u: K @ u**2."
        )
    ranges, started = checked_ranges(parameters)
    is_named = isinstance(start, Mapping)
    starts = {
        name: _checked_start(start, name, options.get("shape")) for name in (start if is_named else "u")
    }
    parts = end_to_end({name: whole(values.shape)["u"] for name, values in starts.items()})
    links = checked_link(link, parts, is_named)
    u = np.concatenate([values.ravel() for values in starts.values()])
    if links.mask is not None and u[links.mask].min() <= 0:
        raise InputError("Under link='log', start is u and not its logarithm; give values above zero.")
    v = links.v(u)
    map_at = Maps(partial(FunctionMap, F, jacobian, partial(_unflattened, parts, is_named), np.size(g)))
    first = map_at(first_values(ranges, started))
    assert isinstance(first, FunctionMap)
    first.finite(links.u(v))
    if jacobian is not None:
        first.check_jacobian(v, links)
    slopes = first.jacobian(v, links)
    columns = {name: matmul(slopes, identity(len(v))[:, part.entries]) for name, part in parts.items()}
    K = columns if is_named else {"u": slopes}
    for name, part in parts.items():
        if not np.any(K[name] @ np.random.default_rng(0).standard_normal(part.size)):
            raise InputError(
                f"F does not change with {name} at the start, so there is no way on. Move start."
            )
    shapes = {name: part.shape for name, part in parts.items()}
    model = Model(K if is_named else slopes, g, penalties, **options | {"shape": shapes})
    return replace(model.definition, nonlinearity=Nonlinearity(map_at, ranges, started, links, v)), model


def checked_ranges(parameters: Any) -> tuple[Ranges, Parameters]:
    """The range of each parameter, and the start of each that has one."""
    if parameters is None:
        return {}, {}
    if not isinstance(parameters, Mapping) or not all(isinstance(name, str) for name in parameters):
        raise InputError("parameters must map each name to its range, as in {'width': (1, 3)}.")
    ranges, started = {}, {}
    for name, given in parameters.items():
        values = finite_array(given, f"parameters[{name!r}]")
        if values.shape not in ((2,), (3,)) or values[0] >= values[-1] or np.diff(values).min() < 0:
            raise InputError(
                f"parameters[{name!r}] must be (low, high) with low < high, or (low, start, high) with the "
                f"start between them, not {given!r:.60}. Put a value that is known into the function itself."
            )
        ranges[name] = (float(values[0]), float(values[-1]))
        if len(values) == 3:
            started[name] = float(values[1])
    return ranges, started


def checked_link(link: Any, parts: Mapping[str, Part], is_named: bool) -> Link:
    """A bare "log" is for all the parts that the user has named, but not for a kernel's own free terms."""
    bare = dict.fromkeys(parts if is_named else [next(iter(parts))], link)
    mask = np.zeros(sum(part.size for part in parts.values()), bool)
    for name, kind in by_name(link if isinstance(link, Mapping) else bare, parts, "link").items():
        if kind is not None and not (isinstance(kind, str) and kind == "log"):
            raise InputError(f"link must be 'log' or None, or one of these by part, not {kind!r:.60}.")
        mask[parts[name].entries] = kind is not None
    return Link(mask if mask.any() else None)


def middle_of(ranges: Ranges) -> dict[str, float]:
    return {name: at_share(ends, 0.5) for name, ends in ranges.items()}


def first_values(ranges: Ranges, started: Parameters) -> dict[str, float]:
    """Each parameter at its start, or else in the middle of its range."""
    return {**middle_of(ranges), **started}


def _kernel_at(K: Any, shape: Any, size: tuple[int, int], parameters: Parameters) -> Map:
    if not parameters:
        return LinearMap(K)
    return LinearMap(
        called("K", K, parameters, lambda returned: matrix_of_shape(_joined(returned, shape), size))
    )


def _joined(K: Any, shape: Any) -> Any:
    return named_parts(K, shape)[0] if isinstance(K, Mapping) and not hasattr(K, "nnz") else K


def _usable(K: Any, shape: Any, size: int) -> Any:
    if (rows := checked_matrix(_joined(K, shape), "The result").shape[0]) != size:
        raise InputError(f"The result has {rows} rows, but g has {size} values.")
    return K


def _checked_start(start: Any, name: str, shape: Any) -> Array:
    """The start of one part, in the shape that is given for it or else in its own."""
    is_named = isinstance(start, Mapping)
    values = np.atleast_1d(finite_array(start[name] if is_named else start, "start"))
    wanted = shape.get(name) if isinstance(shape, Mapping) else shape
    if wanted is None:
        return values
    if values.size not in (1, np.prod(wanted)):
        raise InputError(f"start has {values.size} values, but shape is {wanted}; give one for each entry.")
    return np.resize(values, wanted)


def _unflattened(parts: Mapping[str, Part], is_named: bool, u: Array) -> Any:
    return {name: part.of(u) for name, part in parts.items()} if is_named else parts["u"].of(u)
