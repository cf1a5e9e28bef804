"""Where K is the identity, signal is not taken for noise, and the level is right."""

import numpy as np
import pytest

import cvxtikh as ct
from tests.blurred import named, white
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def denoising(u, noise, names=("h1", "tv")):
    return ct.Model(np.eye(len(u)), u + noise, named(*names))


@pytest.mark.parametrize(
    ("phase", "sigma"),
    [(lambda x: 10 * np.pi * x, 0.3), (lambda x: 24 * np.pi * x**2, 0.1)],
    ids=["sine", "chirp"],
)
def test_a_wave_is_not_taken_for_correlated_noise(phase, sigma):
    u = np.sin(phase(np.arange(100) / 100))
    for seed in range(2):
        fit = ct.auto(denoising(u, sigma * white(seed, 100)), adapt=False)
        assert np.linalg.norm(fit.u - u) < 1.2 * sigma * np.sqrt(100)
        assert 1 / 1.5 < fit.noise.level / sigma < 1.5


def test_the_fast_end_of_a_chirp_is_not_taken_for_a_noisy_stretch():
    x = np.linspace(0, 1, 128)
    u = np.sqrt(x * (1 - x)) * np.sin(3.3 / (x + 0.05))
    u /= u.std()
    for seed in range(2):
        assert distance(ct.auto(denoising(u, 0.05 * white(seed, 128)), adapt=False).u, u) < 0.07


def test_a_fit_that_has_vanished_does_not_set_the_level():
    x = np.arange(200) / 200
    u = 1.0 * (abs(x - 0.35) < 0.05) - 2 * (abs(x - 0.725) < 0.025)
    levels = [ct.estimate_noise(denoising(u, 0.3 * white(seed, 200), ("l1", "tv"))) for seed in range(3)]
    np.testing.assert_allclose(levels, 0.3 * np.sqrt(200), rtol=0.2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("unit", "sigmas"), [(1e3, (0.02, 2)), (1e-4, (0.05, 5e-8))])
def test_two_stacked_instruments_get_their_own_noise(unit, sigmas):
    x, places = (np.arange(80) + 0.5) / 80, (np.arange(60) + 0.5) / 60
    u = np.exp(-(((x - 0.3) / 0.06) ** 2)) + 0.7 * ((x > 0.55) & (x < 0.8))
    K = np.vstack([np.exp(-0.5 * ((places[:, None] - x) / 0.02) ** 2) / 4, unit * np.tri(80)[::2] / 80])
    g = K @ u + np.repeat(sigmas, [60, 40]) * white(0, 100)
    fit = ct.auto(ct.Model(K, g, named("h1", "tv")), adapt=False)
    assert "in blocks" in fit.noise.varies and distance(fit.u, u) < 0.2
