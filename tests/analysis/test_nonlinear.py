"""Fitted options and the log link find the values that the data were simulated with."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import cvxtikh as ct

TIMES = np.linspace(-0.1, 3, 80)
DEER = {"grid": "lin:2:5:25", "rule": "choose"}
ARC = {"grid": "log:1e-4:10:50", "series": "resistance"}
X = np.linspace(0, 2, 40)
PLUGIN = """
import numpy as np

def damped(x, grid, sigma=0.0, window="0:1"):
    return np.exp(-sigma * x[:, None]) * np.cos(np.outer(x, grid))

def windowed(x, grid, window):
    low, high = map(float, window.split(":"))
    return np.cos(np.outer(x, grid)) * ((low <= x) & (x <= high))[:, None]

def scaled(x, grid, factors):
    return np.cos(np.outer(x, grid)) * np.prod(factors)
"""
OWN = {"plugin": "mine.py", "grid": "lin:5:15:6", "penalty": "l2", "nonneg": True}


def trace(rate, seed=0):
    r = np.linspace(2, 5, 200)
    P = np.exp(-(((r - 3.2) / 0.3) ** 2))
    exact = ct.operators.dipolar(TIMES, r, depth=0.4, rate=rate) @ (P / P.sum())
    return exact + np.random.default_rng(seed).normal(0, 0.003, len(TIMES))


def ringing(damping):
    return np.exp(-damping * X) * np.cos(9 * X)


def noisy(exact):
    return exact + np.random.default_rng(0).normal(0, 0.003, np.shape(exact))


def assert_found(quantity, truth, width):
    """The interval is narrow and holds the value; the truth is within about four standard deviations."""
    value, low, high, _ = quantity
    assert np.all((low < value) & (value < high) & (high - low < width))
    assert np.all(np.abs(value - truth) < high - low)


@pytest.fixture
def plugin(cli):
    Path("mine.py").write_text(PLUGIN)


def test_a_rate_reaches_every_output_and_the_run_repeats(cli, drawn):
    np.savetxt("trace.txt", np.c_[TIMES, trace(0.3)])
    shown = cli("solve trace.txt --kernel dipolar:rate=0:1 --grid lin:2:5:25 --rule choose").out
    record = json.loads(Path("out/result.json").read_text())
    rate = record["quantities"]["rate"]
    assert_found(rate.values(), 0.3, 0.02)
    line = "{value:.4g} {unit}, fitted; 95 % interval {low:.4g} to {high:.4g}".format(**rate)
    assert rate["unit"] == "1/us" and line in shown and line in Path("out/report.html").read_text()
    assert record["series"] == {"baseline": pytest.approx(0.6, abs=0.01)} and not record["warnings"]
    assert np.genfromtxt("out/fit.csv", delimiter=",", names=True)["residual"].std() < 0.004
    problem = Path("out/problem.toml").read_text()
    assert 'rate = "0:1"' in problem and "format_version = 2" in problem
    cli("run out/problem.toml --out again")
    assert ct.load("again").parameters == {"rate": rate["value"]}


def test_a_shift_is_fitted_to_counts_and_the_dark_level_is_still_estimated():
    t = 0.05 * np.arange(200)
    random = np.random.default_rng(0)
    late = t - 2.07
    counts = random.poisson(1e4 * np.exp(-late / 1.5) * special.ndtr(late / 0.15 - 0.15 / 1.5) + 5)
    response = random.poisson(1e6 * np.exp(-((t - 2) ** 2) / (2 * 0.15**2)) + 50)
    options = {"response": (t, response), "fidelity": "poisson", "grid": "log:0.3:8:20", "penalty": "l2"}
    a = ct.invert((t, counts), "exponential:shift=-0.2:0.2", nonneg=True, rule="choose", **options)
    assert_found(a.quantities["shift"], 0.07, 0.01)
    assert "dark=" in str(a) and a.fit.parameters == {"shift": a.quantities["shift"].value}


def test_each_of_many_sets_has_its_own_rate(cli):
    sets = [trace(0.1), 0 * TIMES, trace(0.5, 1)]
    a = ct.invert((TIMES, sets), "dipolar:rate=0:1", **DEER)
    with (a.save("out") / "sets.csv").open() as file:
        first, empty, last = csv.DictReader(file)
    for k, row, truth in ((0, first, 0.1), (2, last, 0.5)):
        numbers = [float(row[key]) for key in ("rate", "rate low", "rate high")]
        assert numbers == [column[k] for column in a.quantities["rate"][:3]]
        assert_found([*numbers, ""], truth, 0.03)
    assert empty["rate"] == "" and "fitted for each set" in str(a)


def test_the_model_pickles_and_no_band_means_no_interval():
    a = ct.invert((TIMES, trace(0.3)), "dipolar:rate=0:1", band=False, **DEER)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(a.model)).predict(a.fit), a.model.predict(a.fit))
    assert np.isnan(a.quantities["rate"].low)


def test_a_plugins_option_is_fitted_by_workers_and_replaces_no_column(plugin):
    a = ct.invert((X, noisy([ringing(0.5), ringing(1)])), "damped:sigma=0:2,window=2:1", jobs=2, **OWN)
    assert_found(a.quantities["sigma"], np.array([0.5, 1]), 0.1)
    header = (a.save("out") / "sets.csv").read_text().splitlines()[0].split(",")
    assert header.count("sigma") == header.count("kernel sigma") == 1


def test_each_of_two_kernels_has_its_own_parameter(plugin):
    g = noisy(np.outer(ringing(0.4), ringing(1.2)))
    second = {"kernel2": "damped:sigma=0:2", "grid2": "lin:7:11:3"}
    a = ct.invert(((X, X), g), "damped:sigma=0:2", **OWN | second | {"grid": "lin:7:11:3"})
    assert_found(a.quantities["sigma"], 0.4, 0.05)
    assert_found(a.quantities["sigma2"], 1.2, 0.05)


@pytest.mark.parametrize("kernel", ["windowed:window=0:2", "scaled:factors=1,2"])
def test_text_and_lists_that_a_plugin_takes_are_no_ranges(plugin, kernel):
    a = ct.invert((X, noisy(ringing(0))), kernel, eta=1e-6, band=False, **OWN)
    assert type(a.model) is ct.Model
    assert "format_version = 1" in (a.save("out") / "problem.toml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *(
            (f"dipolar:rate={text}", "LOW:HIGH")
            for text in ("1:0", "1:1", "0:", "0:5:1", "0:1:2:3", "a:b", "0:inf")
        ),
        ("dipolar:rate=-1:3", "failed at rate=-1"),
        ("dipolar:rat=0:1", "no option 'rat'"),
        ("recovery:saturation=0:1", "true or false"),
        ("dipolar --link exp", "--link should be 'log'"),
    ],
)
def test_bad_ranges_and_links(cli, flags, message):
    np.savetxt("trace.txt", np.c_[TIMES, trace(0.3)])
    assert message in cli(f"solve trace.txt --kernel {flags}", code=1).err


def test_a_link_keeps_the_bound_on_a_free_term():
    f = np.geomspace(0.01, 1e4, 40)
    Z = -1 + 3 / (1 + (0.1j * np.pi * f) ** 0.8)
    options = {"series": ["resistance"], "link": "log", "eta": 1, "penalty": "smoothness", "band": False}
    free, bound = (
        ct.invert((f, Z), "debye", constraint=given, **options).fit.parts["resistance"]
        for given in ("nonneg", "nonneg:part=resistance")
    )
    assert free < -0.5 and bound == pytest.approx(0, abs=1e-9)


def arc(seed):
    """Frequencies, an impedance with a series resistance of -1, and its spectrum on the grid of `ARC`."""
    f, tau = np.geomspace(0.01, 1e4, 50), np.geomspace(1e-4, 10, 50)
    truth = 0.2 * np.exp(-(np.log(tau / 0.02) ** 2))
    noise = np.random.default_rng(seed).normal(0, 0.003, (50, 2)) @ [1, 1j]
    return f, -1 + (truth / (1 + 2j * np.pi * np.outer(f, tau))).sum(axis=1) + noise, truth


def test_the_link_recovers_a_smooth_peak_better_than_the_plain_default():
    def error(seed, link):
        f, Z, truth = arc(seed)
        u = ct.invert((f, Z), "debye", link=link, band=False, **ARC).u
        return np.linalg.norm(u - truth) / np.linalg.norm(truth)

    linked, plain = (np.mean([error(seed, link) for seed in range(6)]) for link in ("log", None))
    assert linked < min(plain, 0.05)


def test_the_link_leaves_free_terms_linear_and_the_run_repeats(cli):
    f, Z, _ = arc(0)
    np.savetxt("Z.txt", np.c_[f, Z.real, Z.imag])
    a = ct.invert("Z.txt", "debye", link="log", **ARC)
    assert a.quantities["resistance"].value == pytest.approx(-1, abs=0.01)
    assert a.fit.names == ("smoothness",) and not a.model.definition.constraints and a.band[0].min() >= 0
    assert a.fit.rule == "reml"
    assert [peak.position for peak in a.peaks] == [pytest.approx(0.02, rel=0.1)]

    shown = cli(
        "solve Z.txt --kernel debye --link log --nonneg --grid log:1e-4:10:50 --series resistance"
    ).out
    assert "left out, since --link log keeps u above zero" in shown
    cli("run out/problem.toml --out again")
    for folder in ("out", "again"):
        np.testing.assert_allclose(ct.load(folder).parts["u"], a.u)
