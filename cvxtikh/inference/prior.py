"""The Gaussian approximation at a fit: each row of a penalty is replaced by a parabola.

A row ``f(z)`` becomes ``c z^2 / 2`` about the point where f is least, with the mean curvature
``c = (f'(r) - f'(-r)) / 2r`` over a typical distance r from there. That is exact for a square. For l1 it is
``c = 1 / r``, as in iteratively reweighted least squares, and so the fit also minimises the approximation.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from cvxtikh.linalg.matrices import Matrix, dense, explicit, identity, scale_rows
from cvxtikh.results import Array
from cvxtikh.terms import Intervals, Linear, Structure, Term
from cvxtikh.tolerances import ROUNDING, TINY

#: A step so long that the prox of a term is its minimiser.
_ENDLESS = 1e30
#: A term whose rows are all zero counts as having a largest row of this share of x.
_LEAST_TERM = 1e-6
#: For l1, each round of `Parabolas.precisions` takes at least a quarter off the error of log r.
_ROUNDS = 25


class Parabolas:
    """One penalty as ``sum_j c_j z_j^2 / 2``, where ``z = Ax + b`` is zero at the penalty's minimum."""

    def __init__(self, terms: list[Term], structure: Structure) -> None:
        self._terms = [_as_l1(term, structure) if isinstance(term, Linear) else term for term in terms]
        self._centres = [term.prox(np.zeros(len(term.b)), _ENDLESS) for term in self._terms]
        self._ends = np.cumsum([len(centre) for centre in self._centres])[:-1]
        self._unit = structure.unit
        self.b = np.concatenate([term.b for term in self._terms]) - np.concatenate(self._centres)
        self.blocks = [term.A for term in self._terms]

    @cached_property
    def A(self) -> Matrix:
        """The `blocks` as one matrix, with any operator written out."""
        return explicit(self.blocks)

    def curvatures(self, distances: Array) -> Array:
        """c for each row, given its typical distance r."""
        r = distances + np.sqrt(TINY)
        return (self._slopes(r) - self._slopes(-r)) / (2 * r)

    def curvatures_at(self, x: Array, floor: float) -> Array:
        """c at ``r = |z| + floor max|z|``. The floor keeps the curvature of a row at a kink finite."""
        least = _LEAST_TERM * (np.abs(x).max() or self._unit)
        by_term = np.split(np.abs(self.A @ x + self.b), self._ends)
        return self.curvatures(np.concatenate([z + floor * max(z.max(), least) for z in by_term]))

    def precisions(self, z: Array, weight: float) -> Array:
        """``weight c`` at ``r^2 = z^2 + 1 / (weight c)``, for the prior ``exp(-weight psi)``.

        So a row at a kink keeps the variance that the prior gives it. For l1 and weak data, the restricted
        likelihood then leads to the threshold of BayesShrink (Chang, Yu and Vetterli 2000).
        """
        if not weight:
            return np.zeros(len(z))
        r = np.abs(z) + self._unit
        curvatures = self.curvatures(r)
        for _ in range(_ROUNDS):
            r = np.sqrt(r) * (z**2 + 1 / (weight * curvatures + np.sqrt(TINY))) ** 0.25
            last, curvatures = curvatures, self.curvatures(r)
            # A square has one curvature at any distance.
            if np.array_equal(last, curvatures):
                break
        return weight * curvatures

    def natural(self, curvatures: Array) -> tuple[Array, Array]:
        """The penalty with these curvatures, in the form that `natural` gives."""
        return natural(self.A, curvatures, -curvatures * self.b)

    def _slopes(self, z: Array) -> Array:
        slopes = []
        for term, centre, rows in zip(self._terms, self._centres, np.split(z, self._ends), strict=True):
            # A logarithm's slope is infinite at the edge of its domain, so stay half way from there.
            edge = (centre + term.least) / 2
            slopes.append(term.gradient(np.maximum(centre + rows, edge)))
        return np.concatenate(slopes)


def parabolas_of(structure: Structure) -> list[Parabolas]:
    """One for each penalty."""
    return [Parabolas(terms, structure) for terms in structure.functions[1:]]


def prior_at(structure: Structure, weights: Array, x: Array, floor: float) -> tuple[Array, Array]:
    """The Gaussian that resembles ``exp(-weights . psi)`` near x, in the form that `natural` gives.

    An entry at a bound stays there, with a deviation of `floor` times the largest entry. Directions that no
    penalty controls get a deviation as large as x can be.
    """
    size = np.abs(x).max() or structure.unit
    held = ((x <= structure.lower) | (x >= structure.upper)) / (floor * size) ** 2
    precision = np.diag(held + 1 / (size**2 * len(x)))
    pull = held * x
    for weight, penalty in zip(weights, parabolas_of(structure), strict=True):
        own_precision, own_pull = penalty.natural(weight * penalty.curvatures_at(x, floor))
        precision += own_precision
        pull += own_pull
    return precision, pull


def natural(A: Matrix, precision: Array, pull: Array) -> tuple[Array, Array]:
    """The precision P and the pull p with ``x'Px / 2 - p'x = sum(precision (Ax)^2 / 2 - pull Ax)``."""
    return dense(A.T @ scale_rows(precision, A)), A.T @ pull


def cholesky(precision: Array) -> Array:
    """The upper factor of a precision that may be singular to rounding."""
    return linalg.cholesky(precision + np.diag(ROUNDING * precision.diagonal()), check_finite=False)


def _as_l1(term: Linear, structure: Structure) -> Intervals:
    """A linear term as an l1 norm: of the distances to the bounds, as for ``sum u``, or else of its value."""
    slope = term.slope
    used = np.flatnonzero(slope)
    bounds = np.where(slope > 0, structure.lower, structure.upper)[used]
    if len(used) and np.isfinite(bounds).all():
        weights = np.abs(slope[used])
        return Intervals(identity(len(slope))[used], -bounds, -weights, weights, np.zeros(len(used)))
    value = term.b.sum(keepdims=True) * bool(len(used))
    return Intervals(slope[None], value, -np.ones(1), np.ones(1), np.zeros(1))
