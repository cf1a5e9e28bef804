"""The outlier statistic, the noise in differences and the Gaussian approximation, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxtikh as ct
from cvxtikh.inference.differences import variance_of_differences
from cvxtikh.inference.observations import observations_of
from cvxtikh.inference.outliers import outlier_limit, spread
from cvxtikh.inference.prior import prior_at


@pytest.mark.parametrize(("share", "spoilt"), [(0.75, 0.02), (0.5, 0.02)])
def test_the_spread_is_the_standard_deviation_whatever_the_size_of_the_outliers(share, spoilt):
    noise = 3 * np.random.default_rng(0).standard_normal(50_000)
    noise[: int(spoilt * len(noise))] = 1e9
    assert spread(noise, share) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize("count", [30, 300])
def test_gaussian_noise_seldom_has_an_outlier(count):
    draws = np.random.default_rng(0).standard_normal((5000, count))
    largest = np.array([np.abs(noise).max() / spread(noise) for noise in draws])
    assert np.mean(largest > outlier_limit(count)) < 0.003
    assert np.mean(largest > 0.7 * outlier_limit(count)) > 0.003


@pytest.mark.parametrize("shape", [(6000,), (10, 600)])
def test_differences_see_the_noise_and_not_a_smooth_signal(shape):
    signal = 1000 * np.sin(np.indices(shape).sum(axis=0) / 50)
    g = signal + 2 * np.random.default_rng(0).standard_normal(shape)
    model = ct.Model(np.ones((g.size, 1)), g, [ct.penalties.l2()])
    assert variance_of_differences(observations_of(model)) == pytest.approx(4, rel=0.1)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["l1", "tv", "h1"]), st.booleans())
def test_a_fit_also_minimises_its_gaussian_approximation(seed, name, nonneg):
    p = ct.problems.example2(30, noise=0.01, seed=seed)
    penalties = [getattr(ct.penalties, name)(), lambda u: cp.sum_squares(u - 0.1)]
    model = ct.Model(p.K, p.g, penalties, constraints=[ct.constraints.nonneg()] * nonneg)
    eta = 1e-2 * (p.g @ p.g) / len(p.g) / model.typical_penalties
    u = model.solve(eta).u
    precision, pull = prior_at(model.structure, 1e8 * eta, u, 1e-10)
    mode = np.linalg.solve(1e8 * p.K.T @ p.K + precision, 1e8 * p.K.T @ p.g + pull)
    assert np.linalg.norm(mode - u) < 1e-3 * np.linalg.norm(u)
