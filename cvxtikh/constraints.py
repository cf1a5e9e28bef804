"""Constraints. Each function here returns a plain function from u to CVXPY constraints.

`cvxtikh.penalties.apply` restricts any of them to a part of u.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import number
from cvxtikh.errors import InputError

__all__ = ["Constraint", "box", "fixed_sum", "monotone", "nonneg"]

Constraint = Callable[[cp.Expression], cp.Constraint | list[cp.Constraint]]


def nonneg() -> Constraint:
    """``u >= 0``."""
    return lambda u: u >= 0


def box(lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> Constraint:
    """``lower <= u <= upper``. A bound is a number or an array of u's shape; None or infinity is no bound."""
    low = np.array(-np.inf if lower is None else lower, dtype=float)
    high = np.array(np.inf if upper is None else upper, dtype=float)
    if not np.all(low <= high):
        raise InputError("The box is infeasible: lower must be a number no larger than upper, everywhere.")

    def constraint(u: cp.Expression) -> list[cp.Constraint]:
        sides = []
        for sign, bound in ((1, low), (-1, high)):
            values = np.broadcast_to(bound, u.shape).ravel()
            finite = np.flatnonzero(np.isfinite(values))
            if finite.size:
                sides.append(sign * cp.vec(u, order="C")[finite] >= sign * values[finite])
        return sides

    return constraint


def fixed_sum(total: float = 1.0) -> Constraint:
    """``sum u = total``."""
    value = number(total, "total")
    return lambda u: cp.sum(u) == value


def monotone(increasing: bool = True, axis: int = 0) -> Constraint:
    """u never falls along an axis or, if not `increasing`, never rises."""
    return lambda u: cp.diff(u, 1, axis) >= 0 if increasing else cp.diff(u, 1, axis) <= 0
