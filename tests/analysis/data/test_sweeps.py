import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvxtikh.analysis.data.sweeps import disagreement, sweeps_of


@given(st.lists(st.tuples(st.integers(8, 40), st.integers(3, 5)), min_size=2, max_size=6), st.booleans())
def test_sweeps_are_found_whatever_their_lengths_and_ends(shapes, rises):
    sweeps = [np.geomspace(10.0**top, 0.01, length)[:: -1 if rises else 1] for length, top in shapes]
    found = sweeps_of(np.concatenate(sweeps))
    assert [len(rows) for rows in found] == [len(x) for x in sweeps]


def test_rows_at_zero_a_turn_and_a_broken_end():
    down, up = np.geomspace(100, 1, 10), np.linspace(0, 1, 10)
    assert [len(rows) for rows in sweeps_of(np.r_[0, 0, down, 0, down, 0, down[:3]])] == [13, 11, 3]
    assert [len(rows) for rows in sweeps_of(np.r_[up, up])] == [10, 10]
    assert [len(rows) for rows in sweeps_of(np.r_[down, down[-2::-1]])] == [10, 9]


def test_what_is_no_repeated_sweep():
    x = np.linspace(0.1, 1, 50)
    two_detectors = np.r_[x, x + 0.8]
    for points in (x, np.repeat(x, 2), np.random.default_rng(0).permutation(x), two_detectors, np.r_[x, 0.5]):
        assert sweeps_of(points) == []


@pytest.mark.parametrize("noise", ["even", "relative", "counts", "complex", "outliers", "other points"])
def test_repeats_agree_and_a_change_of_a_few_times_the_noise_does_not(noise):
    x = np.geomspace(0.01, 5, 60)
    x = np.r_[x, x * (1.05 if noise == "other points" else 1)]
    verdicts = {1.0: [], 1.15: []}
    for seed in range(100):
        random = np.random.default_rng(seed)
        white = random.standard_normal((2, 120))
        for factor, found in verdicts.items():
            y = np.repeat([1, factor], 60) * (1000 * np.exp(-x) + 10)
            g = {
                "relative": y * (1 + 0.03 * white[0]),
                "counts": 1.0 * random.poisson(y),
                "complex": y + 20 * (white[0] + 1j * white[1]),
                "outliers": y + 10 * random.standard_t(2, 120),
            }.get(noise, y + 20 * white[0])
            found.append(disagreement(x, g, sweeps_of(x)) is not None)
    assert sum(verdicts[1.0]) <= 2 and sum(verdicts[1.15]) >= 95
