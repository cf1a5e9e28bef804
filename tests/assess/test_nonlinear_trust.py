from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse.linalg import aslinearoperator

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed
from tests.traces import (
    GRID,
    RATE,
    SIGMA,
    TIMES,
    TRUTH,
    kernel,
    measured,
    noise,
    on_log_u,
    saturating,
    with_rate,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NONNEG = [ct.constraints.nonneg()]
TOTAL = np.ones(len(GRID))
Z = stats.norm.ppf(0.975)


def with_level(model, eta, sigma=SIGMA):
    return replace(fixed(model, [eta]), delta=sigma * np.sqrt(model.data_count), delta_source="given")


def carried(fit, model):
    """The fit's u as a result for a linear model."""
    phi, psi = model.evaluate(fit.u)
    values = {
        "penalties": psi,
        "residual_norm": np.sqrt(2 * phi),
        "parameters": {},
        "scans": {},
        "log_u": None,
    }
    solution = replace(fit.solution, **values)
    return replace(fit, solution=solution, delta=SIGMA * np.sqrt(model.data_count))


@pytest.mark.parametrize(("form", "phase"), [(np.asarray, 1), (aslinearoperator, np.exp(2j * TIMES))])
def test_band_and_interval_are_those_of_the_linear_model_with_the_rate_as_one_more_unknown(form, phase):
    def K(rate):
        return (phase * np.exp(-rate * TIMES))[:, None] * np.cos(55 * np.outer(TIMES, GRID))

    weights = np.where(np.arange(50) % 7, 1 + TIMES, 0)
    g = K(RATE) @ TRUTH + phase * noise()
    model = with_rate(g, K=lambda rate: form(K(rate)), weights=weights)
    fit = with_level(model, 0.01)

    # The further unknown is the change of the rate, in standard deviations of a uniform law on its range.
    known = K(**fit.parameters)
    weighted = weights[:, None] * np.c_[known, -TIMES * (known @ fit.u) * 2 / np.sqrt(12), g]
    A, column, data = np.split(np.r_[weighted.real, weighted.imag], [20, 21], axis=1)
    linear = ct.Model(A, data, [ct.penalties.h1()], covariance=np.eye(100) + column @ column.T / SIGMA**2)
    assert_allclose(ct.band(model, fit), ct.band(linear, carried(fit, linear)), atol=1e-4)

    estimator = np.linalg.pinv(np.vstack([np.c_[A, column], SIGMA * np.eye(1, 21, 20)]))[10]
    expected = estimator[:-1] @ data + Z * SIGMA * np.linalg.norm(estimator) * np.array([-1, 1])
    # A known rate would give an interval that is far outside the tolerance.
    assert np.linalg.norm(estimator) > 1.1 * np.linalg.norm(np.linalg.pinv(A)[10])
    assert_allclose(ct.interval(model, fit, np.eye(20)[10]), expected, atol=0.01 * np.ptp(expected))


def test_freeing_a_parameter_that_trades_against_u_widens_the_band_and_the_interval():
    free = with_rate(K=lambda rate: kernel() * np.exp(rate - RATE), ends=(0.6, 0.8), constraints=NONNEG)
    known = ct.Model(kernel(), measured(), [ct.penalties.h1()], constraints=NONNEG)
    widths = []
    for model in (free, known):
        fit = with_level(model, 0.01)
        widths.append([np.ptp(ct.band(model, fit), axis=0)[10], np.ptp(ct.interval(model, fit, TOTAL))])
    assert np.all(widths[0] > np.multiply(widths[1], [1.1, 10]))


def test_a_parameter_has_an_interval_by_its_name():
    model = with_rate(constraints=NONNEG)
    fit = ct.choose(model)
    low, high = ct.interval(model, fit, "rate")
    narrow = ct.interval(model, fit, "rate", level=0.68)
    assert low < narrow[0] < fit.parameters["rate"] < narrow[1] < high < low + 0.05
    assert np.ptp(narrow) / (high - low) == pytest.approx(1 / Z, rel=0.1)
    with pytest.raises(ct.InputError, match=r"'rat' is not a parameter.*'rate'"):
        ct.interval(model, fit, "rat")
    plain = ct.Model(kernel(), measured(), [ct.penalties.h1()])
    with pytest.raises(ct.InputError, match="it has none"):
        ct.interval(plain, fixed(plain, [1]), "rate")
    with pytest.raises(ct.InputError, match="another model"):
        ct.band(with_rate(measured(1)), fit)


def test_under_a_link_intervals_and_peaks_are_those_of_u_within_the_exponentiated_bounds():
    model = on_log_u(constraints=[lambda v: [v <= np.log(1.05), cp.sum(v) <= 0]])
    fit = with_level(model, 1e-3)
    plain = ct.Model(kernel(), measured(), [ct.penalties.h1()], constraints=[ct.constraints.box(0, 1.05)])
    other = carried(fit, plain)
    for a in (TOTAL, GRID < 0.4, np.eye(20)[10]):
        assert_allclose(ct.interval(model, fit, a), ct.interval(plain, other, a), rtol=2e-3)
    for peak, same in zip(ct.peaks(model, fit), ct.peaks(plain, other, GRID), strict=True):
        assert peak.required == same.required
        assert_allclose(peak.interval, same.interval, atol=1e-6)


def test_a_constraint_on_a_part_without_the_link_still_counts():
    K = {"a": kernel(), "b": np.c_[TIMES, TIMES]}
    penalty = [lambda u: cp.sum_squares(cp.diff(u["a"], 2)) + cp.sum_squares(u["b"])]
    constraints = [lambda u: cp.sum(u["b"]) == 0]
    model = ct.NonlinearModel(K, measured(), penalty, link={"a": "log"}, constraints=constraints)
    assert_allclose(ct.interval(model, with_level(model, 1e-3), {"b": 1}), 0, atol=1e-3)


def test_where_the_data_determine_u_the_band_under_a_link_is_that_of_the_logarithm():
    g = 1 + TRUTH
    model = on_log_u(g, np.eye(20))
    fit = with_level(model, 1e-9, 1e-4)
    assert_allclose(np.log(ct.band(model, fit) / g), Z * 1e-4 / g * [[-1], [1]], rtol=0.02)


@pytest.mark.parametrize("order", [2, 3])
def test_the_band_under_a_link_stays_sensible_where_u_is_tiny_or_unseen(order):
    times = np.geomspace(1e-4, 100, 50)
    K = np.exp(-np.geomspace(1e-3, 10, 60)[:, None] / times)
    truth = np.exp(-((np.log(times / 0.02) / 0.6) ** 2))
    g = K @ truth + 0.01 * np.random.default_rng(0).standard_normal(60)
    model = ct.NonlinearModel(K, g, [ct.penalties.smoothness(order)], link="log")
    fit = ct.choose(model)
    low, high = ct.band(model, fit)
    assert np.all((low >= 0) & (low <= fit.u) & (fit.u <= high) & (high < 2 * truth.sum()))
    # Slow decays would show at the last time, where the data are noise.
    assert high[times > 10].max() < 0.05
    assert np.mean(((low <= truth) & (truth <= high))[truth > 0.1]) > 0.8


def test_a_linear_function_with_an_offset_has_the_band_and_the_interval_of_its_matrix():
    model = saturating(lambda u: kernel() @ u + 5, constraints=NONNEG)
    plain = ct.Model(kernel(), model.g - 5, [ct.penalties.h1()], constraints=NONNEG)
    fit, other = (with_level(each, 1e-3, SIGMA / 10) for each in (model, plain))
    assert_allclose(ct.band(model, fit), ct.band(plain, other), atol=1e-3)
    assert_allclose(ct.interval(model, fit, TOTAL), ct.interval(plain, other, TOTAL), rtol=1e-4)


def test_the_band_of_counts_follows_the_rate_and_the_background():
    g = np.random.default_rng(0).poisson(300 * kernel() @ TRUTH + 50)
    model = with_rate(
        g, K=lambda rate: 300 * kernel(rate), constraints=NONNEG, fidelity=ct.fidelities.poisson(50)
    )
    fit = fixed(model, [10])
    low, high = ct.band(model, fit)
    assert np.mean((low <= TRUTH) & (high >= TRUTH)) > 0.8
    assert np.max(high - low) < 0.6


def test_the_bootstrap_draws_around_the_fit_and_spreads_the_rate_as_its_interval_says():
    model = with_rate(constraints=NONNEG)
    fit = ct.choose(model)
    draws = ct.bootstrap(model, fit, draws=16).draws.selections
    rates = [draw.parameters["rate"] for draw in draws]
    deviation = np.ptp(ct.interval(model, fit, "rate")) / (2 * Z)
    assert 0.5 < np.std(rates) / deviation < 1.5
    assert abs(np.mean(rates) - fit.parameters["rate"]) < 2 * deviation


def test_a_loaded_fit_of_auto_gives_the_same_answers_on_a_new_model(tmp_path):
    g = measured()
    g[20] += 2
    fit = ct.auto(model := with_rate(g, link="log"))
    assert 20 in fit.noise.outliers
    loaded = ct.load(ct.save(fit, tmp_path))
    new = with_rate(g, link="log")
    assert_allclose(ct.refined(new, loaded).solve(fit.eta).u, np.log(fit.u), atol=1e-3)
    assert_allclose(ct.band(new, loaded), ct.band(model, fit))
    assert_allclose(ct.interval(new, loaded, "rate"), ct.interval(model, fit, "rate"))
    assert np.ptp(ct.interval(new, loaded, TOTAL)) < 0.05 * TRUTH.sum()
