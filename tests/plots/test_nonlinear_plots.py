import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxtikh as ct
from cvxtikh import plots, theory
from tests.traces import TRUTH, kernel, measured

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def build():
    penalties = [ct.penalties.h1(), ct.penalties.smoothness()]
    return ct.NonlinearModel(kernel, measured(), penalties, parameters={"rate": (0, 2)}, link="log")


@pytest.fixture(scope="module")
def fit():
    return ct.choose(build())


def test_the_fit_and_the_residuals_are_drawn_at_the_parameters_of_the_fit(fit):
    model = build()
    model.solve([1e3, 1e3])
    exact = kernel(**fit.parameters) @ fit.u
    assert_allclose(plots.fit(model, fit).axes[0].lines[1].get_ydata(), exact)
    assert_allclose(plots.residuals(model, fit).axes[0].lines[0].get_ydata(), measured() - exact)


def test_the_eta_plane_shows_the_error_of_u_and_not_of_its_logarithm(fit):
    levels = plots.eta_plane(build(), fit, truth=TRUTH, points=3).axes[0].collections[0].levels
    assert 0 < levels[0] <= 1.1 * np.linalg.norm(fit.u - TRUTH) / np.linalg.norm(TRUTH)


def test_the_functionals_of_the_paper_are_those_of_the_true_map(fit):
    v = np.log(fit.u)
    phi = np.sum((kernel(**fit.parameters) @ fit.u - measured()) ** 2) / 2
    J = phi + fit.eta @ [np.sum(np.diff(v) ** 2), np.sum(np.diff(v, 2) ** 2)]
    assert theory.value_function(build(), fit.eta) == pytest.approx(J, rel=1e-4)
    assert theory.augmented_functional(build(), fit, 1, fit.eta, gamma=1) == pytest.approx(
        J - np.log(fit.eta).sum()
    )
