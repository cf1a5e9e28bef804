"""What people bring to a model: a covariance, gaps, weights by name, and shapes that K knows."""

import pickle

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import linalg, sparse

import cvxtikh as ct
from cvxtikh import penalties

M, N = 30, 8
RANDOM = np.random.default_rng(0)
K = RANDOM.standard_normal((M, N))
G = K @ RANDOM.standard_normal(N) + RANDOM.standard_normal(M)
SIZES = RANDOM.uniform(0.5, 2, M)
C = linalg.toeplitz(np.pad([1, 0.5, 0.2], (0, M - 3))) * np.outer(SIZES, SIZES)
GAP = np.arange(M) % 7 == 3


def ridge(K, g, C, eta=0.3):
    weighted = K.conj().T @ np.linalg.inv(C)
    return np.linalg.solve((weighted @ K).real + eta * np.eye(K.shape[1]), (weighted @ g).real)


def solved(K=K, g=G, **options):
    return ct.Model(K, g, [penalties.l2()], **options).solve([0.3]).u


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, pylops.MatrixMult])
def test_a_covariance_gives_generalised_least_squares(form, kind):
    assert solved(kind(K), covariance=form(C)) == pytest.approx(ridge(K, G, C))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_covariance_with_complex_data(form):
    Z, g = K + 1j * K[::-1], G - 1j * G[::-1]
    phases = np.exp(1j * np.arange(M))
    for covariance in (C, C * np.outer(phases, phases.conj())):
        assert solved(Z, g, covariance=form(covariance)) == pytest.approx(ridge(Z, g, covariance))


def test_a_covariance_with_a_large_operator():
    n = 2000
    covariance = sparse.diags_array([0.4, 1.0, 0.4], offsets=[-1, 0, 1], shape=(n, n), format="csc")
    g = RANDOM.standard_normal(n)
    expected = sparse.linalg.spsolve(sparse.eye_array(n, format="csc") + 0.3 * covariance, g)
    assert solved(sparse.eye_array(n), g, covariance=covariance) == pytest.approx(expected, abs=1e-3)


def test_variances_are_weights():
    assert solved(covariance=SIZES**2) == pytest.approx(solved(weights=1 / SIZES))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_colouring_undoes_whitening(form):
    forward = ct.Model(K, G, [penalties.l2()], covariance=form(C)).definition.forward
    root = np.array([forward.as_given(unit) for unit in np.eye(M)])
    assert root.T @ root == pytest.approx(C)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": C[1:, 1:]}, "give a 30 x 30 matrix"),
        ({"covariance": np.tril(C)}, "not symmetric"),
        ({"covariance": np.ones((M, M))}, "not positive definite"),
        ({"covariance": -SIZES}, "positive diagonal"),
        ({"covariance": C, "weights": SIZES}, "not both"),
        ({"covariance": C, "fidelity": ct.fidelities.poisson()}, "counts are independent"),
        ({"weights": C}, "give covariance="),
        ({"g": np.where(GAP, np.nan, G)}, "mask them"),
    ],
)
def test_bad_noise_is_named(options, message):
    with pytest.raises(ct.InputError, match=message):
        solved(**options)


@pytest.mark.parametrize("covariance", [None, C, sparse.csr_array(C)])
def test_masked_data_are_left_out(covariance):
    g = np.ma.masked_invalid(np.where(GAP, np.nan, G))
    marginal = (np.eye(M) if covariance is None else C)[~GAP][:, ~GAP]
    model = ct.Model(K, g, [penalties.l2()], covariance=covariance)
    assert model.data_count == M - GAP.sum()
    for same in (
        model,
        pickle.loads(pickle.dumps(model)),
        model.with_data(G),
        model.with_weights(model.weights),
    ):
        assert same.solve([0.3]).u == pytest.approx(ridge(K[~GAP], G[~GAP], marginal))
    assert model.with_data(np.ma.array(G)).solve([0.3]).u == pytest.approx(solved(covariance=covariance))
    assert np.isnan(g.data[GAP]).all()


def test_a_nan_of_weight_zero_is_left_out_and_cannot_come_back():
    model = ct.Model(K, np.where(GAP, np.nan, G), [penalties.l2()], weights=~GAP)
    expected = solved(K[~GAP], G[~GAP])
    assert model.solve([0.3]).u == pytest.approx(expected)
    assert model.with_weights(np.ones(M)).solve([0.3]).u == pytest.approx(expected)


def test_weights_by_name():
    model = ct.Model(K, G, {"smooth": penalties.h1(), "edges": penalties.tv()})
    eta = {"edges": 0.01, "smooth": 1.0}
    for given in (eta, pd.Series(eta), pd.Series([1.0, 0.01])):
        assert model.solve(given).eta.tolist() == [1.0, 0.01]
        assert model.degrees_of_freedom(given) == model.degrees_of_freedom([1.0, 0.01])
    for wrong in ({"smooth": 1.0}, pd.Series({"Edges": 1, "smooth": 2})):
        with pytest.raises(ct.InputError, match="the penalties are smooth, edges"):
            model.solve(wrong)


@pytest.mark.parametrize(
    "blur", [ct.operators.convolution(np.ones((3, 3)), (4, 6)), pylops.Smoothing2D((3, 3), (4, 6))]
)
def test_shapes_that_contradict_the_operator(blur):
    g = RANDOM.random((4, 6))
    with pytest.warns(UserWarning, match=r"Give shape=\(4, 6\)"):
        assert ct.Model(blur, g, [penalties.h1()]).shape == (24,)
    with pytest.raises(ct.InputError, match=r"shape is \(6, 4\), but K was built for \(4, 6\)"):
        ct.Model(blur, g, [penalties.h1()], shape=(6, 4))
    with pytest.raises(ct.InputError, match=r"g has shape \(6, 4\)"):
        ct.Model(blur, g.T, [penalties.h1()], shape=(4, 6))
    with pytest.raises(ct.InputError, match=r"g has shape \(6, 4\)"):
        ct.Model(blur, g.reshape(-1, 1), [penalties.h1()], shape=24).with_data(g.T)
