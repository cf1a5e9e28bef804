"""The dipolar kernel against the integral that defines it, and the fitted background."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from cvxtikh.errors import InputError
from cvxtikh.operators import background_rate, baseline, dipolar
from cvxtikh.operators.deer import COUPLING

TIMES = np.linspace(-0.2, 3, 161)


def test_the_mean_over_orientations():
    r = np.array([2.0, 3.5, 8])
    z, weights = np.polynomial.legendre.leggauss(400)
    phase = 2 * np.pi * 52.041 / r**3 * TIMES[:, None]
    mean = np.cos(phase[..., None] * (1 - 3 * z**2)) @ weights / 2
    assert_allclose(dipolar(TIMES, r).A, mean, atol=1e-5)
    expected = np.exp(-0.2 * abs(TIMES))[:, None] * (0.7 + 0.3 * mean)
    assert_allclose(dipolar(TIMES, r, depth=0.3, rate=0.2).A, expected, atol=1e-5)
    assert_allclose(dipolar([0], r).A, 1)


def test_the_mean_is_accurate_within_its_table_and_beyond():
    t = np.geomspace(1e-5, 3, 500)
    z, weights = special.roots_legendre(1500)
    mean = np.cos(COUPLING * t[:, None] / 1.2**3 * (1 - 3 * z**2)) @ weights / 2
    assert_allclose(dipolar(t, [1.2]).A[:, 0], mean, rtol=0, atol=2e-11)


@pytest.mark.parametrize(("distance", "rate"), [(2.5, 0.0), (3, 0.5), (4, 0.15)])
def test_the_background_and_the_depth_are_recovered(distance, rate):
    r = np.linspace(1.5, 5, 70)
    P = np.exp(-((r - distance) ** 2) / 0.1)
    signal = dipolar(TIMES, r, depth=0.3, rate=rate) @ (P / P.sum())
    signal += 0.003 * np.random.default_rng(0).standard_normal(TIMES.size)
    found = background_rate(TIMES, signal)
    assert found == pytest.approx(rate, abs=0.015)
    u = optimize.nnls(baseline(dipolar(TIMES, r, rate=found), np.exp(-found * abs(TIMES))).A, signal)[0]
    assert u[:-1].sum() / u.sum() == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: dipolar(TIMES, [0, 1]), "distances holds 0"),
        (lambda: dipolar(TIMES, [2], depth=30), "percentage"),
        (lambda: background_rate(TIMES * 1e-6, TIMES), "microseconds"),
        (lambda: dipolar(TIMES * 1e3, [2, 3]), "microseconds"),
        (lambda: dipolar(TIMES, [15, 20, 80]), "nanometres"),
        (lambda: background_rate(TIMES / 100, TIMES), "too soon"),
        (lambda: background_rate(TIMES, -np.exp(-TIMES)), "phase"),
        (lambda: background_rate(TIMES, [1]), "signal has 1"),
    ],
)
def test_bad_arguments(job, message):
    with pytest.raises(InputError, match=message):
        job()
