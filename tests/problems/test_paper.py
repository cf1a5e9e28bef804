import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse

from cvxtikh import problems


def psi(problem):
    return {name: penalty(cp.Constant(problem.u_true)).value for name, penalty in problem.penalties.items()}


def test_example1_has_the_integrals_of_its_kernel_and_its_ramps():
    problem = problems.example1(600)
    assert_allclose(problem.K.sum(axis=1)[np.abs(problem.grid) < 3], 6)
    assert (problem.u_true.min(), problem.u_true.max()) == (1, 2)
    assert psi(problem) == pytest.approx({"h1": 1, "tv": 2}, rel=0.01)  # two ramps of slope 1/2 and length 2


def test_example2_is_the_gravity_kernel_with_two_bumps():
    problem = problems.example2(1000)
    assert_allclose(problem.K, problems.gravity(1000).K)
    bumps, count = ndimage.label(problem.u_true)
    assert count == 2
    assert_allclose(ndimage.mean(problem.grid, bumps, [1, 2]), [0.3, 0.7])
    assert psi(problem) == pytest.approx({"l1": 640 / np.pi, "l2": 80}, rel=1e-3)


def test_example3_observes_half_the_pixels_of_a_gaussian_blur():
    problem = problems.example3()
    assert isinstance(problem.K, sparse.csr_array)
    assert (problem.K.shape, problem.shape, problem.grid) == ((1250, 2500), (50, 50), None)
    kept = problem.K.argmax(axis=1)
    assert (np.diff(kept) > 0).all()
    blurred = ndimage.gaussian_filter(problem.u_true, 1, mode="constant", radius=4)
    assert_allclose(problem.g_exact, blurred.ravel()[kept], rtol=1e-5)
    assert psi(problem) == pytest.approx({"l1": 100 + 2 * 160 + 3 * 93, "l2": (100 + 4 * 160 + 9 * 93) / 2})
    assert (problems.example3(seed=1).K != problem.K).nnz > 0


def test_example3_grows_with_n():
    assert_array_equal(problems.example3(100).u_true, np.kron(problems.example3().u_true, np.ones((2, 2))))
