"""Free columns beside each kind of K."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.operators import baseline, exponential, kron

T = np.arange(5.0)
A = exponential(T, [1, 3]).A


@pytest.mark.parametrize(
    "K", [A, exponential(T, [1, 3]), sparse.csr_matrix(A), pylops.MatrixMult(A), kron(A, [[1]])]
)
@pytest.mark.parametrize(("curves", "columns"), [(1, np.ones(5)), (T, T), (np.vander(T, 2), np.vander(T, 2))])
def test_the_columns_come_last(K, curves, columns):
    expected = np.column_stack([A, columns])
    extended = baseline(K, curves)
    assert_allclose(extended @ np.eye(expected.shape[1]), expected)
    assert_allclose(extended.rmatvec(T), T @ expected)


def test_curves_of_another_length():
    with pytest.raises(InputError, match="column of 5 values"):
        baseline(A, np.vander(T, 2).T)
