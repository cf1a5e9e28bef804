"""What is solved is what CVXPY solves, also where an atom's `domain` says otherwise."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxtikh as ct

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")

G = np.array([-1, 0.5, 1])


def assert_as_cvxpy(psi):
    u = cp.Variable(3)
    cp.Problem(cp.Minimize(cp.sum_squares(u - G) / 2 + psi(u))).solve(solver="CLARABEL")
    model = ct.Model(np.eye(3), G, [psi])
    solution = model.solve([1.0])
    assert_allclose(solution.u, u.value, atol=5e-4)
    assert_allclose(model.evaluate(solution)[1], solution.penalties, rtol=1e-6)
    return solution


@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize("p", [4 / 3, 1.5, 1.6, 2.0, 3, 4.0, 6])
def test_powers(p, approx):
    assert assert_as_cvxpy(lambda u: cp.sum(cp.power(u, p, approx=approx))).solver == "cvxtikh-exact"


@pytest.mark.parametrize("default", [[0, 1, 2], [1, 0, 0]])
@pytest.mark.parametrize("atom", [cp.kl_div, cp.rel_entr])
def test_a_default_of_zero_holds_its_entry_at_zero(atom, default):
    solution = assert_as_cvxpy(lambda u: 5 + cp.sum(atom(u, np.array(default, float))))
    assert not solution.u[np.equal(default, 0)].any()


@pytest.mark.parametrize(
    "psi",
    [
        lambda u: cp.sum(cp.power(u, 6, approx=False)),
        lambda u: cp.sum(cp.kl_div(u, np.arange(3.0))),
        lambda u: cp.power(cp.max(u) - 2, 3),
    ],
)
def test_the_same_beside_an_atom_that_is_not_read(psi):
    assert assert_as_cvxpy(lambda u: psi(u) + cp.norm1(u) ** 2 / 10).solver == "CLARABEL"
