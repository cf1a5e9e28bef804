"""Smooth terms, the max norm and operators in penalties: the matrix-free solver against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import cvxtikh as ct
from cvxtikh import constraints, fidelities, operators, penalties
from cvxtikh.solvers.matrix_free.solver import MatrixFreeSolver
from tests.random_models import distance

SHAPE = (9, 8)
SIZE = 72
K = operators.convolution(np.outer([1, 4, 1], [1, 4, 1]) / 36, SHAPE) @ np.eye(SIZE)
K[np.abs(K) < 1e-12] = 0
U = np.pad(np.linspace(0.5, 1, 20).reshape(5, 4), 2)
NOISY = K @ (U + 0.2).ravel() + 0.02 * np.random.default_rng(0).standard_normal(SIZE)
COSINES = LinearOperator(
    (SIZE, SIZE), lambda u: fft.dct(u.ravel(), norm="ortho"), lambda z: fft.idct(z.ravel(), norm="ortho")
)
NONNEG = [constraints.nonneg()]


def counts(peak, background=0.0):
    return np.random.default_rng(0).poisson(peak * K @ U.ravel() + background).astype(float)


def poisson(peak, background=0.0, fidelity=None):
    fidelity = fidelity or fidelities.poisson(background)
    return {"g": counts(peak, background), "fidelity": fidelity, "constraints": NONNEG}


CASES = {
    "few counts, most of them zero": (poisson(2), penalties.tv(), 0.2),
    "counts on a background": (poisson(50, 3), penalties.tv(), 0.05),
    "many counts": (poisson(1e4, 100), penalties.tv(), 0.003),
    "counts by their logarithm": (
        poisson(50, 3, lambda Ku, g: cp.sum(Ku) - g @ cp.log(Ku + 3)),
        penalties.h1(),
        0.003,
    ),
    "entropy": ({}, lambda u: cp.sum(cp.kl_div(u, 0.4)), 0.01),
    "power": ({}, lambda u: cp.sum(cp.abs(cp.diff(u)) ** 1.5), 0.01),
    "p-norm": ({}, lambda u: cp.pnorm(cp.vec(u, order="C"), 3), 0.1),
    "exp": ({}, lambda u: cp.sum(cp.exp(u)), 0.01),
    "logistic": ({}, lambda u: cp.sum(cp.logistic(5 * cp.diff(u))), 0.003),
    "squared hinge": ({}, lambda u: cp.sum_squares(cp.pos(u - 0.6)), 0.1),
    "power as the fidelity": (
        {"fidelity": lambda Ku, g: cp.sum(cp.abs(Ku - g) ** 1.5)},
        penalties.h1(),
        0.05,
    ),
    "max norm": ({}, lambda u: cp.norm_inf(cp.vec(cp.diff(u), order="C")), 0.1),
    "max": ({}, lambda u: cp.max(cp.abs(u)), 0.3),
}


def agrees(structure, arguments, eta):
    solver = MatrixFreeSolver(structure)
    plain = ct.Model(**arguments)
    for weight in (eta, 3 * eta):
        answer = solver.solve(np.array([weight]), 1e-4)
        plain.eta.value = [weight]
        plain.problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        # Clarabel itself has about four digits of u in the exponential cone.
        assert distance(answer.x[:SIZE], plain.problem.variables()[0].value) < 3e-4


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", CASES)
def test_cold_and_warm(name):
    options, penalty, eta = CASES[name]
    arguments = {"K": K, "g": NOISY, "penalties": [penalty], "shape": SHAPE, **options}
    agrees(ct.Model(**arguments).structure, arguments, eta)


@pytest.mark.parametrize("penalty", [penalties.l1(), penalties.l2(), lambda z: cp.sum(cp.abs(z) ** 1.5)])
def test_an_operator_in_a_penalty(penalty, monkeypatch):
    monkeypatch.setattr("cvxtikh.operators.product._FEW_COLUMNS", 0)
    structure = ct.Model(K, NOISY, [penalties.apply(penalty, operator=COSINES)], shape=SHAPE).structure
    assert isinstance(structure.functions[1][0].A, LinearOperator)
    written_out = penalties.apply(penalty, operator=COSINES @ np.eye(SIZE))
    agrees(structure, {"K": K, "g": NOISY, "penalties": [written_out], "shape": SHAPE}, 0.01)


@pytest.mark.parametrize("options", [{}, poisson(50, 3), {"fidelity": fidelities.huber(0.02)}])
def test_the_degrees_of_freedom_are_those_of_the_exact_solver(options, monkeypatch):
    # As many probes as a large image has pixels to spare.
    monkeypatch.setattr("cvxtikh.solvers.matrix_free.sensitivity._PROBES", 30)
    model = ct.Model(K, **{"g": NOISY, **options}, penalties=[penalties.h1()], shape=SHAPE)
    solver = MatrixFreeSolver(model.structure)
    solver.solve(np.array([0.01]))
    exact = model.sensitivity([0.01])
    assert solver.sensitivity(np.ones(SIZE)) == pytest.approx((exact.degrees_of_freedom, exact.gain), rel=0.1)
