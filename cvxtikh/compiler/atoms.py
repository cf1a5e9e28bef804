"""The table from a CVXPY atom to its reader, which gives the terms of ``sum(w * atom)``.

The weights w are at least zero for a convex atom, and at most zero for a concave one.
"""

from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise import power
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from scipy import special

from cvxtikh.compiler.affine import constant, reduced_index
from cvxtikh.compiler.domains import domain
from cvxtikh.compiler.reader import AtomReader, Reader, UnreadableError
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import scale_rows, take_rows
from cvxtikh.linalg.roots import gram_root
from cvxtikh.results import Array
from cvxtikh.terms import Balls, Intervals, Smooth, Squares, Term
from cvxtikh.terms.logarithms import Entropy, Exponential, Logistic, Poisson
from cvxtikh.terms.powers import HingePower, LowPower, Norm, Power

READERS: dict[type, AtomReader] = {}


def _reads(*atoms: type) -> Callable[[AtomReader], AtomReader]:
    def register(reader: AtomReader) -> AtomReader:
        READERS.update(dict.fromkeys(atoms, reader))
        return reader

    return register


@_reads(cp.abs)
def _abs(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    inner = atom.args[0]
    if inner.is_nonneg():
        yield from reader.weighted_sum(inner, w)
    else:
        yield Intervals(*reader.affine(inner), -w, w, np.zeros_like(w))


@_reads(cp.norm1)
def _norm1(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    return _abs(reader, atom, w[reduced_index(atom)])


@_reads(Pnorm, PnormApprox)
def _norm(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    if atom.p == 2:
        yield _balls(reader, atom, w, np.zeros_like(w))
    elif atom.p > 1 and atom.size == 1:
        A, b = reader.affine(_unsigned(atom.args[0]))
        yield Norm(scale_rows(np.full(len(b), w), A), w * b, np.ones(len(b)), float(atom.p))
    else:
        raise UnreadableError(f"a norm with p = {float(atom.p):g}")


@_reads(type(cp.huber(cp.Variable())))
def _huber(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    inner = atom.args[0]
    radius = 2 * constant(atom.M).item() * w
    smoothing = 1 / (2 * np.where(w > 0, w, 1))
    if isinstance(inner, Pnorm) and inner.p == 2:
        yield _balls(reader, inner, radius, smoothing)
    elif (z := _hinged(inner)) is not None:
        yield Intervals(*reader.affine(z), np.zeros_like(w), radius, smoothing)
    else:
        yield Intervals(*reader.affine(_unsigned(inner)), -radius, radius, smoothing)


@_reads(cp.maximum, cp.minimum)
def _hinge(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    """``max(a, b) = b + max(a - b, 0)``; a minimum has a negative weight, which mirrors the interval."""
    if len(atom.args) != 2:
        raise UnreadableError("a maximum or minimum of more than two")
    first, second = (_spread(arg, atom.shape) for arg in atom.args)
    yield from reader.weighted_sum(second, w)
    z = first - second if atom.is_atom_convex() else second - first
    yield Intervals(*reader.affine(z), np.zeros_like(w), np.abs(w), np.zeros_like(w))


@_reads(cp.max)
def _max(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    """The maximum of several affine entries never gets here; see `lifting`."""
    if atom.args[0].size > atom.size:
        raise UnreadableError("a maximum of terms that are not affine")
    return reader.weighted_sum(atom.args[0], w)


@_reads(cp.quad_over_lin)
def _sum_squares(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    inner, divisor = atom.args
    if not divisor.is_constant():
        raise UnreadableError("quad_over_lin with a variable divisor")
    return _powers(reader, inner, w[reduced_index(atom)] / constant(divisor).item(), 2.0)


@_reads(QuadForm)
def _quadratic_form(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    root = gram_root(2 * w.item() * atom.args[1].value)
    A, b = reader.affine(atom.args[0])
    yield Squares(root, root @ b).composed(A)


@_reads(power.Power, power.PowerApprox)
def _power(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    inner = atom.args[0]
    p = float(atom.p.value)
    if p == 1:
        yield from reader.weighted_sum(inner, w)
    elif p < 1:
        yield from _weighted(reader, inner, LowPower(*reader.affine(inner), np.abs(w), p))
    else:
        if inner.is_affine():
            # CVXPY defines most powers only for an argument of at least zero.
            reader.implied += domain(atom)
        yield from _powers(reader, inner, w, p)


@_reads(cp.exp)
def _exp(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    return _weighted(reader, atom.args[0], Exponential(*reader.affine(atom.args[0]), w))


@_reads(cp.logistic)
def _logistic(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    return _weighted(reader, atom.args[0], Logistic(*reader.affine(atom.args[0]), w))


@_reads(cp.kl_div)
def _divergence(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    first, second = (_spread(arg, atom.shape) for arg in atom.args)
    if first.is_constant():
        counts = _not_negative(first, "The counts in a Poisson term")
        return _weighted(reader, second, Poisson(*reader.affine(second), w, counts))
    if not second.is_constant():
        raise UnreadableError("a divergence of two variable arguments")
    default = _not_negative(second, "The default of an entropy")
    if not default.all():
        # Where the default is zero, the divergence is zero at z = 0 and infinite elsewhere.
        reader.implied.append(cp.vec(first, order="C")[default == 0] == 0)
    return _weighted(reader, first, Entropy(*reader.affine(first), w * (default > 0), default))


@_reads(cp.rel_entr)
def _relative_entropy(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    first, second = atom.args
    return reader.weighted_sum(cp.kl_div(first, second) + first - second, w)


@_reads(cp.entr)
def _entropy(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    return reader.weighted_sum(cp.rel_entr(atom.args[0], np.ones(atom.shape)), -w)


@_reads(cp.log)
def _log(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    """``-c log z`` is Poisson's term for the counts c, less its linear part."""
    counts = -w.reshape(atom.shape)
    logarithm = cp.rel_entr(counts, atom.args[0]) - special.xlogy(counts, counts)
    return reader.weighted_sum(logarithm, np.ones(atom.size))


@_reads(cp.log1p)
def _log1p(reader: Reader, atom: cp.Expression, w: Array) -> Iterator[Term]:
    return reader.weighted_sum(cp.log(1 + atom.args[0]), w)


def _powers(reader: Reader, inner: cp.Expression, w: Array, p: float) -> Iterator[Term]:
    """The terms of ``sum(w * |inner|^p)`` for p > 1."""
    if isinstance(inner, Pnorm) and np.isclose(float(inner.p), p, rtol=1e-12):
        yield from _powers(reader, inner.args[0], w[reduced_index(inner)], p)
    elif (z := _hinged(inner)) is not None:
        yield from _weighted(reader, z, HingePower(*reader.affine(z), w, p))
    elif p == 2:
        A, b = reader.affine(_unsigned(inner))
        yield Squares(scale_rows(np.sqrt(2 * w), A), np.sqrt(2 * w) * b)
    else:
        yield from _weighted(reader, inner, Power(*reader.affine(_unsigned(inner)), w, p))


def _weighted(reader: Reader, z: cp.Expression, term: Smooth) -> Iterator[Term]:
    """The term without its rows of weight zero, of which only the domain is left."""
    if term.weight.all():
        yield term
        return
    if np.isfinite(term.least):
        reader.implied.append(cp.vec(z, order="C")[term.weight == 0] >= term.least)
    if term.weight.any():
        yield term.rows(np.flatnonzero(term.weight))


def _balls(reader: Reader, norm: cp.Expression, radius: Array, smoothing: Array) -> Balls:
    A, b = reader.affine(_unsigned(norm.args[0]))
    order = np.argsort(reduced_index(norm), kind="stable").reshape(len(radius), -1).T.ravel()
    return Balls(take_rows(A, order), b[order], radius, smoothing)


def _unsigned(expr: cp.Expression) -> cp.Expression:
    """Inside an even function, an absolute value changes nothing."""
    return expr.args[0] if isinstance(expr, cp.abs) else expr


def _hinged(expr: cp.Expression) -> cp.Expression | None:
    """z, if the size of the expression is ``max(z, 0)``, as that of `cp.pos` and `cp.neg` is."""
    expr = expr.args[0] if isinstance(expr, NegExpression) else expr
    if not isinstance(expr, cp.maximum | cp.minimum):
        return None
    rest = [arg for arg in expr.args if not arg.is_zero()]
    if len(rest) != 1:
        return None
    return _spread(rest[0] if expr.is_atom_convex() else -rest[0], expr.shape)


def _spread(arg: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return arg if arg.shape == shape else arg + np.zeros(shape)


def _not_negative(expr: cp.Expression, label: str) -> Array:
    values = constant(expr).ravel()
    if values.min() < 0:
        raise InputError(
            f"{label} must be at least zero, but entry {values.argmin()} is {values.min():.3g}. Give raw "
            "values, and put any background into the model instead of subtracting it."
        )
    return values
