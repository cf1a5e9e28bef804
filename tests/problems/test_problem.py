"""What all the test problems share."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cvxtikh import problems
from cvxtikh.errors import InputError

MAKERS = [getattr(problems, name) for name in problems.__all__ if name != "Problem"]


@pytest.mark.parametrize("make", MAKERS)
@settings(max_examples=8)
@given(n=st.integers(4, 41), noise=st.floats(1e-6, 1), seed=st.integers(0, 1000))
def test_any_size_is_consistent_and_repeatable(make, n, noise, seed):
    problem = make(n, noise=noise, seed=seed)
    assert problem.u_true.shape == problem.shape == ((n, n) if problem.grid is None else problem.grid.shape)
    assert problem.delta == pytest.approx(np.linalg.norm(problem.g - problem.K @ problem.u_true.ravel()))
    assert problem.sigma == pytest.approx(noise * np.abs(problem.g_exact).max())
    assert_array_equal(make(n, noise=noise, seed=seed).g, problem.g)
    assert (make(n, noise=noise, seed=seed + 1).g != problem.g).all()


def test_the_noise_is_gaussian_and_scales_with_its_level():
    loud, quiet, silent = (problems.shaw(500, noise=noise) for noise in (1e-1, 1e-3, 0))
    assert stats.kstest((loud.g - loud.g_exact) / loud.sigma, "norm").pvalue > 0.01
    assert_allclose(loud.g - loud.g_exact, 100 * (quiet.g - quiet.g_exact), atol=1e-12)
    assert silent.delta == 0


def test_a_problem_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        problems.shaw(4).delta = 1


@pytest.mark.parametrize("make", MAKERS)
def test_bad_arguments(make):
    for name, value in [("n", 1), ("n", 10.5), ("noise", -0.1), ("noise", np.nan), ("seed", -1)]:
        with pytest.raises(InputError, match=f"^{name} must be"):
            make(**{"n": 8, name: value})
