"""Penalties that share a CVXPY variable with each other or with a constraint."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxtikh as ct
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 40
X = (np.arange(N) + 0.5) / N
K = np.exp(-(np.subtract.outer(X, X) ** 2) / 0.002) / 3
TRUTH = np.where(X < 0.5, 2 * X, 1.5 - X) + 0.5 * (X > 0.75)
G = K @ TRUTH + 0.01 * np.random.default_rng(0).standard_normal(N)


def tgv(g=G):
    w = cp.Variable(N - 1)
    return ct.Model(K, g, [lambda u: cp.norm1(cp.diff(u) - w), lambda u: cp.norm1(cp.diff(w))]), w


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_evaluate_agrees_with_the_solutions_and_leaves_the_variable_alone(unit):
    model, w = tgv(unit * G)
    first = model.solve(unit * np.array([0.01, 0.003]))
    last = model.solve(unit * np.array([0.01, 0.05]))
    field = w.value.copy()
    assert_allclose(model.evaluate(last.u)[1], last.penalties, rtol=1e-5)
    assert_allclose(model.evaluate(first)[1], first.penalties, rtol=1e-5, atol=1e-8 * unit)
    assert_allclose(w.value, field)


def test_a_penalty_of_weight_zero_takes_what_the_other_leaves():
    solution = tgv()[0].solve([0, 0.05])
    slopes = np.diff(solution.u)
    assert_allclose(solution.penalties, [np.abs(slopes - np.median(slopes)).sum(), 0], rtol=1e-5, atol=1e-7)


def test_a_constraint_defines_the_variable_of_a_penalty():
    bound = cp.Variable(N - 1)
    tied = ct.Model(K, G, [lambda u: cp.sum(bound)], constraints=[lambda u: cp.abs(cp.diff(u)) <= bound])
    plain = ct.Model(K, G, [ct.penalties.tv()])
    assert_allclose(tied.evaluate(TRUTH)[1], np.abs(np.diff(TRUTH)).sum(), rtol=1e-6)
    assert_allclose(tied.typical_penalties, plain.typical_penalties, rtol=1e-6)


def test_typical_sizes_are_those_of_each_penalty_alone():
    a, b = cp.Variable(N), cp.Variable(N)
    split = ct.Model(K, G, [lambda u: cp.norm1(a), lambda u: cp.norm(b)], constraints=[lambda u: u == a + b])
    assert_allclose(split.typical_penalties, ct.Model(K, G, [cp.norm1, cp.norm]).typical_penalties, rtol=1e-4)


def test_the_rules_and_the_band_do_as_well_as_with_the_variable_stacked_into_u():
    penalties = [lambda z: cp.norm1(cp.diff(z[:N]) - z[N:]), lambda z: cp.norm1(cp.diff(z[N:]))]
    stacked = ct.Model(np.pad(K, ((0, 0), (0, N - 1))), G, penalties)
    reference = ct.choose(stacked)
    model = tgv()[0]
    for rule in (ct.choose, ct.auto):
        fit = rule(model)
        assert distance(fit.u, TRUTH) < 1.3 * distance(reference.u[:N], TRUTH)
    low, high = ct.band(model, fit)
    assert np.mean((low <= TRUTH) & (high >= TRUTH)) >= 0.9
    assert np.mean(high - low) < 1.3 * np.mean(np.diff(ct.band(stacked, reference), axis=0)[0, :N])
