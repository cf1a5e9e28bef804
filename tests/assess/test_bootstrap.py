from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed

PROBLEM = ct.problems.example2(30, noise=0.01)


def model_of(**options):
    return ct.Model(PROBLEM.K, PROBLEM.g, PROBLEM.penalties, **options)


@pytest.mark.parametrize("is_complex", [False, True])
def test_bands_of_a_linear_estimate_are_its_gaussian_quantiles(is_complex):
    random = np.random.default_rng(0)
    K = random.standard_normal((40, 3)) + (1j * random.standard_normal((40, 3)) if is_complex else 0)
    weights = np.r_[0, np.geomspace(0.5, 20, 39)]
    model = ct.Model(K, K @ [1, 2, 3], [ct.penalties.l2()], weights=weights)
    sigma = 0.3
    fit = replace(fixed(model, [2.0]), delta=sigma * np.sqrt(model.data_count), delta_source="estimated")
    bands = ct.bootstrap(model, fit, draws=400, level=0.6827, rule=fixed, eta=[2.0])

    gram = ((weights**2 * K.conj().T) @ K).real
    inverse = np.linalg.inv(gram + 2 * np.eye(3))
    deviation = sigma * np.sqrt(np.diag(inverse @ gram @ inverse))
    # The standard error of this width is 5 % for 400 draws.
    np.testing.assert_allclose(np.ptp(bands.u, axis=0) / 2, deviation, rtol=0.17)
    assert np.all(np.abs(bands.u.mean(axis=0) - inverse @ gram @ fit.u) < 0.2 * deviation)


def test_the_rule_runs_again_with_its_level_and_options():
    model = model_of()
    fit = ct.balanced_discrepancy(model, PROBLEM.delta, c_m=1.3)
    bands = ct.bootstrap(model, fit, draws=8)
    for draw in bands.draws.selections:
        assert draw.rule == "balanced_discrepancy"
        assert draw.solution.residual_norm == pytest.approx(1.3 * PROBLEM.delta, rel=1e-4)
    assert np.all(bands.eta[0] < bands.eta[1]) and bands.u.shape == (2, 30)
    np.testing.assert_array_equal(ct.bootstrap(model, fit, draws=8, c_m=1.3).u, bands.u)
    assert not np.array_equal(ct.bootstrap(model, fit, draws=8, c_m=1.3, seed=1).u, bands.u)
    # A level that is given replaces the recorded one, in either form.
    sigma = 1.1 * PROBLEM.delta / np.sqrt(model.data_count)
    for draw in ct.bootstrap(model, fit, draws=2, sigma=sigma).draws.selections:
        assert draw.solution.residual_norm == pytest.approx(1.43 * PROBLEM.delta, rel=1e-4)


def test_a_fit_that_records_no_options_must_be_given_them():
    model = model_of()
    fit = ct.balanced_discrepancy(model, PROBLEM.delta, c_m=1.3)
    old = replace(fit, options=None)
    with pytest.raises(ct.InputError, match="c_m="):
        ct.bootstrap(model, old, draws=3)
    np.testing.assert_array_equal(
        ct.bootstrap(model, old, draws=3, c_m=1.3).u, ct.bootstrap(model, fit, draws=3).u
    )


def test_a_level_is_estimated_again_and_a_given_gamma_is_kept():
    model = model_of()
    draws = ct.bootstrap(model, ct.upre(model), draws=3).draws.selections
    assert len({draw.delta for draw in draws}) == 3
    gamma = ct.balancing(model).gamma
    draws = ct.bootstrap(model, ct.balancing(model, gamma), draws=3).draws.selections
    assert {draw.gamma for draw in draws} == {gamma}


def drawn(model, fit=None, **options):
    """The data of each draw, and the fit that they were drawn about."""
    data = []
    fit = fit or fixed(model, [0.1])

    def rule(model):
        data.append(model.g)
        return fit

    ct.bootstrap(model, fit, rule=rule, **options)
    return np.array(data), model.predict(fit.u)


def test_other_fidelities_keep_each_residual_in_its_place():
    g = np.r_[np.ones(9), 30.0]
    data, fitted = drawn(
        ct.Model(np.ones((10, 1)), g, [ct.penalties.l2()], fidelity=ct.fidelities.l1()), draws=20
    )
    np.testing.assert_allclose(np.abs(data - fitted), np.tile(np.abs(g - fitted), (20, 1)), atol=1e-12)
    assert data[:, -1].min() < 0 < data[:, -1].max()


def test_poisson_draws_are_counts_about_the_fit():
    data, fitted = drawn(
        ct.Model(np.eye(50), np.full(50, 44), [ct.penalties.l2()]), draws=40, noise="poisson"
    )
    assert np.array_equal(data, data.round())
    assert data.mean() == pytest.approx(fitted[0], rel=0.02) and data.var() == pytest.approx(40, rel=0.15)


def test_poisson_draws_include_the_background():
    fidelity = ct.fidelities.poisson(background=30)
    model = ct.Model(np.ones((50, 1)), np.full(50, 44), [ct.penalties.l2()], fidelity=fidelity)
    data, fitted = drawn(model, draws=40, noise="poisson")
    assert data.mean() == pytest.approx(fitted[0] + 30, rel=0.02)


@pytest.mark.parametrize("noise", ["gaussian", "residuals"])
def test_draws_have_the_noise_that_auto_learned(noise):
    t = np.linspace(0, 1, 600)
    K = np.exp(-(np.subtract.outer(t, t[::30]) ** 2) / 0.005)
    sizes = np.where(t < 0.5, 0.01, 0.08)
    white = np.random.default_rng(0).standard_normal(600)
    g = K @ np.sin(3 * t[::30]) + sizes * signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], white)
    g[100] += 3
    model = ct.Model(K, g, [ct.penalties.h1()])
    data, fitted = drawn(model, ct.auto(model), draws=30, noise=noise)
    assert np.all(data[:, 100] == g[100])
    for part, size in ((np.s_[110:280], 0.01), (np.s_[320:], 0.08)):
        error = (data - fitted)[:, part]
        assert error.std() == pytest.approx(size, rel=0.3)
        assert np.mean(error[:, 1:] * error[:, :-1]) / error.var() == pytest.approx(0.7, abs=0.12)


def test_auto_runs_again_with_its_options():
    model = model_of()
    bands = ct.bootstrap(model, ct.auto(model, adapt=False, fixed={model.names[0]: 1e-4}), draws=2)
    assert bands.eta[:, 0] == pytest.approx(1e-4)
    assert all(draw.rule == "auto" and not draw.local_weights for draw in bands.draws.selections)


def test_draws_with_no_counts_are_part_of_the_band():
    model = ct.Model(np.eye(1), [2.0], [ct.penalties.l2()])
    bands = ct.bootstrap(model, fixed(model, [1]), rule=fixed, eta=[1], draws=60, noise="poisson")
    assert bands.draws.empty and bands.u[0] == 0 < bands.u[1] and bands.eta.tolist() == [[1], [1]]
    with pytest.raises(ct.SelectionError, match="all zero"):
        ct.bootstrap(model, fixed(model, [1e12]), rule=fixed, eta=[1e12], noise="poisson")


def test_failed_draws_warn_or_raise():
    model = model_of()
    calls = []
    fit = fixed(model, [1, 1])

    def rule(model, every):
        calls.append(model)
        if len(calls) % every == 0:
            raise ct.SelectionError("No luck.")
        return fixed(model, [1, 1])

    with pytest.warns(UserWarning, match="2 of 10 draws.*No luck"):
        assert np.isfinite(ct.bootstrap(model, fit, draws=10, rule=rule, every=5).u).all()
    with pytest.raises(ct.SelectionError, match="5 of 10"):
        ct.bootstrap(model, fit, draws=10, rule=rule, every=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 1}, "draws"),
        ({"level": 95}, "level"),
        ({"noise": "pink"}, "noise"),
        ({}, "give that function"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.bootstrap(model_of(), fixed(model_of(), [1, 1]), **options)
