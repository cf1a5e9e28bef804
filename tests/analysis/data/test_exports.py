"""From an instrument's file to the answer, with nothing given but the kernel."""

import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import cvxtikh as ct
from cvxtikh.analysis.description.problem_file import read_problem
from cvxtikh.analysis.setup.builders import Builders
from cvxtikh.analysis.setup.resolving import resolve
from tests import exports
from tests.exports import csv, table


@pytest.mark.parametrize("layout", exports.IMPEDANCE)
def test_impedance_in_any_layout(built, layout):
    setup = built(exports.IMPEDANCE[layout], "--kernel debye")
    np.testing.assert_allclose(setup.data.x, exports.f, rtol=1e-5)
    np.testing.assert_allclose(setup.data.g, exports.Z, rtol=1e-5)
    assert "columns" in dict(setup.guesses)


@pytest.mark.filterwarnings("ignore:x is column 2")
@pytest.mark.parametrize("layout", exports.DECAYS)
def test_a_decay_in_any_layout(built, layout):
    setup = built(exports.DECAYS[layout], "--kernel exponential")
    np.testing.assert_allclose(setup.data.x, exports.t, rtol=1e-5)
    np.testing.assert_allclose(setup.data.g, exports.echoes, atol=0.01)


@pytest.mark.parametrize("name", exports.SPECTRA)
def test_each_kernel_finds_its_spectrum(cli, built, name):
    export = exports.SPECTRA[name]
    setup = built(export.text, export.flags)
    shown = cli(f"solve data.txt {export.flags}").out
    grid, u = np.loadtxt("out/solution.csv", delimiter=",", skiprows=1).T
    if setup.forward.axes[0].is_log:
        median = np.interp(u.sum() / 2, np.cumsum(u) - u / 2, grid)
        assert median == pytest.approx(export.position, rel=0.1)
    else:
        assert np.average(grid, weights=u) == pytest.approx(export.position, rel=0.05)
    assert export.total is None or u.sum() == pytest.approx(export.total, rel=0.03)
    record = json.loads(Path("out/result.json").read_text())
    defaults = setup.forward.defaults
    assert record["rule"] == ("reml" if defaults.last_prior else "auto")
    assert {"band.csv", "peaks.csv"} <= set(record["files"])
    assert [peak["required"] for peak in record["peaks"]].count(True) == 1
    assert all(text in shown for _, text in setup.guesses)
    assert f"any --penalty replaces {'this' if defaults.prior else 'these'}" in shown
    # The problem file holds all that the trials found, and so repeats the fit to the last bit.
    again = resolve(read_problem(Path("out/problem.toml")), Builders())
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(again.rule(again.model).u, ct.load("out").u)


def test_the_problem_file_repeats_a_run_that_was_all_guessed(cli):
    Path("data.txt").write_text(exports.IMPEDANCE["settings and two tables"])
    cli("solve data.txt --kernel debye")
    cli("run out/problem.toml --out again")
    np.testing.assert_array_equal(ct.load("again").u, ct.load("out").u)
    assert Path("again/problem.toml").read_text() == Path("out/problem.toml").read_text()


def test_guesses_are_said_and_can_be_overruled(built):
    def said(layout, flags=""):
        setup = built(exports.IMPEDANCE[layout], f"--kernel debye {flags}")
        return setup, dict(setup.guesses)

    assert "50 rows at 0 Hz" in said("rows before the sweep")[1]["left out"]
    assert "2 left out" in said("blank rows before the sweep")[1]["gaps"]
    assert "--key picks another: Rest" in said("settings and two tables")[1]["table"]
    assert "as its name says" in said("minus in the header")[1]["sign"]
    for layout in ("minus in the header", "minus unsaid"):
        np.testing.assert_allclose(said(layout, "--imag-sign 1")[0].data.g, exports.Z.conj(), rtol=1e-5)
    np.testing.assert_allclose(said("minus unsaid", "--x-unit kHz")[0].data.x, 1e3 * exports.f, rtol=1e-5)
    assert said("minus unsaid", "--series none")[0].forward.free_terms == []
    twice = built(exports.IMPEDANCE["minus unsaid"] * 2, "--kernel debye")
    assert "2 sweeps" in dict(twice.guesses)["sweeps"]


def test_penalties_of_ones_own_leave_the_data_as_they_stand(built):
    flags = "--x 1 --y 2 --imag 3 --kernel debye --penalty h1"
    with pytest.warns(UserWarning, match="give --x-unit rad/s"):
        setup = built(exports.IMPEDANCE["angular"], flags)
    np.testing.assert_allclose(setup.data.x, 2 * np.pi * exports.f, rtol=1e-5)
    assert not (setup.guesses or setup.forward.free_terms or setup.description.model.constraints)
    assert setup.description.rule.kind == "choose"
    with pytest.warns(UserWarning, match="give --imag-sign -1"):
        assert (built(exports.IMPEDANCE["minus unsaid"], flags).data.g.imag[5:] > 0).all()


def test_guessed_weights_yield_to_what_is_given(built):
    moduli = exports.SPECTRA["moduli in Hz"]
    assert built(moduli.text, moduli.flags).data.weights is not None
    for flags in ("--no-relative", "--sigma 1e-5"):
        assert built(moduli.text, f"{moduli.flags} {flags}").data.weights is None
    text = csv("time,sample,error", exports.t, exports.echoes, exports.t / 100)
    np.testing.assert_allclose(built(text, "--kernel exponential").data.weights, 100 / exports.t, rtol=1e-5)
    assert built(text, "--kernel exponential --no-relative").data.weights is None


def test_neither_gaps_nor_a_spike_pass_for_the_rise_of_a_flash(built):
    for places, value in ((np.s_[:4], np.nan), (np.s_[20], 1e3)):
        g = exports.echoes.copy()
        g[places] = value
        setup = built(table("", exports.t, g), "--kernel exponential")
        np.testing.assert_allclose(setup.data.x, exports.t[~np.isnan(g)], rtol=1e-5)


def test_a_response_may_have_its_own_clock(cli):
    Path("irf.txt").write_text(table("Time [ps]\tCounts", 1e3 * exports.ns[20:90], exports.flash[20:90]))
    Path("data.txt").write_text(table("Time [ns]\tCounts", exports.ns, exports.photons))
    options = {"response": "irf.txt", "term": "no-earlier-pulses", "band": False}
    for origin in (0, 3):
        found = ct.invert("data.txt", "exponential", origin=origin, **options)
        assert found.quantities["shift"].value == pytest.approx(0.1, abs=0.03)


def test_vectors_are_known_by_their_names(cli):
    np.savez("parts.npz", f=exports.f, zreal=exports.Z.real, zimag=exports.Z.imag)
    np.savez("whole.npz", Z=exports.Z, freq=exports.f)
    for name in ("parts", "whole"):
        cli(f"solve {name}.npz --kernel debye --eta 1,0.01 --no-band --out {name}")
    np.testing.assert_array_equal(ct.load("parts").u, ct.load("whole").u)


def test_the_sheet_that_fits_is_read(cli):
    book = openpyxl.Workbook()
    for row in np.c_[exports.t, exports.echoes].tolist():
        book.active.append(row)
    sheet = book.create_sheet("sweep")
    for row in [["Freq", "Z'", "Z''"], *np.c_[exports.f, exports.Z.real, exports.Z.imag].tolist()]:
        sheet.append(row)
    book.save("book.xlsx")
    assert "sweep, whose columns fit" in cli("solve book.xlsx --kernel debye --eta h1=1,l1=0.01").out


def test_columns_in_the_wrong_order_are_doubted(cli):
    flags = "--kernel exponential --penalty h1 --nonneg --eta 0.01 --force"
    Path("named.csv").write_text(exports.DECAYS["signal first"])
    assert "x is column 2 (time), as column 1 (signal) is not monotone" in cli(f"solve named.csv {flags}").out
    Path("bare.csv").write_text(csv("", exports.echoes + 1, exports.t))
    assert "not monotone, while column 2 is" in cli(f"solve bare.csv {flags}").out


def test_a_constant_column_is_no_perfect_fit(cli):
    Path("data.txt").write_text(exports.IMPEDANCE["unnamed, with settings"])
    flags = "--x 1 --y 2 --imag 3 --kernel debye --series resistance --penalty h1 --nonneg"
    assert "constant" in cli(f"solve data.txt {flags}").out


f, Z, t, g = exports.f, exports.Z, exports.t, exports.echoes


@pytest.mark.parametrize(
    ("text", "flags", "remedy"),
    [
        (table("", f, abs(Z), np.angle(Z, deg=True)), "debye", "--modulus 2 --phase 3 --phase-unit deg"),
        (table("", f, Z.imag, Z.real), "debye", "--y 3 --imag 2"),
        (csv("f,|Z|,phase", f, abs(Z), np.angle(Z)), "debye", "--phase-unit rad"),
        (table("", f, Z.real, Z.imag, np.sqrt(f), 1 / f), "debye", "--y and --imag"),
        (table("", f, Z.real), "debye", "needs complex data"),
        (csv("log(f),Z',Z''", np.log10(f), Z.real, Z.imag), "debye", "a logarithm"),
        (csv("f (furlongs),Z',Z''", f, Z.real, Z.imag), "debye", "--x-unit"),
        (csv("f,Z',Z''\n1e5,,", f, Z.real, Z.imag), "debye --no-gaps", "--gaps"),
        (table("First", f, Z.real, Z.imag) + table("\nSecond", f, Z.real, Z.imag), "debye", "--key"),
        (csv("Frequency (Hz),signal", t, g), "exponential", "--kernel debye"),
        (table("", t, g, 0.2 + g / 100), "exponential", "--uncertainty"),
        (table("", g), "exponential", "Give --x"),
        (table("", t, g), "exponential --response data.txt", "the decay itself"),
        (table("", t, g), "recovery --response data.txt", "takes no --response"),
        (table("", t, g), "pulsed-gradient", "needs the option duration"),
        (table("", t, g), "exponential --penalty l2:operator=weights", "--uncertainty or --relative"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_an_unclear_file_is_refused_with_the_flag_that_settles_it(cli, text, flags, remedy):
    Path("data.txt").write_text(text)
    assert remedy in cli(f"solve data.txt --kernel {flags}", 1).err
