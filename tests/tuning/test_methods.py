"""The root finders and minimisers, on functions whose answers are known."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cvxtikh.tuning.methods.broyden import broyden, safeguarded_broyden
from cvxtikh.tuning.methods.pattern import both_ways, pattern_search, vertex
from cvxtikh.tuning.methods.scalar_root import increasing_root
from cvxtikh.tuning.methods.scan import global_minimum, lowest_dip

points = st.floats(-20, 20)


@settings(max_examples=30)
@given(points, points, st.sampled_from([np.arctan, np.sinh, np.expm1]))
def test_an_increasing_function_has_its_root_found_from_any_start(root, start, shape):
    seen = []

    def f(t):
        seen.append(t)
        return 0.0 if abs(t - root) < 1e-8 else shape(t - root)

    assert increasing_root(f, start, (-30, 30))
    assert seen[-1] == pytest.approx(root, abs=1e-8)


@pytest.mark.parametrize("f", [np.exp, lambda t: None, lambda t: t - 40])
def test_no_root_is_claimed_where_there_is_none(f):
    assert not increasing_root(f, 0, (-30, 30))


def equations(x):
    return np.arctan([x[0] + x[1] - 3, x[0] - 2 * x[1]])


def test_broydens_method_converges_from_near_the_root():
    assert np.abs(list(islice(broyden(equations, np.array([2.2, 0.9])), 8))[-1]).max() < 1e-8


def test_only_with_safeguards_does_it_converge_from_afar():
    x = np.array([9.0, -4.0])
    assert min(np.abs(value).max() for value in islice(broyden(equations, x), 30)) > 0.1
    iterates = safeguarded_broyden(equations, x, equations(x), lambda: None, lambda: False)
    assert min(np.abs(value).max() for value, _ in islice(iterates, 30)) < 1e-8


@settings(max_examples=30)
@given(points, points)
def test_a_pattern_search_ends_within_half_a_step_of_the_minimum_in_a_box(a, b):
    centre = np.array([a, b])
    x = pattern_search(
        lambda x: np.sum((x - centre) ** 2),
        np.zeros(2),
        [both_ways(length * np.eye(2)) for length in (4, 1, 0.25)],
        0,
        200,
        project=lambda x: x.clip(-8, 8),
    )
    assert np.abs(x - centre.clip(-8, 8)).max() <= 0.125 + 1e-9


def test_a_pattern_search_keeps_to_its_trials():
    assert pattern_search(lambda x: -x[0], np.zeros(1), [both_ways(np.eye(1))], 0, 7) == 7


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=3))
def test_the_vertex_after_a_pattern_search_is_the_minimum_of_a_separable_quadratic(centre):
    def f(x):
        return float(np.arange(1, len(x) + 1) @ (x - centre) ** 2)

    steps = 0.5 * np.eye(len(centre))
    end = pattern_search(f, np.zeros(len(centre)), [both_ways(steps)], 0, 100)
    assert vertex(f, end, steps) == pytest.approx(centre, abs=1e-9)


@pytest.mark.parametrize("centre", [[-11.3], [-9.0, -14.2], [-12.0, -7.5, -10.0]])
def test_the_global_minimum_of_a_well_in_a_plateau(centre):
    found = global_minimum(lambda x: 2 - 1 / (1 + np.sum((x - centre) ** 2) / 20), np.zeros(len(centre)), 40)
    np.testing.assert_allclose(found.x, centre, atol=0.05)
    assert not found.edges.any()


def test_a_variable_that_is_best_left_out_is_at_an_edge():
    found = global_minimum(lambda x: 1 + (x[0] + 10) ** 2 + np.exp(x[1] + 10), np.zeros(2), 40)
    assert found.edges.tolist() == [0, -1] and found.x[0] == pytest.approx(-10, abs=0.05)


def test_the_lowest_dip_is_not_the_end_of_the_scan():
    assert lowest_dip([9, 5, 7, 3, 6, 2, 1].__getitem__, 6)[0] == 3
