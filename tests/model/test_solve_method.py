"""``problem.solve(method="cvxtikh")`` keeps CVXPY's conventions."""

import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct

RANDOM = np.random.default_rng(0)
K = RANDOM.standard_normal((30, 12))
G = K @ RANDOM.uniform(-1, 2, 12)


def posed(limits, penalty=cp.sum_squares, **options):
    model = ct.Model(K, G, [penalty], constraints=[limits], **options)
    model.eta.value = np.array([0.5])
    return model, model.problem


@pytest.mark.parametrize("penalty", [cp.sum_squares, lambda u: cp.norm(u) ** 3], ids=["fast", "conic"])
@pytest.mark.parametrize(
    "limits",
    [
        lambda u: [cp.sum(u) == 3],
        lambda u: [u >= 0, 2 * u <= 2, u >= -1],
        lambda u: [cp.NonNeg(u - 0.1), u[0] == 0.5],
        lambda u: [cp.diff(u) <= 0.3, u <= np.resize([np.inf, 0.7], 12)],
        lambda u: [cp.abs(u - 0.2) <= 0.6],
        lambda u: [cp.norm_inf(u) <= 0.8],
        lambda u: [cp.reshape(u, (3, 4), order="C") >= 0, cp.sum(cp.reshape(u, (3, 4), order="C"), 0) <= 1],
    ],
)
def test_duals_are_those_of_clarabel(limits, penalty):
    model, problem = posed(limits, penalty)
    problem.solve(method="cvxtikh")
    model.eta.value = np.array([0.1])
    value = problem.solve(method="cvxtikh")
    duals = [constraint.dual_value for constraint in problem.constraints]
    assert problem.status == cp.OPTIMAL
    assert problem.solver_stats.solver_name == model.solve([0.1]).solver
    assert value == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-6)
    for dual, constraint in zip(duals, problem.constraints, strict=True):
        assert np.shape(dual) == np.shape(constraint.dual_value)
        assert dual == pytest.approx(constraint.dual_value, abs=1e-3, rel=1e-3)


def test_the_usual_keywords(capsys):
    model, problem = posed(lambda u: u >= 0)
    value = problem.solve(method="cvxtikh", verbose=False, warm_start=True, ignore_dpp=True, gp=False)
    cold = problem.solver_stats.num_iters
    assert not capsys.readouterr().out
    problem.solve(method="cvxtikh")
    assert problem.solver_stats.num_iters < cold
    assert problem.solve(method="cvxtikh", warm_start=False, verbose=True) == pytest.approx(value)
    assert problem.solver_stats.num_iters == cold
    assert problem.solver_stats.solve_time > 0
    assert "cvxtikh-exact: optimal" in capsys.readouterr().out
    with pytest.raises(ct.InputError, match="does not take max_iter"):
        problem.solve(method="cvxtikh", max_iter=3)
    model.eta.value = None
    with pytest.raises(ct.InputError, match="eta has no value"):
        problem.solve(method="cvxtikh")


@pytest.mark.parametrize("limit", [lambda u: cp.sum(u) == -1, lambda u: cp.norm(u + 2) <= 1])
def test_infeasible_is_a_status(limit):
    _model, problem = posed(lambda u: [limit(u), u >= 0])
    assert problem.solve(method="cvxtikh") == np.inf
    assert problem.status == cp.INFEASIBLE
    assert all(variable.value is None for variable in problem.variables())
