"""What a fit would leave without some of its data (Cook and Weisberg, Residuals and Influence, 1982)."""

import numpy as np
from scipy import linalg

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.inference.prior import cholesky, prior_at
from cvxtikh.linalg.matrices import dense
from cvxtikh.results import Array
from cvxtikh.tolerances import ROUNDING

#: The most unknowns for which the influence of the data is worked out, at a cost of their cube.
_MOST_UNKNOWNS = 600
#: The floor of `prior_at`: so small that rows at a kink, and entries at a bound, stay there.
_KINK = 1e-6
#: A datum that decides its own fit cannot be judged by the others: its residual keeps this variance.
_LEAST_VARIANCE = 0.01


def hat_factor(evidence: Evidence) -> Array | None:
    """B with ``B B'`` the hat matrix of the weighted ridge regression that has this fit as its solution.

    None for a large problem, a fidelity other than least squares, or penalties that are not all in u.
    """
    structure = evidence.convex.structure
    forward = evidence.convex.definition.forward
    u = evidence.fit.solution.linked.ravel()
    if structure is None or not structure.size == len(u) <= _MOST_UNKNOWNS:
        return None
    if not (evidence.model.least_squares and structure.has_matrices):
        return None
    variance = evidence.sigma**2
    precision = variance * prior_at(structure, evidence.fit.eta / variance, u, _KINK)[0]
    try:
        factor = cholesky(precision + dense(forward.gram.matrix))
    except linalg.LinAlgError:
        return None
    return linalg.solve_triangular(factor, dense(forward.K).T, trans="T").T


def without(residual: Array, B: Array, left_out: list[int]) -> tuple[Array, Array]:
    """The residuals of the fit to the other data, zero at those left out; and all of them studentised."""
    coupling = B @ B[left_out].T
    inverse = np.linalg.inv((1 + ROUNDING) * np.eye(len(left_out)) - coupling[left_out])
    missed = inverse @ residual[left_out]
    rest = residual + coupling @ missed
    variance = 1 - np.sum(B * B, axis=1) - np.sum(coupling @ inverse * coupling, axis=1)
    studentised = rest / np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    studentised[left_out] = missed / np.sqrt(np.abs(inverse.diagonal()))
    rest[left_out] = 0
    return rest, studentised
