"""The report shows each field's own pictures, with the file's names and units."""

import html
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from cvxtikh.analysis.output import report


@pytest.fixture
def shown(cli, drawn, monkeypatch):
    """Runs a command, and gives the text of its report and its figures by their titles, undrawn."""

    def run(command):
        figures = {}

        def keep(pictures):
            pictures = list(pictures)
            figures.update({picture.title: picture.figure for picture in pictures})
            return [{"title": title, "caption": caption, "panels": []} for title, caption, _ in pictures]

        monkeypatch.setattr(report, "_drawn", keep)
        cli(command)
        body = Path("out/report.html").read_text(encoding="utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<.*?>", " ", body)).split()), figures

    return run


def noise(shape):
    return np.random.default_rng(0).standard_normal(shape)


def save(header, *columns):
    np.savetxt("g.csv", np.transpose(columns), delimiter=",", header=header, comments="", encoding="utf-8")


def labels(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def test_an_impedance_gets_a_nyquist_plot_a_band_and_what_auto_learned(shown):
    f = np.geomspace(0.01, 1e4, 40)
    Z = 5 + 40 / (1 + (0.04j * np.pi * f) ** 0.8) + 0.05 * noise((40, 2)) @ [1, 1j]
    save("f (Hz),Zreal (ohm),Zimag (ohm)", f, Z.real, Z.imag)
    text, figures = shown("solve g.csv --kernel debye --grid log:1e-6:100:40")
    assert labels(figures["Nyquist plot"].axes[0]) == ("Re Z [ohm]", "\N{MINUS SIGN}Im Z [ohm]")
    spectrum = figures["Solution"].axes[0]
    assert spectrum.get_xscale() == "log" and spectrum.get_xlabel() == "tau [s]" and spectrum.collections
    assert "the integral of gamma(ln tau) over ln tau" in text and "95 % band for the truth" in text
    assert spectrum.get_ylabel() == "gamma(ln tau) [ohm]"
    assert re.search(r"What \w+ learned The noise has a level of", text)


def test_a_peak_that_is_not_required_is_marked_in_the_table_and_in_the_plot(shown):
    t = np.geomspace(1e-3, 10, 80)
    T = np.geomspace(1e-3, 10, 50)
    save("t,y", t, np.exp(-t[:, None] / T) @ np.exp(-(np.log(T / 0.1) ** 2) / 2) + 0.02 * noise(80))
    text, figures = shown(
        "solve g.csv --kernel exponential --grid log:1e-3:10:50 --penalty l1 --nonneg --eta 1e-3"
    )
    verdicts = [row.rpartition(",")[2] for row in Path("out/peaks.csv").read_text().splitlines()[1:]]
    assert verdicts.count("true") == 1 and "false" in verdicts
    for number, verdict in enumerate(verdicts, 1):
        assert f" {number} {'not ' * (verdict == 'false')}required " in text
    (hollow,) = [
        line for line in figures["Solution"].axes[0].lines if line.get_label() == "peak not required"
    ]
    assert len(hollow.get_xdata()) == verdicts.count("false")


def test_a_density_is_called_one_and_intensities_get_a_logarithmic_axis(shown):
    q = np.linspace(0.01, 0.2, 60)
    intensity = np.exp(-((15 * q) ** 2) / 3)
    measured = intensity * (1 + 0.01 * noise(60))
    measured[-2:] = -0.001
    save("q (1/nm),I,sigma", q, measured, 0.01 * intensity)
    text, figures = shown("solve g.csv --kernel pair-distance --eta 1 --no-band")
    assert "the integral of p(r) over r" in text and figures["Fit"].axes[0].get_yscale() == "log"
    assert figures["Solution"].axes[0].get_xscale() == "linear"
    assert "cannot show data of zero or less (2)" in text


def test_the_density_is_drawn_with_its_band_and_its_peak_on_it(shown):
    w = np.geomspace(0.01, 100, 30)
    tau = np.geomspace(1e-3, 1e3, 200)
    G = 1j * np.outer(w, tau) / (1 + 1j * np.outer(w, tau)) @ np.exp(-(np.log(tau) ** 2) / 2)
    save("w (rad/s),G' (Pa),G'' (Pa)", w, *(np.array([G.real, G.imag]) * (1 + 0.01 * noise((2, 30)))))
    ax = shown("solve g.csv --kernel maxwell --grid log:1e-2:1e2:30")[1]["Solution"].axes[0]
    _, H, _, high = np.loadtxt("out/density.csv", delimiter=",", skiprows=1).T
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "H(tau) [Pa]")
    assert 1e-5 * H.max() < ax.get_ylim()[0] < 0.1 * H.max() < H.max() < ax.get_ylim()[1]
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert lines["solution"] == pytest.approx(H)
    assert max(lines["required peak"]) == pytest.approx(H.max())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(high.max())


def test_a_spectrum_with_negative_values_is_drawn_whole_on_a_linear_axis(shown):
    w = np.geomspace(0.01, 100, 30)
    G = 1j * w / (0.1 + 1j * w) - 0.5j * w / (10 + 1j * w) + 0.001 * noise((30, 2)) @ [1, 1j]
    save("w (rad/s),G' (Pa),G'' (Pa)", w, G.real, G.imag)
    text, figures = shown("solve g.csv --kernel maxwell --penalty l2 --eta 0.01 --no-relative")
    ax = figures["Solution"].axes[0]
    assert "Only positive peaks are listed" in text
    H = np.loadtxt("out/density.csv", delimiter=",", skiprows=1)[:, 1]
    assert ax.get_yscale() == "linear" and ax.get_ylim()[0] < H.min() < -0.2 * H.max()


def test_the_quantities_come_first_with_their_intervals_and_units(shown):
    t = np.linspace(0.01, 1, 100)
    save("time (s),signal (<V>)", t, 1234 + 100 * np.exp(-t / 0.1) + 0.1 * noise(100))
    text = shown("solve g.csv --kernel exponential --grid log:0.03:0.3:9 --baseline --level 0.9")[0]
    table = text.partition("Solution.")[0]
    assert table.startswith("g.csv cvxtikh report quantity value 90 % interval")
    value, low, high = map(float, re.search(r"baseline (\S+) <V> (\S+) to (\S+)", table).groups())
    assert 1233.8 < low < value < high < 1234.2


def test_a_spectrum_in_two_dimensions_gets_contours(shown):
    t = np.geomspace(1, 1000, 20)
    np.savetxt("g.txt", np.outer(1 - 2 * np.exp(-t / 100), np.exp(-t / 20)) + 0.01 * noise((20, 20)))
    points = "--x log:1:1000:20 --x2 log:1:1000:20 --x-unit ms --grid log:3:1000:10 --grid2 log:1:300:10"
    command = f"solve g.txt --kernel recovery --kernel2 exponential {points} --eta 0.01 --penalty l2 --nonneg"
    text, figures = shown(f"{command} --no-band")
    ax = figures["Solution"].axes[0]
    assert labels(ax) == ("T2 [ms]", "T1 [ms]") and ax.get_xscale() == ax.get_yscale() == "log"
    assert any(getattr(drawn, "filled", False) for drawn in ax.collections) and "(T1 [ms], T2 [ms])" in text


def test_a_volume_gets_three_slices_each_a_picture_of_its_own(shown):
    u = np.zeros((6, 7, 8))
    u[1, 2, 5] = 100
    np.save("psf.npy", psf := ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), 1), 0.5))
    np.save("g.npy", ndimage.convolve(u, psf) + noise(u.shape))
    figure = shown("solve g.npy --psf psf.npy --penalty l2 --eta 0.01 --no-band")[1]["Solution"]
    assert [ax.get_title() for ax in figure.axes] == [
        f"solution [{at}]" for at in ("1, :, :", ":, 2, :", ":, :, 5")
    ]
    assert len(set(report._panels(figure))) == 3


def test_an_image_of_one_row_is_drawn_as_a_signal(shown):
    np.save("K.npy", np.eye(30))
    np.savetxt("g.txt", g := np.sin(np.linspace(0, 9, 30)))
    figure = shown("solve g.txt --matrix K.npy --shape 1x30 --penalty l2 --eta 1e-9")[1]["Solution"]
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(g, abs=1e-6)


def test_all_findings_are_shown_and_outliers_are_ringed(shown):
    t = np.linspace(0.01, 1, 100)
    save("time (s),signal (V)", t, np.exp(-t / 0.1) + 0.002 * noise(100) + 0.1 * (t == t[60]))
    command = "solve g.csv --kernel exponential --penalty l2 --penalty h1 --nonneg --bounds h1=1e-13:1e-12"
    text, figures = shown(f"{command} --no-band")
    assert "Warning. There are outliers" in text and "Note. A penalty is switched off" in text
    (ring,) = [line for line in figures["Residuals"].axes[0].lines if line.get_label() == "outlier"]
    assert ring.get_xdata() == pytest.approx([t[60]])
    assert [re.findall(r"\w+", label) for label in labels(figures["Fit"].axes[0])] == [
        ["time", "s"],
        ["signal", "V"],
    ]


def test_a_label_is_drawn_or_the_report_says_why_not(cli, drawn, monkeypatch):
    monkeypatch.setattr("cvxtikh.plots.fonts._family_with", lambda character: None)
    t = np.linspace(0.01, 2, 60)
    save("時間,信号", t, np.exp(-t) + 0.01 * noise(60))
    assert "characters 時間" in cli("solve g.csv --kernel exponential --penalty l2 --eta 1e-3 --no-band").out
    assert "characters 時間" in Path("out/report.html").read_text(encoding="utf-8")
