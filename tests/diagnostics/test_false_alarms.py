"""Sound data under a sound model get no warning."""

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.diagnostics.correlation import NOT_WHITE
from cvxtikh.diagnostics.grid import EDGE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def test_two_clean_exponentials_are_seldom_doubted():
    t = np.linspace(0.005, 2, 150)
    K = ct.operators.exponential(t, np.geomspace(0.005, 20, 100))
    g = 100 * np.exp(-t / 0.05) + 50 * np.exp(-t / 0.4)
    model = ct.Model(K, g, [ct.penalties.h1(), ct.penalties.l1()], constraints=[ct.constraints.nonneg()])
    assert sum(bool(ct.choose(model.with_data(g + 0.2 * noise(150, seed))).notes) for seed in range(10)) <= 1


def test_the_data_control_a_steady_signal(judged):
    fit, found = judged(ct.Model(np.eye(80), 3 + 0.1 * noise(80), [ct.penalties.h1()]))
    assert fit.u == pytest.approx(3, abs=0.1) and not any(each.doubt for each in found.values())


def test_a_faint_pattern_in_many_residuals_casts_no_doubt():
    t = np.linspace(0, 1, 4000)
    model = ct.Model(np.c_[t, 1 - t], 1 + t + noise(4000) + 0.35 * np.sin(40 * t), [ct.penalties.l2()])
    (finding,) = ct.diagnose(model, ct.Selection(model.solve(1), "fixed", model.names, ()))
    assert finding.title == NOT_WHITE and not finding.doubt
    assert finding.figure == pytest.approx(0.35**2 / 2, abs=0.02)


def test_a_power_law_may_go_on_below_the_default_grid_but_not_below_a_short_one():
    omega, tau = np.geomspace(0.01, 100, 30), np.geomspace(1e-8, 10, 300)
    z = 1j * np.outer(omega, tau)
    G = z / (1 + z) @ tau**-0.4
    G += 0.01 * (G.real * noise(30) + 1j * G.imag * noise(30, 1))
    for options, is_doubted in (({}, False), ({"grid": "log:0.02:1000:40"}, True)):
        findings = ct.invert((omega, G), "maxwell", term="no-solid", **options).findings
        assert [each.doubt for each in findings if each.title == EDGE] == [is_doubted]
