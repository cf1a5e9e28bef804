"""Misfits and degrees of freedom for each kind of fidelity, however it is spelt."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import cvxtikh as ct
from cvxtikh.inference.observations import observations_of

P = ct.problems.example1(30, noise=0.02)


@pytest.mark.parametrize(
    "fidelity",
    [
        ct.fidelities.poisson(),
        lambda z, g: cp.sum(z) - g @ cp.log(z),
        lambda z, g: cp.sum(cp.rel_entr(g, z) + z),
    ],
)
def test_the_observations_of_counts_is_their_deviance(fidelity):
    g = np.random.default_rng(0).poisson(20 * P.g_exact) + 1
    model = ct.Model(20 * P.K, g, [ct.penalties.h1()], fidelity=fidelity)
    solution = model.solve(10)
    z = model.predict(solution.u)
    assert observations_of(model).misfit(solution, 5) == pytest.approx(2 * np.sum(g * np.log(g / z) - g + z))


@pytest.mark.parametrize("fidelity", [ct.fidelities.l1(), lambda z, g: 3 * cp.sum(cp.abs(g - z))])
def test_the_degrees_of_freedom_of_l1_are_the_divergence_of_the_fit(fidelity):
    model = ct.Model(P.K, P.g, [ct.penalties.h1()], fidelity=fidelity)
    solution = model.solve(10)
    step = 1e-5
    divergence = sum(
        P.K[i] @ (model.with_data(P.g + step * unit).solve(10).u - solution.u) / step
        for i, unit in enumerate(np.eye(30))
    )
    assert divergence > 2
    assert observations_of(model).sensitivity(solution)[0] == pytest.approx(divergence, abs=0.01)


def test_a_robust_misfit_does_not_grow_with_an_outlier():
    misfits = []
    for size in (10, 1000):
        model = ct.Model(
            P.K, P.g + size * np.eye(30)[7], [ct.penalties.h1()], fidelity=ct.fidelities.huber(1)
        )
        misfits.append(observations_of(model).misfit(model.solve(10), 5))
    assert misfits[0] == pytest.approx(misfits[1], rel=1e-5)


BY_HAND = [
    lambda z, g: cp.sum(cp.kl_div(g, z + 30)),
    lambda z, g: cp.sum(z) - g @ cp.log(z + 30),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("by_hand", BY_HAND)
@pytest.mark.parametrize("rule", [ct.choose, ct.auto])
def test_a_poisson_fidelity_written_by_hand_behaves_as_the_bundled_one(by_hand, rule):
    g = np.random.default_rng(0).poisson(50 * P.g_exact + 30).astype(float)
    g = np.ma.masked_where(np.arange(len(g)) == 11, g)
    outcomes = []
    for fidelity in (ct.fidelities.poisson(30), by_hand):
        model = ct.Model(P.K, g, [ct.penalties.h1()], fidelity=fidelity)
        fit = rule(model)
        residuals = ct.plots.residuals(model, fit).axes[0].lines[0].get_ydata()
        outcomes.append((fit.notes, [fit.eta, fit.delta, *ct.band(model, fit), residuals]))
    (notes, numbers), (own_notes, own_numbers) = outcomes
    assert own_notes == notes
    for own, bundled in zip(own_numbers, numbers, strict=True):
        np.testing.assert_allclose(own, bundled, rtol=1e-4)


@pytest.mark.parametrize("fidelity", [ct.fidelities.poisson(30), *BY_HAND])
def test_counts_refuse_a_covariance_with_correlations(fidelity):
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    with pytest.raises(ct.InputError, match="counts are independent"):
        ct.Model(P.K, np.abs(P.g), [ct.penalties.h1()], fidelity=fidelity, covariance=covariance)


@pytest.mark.parametrize("mean", [0.05, 1, 1000])
def test_the_residuals_of_counts_are_standard_normal_however_few_the_counts(mean):
    counts = np.random.default_rng(1).poisson(mean, 20_000)
    model = ct.Model(np.ones((len(counts), 1)), counts, [ct.penalties.l2()], fidelity=ct.fidelities.poisson())
    residuals = observations_of(model).gaussian_residual(np.array([mean]))
    assert stats.kstest(residuals, "norm").statistic < 0.015
