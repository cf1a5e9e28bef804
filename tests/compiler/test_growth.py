"""A model is as large as its expressions: no reading fills a matrix."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

import cvxtikh as ct
from cvxtikh import penalties
from tests.random_models import clarabel, distance

N = 3000
PENALTIES = {
    "cumsum": lambda u: cp.norm1(cp.cumsum(u)),
    "convolve": lambda u: cp.norm1(cp.convolve(np.array([1.0, -2, 1]), u)),
    "about the mean": lambda u: cp.sum_squares(u - cp.mean(u)),
    "stacked groups": lambda u: cp.sum(cp.hstack([cp.norm(u[k : k + 30]) for k in range(0, N, 30)])),
    "max norm": lambda u: cp.norm_inf(cp.diff(u)),
    "kron": lambda u: cp.norm1(cp.kron(np.array([[1.0, -1]]), cp.reshape(u, (N, 1), order="C"))),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_entries_grow_linearly(name):
    g = np.random.default_rng(0).standard_normal(N)
    given = {"K": sparse.eye_array(N, format="csr"), "g": g, "penalties": [PENALTIES[name]]}
    model = ct.Model(**given)
    terms = [*model.structure.functions[1], *model.structure.constraints]
    assert len(terms) <= 4
    assert sum(term.A.size for term in terms) <= 10 * N
    if name != "about the mean":  # plain CVXPY fills that matrix
        assert distance(model.solve([0.1]).u, clarabel([0.1], **given)[0]) < 1e-4
    else:
        assert distance(model.solve([0.1]).u, g.mean() + (g - g.mean()) / 1.2) < 1e-6


def test_a_large_operator_in_a_penalty_is_never_written_out():
    calls = []

    def forward(u):
        calls.append(1)
        return fft.dct(u.ravel(), norm="ortho")

    W = LinearOperator((N, N), forward, lambda z: fft.idct(z.ravel(), norm="ortho"), dtype=float)
    g = np.random.default_rng(0).standard_normal(N)
    u = ct.Model(sparse.eye_array(N), g, [penalties.apply(penalties.l1(), operator=W)]).solve([0.5]).u
    z = fft.dct(g, norm="ortho")
    assert distance(u, fft.idct(np.sign(z) * np.maximum(np.abs(z) - 0.5, 0), norm="ortho")) < 1e-4
    assert len(calls) < N / 2
