"""The values of CVXPY expressions at a point."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power

from cvxtikh.compiler.domains import base_as_solved
from cvxtikh.linalg.matrices import dense
from cvxtikh.results import Array

#: How far below zero a solver's rounding may leave an argument, relative to its largest entry.
_DOMAIN_SLACK = 1e-7


def assign(variables: Sequence[cp.Variable], x: Array | None) -> None:
    """Give the variables the values in x, as far as it goes; or none."""
    start = 0
    for variable in variables:
        if x is not None and start == len(x):
            return
        variable.save_value(None if x is None else x[start : start + variable.size].reshape(variable.shape))
        start += variable.size


@contextmanager
def values_kept(variables: Sequence[cp.Variable]) -> Iterator[None]:
    """Give the variables their present values back after the block."""
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, values, strict=True):
            variable.save_value(value)


def evaluate(expr: cp.Expression) -> Array:
    """The value at the variables' values, where rounding may have left an argument just below zero."""
    if not isinstance(expr, Atom) or expr.is_affine():
        return dense(expr.value)
    arguments = [evaluate(arg) for arg in expr.args]
    if isinstance(expr, Power):
        arguments[0] = base_as_solved(expr, arguments[0])
    with np.errstate(all="ignore"):
        value = dense(expr.numeric(arguments))
        if not isinstance(expr, AffAtom) and not np.isfinite(value).all():
            clipped = [np.where((a < 0) & (a > -_DOMAIN_SLACK * np.max(a)), 0, a) for a in arguments]
            value = expr.numeric(clipped)
    return np.asarray(value)


def least_value(expr: cp.Expression, u: cp.Variable) -> float:
    """The value at u's value, minimised over any variables of the expression's own."""
    if all(variable is u for variable in expr.variables()):
        return float(evaluate(expr).item())
    problem = cp.Problem(cp.Minimize(expr), [u == u.value])
    return float(problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND))
