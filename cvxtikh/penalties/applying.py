"""A penalty or a constraint on a part of u, on its distance from a prior, or on a transform of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import cvxpy as cp
from numpy.typing import ArrayLike
from scipy import sparse

from cvxtikh.checks import finite_array, one_of
from cvxtikh.errors import InputError
from cvxtikh.operators.product import for_expressions, product
from cvxtikh.results import Array

_Built = TypeVar("_Built")


def apply(
    builder: Callable[[cp.Expression], _Built],
    *,
    part: Any = None,
    prior: ArrayLike | None = None,
    operator: Any = None,
) -> Callable[[cp.Expression], _Built]:
    """Apply a penalty or a constraint to ``operator @ (u[part] - prior)``; any of the three may be left out.

    The result is a builder again, so calls nest.

    Parameters
    ----------
    builder
        A penalty or a constraint.
    part
        The name of a part, in a model with named parts. Else an index into u, such as ``np.s_[:-2]`` or a
        boolean mask.
    prior
        A number, or one value for each entry of the part.
    operator
        A dense or sparse matrix, or an operator of cvxtikh, SciPy or PyLops, that acts on the flattened part.
        If it knows the shape of its result, as a blur does, the builder receives that shape.
    """
    centre = None if prior is None else finite_array(prior, "prior")
    shape = getattr(operator, "dimsd", None)
    if hasattr(operator, "matvec"):
        operator = for_expressions(operator, "operator")
    elif operator is not None and not sparse.issparse(operator):
        operator = finite_array(operator, "operator", allow_complex=True)
    return partial(_applied, builder=builder, part=part, prior=centre, operator=operator, shape=shape)


def _applied(
    u: Any,
    *,
    builder: Callable[[cp.Expression], _Built],
    part: Any,
    prior: Array | None,
    operator: Any,
    shape: tuple[int, ...] | None,
) -> _Built:
    if isinstance(u, Mapping):
        one_of(part, "u has named parts, so part", u)
        u = u[part]
    elif isinstance(part, str):
        raise InputError(
            f"part is {part!r}, but u comes as one array here. Give Model a K for each name, as in "
            f"{{{part!r}: K, ...}}, or give an index such as np.s_[:-1]."
        )
    elif part is not None:
        try:
            u = u[part]
        except (IndexError, ValueError) as error:
            raise InputError(f"part is no index into u, which has shape {u.shape}: {error}") from None
    if prior is not None:
        if prior.size not in (1, u.size):
            raise InputError(f"prior has {prior.size} values for {u.size} unknowns; give one for each.")
        u = u - (prior.item() if prior.size == 1 else prior.reshape(u.shape))
    if operator is not None:
        if operator.shape[-1:] != (u.size,):
            raise InputError(
                f"operator has shape {operator.shape}, but acts on {u.size} unknowns; give a column for each."
            )
        u = product(operator, u)
    return builder(u if shape is None or len(shape) == 1 else cp.reshape(u, shape, order="C"))
