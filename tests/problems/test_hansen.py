import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special
from scipy.io import loadmat

from cvxtikh import problems
from cvxtikh.errors import InputError

NAMES = ["shaw", "phillips", "deriv2", "baart", "foxgood", "gravity", "heat", "wing", "i_laplace"]


@pytest.mark.parametrize("name", NAMES)
def test_matches_regularization_tools(data, name):
    reference = loadmat(data / "hansen" / f"{name}.mat", squeeze_me=True)
    problem = getattr(problems, name)(32)
    assert problem.name == name
    assert_allclose(problem.K, reference["K"], rtol=1e-10, atol=1e-14)
    assert_allclose(problem.u_true, reference["u"], rtol=1e-10, atol=1e-14)


def phillips_data(s):
    return (6 - abs(s)) * (1 + np.cos(np.pi * s / 3) / 2) + 9 / (2 * np.pi) * np.sin(np.pi * abs(s) / 3)


def deriv2_tent_data(s):
    s = np.minimum(s, 1 - s)
    return (4 * s**3 - 3 * s) / 24


@pytest.mark.parametrize("n", [201, 202])
@pytest.mark.parametrize(
    ("name", "options", "interval", "g"),
    [
        ("phillips", {}, (-6, 6), phillips_data),
        ("deriv2", {"example": 1}, (0, 1), lambda s: (s**3 - s) / 6),
        ("deriv2", {"example": 2}, (0, 1), lambda s: np.exp(s) + (1 - np.e) * s - 1),
        ("deriv2", {"example": 3}, (0, 1), deriv2_tent_data),
        ("baart", {}, (0, np.pi / 2), lambda s: 2 * np.sinh(s) / s),
    ],
)
def test_box_discretisations_approach_the_closed_form_at_any_size(n, name, options, interval, g):
    edges, h = np.linspace(*interval, n + 1, retstep=True)
    expected = np.sqrt(h) * g(edges[1:] - h / 2)
    assert_allclose(getattr(problems, name)(n, **options).g_exact, expected, atol=5e-4 * abs(expected).max())


@pytest.mark.parametrize("n", [2, 3, 7, 10])
def test_phillips_is_exact_where_the_kernel_ends_inside_a_cell(n):
    h = 12 / n

    def entry(k):
        def overlap(z):
            return max(1 - abs(z / h - k), 0) * (1 + np.cos(np.pi * z / 3))

        return integrate.quad(overlap, -3, 3, points=np.clip(h * np.array([k - 1, k, k + 1]), -3, 3))[0]

    assert_allclose(problems.phillips(n).K[0], [entry(k) for k in range(n)], atol=1e-12)


@pytest.mark.parametrize(
    ("example", "g", "tolerance"),
    [
        (1, lambda s: 1 / (s + 0.5), 1e-8),
        (2, lambda s: 1 / s - 1 / (s + 0.5), 1e-8),
        (3, lambda s: 2 / (s + 0.5) ** 3, 1e-8),
        (4, lambda s: np.exp(-2 * s) / s, 0.1),  # half the gap of 0.18 between the nodes about the step
    ],
)
def test_a_large_i_laplace_gives_the_laplace_transform(example, g, tolerance):
    problem = problems.i_laplace(600, example=example)
    assert_allclose(problem.g_exact, g(np.arange(1, 601) / 60), atol=tolerance)
    assert problem.K.any(axis=0).all()


def test_i_laplace_holds_the_gauss_laguerre_rule():
    t, weights = special.roots_laguerre(100)
    problem = problems.i_laplace(100)
    assert_allclose(problem.grid, t, rtol=1e-10)
    assert_allclose(problem.K[9], weights, rtol=1e-9)  # the row of s = 1


def test_gravity_variants():
    assert_allclose(problems.gravity(12, example=2).u_true, np.r_[0.5, 1, 1.5, np.arange(14, 6, -1) / 7, 0])
    assert_allclose(problems.gravity(5, example=3).u_true, [2, 2, 1, 1, 1])
    s = -1 + 3 * (np.arange(200) + 0.5) / 200
    pull_of_a_uniform_line = ((1 - s) / np.hypot(0.5, 1 - s) + s / np.hypot(0.5, s)) / 0.5
    K = problems.gravity(200, interval=(-1, 2), depth=0.5).K
    assert_allclose(K.sum(axis=1), pull_of_a_uniform_line, rtol=1e-4)


def test_heat_has_the_step_response_of_its_conductivity():
    s = np.arange(1, 402) / 401
    assert_allclose(problems.heat(401, kappa=2).K.sum(axis=1), special.erfc(1 / (4 * np.sqrt(s))), atol=1e-3)


def test_wing_with_other_steps():
    s = (np.arange(100) + 0.5) / 100
    expected = 0.1 * (np.exp(-s * 0.2**2) - np.exp(-s * 0.9**2)) / (2 * s)
    assert_allclose(problems.wing(100, t1=0.2, t2=0.9).g_exact, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("deriv2", {"example": 4}, "one of 1, 2, 3,"),
        ("gravity", {"example": 0}, "example"),
        ("i_laplace", {"example": "1"}, "example"),
        ("gravity", {"depth": 0}, "depth"),
        ("gravity", {"interval": (1, 0)}, "interval"),
        ("heat", {"kappa": -1}, "kappa"),
        ("heat", {"kappa": 1e-3}, "underflow"),
        ("wing", {"t1": 0.8}, "t1 < t2"),
        ("wing", {"n": 2}, "raise n"),
    ],
)
def test_bad_variants(name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(problems, name)(**options)
