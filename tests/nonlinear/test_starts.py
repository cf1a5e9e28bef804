"""Parameters with a start, which are fitted with u; and solves where the problem degenerates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import cvxtikh as ct
from cvxtikh import penalties
from tests.nonlinear.conftest import Peak
from tests.nonlinear.test_solves import TIGHT, bend

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STARTS = {"rate": (0, 0.2, 2), "gain": (0.5, 2, 3)}


def echo(size, delay):
    """Two records of a peak, of which the second has an echo."""
    late = np.exp(-(((Peak.t[:, None] - delay - Peak.x) / 0.05) ** 2))
    return np.vstack([Peak.K(), Peak.K() + size * late])


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([None, "log"]), st.floats(-6, 6))
def test_started_parameters_and_u_minimise_j_together_in_any_units(seed, link, log_unit):
    unit = 10**log_unit
    g = Peak.noisy(Peak.twice(0.7, 1.3) @ Peak.u, seed)
    model = ct.NonlinearModel(Peak.twice, unit * g, [bend], parameters=STARTS, link=link)
    solution = model.solve(0.05 * (unit**2 if link else 1))
    to_u, to_v = (np.exp, np.log) if link else (np.asarray, np.asarray)
    reference = optimize.least_squares(
        lambda z: np.r_[Peak.twice(*z[:2]) @ to_u(z[2:]) - g, np.sqrt(0.05) * Peak.D @ z[2:]],
        np.r_[0.7, 1.3, to_v(Peak.u)],
        **TIGHT,
    )
    assert list(solution.parameters.values()) == pytest.approx(reference.x[:2], rel=1e-3)
    assert solution.value == pytest.approx(reference.cost * unit**2, rel=1e-6)


def test_with_counts_and_a_baseline_the_first_order_conditions_hold(peak):
    def K(rate):
        return {"u": 20 * peak.twice(rate), "baseline": np.ones(120)}

    g = np.random.default_rng(0).poisson(K(0.7)["u"] @ peak.u + 0.5)
    model = ct.NonlinearModel(
        K,
        g,
        [penalties.apply(bend, part="u")],
        parameters={"rate": STARTS["rate"]},
        link={"u": "log"},
        fidelity=ct.fidelities.poisson(),
        constraints=[lambda u: u["baseline"] >= 0],
    )
    solution = model.solve(5)

    def J(z):
        means = K(z[0])["u"] @ np.exp(z[2:]) + z[1]
        return special.kl_div(g, means).sum() + 5 * np.sum((peak.D @ z[2:]) ** 2) / 2

    found = np.r_[solution.parameters["rate"], solution.log_u[-1], solution.log_u[:-1]]
    bounds = [(0, 2), (0, None), *[(None, None)] * 30]
    assert solution.value == pytest.approx(J(found))
    assert optimize.minimize(J, found, method="L-BFGS-B", bounds=bounds).fun > solution.value - 1e-4


def test_a_wrong_start_changes_neither_the_noise_nor_the_weight_and_k_is_seldom_built(peak):
    calls = []

    def K(rate, gain):
        calls.append(rate)
        return peak.twice(rate, gain)

    g = peak.noisy(peak.twice(0.7, 1.3) @ peak.u)
    fit = ct.reml(ct.NonlinearModel(K, g, [bend], parameters=STARTS, link="log"))
    known = ct.reml(ct.NonlinearModel(peak.twice(0.7, 1.3), g, [bend], link="log"))
    assert fit.delta == pytest.approx(known.delta, rel=0.03)
    assert fit.eta == pytest.approx(known.eta, rel=0.1)
    assert len(calls) < 80


def test_a_started_parameter_may_stand_beside_a_scanned_one(peak):
    g = peak.noisy(peak.twice(0.7, 1.3) @ peak.u)
    fit = ct.reml(ct.NonlinearModel(peak.twice, g, [bend], parameters=STARTS | {"rate": (0, 2)}))
    reference = optimize.least_squares(
        lambda z: np.r_[peak.twice(*z[:2]) @ z[2:] - g, np.sqrt(fit.eta) * (peak.D @ z[2:])],
        np.r_[0.7, 1.3, peak.u],
        **TIGHT,
    )
    assert [fit.parameters[name] for name in STARTS] == pytest.approx(reference.x[:2], rel=1e-3)


def test_a_start_outside_its_range_is_refused(peak):
    with pytest.raises(ct.InputError, match="start between them"):
        ct.NonlinearModel(peak.twice, np.ones(120), [bend], parameters={"rate": (0, 3, 2)})


def test_an_echo_of_size_zero_leaves_its_delay_undetermined(peak):
    g = peak.noisy(echo(-0.1, 0.1) @ peak.u)
    ranges = {"size": (0, 0.1, 1), "delay": (0.05, 0.1, 0.15)}
    fit = ct.reml(ct.NonlinearModel(echo, g, [bend], parameters=ranges, link="log"))
    assert fit.parameters["size"] == 0
    assert any("'delay' may be anywhere from 0.05 to 0.15" in note for note in fit.notes)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("noise", [1e-2, 1e-6, 0])
@pytest.mark.parametrize("height", [0, 1])
def test_a_single_line_or_no_signal_is_solved_and_scored(peak, order, noise, height):
    def K(rate):
        return {"u": peak.twice(rate), "baseline": np.ones(120)}

    u = height * (np.arange(30) == 14)
    g = peak.noisy(peak.twice(0.7) @ u + 1, level=noise)
    smooth = penalties.apply(penalties.smoothness(order=order), part="u")
    model = ct.NonlinearModel(K, g, [smooth], parameters={"rate": STARTS["rate"]}, link={"u": "log"})
    fit = ct.reml(model, noise="learn")
    assert np.abs(fit.parts["u"] - u).max() < 0.1
    assert np.isfinite(ct.score(model, fit))
