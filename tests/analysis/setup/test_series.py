"""A series is right if each set gets what it would get alone on the common grid."""

import csv
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

import cvxtikh as ct
from cvxtikh.analysis.output.series_pictures import of_sets
from cvxtikh.cli.terminal import SOME_SETS_FAILED

QUICK = {"penalty": "l2", "nonneg": True, "eta": 0.01, "band": False}
FLAGS = "--kernel exponential --penalty l2 --nonneg --eta 0.01 --no-band"
T = np.linspace(0.002, 0.4, 60)
F = np.geomspace(1e4, 1e-2, 41)


def decay(time, t=T, seed=0):
    return 5 * np.exp(-t / time) + 0.01 * np.random.default_rng(seed).standard_normal(len(t))


def write(name, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows]))
    return name


def rows(folder="out"):
    return list(csv.DictReader(Path(folder, "sets.csv").read_text().splitlines()))


def cycles(resistances, numbered=True):
    Z = np.concatenate([5 + R / (1 + (2j * np.pi * F * 1.5e-4 * R) ** 0.9) for R in resistances])
    Z += 0.003 * abs(Z) * (np.random.default_rng(0).standard_normal((len(Z), 2)) @ [1, 1j])
    numbers = [np.repeat(np.arange(len(resistances)) + 11, len(F))] * numbered
    header = "freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm" + ",cycle number" * numbered
    return write("cell.csv", header, np.tile(F, len(resistances)), Z.real, -Z.imag, *numbers)


def assert_repeats(cli, first="out", code=0):
    cli(f"run {first}/problem.toml --out again --force", code)
    np.testing.assert_allclose(np.load("again/solution.npy"), np.load(f"{first}/solution.npy"), 1e-4, 1e-6)


def test_files_need_not_share_points_units_columns_or_uncertainties(cli):
    long = np.geomspace(0.001, 2, 45)
    errors = np.linspace(0.01, 0.03, 45)
    write("a.csv", "t [s],signal [V]", T, decay(0.02))
    write("b.csv", "signal [mV],time [ms]", 1000 * decay(0.05, long), 1000 * long)
    write("c.csv", "t [s],signal [V],error", long, decay(0.3, long), errors)
    series = ct.invert(["a.csv", "b.csv", "c.csv"], "exponential", eta=[0.1, 0.01], band=False)
    assert series.grid[[0, -1]] == pytest.approx([0.001, 20]) and series.u.shape == (3, 100)
    assert [len(x) for x in series.x] == [len(g) for g in series.g] == [60, 45, 45]
    alone = [(T, decay(0.02), None), (long, decay(0.05, long), None), (long, decay(0.3, long), errors)]
    for u, (t, g, sigma) in zip(series.u, alone, strict=True):
        own = ct.invert(
            (t, g), "exponential", eta=[0.1, 0.01], band=False, grid=series.grid, uncertainty=sigma
        )
        np.testing.assert_allclose(u, own.u, atol=1e-6)
    series.save("out")
    assert [row["label"] for row in rows()] == ["a.csv", "b.csv", "c.csv"]
    assert_repeats(cli)


def test_each_file_keeps_its_own_phase(cli):
    for name, degrees in {"a.csv": 20, "b.csv": -70}.items():
        g = decay(0.05) * np.exp(1j * np.deg2rad(degrees))
        write(name, "time,real,imaginary", T, g.real, g.imag)
    shown = cli("solve a.csv b.csv --kernel exponential --eta 0.1,0.01 --no-band --jobs 2").out
    assert "in set 1, the signal lies at 20 degrees" in shown
    each = tomllib.loads(Path("out/problem.toml").read_text())["data"]["each"]
    assert each == [{"rotate": 20}, {"rotate": -70}]
    np.testing.assert_allclose(*np.load("out/solution.npy"), atol=1e-6)
    assert_repeats(cli)


def test_each_trace_keeps_its_own_zero_time_and_background(cli):
    truths = {"a.csv": (0.1, 0.05, 3.0), "b.csv": (0.9, 0.3, 3.5)}
    t, r = np.linspace(0, 3.5, 120), np.linspace(2, 5, 80)
    for name, (zero, rate, mean) in truths.items():
        P = np.exp(-0.5 * ((r - mean) / 0.25) ** 2)
        V = (0.6 + 0.4 * ct.operators.dipolar(t - zero, r).A @ (P / P.sum())) * np.exp(-rate * abs(t - zero))
        write(name, "t [us],V", t, V + 0.003 * np.random.default_rng(0).standard_normal(120))
    options = {"band": False, "term": "no-pathway"}
    series = ct.invert([*truths], "dipolar", **options)
    assert series.quantities["zero_time"].value == pytest.approx([0.1, 0.9], abs=0.01)
    for k, name in enumerate(truths):
        for key, alone in ct.invert(name, "dipolar", grid=series.grid, **options).quantities.items():
            assert series.quantities[key].value[k] == pytest.approx(alone.value, rel=1e-3)


def test_the_grid_holds_the_largest_particle_although_it_scatters_least(cli):
    for radius, height in ((20, 2), (45, 1)):
        q = np.linspace(0.2 / radius, 0.3, 100)
        intensity = (
            height * (3 * (np.sin(q * radius) - q * radius * np.cos(q * radius)) / (q * radius) ** 3) ** 2
        )
        sigma = 0.001 + 0.01 * intensity
        write(f"{radius}.csv", "q,I,error", q, np.random.default_rng(0).normal(intensity, sigma), sigma)
    series = ct.invert(["20.csv", "45.csv"], "pair-distance", band=False)
    assert series.quantities["Rg"].value == pytest.approx(np.sqrt(0.6) * np.array([20, 45]), rel=0.02)
    assert series.quantities["Dmax"].value == pytest.approx([40, 90], rel=0.15)
    series.save("out")
    assert_repeats(cli)


def test_a_file_that_cannot_be_read_fails_alone(cli):
    write("a.csv", "t,g", T, decay(0.02))
    write("b.csv", "t,g", T, [*decay(0.05)[:-1], "oops"])
    write("c.csv", "t,g", T, 0 * T)
    write("d.csv", "t,g", T, decay(0.1))
    shown = cli(f"solve a.csv b.csv c.csv d.csv {FLAGS}", SOME_SETS_FAILED).out
    assert re.search("Set 2 failed: b.csv, line 61", shown) and re.search("Set 3 failed: .*all zero", shown)
    assert [row["status"] for row in rows()] == ["solved", "failed", "failed", "solved"]
    assert_repeats(cli, code=SOME_SETS_FAILED)
    series = ct.invert(["a.csv", "b.csv"], "exponential", **QUICK)
    assert series.x.shape == (60,) and np.isnan(series.g[1]).all() and np.isnan(series.u[1]).all()
    assert "typo.csv" in cli(f"solve a.csv typo.csv {FLAGS} --force", 1).err
    assert "line 61" in cli(f"solve b.csv b.csv {FLAGS} --force", 1).err


def test_files_may_share_a_matrix_but_not_an_identity_on_other_points(cli):
    np.save("K.npy", 2 * np.eye(60))
    files = [write(f"{k}.csv", "t,g", T, decay(0.02 * k)) for k in (1, 2)]
    series = ct.invert(files, matrix="K.npy", penalty="l2", eta=1)
    np.testing.assert_allclose(series.u, 0.4 * np.array([decay(0.02), decay(0.04)]), atol=1e-9)
    write(files[1], "t,g", 2 * T, decay(0.04))
    with pytest.raises(ct.InputError, match="differ in their points"):
        ct.invert(files, "identity", penalty="l2", eta=1)


@pytest.mark.parametrize("labels", [(300.0, 280.0, 320.0), ("wet", "=dry()", "$a_<b>$")])
def test_a_column_splits_in_the_order_of_the_file(cli, drawn, labels):
    times = [T, T[::2], T[:40]]
    decays = [decay(time, t) for time, t in zip((0.02, 0.05, 0.1), times, strict=True)]
    table = [np.repeat(labels, [60, 30, 40]), np.concatenate(times), np.concatenate(decays)]
    mixed = np.argsort(table[1], kind="stable")
    write("long.csv", "sample,t,g", *(column[mixed] for column in table))
    cli(f"solve long.csv --split sample {FLAGS} --grid log:0.003:1:30")
    assert [row["label"].lstrip("'") for row in rows()] == list(map(str, labels))
    assert "<b>" not in Path("out/report.html").read_text() and ",=" not in Path("out/sets.csv").read_text()
    for u, t, g in zip(np.load("out/solution.npy"), times, decays, strict=True):
        np.testing.assert_allclose(
            u, ct.invert((t, g), "exponential", **QUICK, grid="log:0.003:1:30").u, atol=1e-6
        )
    last = ct.invert("long.csv", "exponential", **QUICK, grid="log:0.003:1:30", split=1, only=3)
    np.testing.assert_allclose(last.u, np.load("out/solution.npy")[2:], atol=1e-9)


def test_a_gap_or_an_exclusion_touches_only_its_own_set(cli):
    g = [*decay(0.02), *decay(0.05), *decay(0.1)]
    g[70] = g[130] = ""
    write("long.csv", "t,g,run", np.tile(T, 3), g, np.repeat([1, 2, 3], 60))
    cli(f"solve long.csv --split run {FLAGS}", SOME_SETS_FAILED)
    sets = rows()
    assert (
        sets[0]["status"] == "solved" and "line 72" in sets[1]["message"] and "row 131" in sets[2]["message"]
    )
    series = ct.invert("long.csv", "exponential", **QUICK, split="run", gaps=True, exclude="1-5")
    first = ct.invert((T[5:], decay(0.02)[5:]), "exponential", **QUICK, grid=series.grid)
    np.testing.assert_allclose(series.u[0], first.u, atol=1e-6)
    assert [len(x) for x in series.x] == [60, 59, 59]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--split cycel", "has no column 'cycel'"),
        ("--split 2", "so it does not label sets"),
        ("--split 4 --only 5", "give places from 1 to 2"),
        ("--split 4 --sets columns", "do not go together"),
        ("--split 4 --bootstrap 5", "for one data set"),
        ("--split none --together", "--together has no meaning for one data set"),
        ("--split none --only 1", "--only has no meaning for one data set"),
    ],
)
def test_refusals(cli, flags, message):
    assert message in cli(f"solve {cycles([20, 30])} --kernel debye {flags}", 1).err


@pytest.mark.parametrize(("numbered", "flag"), [(True, "--split 4"), (False, "--split sweeps")])
def test_sweeps_that_differ_are_split_by_the_short_command(cli, numbered, flag):
    shown = cli(f"solve {cycles([20, 24, 30], numbered)} --kernel debye --no-band").out
    assert re.search(f"3 sweeps, which differ .* as by {flag}; --split none", shown)
    assert [float(row["sum"]) for row in rows()] == pytest.approx([20, 24, 30], rel=0.02)
    assert [float(row["label"]) for row in rows()] == ([11, 12, 13] if numbered else [1, 2, 3])
    assert_repeats(cli)


def test_other_runs_pool_sweeps_and_warn_only_if_they_differ(cli):
    own = "--kernel debye --penalty l2 --eta 0.01 --no-band --force"
    Path("short.toml").write_text('data = "cell.csv"\nmodel = { kernel = "debye" }\nrule = { eta = [1, 1] }')
    for command in (f"solve {cycles([20, 30])} {own}", "run short.toml --force"):
        assert re.search("warning .*but they are fitted as one. Give --split 4", cli(command).out)
        assert json.loads(Path("out/result.json").read_text())["format"] == "cvxtikh-result"
    assert "but they are fitted" not in cli(f"solve cell.csv {own} --split none").out
    assert "2 solved" in cli(f"solve cell.csv {own} --split auto").out
    repeats = ct.invert(cycles([20, 20, 20]), "debye", eta=[1, 1], band=False)
    assert repeats.u.ndim == 1 and "3 sweeps, which agree within their noise" in str(repeats)


def test_sets_in_rows_may_have_relative_weights():
    g = np.array([decay(time) + 1 for time in (0.05, 0.1)])
    options = {**QUICK, "relative": True, "grid": "log:0.003:10:30"}
    series = ct.invert((T, g), "exponential", **options)
    np.testing.assert_allclose(series.u[1], ct.invert((T, g[1]), "exponential", **options).u, atol=1e-6)


def test_a_series_resumes(cli, monkeypatch):
    files = " ".join(write(f"{k}.csv", "t,g", k * T, decay(0.02 * k)) for k in (1, 2, 3))
    solve = ct.Model.solve

    def interrupted(model, *args, **options):
        if np.array_equal(model.g, decay(0.06)):
            raise KeyboardInterrupt
        return solve(model, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(ct.Model, "solve", interrupted)
        assert "same command to resume" in cli(f"solve {files} {FLAGS}", 130).err
    assert "3 solved, 0 failed; 2 taken from an interrupted run" in cli(f"solve {files} {FLAGS}").out


def test_the_table_and_the_pictures_hold_every_quantity(cli):
    series = ct.invert(cycles([20, 24, 30]), "debye", range=["sum=1e-4:1"], grid="log:1e-5:10:40")
    sets = rows(series.save("out"))
    header = list(sets[0])
    assert header[:3] == ["set", "label", "status"] and header[4:10] == [
        *("sigma", "residual", "sum", "resistance", "inductance", "message")
    ]
    outcome = series._outcome
    drawn = {
        each.title: each.figure.axes[0] for each in of_sets(outcome, outcome.batch, outcome.setup.data.sets)
    }
    for name, (value, low, high, _) in series.quantities.items():
        heading = "range sum" if name == "sum" else name
        for suffix, expected in {"": value, " low": low, " high": high}.items():
            assert [float(row[heading + suffix]) for row in sets] == expected.tolist()
        np.testing.assert_array_equal(drawn[name].lines[0].get_data(), [[11, 12, 13], value])
        np.testing.assert_array_equal(
            np.array(drawn[name].collections[0].get_segments())[..., 1].T, [low, high]
        )
    np.testing.assert_allclose([line.get_ydata() for line in drawn["Solutions"].lines], series.density)
    assert "cycle number" in [text.get_text() for text in drawn["Solutions"].findobj(Text)]


@pytest.mark.parametrize("options", [{}, {"split": "loop_index", "together": True}])
def test_ten_measured_sweeps(data, options):
    file = data / "eis_series" / "Sample2_PEIS_AtRest.csv"
    series = ct.invert(file, "debye", range="middle=2e-5:0.1", band=False, **options)
    assert series.u.shape == (10, 100) and not series.fit.failures
    assert np.all(np.abs(series.quantities["middle"].value - 369) < 2.5)
    assert np.ptp(series.u.argmax(axis=1)) <= 1  # the main peak stays within one step of the grid
