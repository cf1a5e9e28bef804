"""density.csv holds what each field draws, whatever the grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvxtikh as ct

FREQUENCIES = np.geomspace(1e-3, 1e3, 60)
TIMES = np.linspace(0, 2.5, 120)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def noise(size):
    return np.random.default_rng(0).standard_normal(size)


def deer_trace(distance):
    r = np.linspace(2, 5, 301)
    P = np.exp(-(((r - distance) / 0.3) ** 2))
    return ct.operators.dipolar(TIMES, r, depth=0.3) @ (P / P.sum()) + 0.002 * noise(TIMES.size)


@pytest.mark.parametrize("points", [45, 90])
def test_gamma_is_that_of_a_zarc_on_any_grid(tmp_path, points):
    Z = 50 / (1 + (2j * np.pi * FREQUENCIES) ** 0.7) + 0.005 * noise((60, 2)) @ [1, 1j]
    analysis = ct.invert((FREQUENCIES, Z), "debye", grid=f"log:1e-5:1e4:{points}", penalty="smoothness")
    found = table(analysis.save(tmp_path) / "density.csv")
    exact = (
        50 / (2 * np.pi) * np.sin(0.7 * np.pi) / (np.cosh(0.7 * np.log(found["tau"])) + np.cos(0.7 * np.pi))
    )
    assert found.dtype.names == ("tau", "density", "low", "high")
    assert_allclose(found["density"], exact, atol=0.05 * exact.max())
    assert_allclose(found["density"], analysis.density)
    assert_allclose(found["high"] * analysis.u, analysis.band[1] * found["density"])


def test_each_set_has_a_distribution_of_area_one(tmp_path):
    traces = np.array([deer_trace(3), 1e3 * deer_trace(3.8)])
    analysis = ct.invert((TIMES, traces), "dipolar:rate=0", penalty="smoothness", nonneg=True, band=False)
    found = table(analysis.save(tmp_path) / "density.csv")
    assert found.dtype.names == ("set", "r", "density")
    for number, distance in [(1, 3), (2, 3.8)]:
        own = found[found["set"] == number]
        assert own["density"].sum() * np.diff(own["r"]).mean() == pytest.approx(1)
        assert own["r"][own["density"].argmax()] == pytest.approx(distance, abs=0.1)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(order=st.permutations(range(8)))
def test_the_density_does_not_depend_on_the_order_of_the_grid(tmp_path_factory, order):
    grid = np.geomspace(0.1, 10, 8)[order]
    decay = np.exp(-TIMES) + 0.01 * noise(TIMES.size)
    analysis = ct.invert((TIMES, decay), "exponential", grid=grid, penalty="l2", eta=0.1, band=False)
    found = table(analysis.save(tmp_path_factory.mktemp("out")) / "density.csv")
    assert_allclose(found["density"], analysis.u / (np.log(100) / 7))


@pytest.mark.parametrize("grid", [[1.0], [0.5, 1.0, 1.0, 2.0]])
def test_a_grid_without_cells_has_no_density_and_leaves_none_behind(tmp_path, grid):
    decay = np.exp(-TIMES) + 0.01 * noise(TIMES.size)
    for points, has_density in [("log:0.1:10:8", True), (np.array(grid), False)]:
        analysis = ct.invert((TIMES, decay), "exponential", grid=points, penalty="l2", eta=0.1, band=False)
        assert (analysis.save(tmp_path, force=True) / "density.csv").exists() == has_density
