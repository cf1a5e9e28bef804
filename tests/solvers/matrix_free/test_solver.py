"""The matrix-free solver against the exact one, and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import cvxtikh as ct
from cvxtikh import constraints, fidelities, operators, penalties
from cvxtikh.errors import InfeasibleError
from cvxtikh.linalg.transforms import Cosine, Fourier
from cvxtikh.solvers.exact.solver import ExactSolver
from cvxtikh.solvers.matrix_free.normal import Normal
from cvxtikh.solvers.matrix_free.solver import MatrixFreeSolver
from tests.random_models import distance, random_model

SHAPE = (15, 12)
PSF = np.outer([1, 4, 6, 4, 1], [1, 2, 1]) / 64
BLUR = operators.convolution(PSF, SHAPE)
H1_TV = [penalties.h1(), penalties.tv()]


def structure(K=BLUR, psi=H1_TV, noise=0.01, scale=1.0, unit=1.0, **options):
    u = np.zeros(SHAPE) + np.linspace(0, 0.3, SHAPE[1])
    u[3:9, 4:10] = 1
    g = K @ u.ravel() + noise * np.random.default_rng(0).standard_normal(K.shape[0])
    return ct.Model(scale * K, scale * unit * g, psi, shape=SHAPE, **options).structure


def check(s, answer, eta):
    n = np.prod(s.shape)
    assert distance(answer.x[:n], ExactSolver(s).solve(eta).x[:n]) <= max(answer.optimality, 1e-7)
    assert np.all((s.lower <= answer.x) & (answer.x <= s.upper))


CASES = {
    "blur": ({}, [2e-3, 1e-3]),
    "low noise": ({"noise": 1e-5}, [1e-7, 1e-7]),
    "flat": ({}, [1e-2, 10.0]),
    "no TV": ({}, [1e-2, 0.0]),
    "no H1": ({}, [0.0, 1e-2]),
    "quadratic": ({"psi": [penalties.smoothness(2), penalties.l2()]}, [1e-4, 1e-6]),
    "mask": ({"K": operators.mask(np.random.default_rng(0).random(SHAPE) < 0.4)}, [1e-2, 1e-2]),
    "projection": (
        {"K": operators.parallel_beam(SHAPE, np.arange(0, 90, 10)), "constraints": [constraints.nonneg()]},
        [0.1, 0.05],
    ),
    "elastic net": ({"psi": [penalties.l1(), penalties.l2()]}, [1e-2, 1e-3]),
    "tgv": ({"psi": [penalties.tgv()]}, [3e-3]),
    "huber": ({"psi": [penalties.huber_tv(0.05)], "fidelity": fidelities.huber(0.01)}, [3e-3]),
    "l1 fidelity": ({"fidelity": fidelities.l1()}, [0.3, 0.2]),
    "sum in a box": ({"constraints": [constraints.box(0.1, 0.9), constraints.fixed_sum(55)]}, [2e-3, 1e-3]),
    "monotone": ({"constraints": [constraints.monotone(axis=1)]}, [2e-2, 1e-2]),
}


@pytest.mark.parametrize("name", CASES)
def test_optimality_bounds_the_error_cold_and_warm(name):
    options, eta = CASES[name]
    solver = MatrixFreeSolver(s := structure(**options))
    for factor, tolerance in ((1.5, 1e-3), (1.0, None)):
        answer = solver.solve(factor * np.array(eta), tolerance)
        assert answer.optimality <= (tolerance or 1e-4)
        check(s, answer, factor * np.array(eta))


@pytest.mark.parametrize("seed", range(16))
def test_random_models_are_solved_or_refused(seed, monkeypatch):
    monkeypatch.setattr("cvxtikh.solvers.matrix_free.solver._MOST_STEPS", 2500)
    arguments, _ = random_model(seed)
    # The l2 penalty makes the minimiser unique.
    model = ct.Model(**{**arguments, "penalties": [*arguments["penalties"].values(), penalties.l2()]})
    eta = 0.02 * model.data_norm**2 / model.typical_penalties
    try:
        answer = MatrixFreeSolver(s := model.structure).solve(eta)
    except ct.SolveError:
        # A known limit: a fidelity with kinks around a dense, singular K is close to a degenerate LP.
        assert not model.least_squares
    else:
        check(s, answer, eta)


@settings(max_examples=6)
@given(st.floats(-15, 15), st.floats(-10, 10))
def test_units_do_not_matter(log_scale, log_unit):
    scale, unit, eta = 10**log_scale, 10**log_unit, np.array([2e-3, 1e-3])
    limits = [constraints.nonneg()]
    scaled = MatrixFreeSolver(structure(scale=scale, unit=unit, constraints=limits))
    x = scaled.solve(scale**2 * eta * [1, unit]).x / unit
    assert distance(x, ExactSolver(structure(constraints=limits)).solve(eta).x) < 1e-4


def test_soft_thresholding_to_zero():
    s = structure(sparse.eye_array(180), [penalties.l1()])
    solver, g = MatrixFreeSolver(s), -s.functions[0][0].b
    assert distance(solver.solve(np.array([0.2])).x, np.sign(g) * np.maximum(np.abs(g) - 0.2, 0)) < 1e-5
    assert np.abs(solver.solve(np.array([5.0])).x).max() < 1e-7


def test_infeasible_constraints_are_named():
    s = structure(constraints=[constraints.box(0, 1), constraints.fixed_sum(200)])
    with pytest.raises(InfeasibleError, match="infeasible"):
        MatrixFreeSolver(s).solve(np.array([1e-2, 1e-2]))


def test_an_accuracy_out_of_reach_raises_and_does_no_harm():
    solver, eta = MatrixFreeSolver(s := structure()), np.array([2e-3, 1e-3])
    with pytest.raises(ct.SolveError, match="relative accuracy"):
        solver.solve(eta, 1e-20)
    check(s, solver.solve(eta), eta)


@pytest.mark.parametrize("shape", [(17,), (10, 9), (6, 7, 8)])
@pytest.mark.parametrize(
    ("boundary", "bases"), [("periodic", [Fourier]), ("reflect", [Cosine]), ("zero", [])]
)
def test_the_basis_of_a_blur_is_found(shape, boundary, bases):
    K = operators.convolution(
        np.pad(np.full((1,) * len(shape), 3.0), 1, constant_values=1), shape, boundary=boundary
    )
    probe, x = np.random.default_rng(0).standard_normal((2, K.shape[1]))
    normal = Normal(K, shape, probe)
    assert [type(basis) for basis in normal.exact] == bases
    assert distance(normal(x), K.T @ (K @ x)) < 1e-12


def test_the_multipliers_cancel_the_gradient():
    limits = [constraints.box(0.1, 0.9), constraints.fixed_sum(55), constraints.monotone(axis=1)]
    solver = MatrixFreeSolver(s := structure(psi=[penalties.h1()], constraints=limits))
    x = solver.solve(np.array([0.01])).x
    gradient = sum([1, 0.01][k] * term.A.T @ term.at(x) for k, term in s.squares)
    duals, nu = solver.multipliers()
    reaction = nu + sum(term.A.T @ y for term, y in zip(s.constraints, duals, strict=True))
    assert distance(-reaction, gradient) < 1e-3


def test_the_products_with_K_are_counted():
    calls = []
    K = LinearOperator(
        BLUR.shape, lambda u: calls.append(1) or BLUR @ u, lambda r: calls.append(1) or BLUR.T @ r
    )
    s = structure()
    solver = MatrixFreeSolver(replace(s, functions=[[replace(s.functions[0][0], A=K)], *s.functions[1:]]))
    for eta in ([2e-3, 1e-3], [1e-3, 2e-3]):
        calls.clear()
        work = solver.solve(np.array(eta)).statistics
        # One more product gives the value of phi.
        assert 0 < work.iterations < work.products == len(calls) - 1
