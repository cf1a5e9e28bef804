"""Measured data, with no noise level given, against what their sources say of them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks

import cvxtikh as ct

PRIOR = "--penalty h1 --penalty l1 --nonneg"
NMR = f"--kernel exponential --grid log:1e-4:10:100 {PRIOR}"


def outputs():
    grid, u = np.loadtxt("out/solution.csv", delimiter=",", skiprows=1).T
    return grid, u, json.loads(Path("out/result.json").read_text())


def test_an_nmr_decay_as_text_and_as_a_workbook(cli, data):
    """From nmr-nucleus, by Thomas Hiller. Its own spectrum sums to 13.3, with the main peak at 24.6 ms."""
    shown = cli(f"solve {data}/nmr_t2/sample_01_T2_0bar.dat --x 1 --y 2 {NMR}").out
    T, u, record = outputs()
    assert 0.0875 <= record["sigma"] <= 0.095 and 13 < u.sum() < 15.5
    assert 0.018 < T[u.argmax()] < 0.03
    assert "--exclude 1" in shown
    cli(f"solve {data}/nmr_t2/sample_01_T2.xlsx --x time --y real {NMR} --out book")
    np.testing.assert_allclose(ct.load("book").u, u, atol=1e-6)


def test_the_papers_rule_gives_the_reference_weights(cli, data):
    rule = "--rule balanced-discrepancy --sigma 0.095"
    cli(f"solve {data}/nmr_t2/sample_01_T2_0bar.dat --x 1 --y 2 {NMR} {rule}")
    _, u, record = outputs()
    assert record["eta"] == pytest.approx({"h1": 1709, "l1": 1.312}, rel=2e-3)
    assert u.sum() == pytest.approx(15.02, abs=0.01)


def test_a_battery_spectrum(cli, data):
    """From impedance.py. Its circuit has R = 16.5 milliohm, and time constants of 1.19 and 28.8 ms."""
    flags = f"--x 1 --y 2 --imag 3 --kernel debye --series resistance,inductance {PRIOR}"
    cli(f"solve {data}/eis_battery/exampleData.csv {flags}")
    tau, u, record = outputs()
    # The circuit has no process faster than 1.19 ms, so its R stands for those too.
    assert record["series"]["resistance"] + u[tau < 5e-4].sum() == pytest.approx(0.0165, rel=0.1)
    peaks = tau[find_peaks(u)[0]]
    for constant in (1.19e-3, 28.8e-3):
        assert np.abs(np.log(peaks / constant)).min() < np.log(1.5)
    # There are many peaks, so ask more of the main one: below the diffusion tail, it holds the most.
    within_a_half_decade = np.abs(np.log10(tau[:, None] / tau)) < 0.25
    assert tau[np.argmax(within_a_half_decade @ (u * (tau < 1)))] == pytest.approx(28.8e-3, rel=0.3)
    for words in ("not white", "edge of the grid"):
        assert any(words in warning for warning in record["warnings"])


@pytest.mark.parametrize(
    ("file", "said", "resistance", "arc"),
    [
        ("exampleDataBioLogic.mpt", "(-Im(Z)/Ohm) is negated", 63.7, None),
        ("Circuit1_EIS_1.z", "--imag is column 6", 29.12, 46.67),
        ("exampleDataGamry.DTA", "ZCURVE, whose columns fit", None, None),
        ("exampleDataParstat.txt", "781 rows at 0 Hz", None, None),
    ],
)
def test_impedance_as_four_instruments_write_it(cli, data, file, said, resistance, arc):
    """From impedance.py. The test circuit's values are those of a least-squares fit."""
    shown = cli(f"solve {data}/eis_exports/{file} --kernel debye").out
    assert said in shown and "sweeps" not in shown
    record = outputs()[2]
    assert record["quantities"]["resistance"]["low"] >= 0
    assert resistance is None or record["series"]["resistance"] == pytest.approx(resistance, rel=0.01)
    assert arc is None or max(peak["area"] for peak in record["peaks"]) == pytest.approx(arc, rel=0.01)
    columns = np.loadtxt("out/fit.csv", delimiter=",", skiprows=1).T
    assert np.median(np.hypot(*columns[5:7]) / np.hypot(*columns[1:3])) < 0.03


def test_a_fluorescence_decay_through_its_response(cli, data):
    """From Lifefit, by Fabio Steffen: a shift of 0.11 ns, mostly 3.89 ns, and a mean of 3.61 ns."""
    folder = data / "tcspc"
    cli(f"solve {folder}/Atto550_DNA.txt --kernel exponential --response {folder}/irf.txt --fidelity poisson")
    tau, u, record = outputs()
    assert record["quantities"]["shift"]["value"] == pytest.approx(0.11, abs=0.01)
    assert np.average(tau, weights=u * tau) == pytest.approx(3.61, rel=0.1)
    assert max(record["peaks"], key=lambda peak: peak["area"])["position"] == pytest.approx(3.89, rel=0.1)


def test_a_map_of_t1_and_t2(cli, data):
    """From Upen2DTool. FLINT puts the main peak at T1 = 112 and T2 = 17 to 20 ms, with a total of 6688."""
    folder = data / "nmr_t1t2"
    axes = f"--x {folder}/t_Y.dat --x2 {folder}/t_X.dat --x-unit ms"
    cli(f"solve {folder}/S_IRCPMG.dat --kernel recovery --kernel2 exponential {axes} --rule choose")
    peaks = json.loads(Path("out/result.json").read_text())["peaks"]
    T1, T2 = max(peaks, key=lambda peak: peak["area"])["position"]
    assert pytest.approx(112, rel=0.15) == T1 and pytest.approx(18.5, rel=0.2) == T2
    assert np.load("out/solution.npy").sum() == pytest.approx(6688, rel=0.02)


def test_a_bead_under_a_microscope(cli, data):
    """From flowdec. There is no truth; Richardson-Lucy raises the peak from 3682 to about 2e4."""
    folder = data / "bead_stack"
    cli(
        f"solve {folder}/data.tif --psf {folder}/kernel.tif --background 350 --boundary periodic --penalty h1"
    )
    u = np.load("out/solution.npy")
    assert u.shape == (64, 64, 64) and u.max() > 1e4
    assert np.linalg.norm(np.subtract(np.unravel_index(u.argmax(), u.shape), (27, 31, 31))) < 8


def test_rows_of_an_abel_image(cli, data):
    """From PyAbel; measured at ANU, J. Chem. Phys. 133, 174311 (2010)."""
    flags = "--sets rows --half right --only 1,511-515 --kernel abel --penalty h1 --nonneg"
    assert "6 solved, 0 failed" in cli(f"solve {data}/abel_o2/O2-ANU1024.txt.bz2 {flags}").out
    profile = np.load("out/solution.npy")[1:].mean(axis=0)
    for low, high in [(255, 280), (330, 350), (350, 370), (370, 390), (390, 410), (410, 430)]:
        ring = profile[low : high + 1]
        assert ring.max() > 2 * max(ring[0], ring[-1])


def test_a_deer_trace(data):
    """From DeerLab, which finds 4.02 nm, a full width of 0.32 nm, and a depth of 0.302."""
    analysis = ct.invert(data / "deer/example_4pdeer_1.DTA", "dipolar")
    peak = max(analysis.peaks, key=lambda peak: peak.area)
    assert peak.position == pytest.approx(4.02, abs=0.05) and peak.width == pytest.approx(0.32, rel=0.25)
    assert analysis.quantities["depth"].value == pytest.approx(0.302, abs=0.005)


def test_a_deer_trace_with_three_pathways(data):
    """From DeerLab: 3.95 nm and 0.20 wide, with pathways 0.4 us before the zero time and 3 after it."""
    analysis = ct.invert(data / "deer/experimental_mbp_protein_4pdeer.DSC", "dipolar", band=False)
    peak = max(analysis.peaks, key=lambda peak: peak.area)
    assert peak.position == pytest.approx(3.95, abs=0.06) and peak.width == pytest.approx(0.2, rel=0.25)
    zero, *others = (analysis.quantities[name].value for name in ("zero_time", "time2", "time3"))
    assert np.sort(others) - zero == pytest.approx([-0.4, 3], abs=0.1)
    assert analysis.fit.noise.level == pytest.approx(3850, rel=0.03)


def test_glucose_isomerase(data):
    """From BioXTAS RAW. GNOM finds Rg = 33.36, I(0) = 0.0612 and Dmax = 101; BIFT 33.23, 0.0611 and 105."""
    found = ct.invert(data / "saxs/glucose_isomerase.dat", "pair-distance").quantities
    assert (found["Rg"].value, found["I0"].value) == pytest.approx((33.3, 0.0612), rel=0.01)
    assert found["Dmax"].value == pytest.approx(103, abs=8) and found["Dmax"].low < 101 < found["Dmax"].high
