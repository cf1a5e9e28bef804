"""Every rule on a NonlinearModel, and how well parameters are found."""

import numpy as np
import pytest
from scipy import stats

import cvxtikh as ct
from cvxtikh import penalties, rules
from experiments import nonlinear

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def models(peak):
    K = peak.K()
    yield ct.NonlinearModel(K, peak.noisy(K @ peak.u), [penalties.smoothness()], link="log")
    g = peak.noisy(peak.twice(0.7) @ peak.u)
    yield ct.NonlinearModel(peak.twice, g, [penalties.smoothness()], parameters={"rate": (0, 2)})
    g = peak.noisy(np.exp(-K @ peak.u / 3), level=0.003)
    yield ct.NonlinearModel.from_function(
        lambda u: np.exp(-K @ u / 3), g, [penalties.smoothness()], start=np.zeros(30)
    )


@pytest.mark.parametrize("name", rules.NAMES)
def test_every_rule_finds_u_and_refined_reproduces_it(peak, name):
    for model in models(peak):
        fit = rules.by_name(name)(model, *[peak.u] * (name == "oracle"))
        assert np.linalg.norm(fit.u - peak.u) < 0.1 * np.linalg.norm(peak.u)
        convex = ct.refined(model, fit)
        assert type(convex) is ct.Model and convex.problem.is_dpp()
        np.testing.assert_allclose(convex.solve(fit.eta).u, fit.solution.linked, atol=1e-4)
        np.testing.assert_allclose(convex.predict(fit.solution.linked), model.predict(fit.u), atol=1e-10)


def test_auto_sets_an_outlier_aside_and_fits_the_parameter_without_it(peak):
    g = peak.noisy(peak.twice(0.7) @ peak.u)
    g[95] += 3
    model = ct.NonlinearModel(peak.twice, g, [penalties.smoothness()], parameters={"rate": (0, 2)})
    fit = ct.auto(model)
    assert 95 in fit.noise.outliers
    assert fit.parameters["rate"] == pytest.approx(0.7, abs=0.03)
    np.testing.assert_array_equal(ct.auto(model).u, fit.u)


def test_auto_does_not_take_a_dip_in_transmission_for_noise(peak):
    K = peak.K() / 3
    errors = []
    for seed in range(5):
        g = peak.noisy(np.exp(-K @ peak.u), seed)
        model = ct.NonlinearModel.from_function(
            lambda u: np.exp(-K @ u), g, [penalties.h1()], start=0 * peak.u
        )
        errors.append(np.linalg.norm(ct.auto(model).u - peak.u) / np.linalg.norm(peak.u))
    assert max(errors) < 0.1


def test_the_width_of_a_blur_is_not_the_narrowest_that_j_prefers():
    outcomes = np.array([nonlinear.width_outcome(nonlinear.steps, 0.005, seed) for seed in range(7)])
    assert np.median(outcomes[:, 0]) < 0.03


def test_smooth_peaks_leave_the_width_of_a_blur_open():
    x = np.arange(128)
    u = np.exp(-(((x - 40) / 7) ** 2)) + 0.6 * np.exp(-(((x - 85) / 10) ** 2))
    g = nonlinear.noisy(nonlinear.blur((128,), 3) @ u, 0.01, np.random.default_rng(0))
    model = ct.NonlinearModel(
        lambda width: nonlinear.blur((128,), width), g, [penalties.h1()], parameters={"width": (1, 8)}
    )
    low, high = model.parameter_interval(ct.choose(model).solution, "width", 0.95)
    assert low == 1 and high > 3


def test_the_scan_finds_the_deepest_of_several_valleys(peak):
    def K(frequency):
        return np.vstack([peak.K(), np.cos(frequency * peak.t[:, None]) * peak.K()])

    model = ct.NonlinearModel(
        K, peak.noisy(K(33) @ peak.u), [penalties.h1()], parameters={"frequency": (0, 40)}
    )
    assert ct.choose(model).parameters["frequency"] == pytest.approx(33, abs=0.1)


def test_the_interval_of_a_linear_parameter_is_that_of_ridge_regression(peak):
    column = np.sin(40 * peak.t)
    g = peak.noisy(peak.K() @ peak.u + 0.3 * column)
    model = ct.NonlinearModel.from_function(
        lambda u, size: peak.K() @ u + size * column,
        g,
        [penalties.l2()],
        start=peak.u,
        jacobian=lambda u, size: peak.K(),
        parameters={"size": (-1, 1)},
    )
    # The interval is taken at a quarter of the weight.
    chosen, solution = model.solve(0.04), model.solve(0.01)
    A = np.c_[peak.K(), column]
    covariance = np.linalg.inv(A.T @ A + 0.01 * np.diag([1] * 30 + [0]))
    spare = 60 - np.trace(A @ covariance @ A.T)
    half = stats.t.ppf(0.975, spare) * solution.residual_norm * np.sqrt(covariance[-1, -1] / spare)
    ends = (covariance @ A.T @ g)[-1] + np.array([-half, half])
    assert model.parameter_interval(chosen, "size", 0.95) == pytest.approx(ends, abs=0.03 * half)
