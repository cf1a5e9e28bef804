"""Each term's derivatives and prox agree with its own value, by differences and by the prox's definition."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvxtikh.terms import Balls, Intervals, Linear, Smooth, Squares
from cvxtikh.terms.logarithms import Entropy, Exponential, Logistic, Poisson
from cvxtikh.terms.powers import HingePower, LowPower, Norm, Power

ROWS = 6


def terms(seed=0):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((ROWS, 4)), random.standard_normal(ROWS)
    w = random.uniform(0.5, 2, ROWS)
    return {
        "linear": Linear(*rows),
        "squares": Squares(*rows),
        "l1": Intervals(*rows, -w, w, 0 * w),
        "hinge": Intervals(*rows, 0 * w, w, 0 * w),
        "huber": Intervals(*rows, -w, w, 0.7 / w),
        "groups": Balls(*rows, w[:3], 0 * w[:3]),
        "huber of groups": Balls(*rows, w[:2], 1.5 / w[:2]),
        "poisson": Poisson(*rows, w, np.array([0.0, 1, 3, 0, 20, 2])),
        "entropy": Entropy(*rows, w, w[::-1]),
        "exponential": Exponential(*rows, w),
        "logistic": Logistic(*rows, w),
        "power 1.3": Power(*rows, w, 1.3),
        "power 4": Power(*rows, w, 4.0),
        "squared hinge": HingePower(*rows, w, 2.0),
        "reciprocal": LowPower(*rows, w, -1.0),
        "root": LowPower(*rows, w, 0.5),
        "norm 1.5": Norm(*rows, w, 1.5),
        "norm 3": Norm(*rows, w, 3.0),
    }


each_term = pytest.mark.parametrize("name", terms())


def inside(term, z):
    return np.abs(z) + 0.1 if isinstance(term, Smooth) and term.least == 0 else z


def differences(function, z, h=1e-6):
    return np.array([(function(z + step) - function(z - step)) / (2 * h) for step in h * np.eye(len(z))])


@each_term
def test_derivatives(name):
    term = terms()[name]
    z = inside(term, np.random.default_rng(1).standard_normal(ROWS))
    assert term.gradient(z) == pytest.approx(differences(term.f, z), abs=1e-6)
    hessian = differences(term.gradient, z)
    if isinstance(term, Smooth):
        v = term.coupling(z)
        expected = np.diag(term.curvature(z)) - (0 if v is None else np.outer(v, v))
        assert hessian == pytest.approx(expected, abs=1e-5)
    else:
        assert term.curvature(z) == pytest.approx(hessian.diagonal(), abs=1e-5)


@each_term
@given(seed=st.integers(0, 1000), size=st.floats(-3, 2), log_step=st.floats(-6, 4))
def test_no_nearby_point_beats_the_prox(name, seed, size, log_step):
    term = terms()[name]
    random = np.random.default_rng(seed)
    z = 10**size * random.standard_normal(ROWS)
    step = 10**log_step
    v = term.prox(z, step)

    def objective(point):
        return step * term.f(point) + np.sum((point - z) ** 2) / 2

    least = objective(v)
    assert np.isfinite(least)
    for move in 1e-3 * (np.abs(v) + np.abs(z)) * random.standard_normal((4, ROWS)):
        with np.errstate(all="ignore"):
            assert not objective(v + move) < least - 1e-12 * abs(least)


@each_term
def test_rearranged_terms_keep_their_value(name):
    term, other = terms()[name], terms(1)[name]
    random = np.random.default_rng(2)
    K = random.standard_normal((4, 3))
    x = 0.01 * random.standard_normal(3)
    term, other = (replace(t, b=inside(t, t.b)) for t in (term, other))
    value = term.value(K @ x)
    assert term.composed(K).value(x) == pytest.approx(value)
    assert term.equilibrated().value(K @ x) == pytest.approx(value)
    if term.family == other.family:
        assert term.joined([other]).value(K @ x) == pytest.approx(value + other.value(K @ x))


def test_the_deviance_of_large_counts_does_not_cancel():
    counts = np.full(1, 1e12)
    term = Poisson(np.eye(1), np.zeros(1), np.ones(1), counts)
    assert term.f(counts + 1e3) == pytest.approx(0.5e-6, rel=1e-5)
