"""The short command finds the term that the data have, and gives the numbers that they were made from."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

import cvxtikh as ct


def noise(size, seed=0, parts=1):
    return np.random.default_rng(seed).standard_normal((size, parts)) @ [1, 1j][:parts]


def values(analysis):
    return {name: quantity.value for name, quantity in analysis.quantities.items()}


def required(analysis):
    return [peak for peak in analysis.peaks if peak.required]


def taken(analysis):
    return [name for name, is_taken in analysis.terms.items() if is_taken]


def pairs(t, mean=3.2, deviation=0.2):
    """The dipolar signal of a normal distribution of distances, by a sum over orientations."""
    r = mean + deviation * np.linspace(-4, 4, 41)
    P = np.exp(-(((r - mean) / deviation) ** 2) / 2)
    angles = 1 - 3 * ((np.arange(400) + 0.5) / 400) ** 2
    return np.cos(np.multiply.outer(np.outer(t, 326.98 / r**3), angles)).mean(axis=2) @ P / P.sum()


TIMES = np.arange(0, 3, 0.02)


def test_a_noisy_trace_gives_its_zero_time_depth_and_distance():
    V = (0.65 + 0.35 * pairs(TIMES - 0.25)) * np.exp(-0.15 * abs(TIMES - 0.25))
    analysis = ct.invert((TIMES, 80 * (V + 0.02 * noise(150))), "dipolar")
    for name, truth in {"zero_time": 0.25, "depth": 0.35, "mean_distance": 3.2, "rate": 0.15}.items():
        value, low, high, _ = analysis.quantities[name]
        assert abs(value - truth) < high - low < truth / 3
    assert len(required(analysis)) == 1 and analysis.terms == {"pathway": False}
    assert "amplitude2" in ct.invert((TIMES, analysis.g), "dipolar", term="pathway", band=False).quantities


def test_a_further_pathway_is_fitted_and_not_taken_for_distances(cli):
    t = TIMES - 0.2
    V = (0.6 + 0.34 * pairs(t) + 0.06 * pairs(t - 2.7)) * np.exp(-0.1 * abs(t))
    np.savetxt("trace.txt", np.c_[t, V + 0.004 * noise(150)], header="t[us] V", comments="")
    shown = cli("solve trace.txt --kernel dipolar").out
    assert shown.startswith("mean_distance") and "pathway is taken" in shown
    record = json.loads(Path("out/result.json").read_text())
    (peak,) = [peak for peak in record["peaks"] if peak["required"]]
    assert peak["position"] == pytest.approx(3.2, abs=0.03)
    assert peak["width"] == pytest.approx(2.355 * 0.2, rel=0.15)
    assert record["quantities"]["time2"]["value"] == pytest.approx(2.7, abs=0.05)
    assert record["quantities"]["depth"]["value"] == pytest.approx(0.34, abs=0.01)

    assert "time2" in tomllib.loads(Path("out/problem.toml").read_text())["model"]["kernel"]
    cli("run out/problem.toml --out again")
    again = json.loads(Path("again/result.json").read_text())["quantities"]
    assert again == {name: pytest.approx(each) for name, each in record["quantities"].items()}


def test_an_offset_in_the_other_channel_does_not_turn_the_phase():
    t = TIMES - 0.2
    V = ((0.7 + 0.3 * pairs(t)) * np.exp(-0.1 * abs(t)) - 0.2j) * np.exp(1.1j)
    analysis = ct.invert((t, V + 0.004 * noise(150, parts=2)), "dipolar", band=False)
    assert values(analysis)["depth"] == pytest.approx(0.3, abs=0.01)
    assert values(analysis)["rate"] == pytest.approx(0.1, abs=0.005)


def test_a_trace_without_pairs_has_no_peak_and_says_so():
    analysis = ct.invert((TIMES - 0.2, np.exp(-0.2 * abs(TIMES - 0.2)) + 0.004 * noise(150)), "dipolar")
    assert not required(analysis) and "no modulation" in analysis.warnings[0]


Q = np.linspace(0.01, 0.35, 160)


def sphere(radius):
    z = Q * radius
    return 3 * (np.sin(z) - z * np.cos(z)) / z**3


@pytest.mark.parametrize("background", [0, 0.1])
def test_a_sphere_gives_its_size_with_or_without_a_background(background):
    intensity = sphere(25) ** 2 + background
    error = 0.003 * np.sqrt(intensity + 0.01)
    analysis = ct.invert((Q, intensity + error * noise(160)), "pair-distance", uncertainty=error)
    found = values(analysis)
    assert taken(analysis) == ["background"] * bool(background) and len(required(analysis)) == 1
    assert (found["Rg"], found["I0"]) == pytest.approx((25 * 0.6**0.5, 1), rel=0.01)
    assert analysis.quantities["Dmax"].low < 50 < analysis.quantities["Dmax"].high < 65


def test_a_core_and_a_shell_of_opposite_contrast_get_a_p_of_either_sign():
    intensity = (2.5 * sphere(28) - 1.6 * sphere(18)) ** 2
    error = 0.01 * intensity + 0.002
    analysis = ct.invert((Q, intensity + error * noise(160)), "pair-distance", uncertainty=error)
    assert taken(analysis) == ["negative"] and analysis.fit.noise.level == pytest.approx(1, abs=0.2)
    assert values(analysis)["Rg"] == pytest.approx(np.sqrt(0.6 * (2.5 * 28**2 - 1.6 * 18**2) / 0.9), rel=0.01)


F = np.geomspace(1e4, 1e-2, 55)


def arc(resistance, tau):
    return resistance / (1 + (2j * np.pi * F * tau) ** 0.9)


def impedance(Z, **options):
    return ct.invert((F, Z + 0.003 * abs(Z) * noise(55, parts=2)), "debye", **options)


def test_an_inductive_loop_is_a_dip():
    analysis = impedance(4 + arc(30, 1e-3) + arc(-6, 0.5), range={"arc": (None, 0.03), "loop": "0.03:"})
    assert taken(analysis) == ["negative"] and "\ndip " in repr(analysis)
    assert (values(analysis)["arc"], values(analysis)["loop"]) == pytest.approx((30, -6), abs=0.8)


def test_a_term_can_be_ordered_or_forbidden():
    Z = 4 + arc(30, 1e-3) + 0.05 / (2j * np.pi * F)
    assert values(impedance(Z, band=False))["elastance"] == pytest.approx(0.05, rel=0.3)
    assert "elastance" not in impedance(Z, term="no-capacitor", band=False).quantities
    assert taken(impedance(4 + arc(30, 1e-3), term=["negative"], band=False)) == ["negative"]
    with pytest.raises(ct.InputError, match=r"no term 'pathway' to try\. Its terms are capacitor, negative"):
        impedance(Z, term="pathway")
    with pytest.raises(ct.InputError, match="only in a kernel's own model"):
        impedance(Z, term="negative", penalty="h1")


def test_a_series_resistance_is_not_negative():
    assert values(impedance(arc(30, 1e-3) - 0.3, term="no-negative", band=False))["resistance"] == 0


def test_a_sample_that_drifts_fails_the_kramers_kronig_test():
    Z = 4 + arc(30, 1e-3)
    assert "fail the Kramers-Kronig test" in impedance(Z * np.linspace(1, 1.12, 55)).warnings[0]
    assert not impedance(Z).warnings


def test_a_solid_has_an_equilibrium_modulus_and_a_liquid_a_viscosity():
    w = np.geomspace(1e-3, 1e3, 40)
    tau = np.geomspace(1e-4, 1e4, 300)
    H = np.exp(-(np.log(tau) ** 2) / 4)
    G = (1j * w[:, None] * tau / (1 + 1j * w[:, None] * tau)) @ H
    for modulus in (0, 3):
        data = (G.real + modulus) * (1 + 0.01 * noise(40)) + 1j * G.imag * (1 + 0.01 * noise(40, seed=1))
        analysis = ct.invert((w, data), "maxwell")
        value, low, high, _ = analysis.quantities["equilibrium_modulus"]
        assert value == pytest.approx(modulus, rel=0.02) and low <= value < high < modulus + 0.1
        assert values(analysis)["viscosity"] == pytest.approx(H @ tau, rel=0.03)
        assert not analysis.warnings


def test_the_two_parts_of_complex_data_can_have_their_own_variances():
    rng = np.random.default_rng(0)
    K, g = rng.standard_normal((12, 5, 2)) @ [1, 1j], noise(12, parts=2)
    variances = rng.uniform(0.1, 9, 24)
    model = ct.Model(K, g, [ct.penalties.l2()], covariance=variances)
    stacked = ct.Model(
        np.r_[K.real, K.imag], np.r_[g.real, g.imag], [ct.penalties.l2()], weights=variances**-0.5
    )
    fit, other = ct.gcv(model), ct.gcv(stacked)
    np.testing.assert_allclose(fit.u, other.u, rtol=1e-5)
    assert ct.score(model, fit) == pytest.approx(ct.score(stacked, other))


@pytest.mark.parametrize(
    ("axis", "offset", "sign", "term"), [(0.5, 0, 1, "axis"), (0, 8, 1, "background"), (0, 0, -1, "negative")]
)
def test_a_projection_off_its_axis_or_on_an_offset_or_negative(axis, offset, sign, term):
    x = np.arange(-40.0, 41)

    def ring(r):
        return sign * np.exp(-(((r - 20) / 2.5) ** 2) / 2)

    z = np.linspace(0, 50, 2001)
    g = 2 * np.trapezoid(ring(np.hypot(x[:, None] - axis, z)), z) + offset
    analysis = ct.invert((x, g + 0.1 * noise(81)), "abel", band=False)
    assert taken(analysis) == [term]
    assert np.linalg.norm(analysis.u - ring(analysis.grid)) < 0.08 * np.linalg.norm(ring(analysis.grid))


def test_an_offset_is_no_peak_at_the_end_of_the_grid():
    t = np.linspace(0.01, 3, 200)
    g = 80 * np.exp(-t / 0.08) + 40 * np.exp(-t / 0.5) + 6
    for seed in range(3):
        found = values(ct.invert((t, g + 0.2 * noise(200, seed)), "exponential", band=False))
        assert (found["baseline"], found["total"]) == pytest.approx((6, 120), rel=0.05)
        assert found["log_mean"] == pytest.approx(0.08 ** (2 / 3) * 0.5 ** (1 / 3), rel=0.05)


def test_each_set_of_magnitudes_gets_its_own_signs():
    t = np.geomspace(20, 6000, 16)
    T1 = np.array([300, 800, 1500])
    g = abs(1000 * (1 - 2 * np.exp(-t / T1[:, None])) + 4 * noise(48, parts=2).reshape(3, 16))
    analysis = ct.invert((t, g), "recovery", band=False)
    assert taken(analysis) == ["magnitudes"]
    assert values(analysis)["total"] == pytest.approx(1000, rel=0.03)
    assert [max(peaks, key=lambda p: p.area).position for peaks in analysis.peaks] == pytest.approx(
        T1, rel=0.05
    )


@pytest.mark.parametrize("pulses", [1, 20])
def test_earlier_pulses_lie_under_the_rise_and_the_background_is_not_negative(pulses):
    t = np.arange(200) * 10 / 200

    def decay(t):
        return 0.5 * np.exp(0.1**2 / 50 - (t - 1.5) / 5) * erfc((0.1 / 5 - (t - 1.5) / 0.1) / 2**0.5)

    rng = np.random.default_rng(0)
    response = rng.poisson(2e4 * np.exp(-(((t - 1.5) / 0.1) ** 2) / 2) + 1)
    counts = rng.poisson(5000 * sum(decay(t + 10 * k) for k in range(pulses)) + 5)
    analysis = ct.invert((t, counts), "exponential", response=(t, response), fidelity="poisson", band=False)
    assert taken(analysis) == ["earlier-pulses"] * (pulses > 1)
    assert (
        values(analysis)["mean_lifetime"] == pytest.approx(5, rel=0.05) and values(analysis)["baseline"] >= 0
    )


def test_a_problem_file_or_a_named_rule_keeps_the_plain_model(cli):
    Z = 4 + arc(30, 1e-3) + 0.05 * noise(55, parts=2)
    np.savetxt("Z.txt", np.c_[F, Z.real, Z.imag])
    Path("plain.toml").write_text('[data]\nfile = "Z.txt"\n[model]\nkernel = "debye"\n')
    for command in ("run plain.toml", "solve Z.txt --kernel debye --rule auto"):
        cli(f"{command} --force")
        assert ct.load("out").names == ("h1", "l1") and ct.load("out").solution.log_u is None


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ("0:1", "a name of its own"),
        (["a=0:1", "a=1:2"], "a name of its own"),
        ("resistance=0:1", "already"),
        ("a=1e6:1e7", "tau runs from"),
        ("a=2:1", "LOW:HIGH"),
    ],
)
def test_a_bad_range_is_refused(ranges, words):
    with pytest.raises(ct.InputError, match=words):
        impedance(4 + arc(30, 1e-3), range=ranges)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(-6, 6), st.integers(-3, 3))
def test_quantities_follow_the_units_of_the_data(decades_of_g, decades_of_x):
    t = np.linspace(0.01, 2, 60)
    g = np.exp(-t / 0.3) + 0.003 * noise(60)
    size, time = 10.0**decades_of_g, 10.0**decades_of_x
    found = ct.invert((time * t, size * g), "exponential", range=f"all=0:{100 * time}").quantities
    assert found["all"][:3] == pytest.approx(found["total"][:3])
    assert np.divide(found["total"][:3], size) == pytest.approx(1, rel=0.03)
    assert np.divide(found["log_mean"][:3], time) == pytest.approx(0.3, rel=0.1)
