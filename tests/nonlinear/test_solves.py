"""One solve of a NonlinearModel, against SciPy's optimisers and the first-order conditions."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special
from scipy.sparse.linalg import aslinearoperator

import cvxtikh as ct
from cvxtikh import penalties
from tests.nonlinear.conftest import Peak

TIGHT = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}


def bend(v):
    return cp.sum_squares(cp.diff(v, 2)) / 2


@settings(max_examples=12)
@given(st.integers(0, 1000), st.floats(-4, 1), st.floats(-8, 8))
def test_on_log_u_the_gradient_vanishes_in_any_units(seed, log_eta, log_unit):
    unit = 10**log_unit
    K = Peak.K()
    g = unit * Peak.noisy(K @ Peak.u, seed)
    eta = 10**log_eta * unit**2
    solution = ct.NonlinearModel(K, g, [bend], link="log").solve(eta)
    v = solution.log_u
    np.testing.assert_allclose(np.exp(v), solution.u)
    pull = solution.u * (K.T @ (K @ solution.u - g))
    assert np.linalg.norm(pull + eta * Peak.D.T @ Peak.D @ v) < 1e-4 * np.linalg.norm(pull)
    value = np.sum((K @ solution.u - g) ** 2) / 2 + eta * np.sum((Peak.D @ v) ** 2) / 2
    assert solution.value == pytest.approx(value)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_on_log_u_with_weights_gaps_and_complex_data(peak, form):
    K = peak.K() * np.exp(2j * peak.t[:, None])
    weights = np.linspace(1, 3, 60)
    g = np.ma.masked_where(np.arange(60) % 9 == 0, peak.noisy(K @ peak.u))
    solution = ct.NonlinearModel(form(K), g, [bend], link="log", weights=weights).solve(0.1)

    def residuals(v):
        r = (weights * (K @ np.exp(v) - g)).compressed()
        return np.r_[r.real, r.imag, np.sqrt(0.1) * peak.D @ v]

    reference = optimize.least_squares(residuals, np.zeros(30), **TIGHT)
    np.testing.assert_allclose(solution.u, np.exp(reference.x), rtol=1e-4)


def test_on_log_u_with_counts(peak):
    K = 50 * peak.K()
    g = np.random.default_rng(0).poisson(K @ peak.u + 3)
    solution = ct.NonlinearModel(K, g, [bend], link="log", fidelity=ct.fidelities.poisson(3)).solve(5)
    means = K @ solution.u + 3
    gradient = solution.u * (K.T @ (1 - g / means)) + 5 * peak.D.T @ peak.D @ solution.log_u
    assert np.abs(gradient).max() < 1e-4
    assert solution.fidelity == pytest.approx(special.kl_div(g, means).sum())


def test_constraints_and_kinks_act_on_log_u(peak):
    K = peak.K()
    g = peak.noisy(K @ peak.u)
    model = ct.NonlinearModel(K, g, [penalties.tv()], link="log", constraints=[lambda v: v <= np.log(0.8)])
    solution = model.solve(0.01)
    assert solution.u.max() == pytest.approx(0.8)
    # At a stationary point, no move lowers the problem that is linearised there.
    v = cp.Variable(30)
    linear = K @ cp.multiply(solution.u, 1 + v - solution.log_u)
    J = cp.sum_squares(linear - g) / 2 + 0.01 * cp.norm1(cp.diff(v))
    assert cp.Problem(cp.Minimize(J), [v <= np.log(0.8)]).solve("CLARABEL") == pytest.approx(solution.value)


@pytest.mark.parametrize("spelling", ["named", "bundled"])
def test_a_free_term_may_be_negative_beside_a_linked_part(peak, spelling):
    K = peak.K()
    g = peak.noisy(K @ np.exp(-(((peak.x - 0.5) / 0.12) ** 2)) - 2, level=1e-3)
    if spelling == "named":
        model = ct.NonlinearModel({"u": K, "b": np.ones(60)}, g, [lambda u: bend(u["u"])], link={"u": "log"})
    else:
        model = ct.NonlinearModel(ct.operators.baseline(K), g, [lambda u: bend(u[:-1])], link="log")
    solution = model.solve(1e-3)
    assert solution.u[-1] < 0 < solution.u[:-1].min()
    # The offset is free, so the residuals sum to zero.
    assert np.sum(model.predict(solution) - g) == pytest.approx(0, abs=1e-6)


def test_parameters_and_u_minimise_j_together(peak):
    g = peak.noisy(peak.twice(0.7, 1.3) @ peak.u)
    model = ct.NonlinearModel(peak.twice, g, [bend], parameters={"rate": (0, 2), "gain": (0.5, 3)})
    solution = model.solve(0.05)

    def residuals(z):
        return np.r_[peak.twice(*z[:2]) @ z[2:] - g, np.sqrt(0.05) * peak.D @ z[2:]]

    reference = optimize.least_squares(residuals, np.r_[0.7, 1.3, peak.u], **TIGHT)
    assert list(solution.parameters.values()) == pytest.approx(reference.x[:2], rel=1e-4)
    assert solution.value == pytest.approx(reference.cost, rel=1e-7)
    np.testing.assert_allclose(model.predict(solution), peak.twice(**solution.parameters) @ solution.u)


def test_a_parameter_stops_at_its_bound(peak):
    g = peak.noisy(peak.twice(0.7) @ peak.u)
    assert ct.NonlinearModel(peak.twice, g, [bend], parameters={"rate": (0, 0.5)}).solve(0.05).parameters == {
        "rate": 0.5
    }


def test_exact_data_give_the_exact_parameter(peak):
    model = ct.NonlinearModel(peak.twice, peak.twice(0.7) @ peak.u, [bend], parameters={"rate": (0, 2)})
    assert model.solve(1e-12).parameters["rate"] == pytest.approx(0.7, rel=1e-6)


@pytest.mark.parametrize("derivatives", ["given", "by differences"])
@pytest.mark.parametrize("link", [None, "log"])
def test_any_function(peak, derivatives, link):
    K = peak.K() / 3
    g = peak.noisy(np.exp(-K @ peak.u))
    jacobian = (lambda u: -np.exp(-K @ u)[:, None] * K) if derivatives == "given" else None
    model = ct.NonlinearModel.from_function(
        lambda u: np.exp(-K @ u), g, [bend], start=np.ones(30), jacobian=jacobian, link=link
    )
    to_u = np.exp if link else np.asarray
    reference = optimize.least_squares(
        lambda v: np.r_[np.exp(-K @ to_u(v)) - g, 0.1 * peak.D @ v], np.zeros(30), **TIGHT
    )
    np.testing.assert_allclose(model.solve(0.01).u, to_u(reference.x), atol=1e-5)


def test_a_function_of_named_parts_and_a_parameter(peak):
    def F(u, power):
        return np.r_[peak.K() @ u["peak"], np.abs(peak.K() @ u["peak"]) ** power + u["offset"]]

    g = peak.noisy(F({"peak": peak.u, "offset": 0.5}, 1.5), level=1e-3)
    start = {"peak": np.ones(30), "offset": 0}
    penalty = penalties.apply(bend, part="peak")
    model = ct.NonlinearModel.from_function(F, g, [penalty], start=start, parameters={"power": (1, 3)})
    solution = model.solve(1e-3)
    assert solution.parameters["power"] == pytest.approx(1.5, abs=0.01)
    assert solution.parts["offset"] == pytest.approx(0.5, abs=0.01)


def test_a_step_that_leaves_the_domain_is_shortened(peak):
    g = np.sqrt(peak.K() @ peak.u)
    model = ct.NonlinearModel.from_function(lambda u: np.sqrt(peak.K() @ u), g, [bend], start=np.full(30, 50))
    assert model.solve(1e-6).residual_norm < 1e-3


def test_a_penalty_that_only_cvxpy_can_solve(peak):
    g = peak.noisy(peak.K() @ peak.u)
    solution = ct.NonlinearModel(
        peak.K(), g, [lambda v: cp.sum_largest(cp.abs(cp.diff(v)), 5)], link="log"
    ).solve(0.01)
    assert solution.solver == "CLARABEL"
    assert np.linalg.norm(solution.u - peak.u) < 0.1 * np.linalg.norm(peak.u)


def test_the_sensitivity_is_that_of_u_and_counts_the_parameters(peak):
    g = peak.noisy(peak.twice(0.7) @ peak.u)
    model = ct.NonlinearModel(peak.twice, g, [bend], parameters={"rate": (0, 2)}, link="log")
    solution = model.solve(0.1)
    J = peak.twice(**solution.parameters) * solution.u
    response = np.linalg.solve(J.T @ J + 0.1 * peak.D.T @ peak.D, J.T)
    found = model.sensitivity(0.1)
    assert found.degrees_of_freedom == pytest.approx(np.trace(J @ response) + 1)
    assert found.gain == pytest.approx(np.sum((solution.u[:, None] * response) ** 2))


def test_a_map_with_no_stationary_point_is_an_error():
    model = ct.NonlinearModel.from_function(
        lambda u: np.abs(u) + 1, -np.ones(3), [penalties.l2()], start=[1, 2, 3]
    )
    with pytest.raises(ct.SolveError, match="no stationary point"):
        model.solve(0.1)


def test_a_pickle_solves_as_the_model_does(peak):
    g = peak.noisy(peak.twice(0.7) @ peak.u)
    model = ct.NonlinearModel(peak.twice, g, [penalties.h1()], parameters={"rate": (0, 2)}, link="log")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).solve(0.1).u, model.solve(0.1).u)
