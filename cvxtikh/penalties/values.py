"""Penalties on the values of u."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from cvxtikh.checks import finite_array, integer, shaped
from cvxtikh.errors import InputError
from cvxtikh.results import Array

Penalty = Callable[[cp.Expression], cp.Expression]


def l1() -> Penalty:
    """Sparsity: ``sum |u|``."""
    return partial(_l1)


def _l1(u: cp.Expression) -> cp.Expression:
    return cp.norm1(u)


def l2() -> Penalty:
    """Size: ``1/2 sum u^2``."""
    return partial(_l2)


def _l2(u: cp.Expression) -> cp.Expression:
    return cp.quad_over_lin(u, 2)


def group_sparsity(groups: int | Sequence[ArrayLike]) -> Penalty:
    """Few groups: ``sum_k ||u[group_k]||_2`` (Yuan and Lin 2006).

    Parameters
    ----------
    groups
        The size of consecutive groups (the last may be shorter), or one list of indices into the flattened
        u for each group. Groups may overlap.
    """
    if np.iterable(groups):
        return partial(_group_sparsity, groups=[np.array(group) for group in groups])
    return partial(_group_sparsity, groups=integer(groups, "groups"))


def _group_sparsity(u: cp.Expression, *, groups: int | list[NDArray]) -> cp.Expression:
    indices = np.arange(u.size)
    if isinstance(groups, int):
        members = np.split(indices, indices[::groups][1:])
    else:
        try:
            members = [indices[group] for group in groups]
        except IndexError as error:
            raise InputError(f"groups must hold indices into the {u.size} unknowns: {error}.") from None
    # One atom for each size of group keeps the expression small.
    sizes = sorted({len(group) for group in members})
    tables = [np.array([group for group in members if len(group) == size]) for size in sizes]
    return total(cp.sum(cp.norm(cp.vec(u, order="C")[table], 2, axis=1)) for table in tables)


def entropy(default: ArrayLike = 1.0) -> Penalty:
    """Maximum entropy: ``sum u log(u / default) - u + default``, which keeps u >= 0 and is 0 at `default`."""
    level = finite_array(default, "default")
    if np.any(level <= 0):
        raise InputError("default must be positive: it is the level that u takes where the data say nothing.")
    return partial(_entropy, default=level)


def _entropy(u: cp.Expression, *, default: Array) -> cp.Expression:
    return cp.sum(cp.kl_div(u, shaped(default, u.shape, "default")))


def total(terms: Iterable[cp.Expression]) -> cp.Expression:
    """The sum of the terms, without the zero that `sum` starts from."""
    first, *rest = terms
    return sum(rest, first)
