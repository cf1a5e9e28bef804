"""A Gaussian prior for u that resembles the penalties near one fit, and the signals that it can make.

A fit absorbs part of the noise, the slow part above all, so its residuals alone mislead. With such a prior
the data are ``g = K mean + B a + noise`` for independent a, whose likelihood is known for any noise.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from cvxtikh.linalg.matrices import dense, scale_rows
from cvxtikh.model import Model
from cvxtikh.results import Array
from cvxtikh.terms import Linear, Smooth, Structure, Term
from cvxtikh.tuning.search import COARSE

#: The prior is a dense matrix, for at most so many unknowns. Each likelihood costs m k^2 operations for k
#: columns of B, and at most that many.
_MOST_UNKNOWNS = 2500
_MOST_WORK = 5e8
#: A term whose entries are all zero has a largest of this share of x.
_LEAST_TERM = 1e-6
#: Rounding in a Cholesky factorisation, relative to the diagonal.
_ROUNDING = 1e-13
#: A signal of less than this share of the noise is dropped. It is small, as some data may prove far better.
_FAINT = 1e-4


def signals(model: Model, eta: Array, phi_unit: float, floor: float) -> Array | None:
    """B, and ``g - K mean`` as a last column; None if the model is too large, or not read.

    The prior is ``exp(-eta . psi / phi_unit)``, with a quadratic for each term near the solution at eta. An
    entry at a kink or a bound keeps the variance of one that is `floor` times the largest.
    """
    structure = model.structure
    forward = model.definition.forward
    if structure is None or structure.size > _MOST_UNKNOWNS:
        return None
    if any(isinstance(term.A, LinearOperator) for part in structure.parts for term in part):
        return None
    x = model.line_up.solve(eta, COARSE).x
    precision, gradient = _prior(structure, eta / phi_unit, x, floor)
    factor = linalg.cholesky(precision + _ROUNDING * np.diag(precision.diagonal()), check_finite=False)
    mean = x - linalg.cho_solve((factor, False), gradient, check_finite=False)
    n = forward.K.shape[1]
    basis = linalg.solve_triangular(factor, np.eye(len(x)), check_finite=False)[:n]
    R = forward.compress(forward.data(model.g))[0]
    _, strengths, directions = linalg.svd(R @ basis, full_matrices=False, check_finite=False)
    basis = basis @ directions[strengths > _FAINT * np.sqrt(phi_unit)].T
    if model.data_count * basis.shape[1] ** 2 > _MOST_WORK:
        return None
    return np.column_stack([forward.given @ basis, model.g.ravel() - forward.given @ mean[:n]])


def _prior(structure: Structure, weights: Array, x: Array, floor: float) -> tuple[Array, Array]:
    """The Hessian of the quadratic that stands in for the weighted penalties, and its gradient at x."""
    size = np.abs(x).max() or structure.unit
    least = floor * size
    at_bound = (x <= structure.lower) | (x >= structure.upper)
    # Directions that no penalty controls get a deviation as large as x can be.
    diagonal = np.abs(weights @ structure.slopes[1:]) / (np.abs(x) + least) + 1 / (size**2 * len(x))
    precision = np.diag(diagonal + at_bound / least**2)
    gradient = diagonal * x
    for weight, part in zip(weights, structure.parts[1:], strict=True):
        for term in (term for term in part if not isinstance(term, Linear)):
            curvature, slope = _quadratic(term, x, size, floor)
            precision += weight * dense(term.A.T @ scale_rows(curvature, term.A))
            gradient += weight * (term.A.T @ slope)
    return precision, gradient


def _quadratic(term: Term, x: Array, size: float, floor: float) -> tuple[Array, Array]:
    """The curvature and the slope of a quadratic in z that stands in for the term."""
    z = term.at(x)
    least = floor * max(np.abs(z).max(), _LEAST_TERM * size)
    if isinstance(term, Smooth):
        z = np.where(np.abs(z) < least, least, z)
        return term.curvature(z), term.gradient(z)
    # The parabola about zero that touches the term, as in iteratively reweighted least squares.
    away = np.abs(z) + least
    curvature = term.gradient(away) / away
    return curvature, curvature * z
