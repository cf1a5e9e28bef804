import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed
from cvxtikh.diagnostics.grid import EDGE
from cvxtikh.diagnostics.outliers import OUTLIERS
from cvxtikh.diagnostics.parameters import AT_BOUND, UNDETERMINED
from cvxtikh.diagnostics.support import ZERO
from cvxtikh.diagnostics.uneven import UNEVEN
from tests.traces import RATE, TIMES, TRUTH, kernel, measured, noise, on_log_u, saturating, with_rate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def titles(model, fit=None):
    return [found.title for found in ct.diagnose(model, fit or ct.choose(model)) if found.doubt]


def test_clean_problems_seldom_have_a_finding():
    models = [with_rate(measured(seed), constraints=[ct.constraints.nonneg()]) for seed in range(4)]
    models += [on_log_u(measured(seed)) for seed in range(4)]
    models += [saturating(), saturating(link="log"), on_log_u(1e-9 * measured())]
    assert sum(bool(titles(model)) for model in models) <= 1


@pytest.mark.parametrize("ends", [(0.8, 2), (0, 0.6)])
def test_a_range_that_misses_the_true_value_is_noted(ends):
    with pytest.warns(UserWarning, match=f"{AT_BOUND}. 'rate' is"):
        fit = ct.choose(with_rate(ends=ends, constraints=[ct.constraints.nonneg()]))
    assert fit.parameters["rate"] == pytest.approx(np.clip(RATE, *ends), abs=0.01)


def test_a_value_near_the_end_of_a_wide_range_is_not_noted():
    model = with_rate(ends=(RATE - 0.1, RATE + 15), constraints=[ct.constraints.nonneg()])
    fit = ct.choose(model)
    assert fit.parameters["rate"] == pytest.approx(RATE, abs=0.04)
    assert AT_BOUND not in titles(model, fit)


def test_a_parameter_that_hardly_changes_the_data_is_noted():
    model = with_rate(K=lambda rate: kernel(RATE + 1e-4 * rate), ends=(-1, 1))
    assert UNDETERMINED in titles(model)


def test_an_outlier_is_named_at_the_parameters_of_the_fit():
    g = measured()
    g[20] += 1
    fit = ct.choose(with_rate(g, link="log"))
    (found,) = [found for found in ct.diagnose(with_rate(g, link="log"), fit) if found.title == OUTLIERS]
    assert found.data == (20,)


def test_under_a_link_the_edge_of_u_counts_and_not_that_of_its_logarithm():
    piled = TRUTH + np.eye(20)[-1]
    for truth, is_noted in ((TRUTH, False), (piled, True)):
        model = on_log_u(kernel() @ truth + noise())
        found = ct.diagnose(model, ct.choose(model), grid=np.arange(20) + 5)
        assert (EDGE in [each.title for each in found]) == is_noted


def test_under_a_link_data_of_the_wrong_sign_give_a_solution_of_zero():
    assert titles(on_log_u(-measured()))[0] == ZERO


def test_under_a_link_a_part_that_the_data_lack_is_not_uncontrolled():
    K = {"a": kernel(), "b": np.outer(np.cos(90 * TIMES), np.ones(5))}
    penalties = [ct.penalties.apply(ct.penalties.h1(), part=name) for name in K]
    model = ct.NonlinearModel(K, measured() - 0.01 * K["b"][:, 0], penalties, link="log")
    fit = fixed(model, [1e-3, 1])
    assert fit.parts["b"].max() < 1e-4
    assert not titles(model, fit)


@pytest.mark.parametrize(("loudness", "is_noted"), [(1, False), (10, True)])
def test_under_a_link_a_fit_that_follows_its_peak_is_no_sign_of_uneven_noise(loudness, is_noted):
    t = np.linspace(0, 1, 120)
    sizes = np.where(t > 0.8, loudness, 1) * 1e-3
    g = np.exp(-(((t - 0.3) / 0.15) ** 2)) + 0.02 + sizes * np.random.default_rng(0).standard_normal(120)
    model = ct.NonlinearModel(np.eye(120), g, [ct.penalties.smoothness()], link="log")
    assert (UNEVEN in titles(model, fixed(model, [1e-3]))) == is_noted
