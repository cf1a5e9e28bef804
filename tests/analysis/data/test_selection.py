import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxtikh as ct
from cvxtikh.analysis.description.problem_file import read_problem
from cvxtikh.analysis.fit.solving import analyse

FIXED = {"penalty": "h1", "eta": 3.0, "band": False}
X = np.linspace(1, 40, 40)
G = np.exp(-X / 9) + 0.01 * np.random.default_rng(0).standard_normal(40)


@pytest.mark.parametrize(
    ("ends", "first", "last"),
    [("5:30", 5, 30), (":30", 1, 30), ("5:", 5, 40), ((5, None), 5, 40), ([-np.inf, 30.5], 1, 30)],
)
@pytest.mark.parametrize("kernel", ["exponential", "identity"])
def test_a_range_is_the_same_as_a_shorter_file(kernel, ends, first, last):
    rows = np.s_[first - 1 : last]
    spoilt = np.full(40, 1e3)
    spoilt[rows] = G[rows]
    found = ct.invert((X, spoilt), kernel, x_range=ends, **FIXED)
    expected = ct.invert((X[rows], G[rows]), kernel, **FIXED)
    assert np.array_equal(found.grid, expected.grid)
    assert np.allclose(found.u, expected.u)


def test_a_range_is_in_the_unit_of_the_file_and_the_run_repeats(tmp_path):
    found = ct.invert((X, G), "exponential", x_unit="0.5 ms", x_range="10:20", exclude=12, **FIXED)
    assert (found.x[0], found.x[-1]) == (5, 10)
    assert "11 values, 1 excluded" in repr(found)
    problem = read_problem(found.save(tmp_path / "out") / "problem.toml")
    assert problem.format_version == 2
    assert np.allclose(analyse(problem).u, found.u)


def test_a_tail_keeps_the_clock_of_its_flash():
    t = np.arange(200.0)
    g = np.where(t < 50, 0, np.exp(-(t - 50) / 20)) + 1e-3 * np.random.default_rng(0).standard_normal(200)
    assert ct.invert((t, g), "exponential", x_range="55:", band=False).x[0] == 5


def test_a_range_takes_the_rows_of_a_matrix():
    K = np.exp(-np.outer(X, [0.05, 0.1, 0.5]))
    found = ct.invert((X, G), matrix=K, x_range="11:", **FIXED)
    assert np.allclose(found.u, ct.invert((X[10:], G[10:]), matrix=K[10:], **FIXED).u)


@pytest.mark.parametrize(
    ("data", "ends", "message"),
    [
        ((X, G), "100:200", "keeps 0 of the data, since x runs from 1 to 40"),
        *(((X, G), ends, "must be LOW:HIGH") for ends in ("9:3", "5", "a:b", "1:2:3", "nan:")),
        ((None, G), "1:5", "needs the points"),
    ],
)
def test_a_useless_range_is_refused(data, ends, message):
    with pytest.raises(ct.InputError, match=message):
        ct.invert(data, "identity", x_range=ends)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([{"kernel": "identity"}, {"psf": [0.1, 0.6, 0.3]}]))
def test_the_order_of_the_rows_does_not_matter(seed, K):
    order = np.random.default_rng(seed).permutation(40)
    place = int(np.argmax(order == 6)) + 1
    found = ct.invert((X[order], G[order]), truth=G[order], exclude=place, **K, **FIXED)
    expected = ct.invert((X, G), truth=G, exclude=7, **K, **FIXED)
    assert np.array_equal(found.grid, X)
    assert np.allclose(found.u, expected.u)
    assert any("sorted by rising x" in guess for guess in found.guesses)
    errors = [repr(each).split("\nerror")[1].split()[0] for each in (found, expected)]
    assert errors[0] == errors[1]


def test_falling_points_keep_their_direction_and_ties_their_order():
    x = np.repeat(X[:20], 2)[::-1]
    assert not any("sorted" in guess for guess in ct.invert((x, G), "identity", **FIXED).guesses)
    order = np.r_[2, 3, 0, 1, 4:40]
    found = ct.invert((x[order], G[order]), "identity", **FIXED)
    assert np.array_equal(found.x, x)
    assert np.array_equal(found.g, G)
