"""Noise-free data give the right answer from every rule that estimates the noise."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import cvxtikh as ct
from cvxtikh.inference.noise_free import is_noise_free
from tests.blurred import named
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RULES = {
    "auto": ct.auto,
    "choose": ct.choose,
    "reml": ct.reml,
    "learning reml": partial(ct.reml, noise="learn"),
    "balanced_discrepancy": ct.balanced_discrepancy,
    "discrepancy": ct.discrepancy,
    "upre": ct.upre,
}
TIMES = np.linspace(0.005, 2, 100)
K = np.exp(-TIMES[:, None] / np.geomspace(5e-3, 10, 50))
OFF_THE_GRID = 100 * np.exp(-TIMES / 0.05) + 50 * np.exp(-TIMES / 0.4)


def decay(g):
    return ct.Model(K, g, named("h1", "l1"), constraints=[ct.constraints.nonneg()])


@pytest.mark.parametrize("rule", RULES)
def test_steps_come_back_exactly(rule):
    u = np.repeat([0.0, 1, 2], [24, 18, 18])
    fit = RULES[rule](ct.Model(np.eye(60), u, named("tv")))
    assert distance(fit.u, u) < 1e-8
    assert fit.noise is None or fit.noise.is_white


@pytest.mark.parametrize("rule", RULES)
def test_decays_off_the_grid_keep_their_amounts_and_all_their_data(rule):
    fit = RULES[rule](decay(OFF_THE_GRID))
    np.testing.assert_allclose([fit.u[:22].sum(), fit.u[22:].sum()], [100, 50], rtol=0.01)
    assert fit.delta < 1e-3 * np.linalg.norm(OFF_THE_GRID)
    assert fit.noise is None or fit.noise.is_white


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.1, 2), st.floats(-6, 6))
def test_slight_noise_is_told_from_the_grids_error_even_if_it_is_filtered(seed, width, decades):
    noise = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal(100), width)
    for size in (0, 0.02):
        model = decay(10**decades * (OFF_THE_GRID + size * noise / noise.std()))
        assert is_noise_free(model, model.solve([1e-8, 1e-8 * 10**decades])) == (size == 0)


@pytest.mark.parametrize("offset", [0, 3])
def test_the_short_command_takes_a_background_only_if_there_is_one(offset):
    analysis = ct.invert((TIMES[::2], OFF_THE_GRID[::2] + offset), "exponential")
    assert analysis.terms["background"] == bool(offset)
    assert analysis.u.sum() == pytest.approx(150, rel=2e-3)
    assert analysis.fit.noise.is_white and analysis.fit.noise.level < 0.02


def test_an_ideal_arc_off_the_grid_gets_no_negative_ringing():
    frequency = np.geomspace(1, 1e4, 33)
    analysis = ct.invert((frequency, 10 + 100 / (1 + 2j * np.pi * frequency * 1.1e-3)), "debye")
    assert analysis.u.min() >= 0 and analysis.u.sum() == pytest.approx(100, rel=0.01)
