"""Fixed and bounded weights, weights by name, and data that need no weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxtikh as ct
from cvxtikh import penalties, problems
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

P = problems.example1(40, noise=1e-2)


def model():
    return ct.Model(P.K, P.g, P.penalties)


@pytest.mark.parametrize("tv", [0, 1e-6, 0.003, 0.1])
def test_with_one_weight_fixed_the_other_is_nearly_the_best(tv):
    fit = ct.choose(model(), fixed={"tv": tv})
    assert fit.eta[1] == tv and fit.options == {"fixed": {"tv": tv}}
    line = model()
    best = min(distance(line.solve([h1, tv]).u, P.u_true) for h1 in np.logspace(-8, 1, 37))
    assert distance(fit.u, P.u_true) < 2 * best


def test_all_weights_may_be_fixed():
    fit = ct.choose(model(), fixed=pd.Series({"tv": 0.3, "h1": 0.1}))
    assert fit.eta.tolist() == [0.1, 0.3]
    assert distance(fit.u, model().solve([0.1, 0.3]).u) < 1e-6


@settings(max_examples=10)
@given(st.floats(-9, 2), st.floats(0.1, 3), st.sampled_from(["h1", "tv"]))
def test_bounds_hold_and_are_noted_where_they_bind(exponent, decades, name):
    bounds = (10**exponent, 10 ** (exponent + decades))
    fit = ct.choose(model(), P.delta, bounds={name: bounds})
    eta = fit.eta[fit.names.index(name)]
    assert bounds[0] <= eta <= bounds[1]
    assert any(f"{name!r} is at its" in note for note in fit.notes) == (eta in bounds)


def test_wide_bounds_change_nothing():
    fit = ct.choose(model(), bounds={"h1": (None, 1e9), "tv": (0, np.inf)})
    np.testing.assert_array_equal(fit.eta, ct.choose(model()).eta)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"TV": 1}}, "penalties are h1, tv"),
        ({"fixed": [1, 2]}, "by name"),
        ({"fixed": {"tv": -1}}, "at least 0"),
        ({"fixed": {"tv": np.nan}}, "finite"),
        ({"bounds": {"tv": 1}}, "low, high"),
        ({"bounds": {"tv": (2, 1)}}, "low <= high"),
        ({"bounds": {"tv": (1, np.nan)}}, "low <= high"),
        ({"bounds": {"tv": (1, 2)}, "fixed": {"tv": 3}}, "outside its bounds"),
        ({"sigma": 0}, "exact data leave it out"),
    ],
)
def test_bad_limits_are_named(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.choose(model(), **options)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_weights_are_taken_by_name(kind):
    named = kind({"tv": 1e-2, "h1": 1e-4})
    for rule in (ct.balanced_discrepancy, ct.balancing):
        fit = rule(model(), P.delta if rule is ct.balanced_discrepancy else 5, eta0=named)
        np.testing.assert_allclose(fit.history[0].eta, [1e-4, 1e-2])
    fit = ct.discrepancy(model(), P.delta, direction=named)
    assert fit.eta[1] / fit.eta[0] == pytest.approx(100)
    assert ct.theory.phi_gamma(model(), named, 1) == pytest.approx(
        ct.theory.phi_gamma(model(), [1e-4, 1e-2], 1)
    )
    by_name, in_order = (
        ct.theory.augmented_functional(model(), P.u_true, 1, weights, gamma=1)
        for weights in (named, [1e-4, 1e-2])
    )
    assert by_name == in_order


@pytest.mark.parametrize("noise", [0, 0.01])
def test_constant_data_suit_any_larger_level(noise):
    g = 3 + noise * np.random.default_rng(0).standard_normal(32)
    fit = ct.choose(ct.Model(np.eye(32), g, [penalties.h1(), penalties.tv()]), sigma=0.1)
    np.testing.assert_allclose(fit.u, g.mean(), rtol=1e-4)
