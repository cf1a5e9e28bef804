"""Discrete components. The spectrum's weight is given where it can be, since it is only their start."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit

import cvxtikh as ct
from cvxtikh.analysis.description.problem_file import read_problem
from cvxtikh.analysis.fit.solving import analyse
from tests import light

QUICK = {"penalty": "l2", "nonneg": True, "eta": 1e-3}
T = np.geomspace(0.02, 20, 100)
TRUTH = {"time_1": 0.7, "amplitude_1": 1.0, "time_2": 4.0, "amplitude_2": 0.5}


def two(t, time_1, amplitude_1, time_2, amplitude_2):
    return amplitude_1 * np.exp(-t / time_1) + amplitude_2 * np.exp(-t / time_2)


def decay(seed=0):
    return T, two(T, **TRUTH) + 0.005 * np.random.default_rng(seed).standard_normal(len(T))


def test_the_fit_and_its_intervals_are_those_of_scipy():
    found = ct.invert(decay(), "exponential", components=2, **QUICK)
    values, covariance = curve_fit(two, *decay(), list(TRUTH.values()))
    for name, value, deviation in zip(TRUTH, values, np.sqrt(covariance.diagonal()), strict=True):
        quantity = found.quantities[name]
        assert quantity.value == pytest.approx(value, abs=0.05 * deviation)
        assert quantity.high - quantity.low == pytest.approx(2 * 1.985 * deviation, rel=0.1)
    total = found.quantities["total"]
    assert total.high - total.low == pytest.approx(2 * 1.985 * covariance[1::2, 1::2].sum() ** 0.5, rel=0.02)
    assert not found.warnings


def test_the_number_is_found_and_the_intervals_hold_the_truth():
    found = [ct.invert(decay(seed), "exponential", components="auto", **QUICK) for seed in range(12)]
    right = [each.quantities for each in found if len(each.peaks) == 2]
    held = [each[name].low <= value <= each[name].high for each in right for name, value in TRUTH.items()]
    assert len(right) >= 11 and np.mean(held) >= 0.85


def test_all_that_is_written_is_of_the_components_and_the_run_repeats(tmp_path):
    t, g = decay()
    g[40] += 0.3
    found = ct.invert((t, g + 0.2), "exponential", components="auto")
    folder = found.save(tmp_path / "out")
    assert found.grid == pytest.approx([0.7, 4], rel=0.1) and 40 in found.fit.noise.outliers
    assert [(peak.position, peak.area) for peak in found.peaks] == list(zip(found.grid, found.u, strict=True))
    assert found.density is None and found.band is None and not (folder / "density.csv").exists()
    grid, u = np.loadtxt(folder / "solution.csv", delimiter=",", skiprows=1).T
    baseline = json.loads((folder / "result.json").read_text())["quantities"]["baseline"]["value"]
    fitted = np.loadtxt(folder / "fit.csv", delimiter=",", skiprows=1)[:, 2]
    assert fitted == pytest.approx(np.exp(-t[:, None] / grid) @ u + baseline)
    assert "A stem for each component" in (folder / "report.html").read_text()
    problem = read_problem(folder / "problem.toml")
    assert problem.model.components == 2
    assert analyse(problem).u == pytest.approx(u, rel=1e-4)


@pytest.mark.parametrize(("count", "words"), [(1, "too few"), (3, "too many"), (4, "too many")])
def test_a_wrong_number_is_said(count, words):
    found = ct.invert(decay(), "exponential", components=count, band=False, **QUICK)
    assert len(found.peaks) == count
    assert any(words in warning and "components=2" in warning for warning in found.warnings)


def test_two_arcs_beside_a_resistance():
    f = np.geomspace(0.01, 1e4, 50)
    noise = np.random.default_rng(0).normal(0, 0.005, (2, 50))
    Z = 2 + 3 / (1 + 2j * np.pi * f * 0.002) + 1 / (1 + 2j * np.pi * f * 0.3) + noise[0] + 1j * noise[1]
    found = ct.invert((f, Z), "debye", series="resistance", components="auto", **QUICK)
    assert found.grid == pytest.approx([0.002, 0.3], rel=0.02)
    assert [*found.u, found.quantities["resistance"].value] == pytest.approx([3, 1, 2], rel=0.01)


def test_two_radii_under_the_square():
    g = light.correlation(light.sizes((10, 0.01, 0.4), (150, 0.01, 0.6)))
    found = ct.invert((light.LAGS, g), "dls", x_unit="s", components=2, **light.WATER, **QUICK)
    assert [found.quantities[name].value for name in ("R_1", "R_2")] == pytest.approx([10, 150], rel=0.02)
    assert found.quantities["radius"].value == pytest.approx(1 / (0.4 / 10 + 0.6 / 150), rel=0.02)


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        ("identity", {}, "an amount at each point"),
        ("pair-distance", {}, "an amount at each point"),
        ("exponential", {"components": 0}, "whole number from 1"),
        ("exponential", {"components": "two"}, "should be auto"),
        ("exponential", {"components": 50}, "too many for these data"),
        ("exponential", {"bootstrap": 10}, "intervals of their own"),
    ],
)
def test_what_has_no_components_is_refused(kernel, options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.invert(decay(), kernel, **{"components": 2} | options)


def test_many_sets_are_refused():
    with pytest.raises(ct.InputError, match="is for one data set"):
        ct.invert((T, [decay(0)[1], decay(1)[1]]), "exponential", components=2)


def test_measured_lifetimes(data):
    """From Lifefit, by Fabio Steffen. A plain Poisson fit gives 1.09 ns (30 %), 3.86 ns (69 %) and 12 ns.

    The third, faint time is a few counts in the tail, and moves with the response's dark level.
    """
    files = {"data": data / "tcspc/Atto550_DNA.txt", "response": data / "tcspc/irf.txt"}
    found = ct.invert(kernel="exponential", fidelity="poisson", components=3, band=False, **files)
    assert found.grid[0] == pytest.approx(1.09, rel=0.07) and found.grid[1] == pytest.approx(3.86, rel=0.02)
    assert 10 < found.grid[2] < 20
    assert [peak.share for peak in found.peaks] == pytest.approx([0.30, 0.69, 0.01], abs=0.015)
    assert found.quantities["shift"].value == pytest.approx(0.10, abs=0.01)
    assert found.quantities["mean_lifetime"].value == pytest.approx(3.82, rel=0.02)
