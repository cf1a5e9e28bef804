"""Misfits and degrees of freedom for each kind of fidelity, however it is spelt."""

import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.inference.observations import misfit_of

P = ct.problems.example1(30, noise=0.02)


@pytest.mark.parametrize(
    "fidelity",
    [
        ct.fidelities.poisson(),
        lambda z, g: cp.sum(z) - g @ cp.log(z),
        lambda z, g: cp.sum(cp.rel_entr(g, z) + z),
    ],
)
def test_the_misfit_of_counts_is_their_deviance(fidelity):
    g = np.random.default_rng(0).poisson(20 * P.g_exact) + 1
    model = ct.Model(20 * P.K, g, [ct.penalties.h1()], fidelity=fidelity)
    solution = model.solve(10)
    z = model.predict(solution.u)
    assert misfit_of(model)(solution, 5) == pytest.approx(2 * np.sum(g * np.log(g / z) - g + z))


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
    assert misfit_of(model).sensitivity(solution)[0] == pytest.approx(divergence, abs=0.01)


def test_a_robust_misfit_does_not_grow_with_an_outlier():
    misfits = []
    for size in (10, 1000):
        model = ct.Model(
            P.K, P.g + size * np.eye(30)[7], [ct.penalties.h1()], fidelity=ct.fidelities.huber(1)
        )
        misfits.append(misfit_of(model)(model.solve(10), 5))
    assert misfits[0] == pytest.approx(misfits[1], rel=1e-5)
