"""Square roots of positive semidefinite matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cvxtikh.linalg.matrices import SMALL, Matrix, dense, scale_rows

#: A singular matrix can be factorised without pivoting once its diagonal is raised by this share.
_SHIFT = 1e-15
#: A zero on the diagonal is replaced by this share of the largest entry, whose square root is below rounding.
_NOTHING = 1e-30


def gram_root(P: Matrix) -> Matrix:
    """R with ``R'R = P``; sparse for a large sparse P."""
    # Rounding is judged against each diagonal entry, so that a graded P keeps its small directions.
    diagonal = np.where(P.diagonal() > 0, P.diagonal(), _NOTHING * P.diagonal().max() or 1.0)
    if not sparse.issparse(P) or P.shape[0] <= SMALL:
        size = np.sqrt(diagonal)
        values, vectors = np.linalg.eigh(dense(P) / np.outer(size, size))
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        return (vectors[:, kept] * np.sqrt(values[kept])).T * size
    shifted = sparse.csc_array(P + sparse.diags_array(_SHIFT * diagonal))
    lu = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return scale_rows(np.sqrt(np.abs(lu.U.diagonal())), sparse.csr_array(lu.L.T))[:, lu.perm_c]
