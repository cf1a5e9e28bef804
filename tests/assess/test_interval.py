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
from cvxtikh.assess.least_squares import NonNegative

pen = ct.penalties
con = ct.constraints

T = np.geomspace(1e-3, 1, 30)
K = np.exp(-np.geomspace(1e-4, 5, 60)[:, None] / T)
TRUTH = np.exp(-(np.log(T / 0.03) ** 2))
SIGMA = 0.02


def decay(seed=0, unit=1.0, **options):
    g = K @ TRUTH + SIGMA * np.random.default_rng(seed).standard_normal(len(K))
    model = ct.Model(K, unit * g, [pen.l2()], **options)
    return model, replace(fixed(model, [1e-3]), delta=unit * SIGMA * np.sqrt(len(K)), delta_source="given")


@pytest.mark.parametrize("level", [0.68, 0.99])
def test_without_constraints_it_is_students_interval(level):
    random = np.random.default_rng(0)
    A = random.standard_normal((12, 4))
    weights = random.uniform(0.5, 5, 12)
    g = A @ [1, 2, 3, 4] + 0.01 * random.standard_normal(12) / weights
    a = np.array([1, -1, 0, 2])
    model = ct.Model(A, g, [pen.l2()], weights=weights)
    best, squares = np.linalg.lstsq(weights[:, None] * A, weights * g)[:2]
    deviation = np.sqrt(squares[0] / 8 * a @ np.linalg.inv((weights**2 * A.T) @ A) @ a)
    fit = replace(fixed(model, [1e-9]), delta=np.sqrt(12 * squares[0] / 8), delta_source="estimated")
    ends = np.array(ct.interval(model, fit, a, level=level))
    assert_allclose((ends - a @ best) / deviation, stats.t.interval(level, 8), rtol=3e-3)


@pytest.mark.parametrize(
    "constraints",
    [
        [con.nonneg()],
        [con.box(0, 1.2)],
        [con.nonneg(), con.fixed_sum(TRUTH.sum())],
        [con.nonneg(), lambda u: cp.diff(u[:14]) >= 0],
        [lambda u: u[:-1] >= -0.1],
    ],
    ids=["nonneg", "box", "fixed sum", "monotone", "a free entry"],
)
def test_the_ends_are_those_of_the_cone_program(constraints, monkeypatch):
    model, fit = decay(constraints=constraints)
    a = (T < 0.03) * 1.0
    u = cp.Variable(30)
    chi = cp.norm((K @ u - model.g) / SIGMA)
    within = [row for constraint in constraints for row in np.ravel([constraint(u)])]
    least = cp.Problem(cp.Minimize(chi), within).solve(cp.CLARABEL) ** 2

    near = [*within, chi <= np.sqrt(least + stats.chi2.ppf(0.95, 1))]
    ends = [cp.Problem(goal(a @ u), near).solve(cp.CLARABEL) for goal in (cp.Minimize, cp.Maximize)]

    low, high = ct.interval(model, fit, a)
    # Without the allowance for the constraints' bias, which can only widen it.
    monkeypatch.setattr("cvxtikh.assess.profile._LEAST_BIAS", np.inf)
    plain = ct.interval(model, fit, a)
    assert plain == pytest.approx(ends, abs=2e-3)
    assert low <= plain[0] and plain[1] <= high


def test_the_total_of_a_sparse_u_is_covered_though_noise_only_adds_to_its_zeros():
    truth = np.r_[20.0, np.zeros(29)]
    covered = []
    for noise in np.random.default_rng(0).standard_normal((60, 30)):
        model = ct.Model(np.eye(30), truth + noise, [pen.l2()], constraints=[con.nonneg()])
        fit = replace(fixed(model, [1e-6]), delta=np.sqrt(30), delta_source="given")
        low, high = ct.interval(model, fit, np.ones(30))
        covered.append(low <= 20 <= high)
    assert np.mean(covered) >= 0.9


def test_a_sum_that_the_data_do_not_bound_is_infinite_and_says_so():
    with pytest.warns(UserWarning, match="do not bound this sum from below or above.*u >= 0"):
        assert ct.interval(*decay(), T < 0.03) == (-np.inf, np.inf)
    # The fastest decays are over before the first datum.
    late = ct.Model(K[35:], decay()[0].g[35:], [pen.l2()], constraints=[con.nonneg()])
    with pytest.warns(UserWarning, match="from above, so"):
        low, high = ct.interval(late, fixed(late, [1e-3]), np.ones(30))
    assert 0 < low < TRUTH.sum() and high == np.inf


@settings(max_examples=15)
@given(seed=st.integers(0, 99), unit=st.sampled_from([1e-8, 1e7]), factor=st.sampled_from([-1e3, 1e-4]))
def test_intervals_nest_hold_the_fit_and_follow_the_units(seed, unit, factor):
    a = np.random.default_rng(seed).uniform(-0.3, 1, 30)
    model, fit = decay(seed, constraints=[con.nonneg()])
    (low, high), (lower, upper) = (ct.interval(model, fit, a, level=level) for level in (0.68, 0.95))
    assert lower <= low <= a @ fit.u <= high <= upper
    scaled = ct.interval(*decay(seed, unit, constraints=[con.nonneg()]), factor * a)
    assert_allclose(np.sort(np.divide(scaled, unit * factor)), [lower, upper], atol=0.005 * (upper - lower))


def test_a_sum_that_the_constraints_fix_has_no_width():
    model, fit = decay(constraints=[con.nonneg(), con.fixed_sum(7.4)])
    assert ct.interval(model, fit, np.ones(30)) == pytest.approx((7.4, 7.4), abs=1e-3)
    assert ct.interval(model, fit, np.zeros(30)) == (0, 0)


@pytest.mark.parametrize(
    ("fidelity", "weight", "gap"),
    [
        (ct.fidelities.poisson(background=30), 1, 0),
        (ct.fidelities.poisson(background=30), 0.1, 100),
        (lambda Ku, g: 5 * cp.sum(cp.kl_div(g, Ku + 30)), 1, 0),
        (lambda Ku, g: cp.sum(Ku + 30) - g @ cp.log(Ku + 30), 1, 0),
    ],
    ids=["bundled", "weighted", "a multiple", "spelt out"],
)
def test_counts_have_poissons_error_above_their_background(fidelity, weight, gap):
    g = np.random.default_rng(0).poisson(50, 500)
    weights = weight * (np.arange(500) >= gap)
    model = ct.Model(np.ones((500, 1)), g, [pen.l2()], fidelity=fidelity, weights=weights)
    ends = np.array(ct.interval(model, fixed(model, [1e-9]), [1]))
    mean = g[gap:].mean()
    assert_allclose((ends + 30 - mean) / np.sqrt(mean / (500 - gap)), [-1.96, 1.96], rtol=0.05)


def test_empty_channels_do_not_pass_for_exact_data():
    g = np.r_[400, 900, np.zeros(38)]
    counts = {"fidelity": ct.fidelities.poisson(), "constraints": [con.nonneg()]}
    model = ct.Model(np.eye(40), g, [pen.tv()], **counts)
    ends = ct.interval(model, ct.choose(model), g == 400)
    assert ends == pytest.approx((400 - 1.96 * 20, 400 + 1.96 * 20), abs=4)


@pytest.mark.parametrize("fidelity", [ct.fidelities.l1(), ct.fidelities.huber(1.5)])
def test_a_robust_fidelity_leaves_its_outliers_out(fidelity):
    g = 7 + np.random.default_rng(0).standard_normal(200)
    g[:4] += 500
    model = ct.Model(np.ones((200, 1)), g, [pen.l2()], fidelity=fidelity)
    ends = np.array(ct.interval(model, fixed(model, [1e-6]), [1]))
    assert_allclose((ends - g[4:].mean()) / stats.sem(g[4:]), [-1.97, 1.97], rtol=0.15)


@settings(max_examples=10)
@given(seed=st.integers(0, 99))
def test_a_working_set_finds_the_least_residual(seed):
    random = np.random.default_rng(seed)
    M = np.exp(-np.outer(np.geomspace(0.01, 10, 25), np.geomspace(0.1, 100, 700)))
    problem = NonNegative(M)
    for r in random.random((3, 700)) @ M.T + random.standard_normal((3, 25)):
        assert np.linalg.norm(problem.residual(r)) == pytest.approx(optimize.nnls(M, r)[1], rel=1e-6)
