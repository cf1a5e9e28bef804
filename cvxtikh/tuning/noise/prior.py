"""A Gaussian prior for u that resembles the penalties near one fit, and the signals that it can make.

A fit absorbs part of the noise, the slow part above all, so its residuals alone mislead. With such a prior
the data are ``g = K mean + B a + noise`` for independent a, whose likelihood is known for any noise.
"""

import numpy as np
from scipy import linalg

from cvxtikh.inference.prior import cholesky, prior_at
from cvxtikh.model import Model
from cvxtikh.results import Array, Solution
from cvxtikh.tuning.search import COARSE

#: The prior is a dense matrix, for at most so many unknowns. Each likelihood costs m k^2 operations for k
#: columns of B, and at most that many.
_MOST_UNKNOWNS = 2500
_MOST_WORK = 5e8
#: A signal of less than this share of the noise is dropped. It is small, as some data may prove far better.
_FAINT = 1e-4
#: A signal of so many times the data is as good as free. A stronger one, as a free term beside log u may be,
#: would leave only rounding of the others.
_STRONGEST = 1e6


def signals(model: Model, solution: Solution, factor: float, phi_unit: float, floor: float) -> Array | None:
    """B, and ``g - K mean`` as a last column; None if the model is too large, or not read.

    The prior is that of `prior_at` for ``exp(-eta . psi / phi_unit)``, near the solution at eta,
    which is that of this `solution` times the factor.
    """
    structure = model.structure
    forward = model.definition.forward
    if structure is None or structure.size > _MOST_UNKNOWNS or not structure.has_matrices:
        return None
    eta, x = factor * solution.eta, solution.linked.ravel()
    if factor != 1 or len(x) < structure.size:
        x = model.line_up.solve(eta, COARSE).x
    precision, pull = prior_at(structure, eta / phi_unit, x, floor)
    root = cholesky(precision)
    mean = linalg.cho_solve((root, False), pull, check_finite=False)
    n = forward.K.shape[1]
    basis = linalg.solve_triangular(root, np.eye(len(x)), check_finite=False)[:n]
    R = forward.compress(forward.data(model.g))[0]
    basis /= np.maximum(np.linalg.norm(R @ basis, axis=0) / (_STRONGEST * model.data_norm), 1)
    _, strengths, directions = linalg.svd(R @ basis, full_matrices=False, check_finite=False)
    basis = basis @ directions[strengths > _FAINT * np.sqrt(phi_unit)].T
    if model.data_count * basis.shape[1] ** 2 > _MOST_WORK:
        return None
    return np.column_stack([forward.given @ basis, (model.g - model.predict(mean[:n])).ravel()])
