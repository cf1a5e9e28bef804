"""Each way to factorise the normal equations, against a dense solve."""

import numpy as np
import pytest
from scipy import sparse

from cvxtikh.linalg.banded import Banded
from cvxtikh.linalg.inverses import UnaffordableError, dense_inverse
from cvxtikh.linalg.matrices import Gram, GramSum, dense
from cvxtikh.linalg.normal_equations import Dense, normal_equations
from cvxtikh.linalg.roots import gram_root

N = 2000
RANDOM = np.random.default_rng(0)


def differences(n, step=1):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, step], shape=(n - step, n), format="csr")


def none(n):
    return sparse.csr_array((0, n))


#: The constant rows, the rows that vary, and the factorisation that suits them.
SYSTEMS = {
    "small": (RANDOM.standard_normal((30, 50)), dense(differences(50)), Dense),
    "full": (RANDOM.standard_normal((400, 300)), differences(300), Dense),
    "banded": (differences(600, 3), differences(600), Banded),
    "shuffled": (differences(N)[:, RANDOM.permutation(N)], none(N), Banded),
    "a full row": (differences(600), sparse.csr_array(np.ones((1, 600))), Banded),
    "low rank": (0.7 ** np.arange(60)[:, None] * RANDOM.standard_normal((60, 600)), differences(600), Banded),
}


def assert_solves(system, constant, Q, G, free):
    n = Q.shape[1]
    diagonal = np.linspace(0.01, 0.1, n)
    right = np.random.default_rng(1).standard_normal((n, 3))
    x = system.factor(constant, diagonal, G, free).solve(right)
    image = constant.weights[1] * Q.T @ (Q @ x) + G.T @ (G @ x) + diagonal[:, None] * x
    is_free = np.ones(n, bool) if free is None else np.isin(np.arange(n), free)
    assert np.abs(image - right)[is_free].max(initial=0) < 1e-7
    assert not x[~is_free].any()


@pytest.mark.parametrize("share", [None, 0.8, 0.1, 0])
@pytest.mark.parametrize("name", SYSTEMS)
def test_each_factorisation_over_any_free_entries(name, share):
    Q, G, kind = SYSTEMS[name]
    n = Q.shape[1]
    system = normal_equations(n, [(1, Gram(Q))], G)
    free = None if share is None else np.flatnonzero(np.random.default_rng(2).random(n) < share)
    assert isinstance(system, kind)
    assert_solves(system, GramSum(np.array([1, 2.5]), none(n)), Q, G, free)


def test_a_wide_band_is_amended_as_a_few_entries_change_sides():
    Q = sparse.vstack([differences(N), differences(N, 70)], format="csr")
    system = normal_equations(N, [(1, Gram(Q))], none(N))
    constant = GramSum(np.array([1, 2.5]), none(N))
    for fixed in ([5, 90, 700], [5, 91, 92], []):
        assert_solves(system, constant, Q, none(N), np.delete(np.arange(N), fixed))


def test_a_sum_that_is_too_large_is_refused():
    with pytest.raises(UnaffordableError):
        normal_equations(
            20_000, [(0, Gram(sparse.random_array((20_000,) * 2, density=3e-4, rng=0).tocsr()))], none(20_000)
        )


def test_the_roots_keep_what_squaring_loses():
    """Laeuchli's matrix: in floating point, its Gram matrix has rank one."""
    Q = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    across = np.array([1.0, -1, 0])
    inverse = dense_inverse(Q.T @ Q, np.zeros(3), lambda: [Q])
    assert inverse(across) == pytest.approx(1e18 * across, abs=1e12)


@pytest.mark.parametrize("n", [20, 500])
def test_the_root_of_a_singular_graded_matrix(n):
    scale = np.geomspace(1e-6, 1e6, n)
    D = differences(n) @ sparse.diags_array(scale)
    R = dense(gram_root(sparse.csr_array(D.T @ D))) / scale
    assert np.abs(R.T @ R - dense(differences(n).T @ differences(n))).max() < 1e-12
