"""The domain of an expression as CVXPY's solvers impose it, which is not always its attribute `domain`."""

from collections.abc import Iterator
from fractions import Fraction

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from cvxtikh.results import Array


def _is_even_power(expr: cp.Expression) -> bool:
    """Whether this is a power above 1 that CVXPY solves as ``|z|^p``, and not for ``z >= 0`` alone.

    In a power cone, those are the even powers. In second-order cones, they are the fractions whose numerator
    is a power of two, such as 4 or 8/5: any other needs z itself as a factor in a geometric mean.
    """
    if not isinstance(expr, Power) or not expr.p.value > 1:
        return False
    if isinstance(expr, PowerApprox):
        return Fraction(expr.p_used).numerator.bit_count() == 1
    return bool(expr.p.value % 2 == 0)


def domain(expr: cp.Expression) -> Iterator[cp.Constraint]:
    """The constraints that the atoms and the variables of an expression impose."""
    if isinstance(expr, cp.Variable):
        yield from expr.domain
    elif isinstance(expr, Atom):
        if not _is_even_power(expr):
            yield from expr._domain()
        for arg in expr.args:
            yield from domain(arg)


def base_as_solved(power: Power, base: Array) -> Array:
    """The value of a power's argument, with a negative one replaced by what CVXPY's solvers take for it."""
    inner = power.args[0]
    if power.p.value > 1 and inner.is_convex() and not inner.is_affine():
        # The solvers see only an upper bound on a convex argument, and are free to put that at zero.
        return np.maximum(base, 0)
    # Outside its domain, an odd power would otherwise pass for a negative value of the penalty.
    is_odd = power.p.value > 1 and power.p.value % 2 == 1
    return np.abs(base) if is_odd or _is_even_power(power) else base
