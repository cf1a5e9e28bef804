import dataclasses
import gc

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh import constraints, fidelities, penalties, problems
from tests.random_models import distance

ETA = [1e-2, 3e-2]


@pytest.fixture
def p():
    return problems.example2(40)


def test_the_problem_is_dpp_and_in_the_users_units(p):
    model = ct.Model(np.tile(p.K, (3, 1)), np.append(p.g, [p.g_exact] * 2), p.penalties)
    solution, problem = model.solve(ETA), model.problem
    assert problem is model.problem and problem.is_dpp() and problem.parameters() == [model.eta]
    assert list(model.eta.value) == ETA
    assert problem.objective.value == pytest.approx(solution.value)
    assert problem.solve(solver=cp.CLARABEL) == pytest.approx(solution.value, rel=1e-6)


def test_it_is_a_cvxpy_solve_method(p):
    model = ct.Model(p.K, p.g, p.penalties)
    model.eta.value, problem = np.array(ETA), model.problem
    expected = model.with_data(p.g).solve(ETA)
    assert problem.solve(method="cvxtikh") == pytest.approx(expected.value)
    assert problem.status == cp.OPTIMAL
    np.testing.assert_allclose(problem.var_dict["u"].value, expected.u)
    with pytest.raises(ct.InputError, match=r"model\.problem"):
        cp.Problem(cp.Minimize(0)).solve(method="cvxtikh")


def test_results_are_frozen_and_inputs_are_neither_changed_nor_watched(p):
    K, g, eta = p.K.copy(), p.g.copy(), np.array(ETA)
    model = ct.Model(K, g, p.penalties)
    first = model.solve(eta)
    np.testing.assert_array_equal(K, p.K)
    K[:], g[:], eta[:] = 0, 0, 1
    gc.collect()
    assert list(first.eta) == ETA
    np.testing.assert_allclose(model.solve(ETA).u, first.u)
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.value = 0
    with pytest.raises(ValueError, match="read-only"):
        first.u[0] = 1


@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
@pytest.mark.parametrize("shape", [(24,), (4, 6), (2, 3, 4)])
def test_shapes_are_in_c_order(shape, solver):
    g = np.arange(1.0, 25).reshape(shape)
    model = ct.Model(np.eye(24), g, [lambda u: cp.sum_squares(u[-1])], shape=shape, solver=solver)
    expected = g.copy()
    expected[-1] /= 2
    np.testing.assert_allclose(model.solve([0.5]).u, expected, rtol=1e-7)
    np.testing.assert_array_equal(model.predict(g), g)


def test_a_weight_of_zero_drops_the_datum(p):
    keep = np.arange(40) % 3 > 0
    model = ct.Model(p.K, np.where(keep, p.g, 1e6), p.penalties).with_weights(keep)
    assert model.data_count == keep.sum()
    assert distance(model.solve(ETA).u, ct.Model(p.K[keep], p.g[keep], p.penalties).solve(ETA).u) < 1e-9


def test_an_eta_of_zero_drops_the_penalty_but_still_reports_it(p):
    solution = ct.Model(p.K, p.g, [penalties.tgv(1e6), penalties.l2()]).solve([0, 0.1])
    assert distance(solution.u, np.linalg.solve(p.K.T @ p.K + 0.1 * np.eye(40), p.K.T @ p.g)) < 1e-9
    slopes = np.diff(solution.u)
    assert solution.penalties[0] == pytest.approx(np.abs(slopes - np.median(slopes)).sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("fidelity", "expected"),
    [
        (fidelities.least_squares(), True),
        (lambda Ku, g: 0.5 * cp.sum(cp.square(g - Ku)), True),
        (lambda Ku, g: cp.sum_squares(Ku - g), False),
        (fidelities.huber(1), False),
    ],
)
def test_least_squares_is_recognised_however_it_is_spelt(p, fidelity, expected):
    assert ct.Model(p.K, p.g, p.penalties, fidelity=fidelity).least_squares is expected


def test_a_parameter_in_a_constraint_is_followed(p):
    cap = cp.Parameter(value=0.5)
    model = ct.Model(p.K, p.g, p.penalties, constraints=[lambda u: u <= cap])
    assert model.solve(ETA).u.max() == pytest.approx(0.5)
    cap.value = 0.3
    assert model.solve(ETA).u.max() == pytest.approx(0.3)


def test_a_model_travels(p):
    model = ct.Model(p.K, p.g, [penalties.tgv(), cp.norm_inf], constraints=[constraints.nonneg()])
    u = model.solve(ETA).u
    assert distance(cloudpickle.loads(cloudpickle.dumps(model)).solve(ETA).u, u) < 1e-8
