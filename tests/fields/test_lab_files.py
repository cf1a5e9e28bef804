"""Spectra that are hard to get right, simulated, through the command line with no settings."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.exports import table

SERIES = "--x 1 --y 2 --imag 3 --kernel debye --series resistance,inductance"
PRIOR = "--penalty h1 --penalty l1 --nonneg"


def solved(cli, text, flags):
    """The grid, u, the result and its required peaks."""
    Path("data.txt").write_text(text)
    cli(f"solve data.txt {flags} --force")
    record = json.loads(Path("out/result.json").read_text())
    grid, u = np.loadtxt("out/solution.csv", delimiter=",", skiprows=1).T
    return grid, u, record, [peak for peak in record["peaks"] if peak["required"]]


def arc(sigma, seed=0):
    f = np.geomspace(0.01, 1e5, 71)
    Z = 5 + 40 / (1 + (2j * np.pi * f * 0.02) ** 0.8)
    return f, *([Z.real, Z.imag] + sigma * np.random.default_rng(seed).standard_normal((2, 71)))


@pytest.mark.parametrize("flags", ["--kernel debye", f"{SERIES} {PRIOR}"])
@pytest.mark.parametrize("layout", ["minus", "zero frequency", "blocks"])
def test_an_arc_however_it_is_saved(cli, layout, flags):
    f, real, imag = arc(0.1)
    text = {
        "minus": table("# freq/Hz Re(Z)/Ohm -Im(Z)/Ohm", f, real, -imag, separator=" "),
        "zero frequency": "0\t0\t0\n" * 200 + table("", f, real, imag),
        "blocks": table("Meter\t7\n\nRest", range(9), 0.1) + table("\nSweep\nf\tre\tim", f, real, imag),
    }[layout]
    _, u, record, (peak,) = solved(cli, text, flags)
    assert (record["series"]["resistance"], u.sum()) == pytest.approx((5, 40), rel=0.03)
    assert peak["position"] == pytest.approx(0.02, rel=0.25)
    assert record["rule"] == ("choose" if PRIOR in flags else "reml")


@pytest.mark.parametrize("seed", range(3))
def test_one_noisy_arc_is_one_required_peak(cli, seed):
    (peak,) = solved(cli, table("", *arc(0.4, seed)), "--kernel debye")[3]
    assert abs(np.log(peak["position"] / 0.02)) < np.log(1.5)


def test_a_power_law_is_a_smooth_spectrum(cli):
    t = np.geomspace(1e-5, 2, 30)
    T = np.geomspace(1e-7, 1, 2000)
    g = np.exp(-t[:, None] / T) @ T**-0.5
    g *= 1 + 0.01 * np.random.default_rng(0).standard_normal(30)
    flags = "--x 1 --y 2 --uncertainty 3 --kernel exponential"
    grid, u, _, required = solved(cli, table("", t, g, g / 100), flags)
    assert len(required) <= 1
    # What lies below the grid piles up in its first decades.
    inside = (grid > 1e-3) & (grid < 0.3)
    cell = np.log(grid[1] / grid[0]) / np.log(T[1] / T[0])
    np.testing.assert_allclose(u[inside], cell * grid[inside] ** -0.5, rtol=0.35)


def test_a_noisy_tail_does_not_make_a_spike(cli):
    t = np.geomspace(1e-4, 3e3, 180)
    z = np.linspace(-5, 5, 201)
    g = np.average(np.exp(-t[:, None] / np.exp(0.25 * z)), axis=1, weights=np.exp(-(z**2) / 2))
    g += np.where(t > 2, 0.025, 0.0005) * np.random.default_rng(0).standard_normal(180)
    record = solved(cli, table("", t, g), f"--kernel exponential {PRIOR}")[2]
    assert any("uneven" in warning for warning in record["warnings"])
    grid, u, _, (peak,) = solved(cli, table("", t, g), "--kernel exponential")
    assert peak["position"] == pytest.approx(1, rel=0.1)
    assert np.sqrt(np.average(np.log(grid) ** 2, weights=u * (abs(np.log(grid)) < 2))) == pytest.approx(
        0.25, abs=0.05
    )


def test_two_lifetimes_from_counts(cli):
    t = np.linspace(0.007, 20, 600)
    counts = np.random.default_rng(0).poisson(1e5 * (0.3 * np.exp(-t) + 0.7 * np.exp(-t / 4)))
    required = solved(cli, table("", t, counts), "--kernel exponential --fidelity poisson")[3]
    assert [peak["position"] for peak in required] == pytest.approx([1, 4], rel=0.15)
    assert [peak["share"] for peak in required] == pytest.approx([0.3, 0.7], abs=0.04)


def test_two_kernels_with_the_times_around_the_table(cli):
    recovery = np.geomspace(1, 3000, 16)
    echo = np.linspace(1, 100, 60)
    S = np.outer(1 - 2 * np.exp(-recovery / 100), np.exp(-echo / 20))
    S += 2e-3 * np.random.default_rng(0).standard_normal(S.shape)
    np.savetxt("map.csv", np.block([[0, echo], [recovery[:, None], S]]), delimiter=",")
    grids = "--grid log:10:1000:13 --grid2 log:2:200:11"
    cli(f"solve map.csv --kernel recovery --kernel2 exponential --x 1 --x2 1 --x-unit ms {grids}")
    main = max(json.loads(Path("out/result.json").read_text())["peaks"], key=lambda peak: peak["area"])
    assert main["position"] == pytest.approx([100, 20], rel=0.1)
    assert np.load("out/solution.npy").sum() == pytest.approx(1, rel=0.02)
    assert Path("out/grids.csv").read_text().startswith("T1,T2\n")
