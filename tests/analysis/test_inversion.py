"""`invert` is the command as one call."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import cvxtikh as ct
from cvxtikh.analysis.description.options import OPTIONS
from cvxtikh.cli.commands import solve

T = np.linspace(0.002, 0.4, 120)
QUICK = {"grid": "log:0.003:1:30", "penalty": "l2", "nonneg": True, "eta": 1e-3, "band": False}


def decay(time=0.05, seed=0):
    return 5 * np.exp(-T / time) + 0.02 * np.random.default_rng(seed).standard_normal(len(T))


def arc(seed=0):
    f = np.geomspace(0.01, 1e4, 50)
    real, imag = np.random.default_rng(seed).normal(0, 0.01, (2, 50))
    return f, 2 + 3 / (1 + 0.1j * np.pi * f) + real + 1j * imag


def table(file):
    return np.genfromtxt(file, delimiter=",", names=True)


def test_it_gives_what_the_command_gives_and_prints_and_writes_nothing(cli, lab, capsys, recwarn):
    before = set(Path().iterdir())
    a = ct.invert("spectrum.csv", "debye")
    assert capsys.readouterr() == ("", "") and set(Path().iterdir()) == before and not recwarn
    shown = cli("solve spectrum.csv --kernel debye").out
    band, record = table("out/band.csv"), json.loads(Path("out/result.json").read_text())
    np.testing.assert_array_equal([a.grid, *a.band, a.u], [band[name] for name in band.dtype.names])
    np.testing.assert_array_equal(a.u, table("out/solution.csv")["u"])
    assert {name: a.quantities[name].value for name in ("resistance", "inductance")} == record["series"]
    assert {name: each._asdict() for name, each in a.quantities.items()} == record["quantities"]
    assert a.fit.parts["resistance"] == pytest.approx(2, abs=0.02)
    lines = str(a).splitlines()
    assert [line.split()[0] for line in lines] == [line.split()[0] for line in shown.splitlines()[:-2]]
    assert all(line in shown for line in lines if line.startswith(("eta", "noise", "solution", "peak")))
    assert "--" not in str(a) and 'link="log"' in str(a) and 'rule="choose"' not in str(a)


def test_the_interval_of_a_free_term_holds_it():
    # An interval takes K as exact, so the grid holds the true time.
    options = QUICK | {"grid": "log:0.005:0.5:21", "baseline": True, "band": None}
    found = [ct.invert((T, 0.3 + decay(seed=seed)), "exponential", **options) for seed in range(10)]
    terms = [a.quantities["baseline"] for a in found]
    assert sum(each.low < 0.3 < each.high for each in terms) >= 8
    assert max(each.high - each.low for each in terms) < 0.1


def test_every_flag_is_an_option():
    flags = set(solve.__annotations__) - {"return", "files", "raw", "out", "force", "verbose"}
    assert flags == {*OPTIONS, "amounts", "plugin", "jobs", "scheduler"} - {"normalise", "range"}


def test_the_area_of_a_density_is_its_integral_everywhere(cli):
    r = np.linspace(0.05, 6, 120)
    projection = 2 * np.sqrt(np.pi) * np.exp(-(r**2) / 4) + 1e-3 * np.random.default_rng(0).standard_normal(
        120
    )
    a = ct.invert((r, projection), "abel")
    peak = max(a.peaks, key=lambda peak: peak.area)
    assert peak.area == pytest.approx(np.sqrt(np.pi), rel=0.03)
    np.testing.assert_array_equal(a.density, a.u)
    assert ct.peaks(a.model, a.fit, a.grid) == a.peaks
    assert np.atleast_1d(table(a.save("out") / "peaks.csv")["area"]).tolist() == [
        each.area for each in a.peaks
    ]


def test_the_density_of_amounts_integrates_to_their_sum():
    a = ct.invert((T, decay()), "exponential", **QUICK)
    assert np.trapezoid(a.density, np.log(a.grid)) == pytest.approx(a.u.sum(), rel=0.01)


FLASH = np.exp(-(((T - 0.03) / 0.008) ** 2))
ARRAYS = {
    "complex": (arc(), {"kernel": "debye", "eta": {"l1": 1e-3, "h1": 0.1}, "series": ["resistance"]}),
    "grid": (
        (T, decay()),
        QUICK
        | {
            "kernel": "exponential",
            "grid": np.geomspace(0.01, 1, 20),
            "uncertainty": 1 + T,
            "truth": [1] * 20,
        },
    ),
    "response": (
        (T, decay()),
        QUICK | {"kernel": "exponential:shift=0", "response": (T, FLASH), "exclude": [1, 2]},
    ),
    "masked": ((T, np.ma.masked_greater(decay(), 4)), QUICK | {"kernel": "exponential"}),
    "sparse": ((None, decay()), {"matrix": sparse.eye_array(120), "penalty": {"a": "tv"}, "eta": np.ones(1)}),
    "operator": ((T, decay()), QUICK | {"matrix": ct.operators.exponential(T, np.geomspace(0.003, 1, 30))}),
    "image": (
        (None, np.eye(6, 5)),
        {"psf": np.ones((3, 3)), "penalty": ["h1", "l2"], "eta": (1, 1), "psf_centre": (2, 2)},
    ),
    "denoised": ((None, np.eye(6, 5)), {"kernel": "identity", "penalty": "tv", "eta": 0.1, "no_band": True}),
    "prior": ((T, decay()), {"kernel": "identity", "penalty": {"kind": "l2", "prior": T}, "eta": 1}),
    "sets": ((T, [decay(0.02), decay(0.1)]), QUICK | {"kernel": "exponential"}),
    "plane": (
        ((T[::10], T[:8]), np.outer(decay()[::10], decay()[:8])),
        QUICK | {"kernel": "exponential", "kernel2": "exponential", "grid2": [0.02, 0.05, 0.1]},
    ),
}


@pytest.mark.parametrize("case", ARRAYS)
def test_the_saved_problem_file_repeats_a_run_on_arrays(cli, case):
    data, options = ARRAYS[case]
    a = ct.invert(data, **options)
    a.save("first").rename("moved")
    cli("run moved/problem.toml")
    again = np.load("out/solution.npy") if a.u.ndim > 1 else table("out/solution.csv")["u"]
    np.testing.assert_allclose(again, a.u, rtol=1e-9, atol=1e-12)
    assert a.u.any() and np.isfinite(a.u).all()


def test_arrays_get_the_checks_that_a_file_gets():
    f, Z = arc()
    a = ct.invert((f, Z.conj()), "debye", eta=[0.1, 1e-3], band=False)
    np.testing.assert_array_equal(a.g, Z)
    assert any("imag_sign=1 keeps it" in guess for guess in a.guesses)


def test_save_keeps_earlier_results_and_inputs_wherever_it_is_called(cli, monkeypatch):
    np.savetxt("fit.csv", np.c_[T, decay()], delimiter=",")
    a = ct.invert("fit.csv", "exponential", **QUICK)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    a.save("first")
    with pytest.raises(ct.InputError, match="`folder=`, or force=True"):
        a.save("first")
    a.save("first", force=True)
    with pytest.raises(ct.InputError, match="is an input"):
        a.save("..", force=True)
    cli("run first/problem.toml")
    np.testing.assert_array_equal(ct.load("out").u, a.u)


def test_files_with_the_same_points_are_sets(cli):
    files = [Path(f"{name}.csv") for name in "abc"]
    for file, time in zip(files, (0.02, 0.05, 0.1), strict=True):
        np.savetxt(file, np.c_[T, decay(time)], delimiter=",", header="t [s],signal", comments="")
    a = ct.invert(files, "exponential", **QUICK, baseline=True)
    alone = ct.invert(files[2], "exponential", **QUICK, baseline=True)
    assert a.u.shape == a.density.shape == (3, 30) and len(a.peaks) == len(a.findings) == 3
    np.testing.assert_allclose(a.u[2], alone.u, atol=1e-7)
    assert a.quantities["baseline"].value[2] == pytest.approx(alone.quantities["baseline"].value)
    a.save("first")
    cli("run first/problem.toml")
    assert Path("out/sets.csv").read_text() == Path("first/sets.csv").read_text()
    assert "3,c.csv,solved" in Path("out/sets.csv").read_text()


@pytest.mark.parametrize("background", [None, 3])
def test_a_plugins_poisson_fidelity_is_treated_as_the_bundled_one(cli, background):
    Path("mine.py").write_text("import cvxpy as cp\ndef counts(Ku, g): return cp.sum(cp.kl_div(g, Ku))")
    g = np.random.default_rng(0).poisson(200 * np.exp(-T / 0.05) + 3)
    options = {"eta": [1e-3, 1e-3], "grid": "log:0.003:1:30", "band": False, "background": background}
    bundled = ct.invert((T, g), "exponential", fidelity="poisson", **options)
    own = ct.invert((T, g), "exponential", fidelity="counts", plugin="mine.py", **options)
    assert own.guesses == bundled.guesses
    assert list(own.quantities) == ["total", "log_mean", *["baseline"] * (background is None)]
    np.testing.assert_allclose(own.fit.u, bundled.fit.u, atol=1e-6)


@pytest.mark.parametrize("given", [{}, {"background": 3}, {"response": (T, FLASH)}], ids=" ".join)
def test_a_plugins_poisson_fidelity_gets_the_fields_own_model(cli, given):
    Path("mine.py").write_text("import cvxpy as cp\ndef counts(Ku, g): return cp.sum(cp.kl_div(g, Ku))")
    K = ct.operators.reconvolution(T, [0.05], FLASH).A[:, 0] if "response" in given else np.exp(-T / 0.05)
    g = np.random.default_rng(0).poisson(200 * K + 3)
    options = {"grid": "log:0.003:1:30", "band": False, **given}
    bundled = ct.invert((T, g), "exponential", fidelity="poisson", **options)
    own = ct.invert((T, g), "exponential", fidelity="counts", plugin="mine.py", **options)
    assert own.guesses == bundled.guesses and any(guess.startswith("model:") for guess in own.guesses)
    np.testing.assert_allclose(own.fit.u, bundled.fit.u, atol=1e-6)


def test_any_other_fidelity_of_a_plugin_keeps_the_plain_model(cli):
    Path("mine.py").write_text("import cvxpy as cp\ndef robust(Ku, g): return cp.norm1(Ku - g)")
    options = {"grid": "log:0.003:1:30", "band": False}
    bundled = ct.invert((T, decay()), "exponential", fidelity="l1", **options)
    own = ct.invert((T, decay()), "exponential", fidelity="robust", plugin="mine.py", **options)
    assert own.guesses == bundled.guesses and any(guess.startswith("usual:") for guess in own.guesses)
    np.testing.assert_allclose(own.fit.u, bundled.fit.u, atol=1e-6)


def test_a_notebook_gets_the_report_in_a_frame_of_its_own():
    shown = ct.invert((T, decay()), "exponential", **QUICK | {"penalty": "<i>=l2"})._repr_html_()
    page = html.unescape(re.fullmatch(r'<iframe [^<>]*srcdoc="([^"<>]*)"[^<>]*></iframe>', shown)[1])
    assert "data:image/png" in page and "&lt;i&gt;" in page and "<i>" not in page


def test_a_remedy_works_as_it_is_spelt():
    g = decay()
    g[40] += 1
    (finding,) = [each for each in ct.invert((T, g), "exponential", **QUICK).findings if each.data]
    name, value = re.search(r'(\w+)="([\d,]+)"', finding.remedy).groups()
    assert not [
        each for each in ct.invert((T, g), "exponential", **QUICK, **{name: value}).findings if each.data
    ]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((T, decay()), {"penalties": "l2"}, "no option 'penalties'. Did you mean 'penalty'"),
        ((T, decay()), {"out": "here"}, "save"),
        ((T, decay()), {"penalty": ct.penalties.l2()}, "`plugin=`, or build a ct.Model"),
        ((T, decay()), {"half": "top"}, "`half=` should be"),
        ((T, decay()), {"nonneg": False}, "To free u, name a `penalty=`"),
        ((T, decay()), {"uncertainty": 0.02}, "give sigma=0.02"),
        ((T, decay()), {"grid": 50}, "`grid=` should be a file or an array"),
        ((T, decay()), {"y": 2}, "no columns"),
        ((T, decay()), {"uncertainty": np.ones(3)}, "`uncertainty=` has 3 values for 120"),
        ((T, decay()), {"grid": [[1, 2], [3]]}, "rectangular"),
        ((T[1:], decay()), {}, "one real x for each datum"),
        ((T, ["a"] * 120), {}, "not numbers"),
        ((None, decay()), {}, "Give `x=`"),
        (decay(), {}, r"the arrays \(x, g\)"),
        ([], {}, "a list of paths"),
        ("decay.dat", {}, "Choose one with `y=`"),
        ("g.csv", {"kernel": None, "matrix": "two.npz"}, "Choose one with `matrix_key=`"),
    ],
)
def test_bad_input_is_told_in_keywords(lab, data, options, message):
    np.savez("two.npz", A=np.eye(2), B=np.eye(2))
    with pytest.raises(ct.InputError, match=message) as error:
        ct.invert(data, **{"kernel": "exponential"} | options)
    assert "--" not in str(error.value)
