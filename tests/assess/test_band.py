from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed
from cvxtikh.assess.likelihood import Likelihood
from cvxtikh.assess.posterior import posterior
from experiments.coverage import settings as suite
from experiments.coverage.__main__ import outcome

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
pen = ct.penalties
con = ct.constraints

T = np.linspace(0, 1, 40)
BLUR = np.exp(-(np.subtract.outer(T, T) ** 2) / 0.004)
TRUTH = np.maximum(1 - ((T - 0.45) / 0.3) ** 2, 0)


def blurred(seed=0, sigma=0.05):
    return BLUR @ TRUTH + sigma * np.random.default_rng(seed).standard_normal(len(T))


def with_level(model, eta, sigma):
    return replace(fixed(model, eta), delta=sigma * np.sqrt(model.data_count), delta_source="given")


@pytest.mark.parametrize("level", [0.68, 0.95])
@pytest.mark.parametrize("is_complex", [False, True])
def test_where_the_data_determine_u_it_is_the_interval_of_generalised_least_squares(level, is_complex):
    random = np.random.default_rng(0)
    K = random.standard_normal((30, 3)) + (1j * random.standard_normal((30, 3)) if is_complex else 0)
    sizes = np.geomspace(0.3, 3, 30)
    C = np.outer(sizes, sizes) * 0.6 ** np.abs(np.subtract.outer(range(30), range(30)))
    noise = np.linalg.cholesky(C) @ random.standard_normal((30, 2)) @ [1, 1j if is_complex else 0]
    kept = np.arange(30) % 7 > 0
    g = K @ [1, -2, 3] + 0.01 * noise
    model = ct.Model(K, np.ma.array(g, mask=~kept), [pen.l2()], covariance=C)
    low, high = ct.band(model, with_level(model, [1e-9], 0.01), level=level)

    weighted = K[kept].conj().T @ np.linalg.inv(C[np.ix_(kept, kept)])
    inverse = np.linalg.inv((weighted @ K[kept]).real)
    best = inverse @ (weighted @ g[kept]).real
    half = stats.norm.ppf((1 + level) / 2) * 0.01 * np.sqrt(inverse.diagonal())
    assert_allclose([best - low, high - best], [half, half], rtol=0.01)


def test_under_l2_the_law_is_the_gaussian_posterior_at_the_best_evidence():
    g = blurred()
    model = ct.Model(BLUR, g, [pen.l2()])
    fit = with_level(model, [1.0], 0.05)
    law = posterior(Likelihood.of(model, fit), model.structure, fit.u)

    def cost(log_variance):
        data = stats.multivariate_normal(cov=np.exp(log_variance) * BLUR @ BLUR.T + 0.05**2 * np.eye(40))
        return -data.logpdf(g) - log_variance / 2

    variance = np.exp(optimize.minimize_scalar(cost, bounds=(-8, 4)).x)
    covariance = np.linalg.inv(BLUR.T @ BLUR / 0.05**2 + np.eye(40) / variance)
    gain = covariance @ BLUR.T / 0.05
    from_noise, from_prior = law.variances(np.eye(40))
    assert_allclose(from_noise + from_prior, covariance.diagonal(), rtol=0.03)
    assert_allclose(from_noise, np.sum(gain**2, axis=1), rtol=0.03)
    assert_allclose(law.mean, gain @ g / 0.05, atol=0.005)
    assert law.dof == pytest.approx(np.trace(BLUR @ gain) / 0.05, rel=0.01)


def test_a_bound_gives_the_moments_of_a_truncated_normal_law():
    # The large entries make the prior flat for the small ones.
    g = np.r_[-2.0, -0.5, 0, 1, 3, 1e3, 2e3]
    model = ct.Model(np.eye(7), g, [pen.l2()], constraints=[con.nonneg()])
    fit = with_level(model, [1e-9], 1.0)
    law = posterior(Likelihood.of(model, fit), model.structure, fit.u)
    truncated = stats.truncnorm(-g, np.inf, loc=g)
    assert_allclose(law.mean, truncated.mean(), rtol=0.05)
    assert_allclose(np.sqrt(sum(law.variances(np.eye(7)))), truncated.std(), rtol=0.05)


def test_it_holds_the_truth_where_the_bootstrap_cannot_see_the_bias():
    model = ct.Model(BLUR, blurred(), [pen.h1()])
    oversmoothed = with_level(model, [30.0], 0.05)
    low, high = ct.band(model, oversmoothed)
    lower, upper = ct.bootstrap(model, oversmoothed, rule=fixed, eta=[30.0], draws=40).u
    assert np.all((low <= TRUTH) & (high >= TRUTH))
    assert np.mean((lower <= TRUTH) & (upper >= TRUTH)) < 0.5


@pytest.mark.parametrize(
    "setting",
    [
        suite.NOISES["`auto`, correlated"],
        suite.NOISES["`auto`, outliers"],
        *(suite.weights, suite.gaps, suite.complex_data, suite.free_term, suite.counts, suite.huber),
    ],
    ids=["correlated", "outliers", "weights", "gaps", "complex", "free term", "counts", "huber"],
)
def test_bands_and_intervals_cover_in_every_setting(setting):
    """Three problems catch a noise model that is ignored or misread; `make coverage` has the figures."""
    outcomes = [outcome(setting, seed) for seed in (1, 7, 15)]
    assert np.mean([each.covered_95 for each in outcomes]) > 0.8
    assert np.mean([each.sums_covered for each in outcomes]) > 0.8
    assert min(each.width_95 for each in outcomes) < 8


PENALTIES = [
    pen.l1(),
    pen.l2(),
    pen.h1(),
    pen.tv(),
    pen.tgv(),
    pen.huber_tv(0.05),
    pen.entropy(),
    pen.group_sparsity(4),
    lambda u: cp.norm(u, 2),
    lambda u: cp.norm(u, "inf"),
    lambda u: cp.sum(cp.abs(u) ** 1.5),
    lambda u: cp.sum(cp.pos(cp.diff(u, 2))),
]


@pytest.mark.parametrize("penalty", PENALTIES)
def test_any_penalty_that_is_read_gives_a_band_that_covers(penalty):
    model = ct.Model(BLUR, blurred(), [penalty], constraints=[con.nonneg()])
    low, high = ct.band(model, with_level(model, [0.01], 0.05))
    assert np.mean(((low <= TRUTH) & (high >= TRUTH))[TRUTH > 0.1]) >= 0.9
    assert np.median(high - low) < 4


@settings(max_examples=20)
@given(
    seed=st.integers(0, 99),
    penalties=st.lists(st.sampled_from(PENALTIES[:4]), min_size=1, max_size=2),
    cap=st.sampled_from([0.8, 1.5, np.inf]),
    unit=st.sampled_from([1e-9, 1e6]),
)
def test_bands_nest_hold_the_fit_keep_the_bounds_and_follow_the_units(seed, penalties, cap, unit):
    def bands(unit):
        model = ct.Model(BLUR, unit * blurred(seed), penalties, constraints=[con.box(0, unit * cap)])
        eta = [0.02 * (unit if penalty in (PENALTIES[0], PENALTIES[3]) else 1) for penalty in penalties]
        fit = with_level(model, eta, 0.05 * unit)
        (low, high), (lower, upper) = (ct.band(model, fit, level=level) for level in (0.68, 0.95))
        return np.array([lower, low, fit.u, high, upper]) / unit

    ends = bands(1.0)
    assert np.all(np.diff(ends, axis=0) >= -1e-9) and ends[0].min() >= 0 and ends[-1].max() <= cap
    assert_allclose(bands(unit), ends, rtol=0.02, atol=0.005)


def test_equalities_and_inequalities_narrow_it():
    def widths(*constraints):
        model = ct.Model(BLUR, blurred(), [pen.h1()], constraints=constraints)
        return np.ptp(ct.band(model, with_level(model, [0.1], 0.05)), axis=0)

    free = widths()
    assert widths(lambda u: u[20] == TRUTH[20])[20] < 0.01 * free[20]
    assert widths(lambda u: u[20] + u[21] == TRUTH[20:22].sum())[20] < 0.8 * free[20]
    assert widths(lambda u: cp.diff(u[:18]) >= 0)[:6].mean() < 0.8 * free[:6].mean()


def test_a_small_image_gets_a_band_of_its_shape():
    model, truth, rule = suite.image(1, side=12)
    low, high = ct.band(model, rule(model))
    assert low.shape == high.shape == (12, 12)
    assert np.mean(((low <= truth) & (truth <= high))[truth > truth.max() / 10]) > 0.9


def test_a_large_image_is_refused():
    image = np.random.default_rng(0).random((80, 80))
    K = ct.operators.convolution(np.ones((3, 3)) / 9, image.shape)
    model = ct.Model(K, image, [pen.l2()], shape=image.shape)
    fit = fixed(model, [1.0])
    with pytest.raises(ct.InputError, match=r"up to 3000 unknowns.*crop"):
        ct.band(model, fit)
    with pytest.raises(ct.InputError, match=r"6400 entries.*crop"):
        ct.interval(model, fit, np.ones(image.shape))


def test_a_penalty_that_is_not_read_is_refused_with_a_remedy_that_works():
    model = ct.Model(BLUR, blurred(), [lambda u: cp.sum(cp.exp(cp.exp(u)))], constraints=[con.nonneg()])
    fit = with_level(model, [1e-3], 0.05)
    with pytest.raises(ct.InputError, match=r"cannot read.*interval"):
        ct.band(model, fit)
    low, high = ct.interval(model, fit, np.ones(40))
    assert low < TRUTH.sum() < high < 1.1 * low


def test_a_fit_that_follows_the_noise_is_said_to_give_too_narrow_a_band():
    model = ct.Model(np.eye(40), blurred(), [pen.h1()])
    fit = fixed(model, [1e-3])
    with pytest.warns(UserWarning, match="all but 1 of the 40 data"):
        ct.band(model, replace(fit, delta=10 * fit.solution.residual_norm, delta_source="estimated"))
