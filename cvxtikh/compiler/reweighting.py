"""Give each entry under the atoms of a penalty a weight of its own, by rewriting its CVXPY expression.

A site is an atom that is not affine, but whose arguments are. At most sites ``f(z)`` becomes ``f(w z)``. An
atom that is not least at zero, such as an entropy, would thereby move its minimum. It becomes
``t + w^2 (f - t)`` instead, for a tangent t. No weight is below 1, so no penalty becomes negative.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from scipy import linalg

from cvxtikh.compiler.affine import constant
from cvxtikh.compiler.atoms import READERS
from cvxtikh.compiler.evaluation import evaluate
from cvxtikh.compiler.reader import UnreadableError
from cvxtikh.errors import InputError
from cvxtikh.results import Array
from cvxtikh.tolerances import ROUNDING

#: Atoms that grow like ``|z|``, and so leave each entry free to be zero or large on its own.
_KINKED = (cp.abs, cp.norm1, cp.maximum, cp.minimum, Pnorm, type(cp.huber(cp.Variable())))
#: Atoms that need no reader, because `lifting` rewrites them first.
_LIFTED = (cp.norm_inf, cp.min)
#: The tangent of each atom that is not least at zero, from its arguments.
_TANGENTS: dict[type, Callable[..., cp.Expression | float]] = {
    cp.kl_div: lambda z, default: 0.0,
    cp.rel_entr: lambda z, default: z - default,
    cp.entr: lambda z: 1 - z,
    cp.log: lambda z: z - 1,
    cp.log1p: lambda z: z,
    cp.exp: lambda z: 1 + z,
    cp.logistic: lambda z: np.log(2) + z / 2,
}
#: A quadratic form is factorised as a dense matrix, so it may have at most this size.
_LARGEST_FORM = 2500


@dataclass(frozen=True)
class Site:
    """A place in a penalty that takes weights.

    Attributes
    ----------
    kinked
        Whether the penalty grows like the magnitude here, as l1 does, and not like a higher power.
    magnitude
        Gives ``|z|``, or the length of each group of z, at the values of the variables.
    weighted
        Gives the expression for weights in the shape of the magnitude.
    """

    kinked: bool
    shape: tuple[int, ...]
    magnitude: Callable[[], Array]
    weighted: Callable[[Array], cp.Expression]


@dataclass(frozen=True, eq=False)
class Reweighted:
    """A penalty with local weights: one array for each of its `sites`. It is a penalty like any other."""

    penalty: Callable[[cp.Expression], cp.Expression]
    weights: tuple[Array, ...]

    def __call__(self, u: cp.Expression) -> cp.Expression:
        expr = self.penalty(u)
        if [site.shape for site in sites(expr, u.size)] != [weights.shape for weights in self.weights]:
            raise InputError("The local weights were made for another penalty.")
        weights = iter(self.weights)
        return _rewritten(expr, u.size, lambda _, site: site.weighted(next(weights)))


def sites(penalty: cp.Expression, unknowns: int) -> list[Site]:
    """The sites of a penalty, in a fixed order. Raises `UnreadableError` for an atom that is not read."""
    found: list[Site] = []

    def visit(expr: cp.Expression, site: Site) -> cp.Expression:
        found.append(site)
        return expr

    _rewritten(penalty, unknowns, visit)
    return found


def _rewritten(
    penalty: cp.Expression, unknowns: int, visit: Callable[[cp.Expression, Site], cp.Expression]
) -> cp.Expression:
    """The penalty, with what `visit` returns in the place of each site."""

    def walk(expr: cp.Expression, kinked: bool) -> cp.Expression:
        if expr.is_constant() or (expr.is_affine() and not is_linear):
            return expr
        if is_linear and isinstance(expr, Sum):
            return visit(expr, _site(expr, kinked, unknowns))
        if isinstance(expr, cp.Variable):
            return visit(expr, _entries(expr, kinked, lambda w: cp.multiply(w, expr)))
        if not isinstance(expr, AffAtom):
            if type(expr) not in READERS and not isinstance(expr, _LIFTED):
                raise UnreadableError(type(expr).__name__)
            kinked = kinked and isinstance(expr, _KINKED)
            if all(arg.is_affine() for arg in expr.args):
                return visit(expr, _site(expr, kinked, unknowns))
        args = [walk(arg, kinked) for arg in expr.args]
        return expr if all(new is old for new, old in zip(args, expr.args, strict=True)) else expr.copy(args)

    # For u >= 0, the plain sum of u is an l1 penalty. All its atoms are affine, so the sum is the site.
    is_linear = penalty.is_affine()
    return walk(penalty, True)


def _site(atom: cp.Expression, kinked: bool, unknowns: int) -> Site:
    z, *others = atom.args
    if any(leaf.is_complex() for leaf in atom.constants()):
        raise UnreadableError("complex numbers")
    if type(atom) in _TANGENTS:
        return _above_tangent(atom, _TANGENTS[type(atom)](*atom.args))
    if isinstance(atom, Power) and (p := float(atom.p.value)) < 1:
        return _above_tangent(atom, 1 + p * (z - 1))
    if isinstance(atom, QuadForm):
        return _quadratic_form(z, others[0])
    if isinstance(atom, cp.maximum | cp.minimum):
        return _entries(atom, kinked, lambda w: cp.multiply(w, atom))
    if isinstance(atom, Pnorm):
        # A single norm over most of u selects no groups: it couples its entries as a sum of squares does.
        if atom.size > 1 or 2 * z.size <= unknowns:
            return _groups(atom, kinked)
        kinked = False
    return _entries(z, kinked, lambda w: atom.copy([cp.multiply(w, z), *others]))


def _entries(z: cp.Expression, kinked: bool, weighted: Callable[[Array], cp.Expression]) -> Site:
    return Site(kinked, z.shape, lambda: np.abs(evaluate(z)), weighted)


def _groups(norm: cp.Expression, kinked: bool) -> Site:
    def weighted(w: Array) -> cp.Expression:
        z = norm.args[0]
        across = w if norm.axis is None or norm.keepdims else np.expand_dims(w, norm.axis)
        return norm.copy([cp.multiply(np.broadcast_to(across, z.shape), z)])

    return _entries(norm, kinked, weighted)


def _above_tangent(atom: cp.Expression, tangent: cp.Expression | float) -> Site:
    def weighted(w: Array) -> cp.Expression:
        return cp.multiply(w**2, atom) - cp.multiply(w**2 - 1, tangent)

    return Site(False, atom.shape, lambda: np.sqrt(np.abs(evaluate(atom - tangent))), weighted)


def _quadratic_form(z: cp.Expression, P: cp.Expression) -> Site:
    """``z'Pz = ||Rz||^2``. Cholesky's R has a row for each entry of z, which is as local as P is."""
    if z.size > _LARGEST_FORM or not P.is_psd():
        raise UnreadableError("a large or negative quadratic form")
    matrix = constant(P)
    shift = ROUNDING * np.where(matrix.diagonal() > 0, matrix.diagonal(), matrix.max())
    try:
        rows = linalg.cholesky(matrix + np.diag(shift)) @ cp.vec(z, order="C")
    except np.linalg.LinAlgError:
        raise UnreadableError("a quadratic form that is not quite positive") from None
    return _entries(rows, False, lambda w: cp.sum_squares(cp.multiply(w, rows)))
