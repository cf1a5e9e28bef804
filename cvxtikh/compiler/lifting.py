"""Give a variable of its own to each subexpression that is dense, or not separable, without one."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.atoms.atom import Atom

#: The most entries that a cumulative sum or a repeated row may add to a matrix; past this, time and memory
#: would grow with the square of the size.
_MOST_ENTRIES = 2e6
#: ``max z = min_t t + c sum max(z - t, 0)`` for any c >= 1 (Rockafellar and Uryasev, 2000); above 1, only
#: ``t = max z`` attains it.
_HINGE_SLOPE = 2.0


class Lifting:
    """Rewrites expressions, and collects the variables and the constraints that this takes.

    Attributes
    ----------
    definitions
        Each new variable with the expression whose value it has at a minimiser, in the order of dependence.
    """

    def __init__(self) -> None:
        self.definitions: list[tuple[cp.Variable, cp.Expression]] = []
        self.constraints: list[cp.Constraint] = []

    def __call__(self, expr: cp.Expression) -> cp.Expression:
        """An expression whose least value over the new variables is that of `expr`."""
        if isinstance(expr, Atom):
            if expr.is_constant():
                return expr
            args = [self(arg) for arg in expr.args]
            if any(new is not old for new, old in zip(args, expr.args, strict=True)):
                expr = expr.copy(args)
        return _LIFTS[type(expr)](self, expr) if type(expr) in _LIFTS else expr

    def define(self, expr: cp.Expression) -> cp.Variable:
        self.definitions.append((variable := cp.Variable(expr.shape), expr))
        return variable


def _largest(lifting: Lifting, atom: cp.Expression) -> cp.Expression:
    """``max z``, ``max |z|`` or the max norm."""
    z = atom.args[0]
    two_sided = isinstance(atom, cp.norm_inf) or isinstance(z, cp.abs)
    z = z.args[0] if isinstance(z, cp.abs) else z
    if not z.is_affine():
        return atom
    t = lifting.define(atom)
    level = cp.reshape(t, cp.sum(z, atom.axis, keepdims=True).shape, order="C")
    excess = cp.pos(z - level) + cp.pos(-z - level) if two_sided else cp.pos(z - level)
    # With both sides, t needs no bound: below zero the hinges rise faster than t falls.
    lifted = t + _HINGE_SLOPE * cp.sum(excess, atom.axis, keepdims=atom.keepdims)
    return nonneg_wrap(lifted) if atom.is_nonneg() else lifted


def _least(lifting: Lifting, atom: cp.Expression) -> cp.Expression:
    return -_largest(lifting, cp.max(-atom.args[0], atom.axis, atom.keepdims))


def _cumulative_sum(lifting: Lifting, atom: cp.Expression) -> cp.Expression:
    z = cp.vec(atom.args[0], order="C") if atom.axis is None else atom.args[0]
    axis = (atom.axis or 0) % max(z.ndim, 1)
    if not z.is_affine() or z.ndim == 0 or z.size * z.shape[axis] / 2 <= _MOST_ENTRIES:
        return atom
    sums = lifting.define(atom)
    first, rest = ((slice(None),) * axis + (part,) for part in np.s_[:1, 1:])
    lifting.constraints += [sums[first] == z[first], cp.diff(sums, 1, axis) == z[rest]]
    return sums


def _repeated(lifting: Lifting, atom: cp.Expression) -> cp.Expression:
    """A sum that is spread over many entries, as the mean is in ``u - mean(u)``."""
    z = atom.args[0]
    most_columns = sum(variable.size for variable in z.variables())
    if not z.is_affine() or atom.size * most_columns / z.size <= _MOST_ENTRIES:
        return atom
    copy = lifting.define(z)
    lifting.constraints.append(copy == z)
    return atom.copy([copy])


def _indicator(lifting: Lifting, atom: cp.Expression) -> cp.Expression:
    lifting.constraints += atom.args
    return cp.Constant(0.0)


_LIFTS: dict[type, Callable[[Lifting, Any], cp.Expression]] = {
    cp.max: _largest,
    cp.norm_inf: _largest,
    cp.min: _least,
    cp.cumsum: _cumulative_sum,
    Promote: _repeated,
    cp.broadcast_to: _repeated,
    cp.transforms.indicator: _indicator,
}
