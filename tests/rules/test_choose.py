"""`choose`: its formula, its accuracy, other fidelities and filtered noise."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, signal

import cvxtikh as ct
from cvxtikh import constraints, fidelities, operators, penalties, problems
from experiments.rules.suite import TRUTHS, case
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

T = (np.arange(60) + 0.5) / 60
BLUR = np.exp(-((T[:, None] - T) ** 2) / 0.0018) / 4.5
PEAKS = np.exp(-((T - 0.3) ** 2) / 0.01) + 0.7 * np.exp(-((T - 0.7) ** 2) / 0.005)


def least_error(model, u_true):
    try:
        return distance(ct.oracle(model, u_true).u, u_true)
    except ct.SelectionError as error:
        return distance(error.best.u, u_true)


@pytest.mark.parametrize("seed", range(3))
def test_the_choice_minimises_the_formula_of_the_manual(seed):
    """For two quadratic penalties, every term has a closed form."""
    sigma = 0.02
    g = BLUR @ PEAKS + sigma * np.random.default_rng(seed).standard_normal(60)
    L = [np.eye(60), np.diff(np.eye(60), 2, axis=0)]
    model = ct.Model(BLUR, g, [lambda u, A=A: cp.sum_squares(A @ u) / 2 for A in L])
    fit = ct.choose(model, sigma=sigma)

    def solved(eta):
        inverse = np.linalg.solve(BLUR.T @ BLUR + eta[0] * L[0] + eta[1] * L[1].T @ L[1], BLUR.T)
        u = inverse @ g
        psi = np.array([np.sum((A @ u) ** 2) / 2 for A in L])
        return np.sum((BLUR @ u - g) ** 2) / sigma**2, np.trace(BLUR @ inverse), np.sum(inverse**2), psi, u

    def risk(eta, reference):
        misfit, dof, gain, psi, _ = solved(eta)
        d = reference[1] * (1 - reference[1] / 60)
        b = np.log1p(2 * sigma**2 * dof / (eta * np.maximum(psi, 0.01 * model.typical_penalties)))
        noise = 0.3 * d * np.log(gain / reference[2] + 1e-6)
        return misfit + 2.5 * dof + noise + 2 * np.minimum(b, b.min() + 1.5).sum()

    # The reference is the most frugal of the fits that had been made when the pilot was found.
    fits = [solved(step.eta) for step in fit.history]
    references = [min(fits[:k], key=lambda f: f[0] + np.log(60) * f[1]) for k in range(1, len(fits))]
    reference = min(references, key=lambda r: abs(risk(fit.eta, r) - fit.history[-1].criterion))
    for step in fit.history:
        assert step.criterion == pytest.approx(risk(step.eta, reference), rel=1e-6)
    grid = [np.array([a, b]) for a in np.logspace(-6, 0, 13) for b in np.logspace(-4, 2, 13)]
    assert risk(fit.eta, reference) < min(risk(eta, reference) for eta in grid) + 0.3
    assert distance(fit.u, solved(fit.eta)[-1]) < 1e-8


def test_it_is_close_to_the_oracle_and_cheap():
    ratios = []
    for c in map(case, range(1001, 1025, 2)):
        fits = [ct.choose(c.model, c.delta), ct.choose(c.model)]
        ratios.append([distance(fit.u, c.u_true) for fit in fits] / least_error(c.model, c.u_true))
        assert max(len(fit.history) for fit in fits) <= 100
        assert [fit.delta for fit in fits] == pytest.approx([c.delta, ct.estimate_noise(c.model)])
    assert np.all(np.exp(np.log(ratios).mean(axis=0)) <= [1.4, 1.6])
    assert np.all(np.max(ratios, axis=0) <= [4, 6])


@pytest.mark.parametrize("seed", range(3))
def test_l1_wins_alone_for_a_few_spikes(seed):
    K = np.exp(-(np.subtract.outer(np.linspace(0, 60, 90), np.arange(60)) ** 2) / 18)
    u = 1.0 * np.isin(np.arange(60), [12, 30, 45])
    g = K @ u + 0.002 * np.random.default_rng(seed).standard_normal(90)
    model = ct.Model(K, g, [penalties.l1(), penalties.l2()])
    assert distance(ct.choose(model).u, u) < 4 * least_error(model, u)


def test_a_penalty_that_only_cvxpy_can_solve():
    p = problems.shaw(16)
    model = ct.Model(p.K, p.g, [lambda u: cp.norm1(u) ** 2 + cp.sum_squares(u)])
    fit = ct.choose(model)
    assert fit.solution.solver == "CLARABEL"
    assert distance(fit.u, p.u_true) < 2 * least_error(model, p.u_true)


@pytest.mark.parametrize(("peak", "background"), [(5, 0), (100, 20), (1e6, 0)])
def test_counts(peak, background):
    ratios = []
    for seed in range(4):
        g = np.random.default_rng(seed).poisson(peak * BLUR @ PEAKS + background)
        options = {"constraints": [constraints.nonneg()], "fidelity": fidelities.poisson(background)}
        model = ct.Model(peak * BLUR, g, [penalties.h1()], **options)
        fit = ct.choose(model)
        ratios.append(distance(fit.u, PEAKS) / least_error(model, PEAKS))
        assert 1 <= fit.delta**2 / 60 + 1e-9 < 2
    assert np.exp(np.log(ratios).mean()) < 1.5


def test_counts_in_other_units_and_spellings_get_the_same_solution():
    g = np.random.default_rng(0).poisson(100 * BLUR @ PEAKS + 1)

    def chosen(gain, fidelity):
        model = ct.Model(gain * 100 * BLUR, gain * g, [penalties.h1()], fidelity=fidelity)
        return ct.choose(model, sigma=np.sqrt(gain)).u

    plain = chosen(1, fidelities.poisson())
    assert distance(chosen(0.37, fidelities.poisson()), plain) < 1e-4
    assert distance(chosen(1, lambda z, g: cp.sum(z) - g @ cp.log(z)), plain) < 1e-4


@pytest.mark.parametrize("sigma", [None, 0.02])
@pytest.mark.parametrize("fidelity", [fidelities.huber(0.03), fidelities.l1()], ids=["huber", "l1"])
def test_robust_fidelities_with_outliers(fidelity, sigma):
    ratios = []
    levels = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        g = BLUR @ PEAKS + 0.02 * random.standard_normal(60)
        g[random.choice(60, 4, replace=False)] += [1, -1, 2, 30]
        model = ct.Model(BLUR, g, [penalties.h1()], fidelity=fidelity)
        fit = ct.choose(model, sigma=sigma)
        ratios.append(distance(fit.u, PEAKS) / least_error(model, PEAKS))
        levels.append(fit.delta / np.sqrt(60))
    assert np.median(levels) == pytest.approx(0.02, rel=0.2)
    assert np.exp(np.log(ratios).mean()) < 1.5


@pytest.mark.parametrize("fidelity", [fidelities.huber(0.015), fidelities.l1()], ids=["huber", "l1"])
@pytest.mark.parametrize("size", [1e2, 1e5])
def test_one_wild_datum_and_gaps_do_no_harm(fidelity, size):
    g = BLUR @ PEAKS + 0.01 * np.random.default_rng(0).standard_normal(60)
    g[20] = size
    model = ct.Model(BLUR, np.ma.array(g, mask=np.arange(60) % 7 == 3), [penalties.h1()], fidelity=fidelity)
    assert distance(ct.choose(model).u, PEAKS) < 0.1


@pytest.mark.parametrize("fidelity", [fidelities.huber(0.015), fidelities.l1()], ids=["huber", "l1"])
def test_a_narrow_signal_is_not_taken_for_outliers(fidelity):
    u = np.maximum(1 - ((T - 0.4) / 0.1) ** 2, 0)
    g = u + 0.01 * np.random.default_rng(0).standard_normal(60) + 0.3 * (np.arange(60) == 50)
    model = ct.Model(np.eye(60), g, [penalties.h1(), penalties.tv()], fidelity=fidelity)
    assert distance(ct.choose(model).u, u) < 0.15


@pytest.mark.parametrize(
    "options",
    [
        {"fidelity": lambda z, g: cp.norm_inf(z - g)},
        {"fidelity": lambda z, g: cp.sum_squares(z - 2 * g) + cp.norm1(z)},
        {"fidelity": fidelities.poisson(), "solver": "CLARABEL"},
    ],
)
def test_a_fidelity_without_degrees_of_freedom_is_refused(options):
    with pytest.raises(ct.InputError, match="Use balancing"):
        ct.choose(ct.Model(BLUR, 100 * BLUR @ PEAKS + 1, [penalties.h1()], **options))


FILTERS = {
    "gaussian": lambda e: ndimage.gaussian_filter1d(e, 1.5),
    "interpolated": lambda e: np.interp(np.arange(60), np.arange(0, 64, 4), e[:16]),
    "butterworth": lambda e: signal.filtfilt(*signal.butter(4, 0.25), e, padtype="even"),
    "savitzky-golay": lambda e: signal.savgol_filter(e, 9, 2),
}


@pytest.mark.parametrize("builders", [[penalties.h1()], [penalties.h1(), penalties.tv()]], ids=len)
@pytest.mark.parametrize("kind", FILTERS)
def test_filtered_noise_is_not_taken_for_signal(kind, builders):
    for seed in range(2):
        noise = FILTERS[kind](np.random.default_rng(seed).standard_normal(60))
        model = ct.Model(BLUR, BLUR @ PEAKS + 0.02 * noise / noise.std(), builders)
        assert distance(ct.choose(model).u, PEAKS) < 3 * distance(ct.choose(model, sigma=0.02).u, PEAKS)


@pytest.mark.parametrize(
    ("K", "level"), [(problems.deriv2(60).K, 1e-4), (np.tri(60), 1e-2)], ids=["deriv2", "integration"]
)
def test_spikes_in_white_noise_are_not_taken_for_correlated_noise(K, level):
    """A fit that smooths the spikes away leaves a residual that looks like such noise."""
    ratios = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        exact = K @ TRUTHS["spikes"](T, random)
        noise = level * np.abs(exact).max() * random.standard_normal(60)
        model = ct.Model(K, exact + noise, [penalties.l1(), penalties.l2()])
        ratios.append(ct.estimate_noise(model) / np.linalg.norm(noise))
    assert np.mean(np.less(ratios, 1.2)) >= 0.95
    # K is square and well conditioned, so now and then the pilot interpolates, and the level is too low.
    assert np.mean(np.greater(ratios, 0.8)) >= 0.75


def test_a_signal_that_spans_decades_is_not_taken_for_correlated_noise():
    t = np.geomspace(1e-5, 2, 30)
    exact = t**-0.5
    K = operators.exponential(t, np.geomspace(1e-5, 6, 100))
    options = {"constraints": [constraints.nonneg()], "weights": 100 / exact}
    levels = []
    for seed in range(7):
        g = exact * (1 + 0.01 * np.random.default_rng(seed).standard_normal(30))
        model = ct.Model(K, g, [penalties.h1(), penalties.l1()], **options)
        levels.append(ct.estimate_noise(model) / np.sqrt(30))
    assert np.median(levels) == pytest.approx(1, rel=0.2) and max(levels) < 2
