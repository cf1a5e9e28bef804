"""The short command on honest data and options that are out of the ordinary."""

import numpy as np
import pytest

import cvxtikh as ct

FREQUENCIES = np.geomspace(1e-2, 1e5, 40)
Q = np.linspace(0.008, 0.3, 100)
RG = 30 * np.sqrt(3 / 5)


def noise(size, seed=0, parts=1):
    return np.random.default_rng(seed).standard_normal((size, parts)) @ [1, 1j][:parts]


def cell(scale=1, **options):
    """The analysis of a resistance of 10 and two depressed arcs of 50 in all."""
    s = 2j * np.pi * FREQUENCIES
    Z = 10 + 20 / (1 + (1e-3 * s) ** 0.9) + 30 / (1 + (0.1 * s) ** 0.9)
    return ct.invert((FREQUENCIES, scale * Z * (1 + 0.005 * noise(40, parts=2))), "debye", **options)


def sphere(radius=30):
    z = Q * radius
    return 100 * (3 * (np.sin(z) - z * np.cos(z)) / z**3) ** 2


def particle(intensity, **options):
    return ct.invert((Q, intensity + 0.1 * noise(100)), "pair-distance", **options)


def titles(analysis):
    return [finding.title for finding in analysis.findings]


def test_the_noise_that_is_learned_beside_free_terms_does_not_depend_on_the_unit():
    usual, small = cell(band=False), cell(1e-12, band=False)
    assert small.terms == usual.terms
    assert small.u * 1e12 == pytest.approx(usual.u, abs=0.01 * usual.u.max())


def test_a_free_baseline_counts_in_the_series_resistance():
    with_baseline, without = (cell(baseline=is_free).quantities["resistance"] for is_free in (True, False))
    assert with_baseline[:3] == pytest.approx(without[:3], rel=0.01)
    assert with_baseline.low < 10 < with_baseline.high


def test_a_constraint_that_is_named_keeps_the_plain_model():
    named, plain = cell(constraint="nonneg", band=False), cell(rule="auto", band=False)
    assert not named.terms and named.u == pytest.approx(plain.u)


def test_a_coarse_grid_is_not_blamed_on_the_data():
    found = titles(cell(grid="log:1e-3:1:3", band=False))
    assert "The fit misses the data that it takes for noisy" in found
    assert not any("Kramers" in title for title in found)


def test_the_summary_says_which_free_term_a_constraint_is_for():
    assert "nonneg for the resistance" in repr(cell(band=False))


def test_a_steady_spectrum_in_log_u_is_not_called_amplified_noise():
    omega, tau = np.geomspace(1e-2, 1e2, 30), np.geomspace(1e-4, 1e2, 200)
    H = np.exp(-(np.log(tau / 0.01) ** 2) / 2) + 0.14 * np.exp(-(np.log(tau) ** 2))
    s = 1j * np.outer(omega, tau)
    for seed in range(3):
        G = (s / (1 + s)) @ H * (1 + 0.01 * noise(30, seed, 2))
        analysis = ct.invert((omega, G), "maxwell", x_unit="rad/s", band=False)
        assert "The data say little about much of the solution" not in titles(analysis)


def test_a_falling_grid_gives_the_size_that_a_rising_one_does():
    rising, falling = (particle(sphere(), grid=grid).quantities for grid in ("lin:0:70:40", "lin:70:0:40"))
    assert falling["Rg"].value == pytest.approx(RG, rel=0.01)
    assert falling["Dmax"][:3] == pytest.approx(rising["Dmax"][:3], abs=2)


@pytest.mark.parametrize("points", [3, 5, 8])
def test_a_grid_of_a_few_points_is_solved(points):
    assert particle(sphere(), grid=f"lin:10:70:{points}").quantities["Rg"].value == pytest.approx(RG, rel=0.3)


def test_a_negative_intensity_is_doubted():
    assert "The intensity at q = 0 is negative" in titles(particle(-sphere()))
    assert "The data show no signal" in titles(particle(-sphere(), nonneg=True))


def test_the_upturn_of_aggregates_is_named():
    title = "The data at the smallest q stray from the fit"
    assert title in titles(particle(sphere() + 3 * sphere(200), band=False))
    assert title not in titles(particle(sphere() * (1 + 0.1 * noise(100, 1)), band=False))


def test_pure_noise_gives_no_size_without_a_warning():
    for seed in range(4):
        analysis = ct.invert((Q, noise(100, seed)), "pair-distance")
        assert analysis.warnings and not analysis.quantities["Rg"].low < 0


def test_an_outlier_at_the_end_of_a_trace_is_not_taken_for_the_echo():
    t, r = np.linspace(-0.1, 3, 100), np.linspace(3, 4, 21)
    P = np.exp(-(((r - 3.5) / 0.2) ** 2) / 2)
    V = (0.65 + 0.35 * (ct.operators.dipolar(abs(t), r) @ P) / P.sum()) * np.exp(-0.15 * abs(t))
    V[-1] += 3
    quantities = ct.invert((t, V + 0.01 * noise(100)), "dipolar", band=False).quantities
    assert quantities["mean_distance"].value == pytest.approx(3.5, abs=0.15)


def test_a_centred_projection_seldom_gets_another_axis():
    x = np.arange(-20.0, 21)
    runs = [ct.invert((x, np.exp(-(x**2) / 72) + 0.01 * noise(41, k)), "abel", band=False) for k in range(20)]
    assert sum(run.terms["axis"] for run in runs) <= 1
