import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import cvxtikh as ct
from cvxtikh.assess import posterior
from cvxtikh.assess.band import band_of_sums
from cvxtikh.assess.normal_law import BandedLaw, DenseLaw, Factor, dense_law, normal_law

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(st.integers(0, 1000), st.integers(60, 150), st.integers(0, 8))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_the_banded_form_agrees_with_the_inverse_of_the_precision(seed, size, rank):
    random = np.random.default_rng(seed)
    entries = sparse.eye_array(size, format="csr")[random.permutation(size)]
    matrices = [entries, entries[1:] - entries[:-1], entries[4:] - entries[:-4]]
    factors = [
        Factor(A, random.uniform(0.1, 9, A.shape[0]), random.normal(size=A.shape[0])) for A in matrices
    ]
    R, h = 30 * random.normal(size=(rank, size)), random.normal(size=rank)
    covariance = np.linalg.inv(R.T @ R + sum(A.T @ np.diag(weights) @ A for A, weights, _ in factors))
    law = normal_law(factors, R, h)
    assert isinstance(law, BandedLaw)
    assert_allclose(law.mean, covariance @ (h @ R + sum(A.T @ pull for A, _, pull in factors)), atol=1e-8)
    for A in matrices:
        assert_allclose(law.variances(A), np.diag(A @ covariance @ A.T), rtol=1e-7)


def test_an_entry_that_only_the_data_determine_keeps_its_variance():
    entries = sparse.eye_array(50, format="csr")
    law = normal_law(
        [Factor(entries, np.r_[1e-20, np.ones(49)], np.zeros(50))], 10 * np.eye(1, 50), np.ones(1)
    )
    assert isinstance(law, DenseLaw)
    assert_allclose(law.variances(entries)[0], 0.01)


def test_the_band_of_a_map_is_that_of_dense_algebra_and_shows_its_steps(monkeypatch, capsys):
    grid = np.geomspace(1e-2, 1, 18)
    K = ct.operators.kron(*[ct.operators.exponential(np.geomspace(1e-2, 3, 6), grid)] * 2)
    peak = np.exp(-2 * np.log(grid / 0.1) ** 2)
    g = K @ np.outer(peak, peak).ravel() + 0.03 * np.random.default_rng(0).standard_normal(36)
    model = ct.Model(K, g, [ct.penalties.h1()], constraints=[ct.constraints.nonneg()], shape=(18, 18))
    fit = ct.choose(model, sigma=0.03)
    dense_steps = []
    monkeypatch.setattr(
        "cvxtikh.assess.normal_law.dense_law", lambda *a: dense_steps.append(a) or dense_law(*a)
    )
    fast = ct.band(model, fit, progress=True)
    assert len(dense_steps) <= 1
    assert "band: " in capsys.readouterr().err
    monkeypatch.setattr(posterior, "normal_law", dense_law)
    assert_allclose(fast, ct.band(model, fit), atol=1e-3)


def test_under_a_link_the_ends_do_not_depend_on_the_unit_of_the_data():
    times, rates = np.linspace(0, 5, 40), np.geomspace(0.3, 10, 20)
    K = {"u": np.exp(-np.outer(times, rates)), "drift": 1e5 * times}
    g = K["u"] @ np.exp(-(np.log(rates / 2) ** 2)) + 0.1 * times
    g += 0.01 * np.random.default_rng(0).standard_normal(40)
    ends = []
    for unit in (1, 1e-12):
        penalty = ct.penalties.apply(ct.penalties.smoothness(), part="u")
        model = ct.NonlinearModel(K, unit * g, [penalty], link={"u": "log"})
        ends.append(band_of_sums(model, ct.reml(model), np.eye(21)[[10, 20]], 0.95) / unit)
    assert_allclose(*ends, rtol=0.01)
