"""The paper's lemmas and estimates, with phi and psi computed in NumPy and derivatives by differences."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import cvxtikh as ct
from cvxtikh import penalties, problems, theory
from experiments.paper import sources

N = 40
PSI = {
    "example1": lambda u: np.array([np.sum(np.diff(u) ** 2) * N / 12, np.abs(np.diff(u)).sum()]),
    "example2": lambda u: np.array([np.abs(u).sum(), u @ u / 2]),
}
#: Decades from the balanced discrepancy point.
offsets = st.tuples(st.floats(-2, 2), st.floats(-2, 2)).map(np.array)


class Case:
    def __init__(self, name):
        self.problem = problem = getattr(problems, name)(N, noise=1e-2)
        self.model, self.psi = ct.Model(problem.K, problem.g, problem.penalties), PSI[name]
        self.centre = ct.balanced_discrepancy(self.model, problem.delta).eta

    def terms(self, eta):
        u = self.model.solve(eta).u
        return np.sum((self.problem.K @ u - self.problem.g) ** 2) / 2, self.psi(u)

    def F(self, eta):
        return theory.value_function(self.model, eta)


@pytest.fixture(scope="module", params=list(PSI))
def case(request):
    return Case(request.param)


def jacobian(f, x, step=1e-5):
    """Central differences, with a column for each entry of x."""
    moves = np.diag(step * x)
    return np.stack([(np.asarray(f(x + dx)) - f(x - dx)) / (2 * dx.sum()) for dx in moves], axis=-1)


@settings(max_examples=25)
@given(offsets, offsets, st.floats(0, 1))
def test_the_value_function_is_monotone_and_concave(case, a, b, t):
    a, b = case.centre * 10**a, case.centre * 10**b
    assert case.F(np.minimum(a, b)) <= case.F(a) * (1 + 1e-9)
    assert case.F(t * a + (1 - t) * b) >= (t * case.F(a) + (1 - t) * case.F(b)) * (1 - 1e-9)


@settings(max_examples=15)
@given(offsets)
def test_the_gradient_of_the_value_function_is_psi(case, offset):
    eta = case.centre * 10**offset
    phi, psi = case.terms(eta)
    assert case.F(eta) == pytest.approx(phi + eta @ psi, rel=1e-9)
    assert_allclose(jacobian(case.F, eta, 1e-4), psi, rtol=1e-5)


@pytest.mark.parametrize("i", [0, 1])
def test_each_penalty_falls_as_its_weight_grows(case, i):
    psi = [case.terms(case.centre * factor ** np.eye(2)[i])[1][i] for factor in np.logspace(-3, 2, 30)]
    assert np.all(np.diff(psi) < 0)


@settings(max_examples=15)
@given(offsets)
def test_what_one_weight_takes_from_its_penalty_the_other_terms_gain(case, offset):
    eta = case.centre * 10**offset
    for i, other in ((0, 1), (1, 0)):

        def parts(eta, i=i, other=other):
            phi, psi = case.terms(eta)
            return np.array([phi + eta[other] * psi[other], psi[i]])

        rest, own = jacobian(parts, eta, 1e-4)[:, i]
        assert own < 0
        assert rest == pytest.approx(-eta[i] * own, rel=1e-3)


@pytest.mark.parametrize("gamma", [2.0, 5.0])
def test_a_minimum_of_phi_gamma_solves_the_balancing_system(case, gamma):
    found = optimize.minimize(
        lambda x: np.log(theory.phi_gamma(case.model, case.centre * np.exp(x), gamma)),
        [0.0, 0.0],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-13, "initial_simplex": [[0, 0], [-0.5, 0], [0, -0.5]]},
    )
    eta = case.centre * np.exp(found.x)
    phi, psi = case.terms(eta)
    assert np.exp(found.fun) == pytest.approx((phi + eta @ psi) ** (gamma + 2) / eta.prod(), rel=1e-8)
    assert_allclose(gamma * eta * psi, phi, rtol=1e-4)
    assert_allclose(ct.balancing(case.model, gamma).eta, eta, rtol=1e-4)


@pytest.mark.parametrize("factors", [(1, 1), (0.1, 3), (5, 0.2)])
def test_the_jacobian_of_the_fixed_point_map(case, factors, gamma=2.0):
    def T(eta):
        phi, psi = case.terms(eta)
        return (phi + (eta * psi)[::-1]) / ((1 + gamma) * psi)

    eta = case.centre * factors
    (phi, psi), dpsi = case.terms(eta), case.model.derivatives(eta).penalties
    bracket = (1 - np.eye(2)) * psi.prod() - (phi + eta @ psi) * dpsi
    assert_allclose(jacobian(T, eta), bracket / psi[:, None] ** 2 / (1 + gamma), rtol=1e-4)


@pytest.mark.parametrize(
    ("gamma", "beta", "beta_0"),
    [(3.0, 0, 0), (3.0, 0.5, 0), (3.0, 0, 0.02), (3.0, 0.5, 0.02), (None, 0.5, 0.02)],
)
def test_balancing_is_stationary_for_the_augmented_functional(case, gamma, beta, beta_0):
    fit = ct.balancing(case.model, gamma, beta=beta, beta_0=beta_0)
    K, g, precisions = case.problem.K, case.problem.g, np.append(fit.tau, fit.lambda_)

    def J(u, precisions):
        tau, lambda_ = precisions[0], precisions[1:]
        priors = np.sum(beta * lambda_ - np.log(lambda_)) + beta_0 * tau - fit.gamma * np.log(tau)
        return tau * np.sum((K @ u - g) ** 2) / 2 + lambda_ @ case.psi(u) + priors

    reported = theory.augmented_functional(
        case.model, fit.u, fit.tau, fit.lambda_, gamma=fit.gamma, beta=beta, beta_0=beta_0
    )
    assert reported == pytest.approx(J(fit.u, precisions), rel=1e-9)
    assert_allclose(precisions * jacobian(lambda p: J(fit.u, p), precisions), 0, atol=1e-7)

    # J has kinks in u, so stationarity there means that another solver, given tau and lambda, finds this u.
    u = cp.Variable(N)
    terms = [
        weight * psi(u) for weight, psi in zip(fit.lambda_, case.problem.penalties.values(), strict=True)
    ]
    problem = cp.Problem(cp.Minimize(fit.tau * cp.sum_squares(K @ u - g) / 2 + sum(terms)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert_allclose(fit.u, u.value, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_bregman_distances_match_their_closed_forms(seed):
    random = np.random.default_rng(seed)
    u, v = random.standard_normal((2, 12))
    assert theory.bregman_distance(penalties.l2(), u, v, v) == pytest.approx(np.sum((u - v) ** 2) / 2)
    wrong_sign = np.abs(u[u * v < 0]).sum()
    assert theory.bregman_distance(penalties.l1(), u, v, np.sign(v)) == pytest.approx(2 * wrong_sign)
    D = np.diff(np.eye(12), axis=0)
    distance = theory.bregman_distance(penalties.h1(), u, v, 2 * D.T @ D @ v)
    assert distance == pytest.approx(np.sum((D @ (u - v)) ** 2))
    u, v = np.exp(u).reshape(3, 4), np.exp(v).reshape(3, 4)
    distance = theory.bregman_distance(penalties.entropy(), u, v, np.log(v))
    assert distance == pytest.approx(special.kl_div(u, v).sum())


@settings(max_examples=20)
@given(st.floats(-5, -1), st.floats(1, 2), st.integers(0, 1000))
def test_the_bregman_bound_of_the_balanced_discrepancy_principle(power, c_m, seed):
    problem = sources.bump(60)
    g, delta = sources.noisy(problem.K @ problem.u_true, 10**power, seed)
    fit = ct.balanced_discrepancy(problem.model(g), delta, c_m=c_m)
    t = sources.share(fit.eta)
    w, distance = problem.w(t), problem.distance(fit.u, t)
    # The middle term is the step of the proof that is nearest to an equality.
    assert 0 < distance <= w @ problem.K @ (problem.u_true - fit.u) <= (1 + c_m) * np.linalg.norm(w) * delta
