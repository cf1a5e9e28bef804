"""One cause gets one warning, and its remedy works when it is followed."""

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.diagnostics.coarse import COARSE, MISFIT_OF_GRID
from cvxtikh.diagnostics.contradiction import CONTRADICTED
from cvxtikh.diagnostics.saturation import SATURATED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def doubts(found):
    return [title for title, finding in found.items() if finding.doubt]


def test_the_contradicted_constraint_is_named_and_lifting_it_mends_the_fit(blur, judged):
    g = blur.y + 0.01 * blur.noise()
    sign, cap = ct.constraints.nonneg(), ct.constraints.box(upper=0.6)
    found = judged(blur.model(g, constraints=[sign, cap]))[1]
    assert doubts(found) == [CONTRADICTED] and "constraint 2 of 2" in found[CONTRADICTED].cause
    fit, found = judged(blur.model(g, constraints=[sign]))
    assert not doubts(found) and blur.error(fit) < 0.1
    assert "u >= 0" in judged(blur.model(g - 0.3, constraints=[sign]))[1][CONTRADICTED].cause


def test_saturated_data_are_named_and_leaving_them_out_mends_the_fit(blur, judged):
    g = np.minimum(blur.y + 0.005 * blur.noise(), 0.8)
    found = judged(blur.model(g))[1]
    assert doubts(found) == [SATURATED] and found[SATURATED].data == tuple(np.flatnonzero(g == 0.8))
    fit, found = judged(blur.model(np.ma.masked_equal(g, 0.8)))
    assert not doubts(found) and blur.error(fit) < 0.1
    assert SATURATED not in judged(blur.model(np.minimum(blur.y, 0.8)))[1]


def test_a_line_between_two_points_needs_a_finer_grid(judged):
    t = np.linspace(0.005, 2, 200)

    def findings(points, sigma):
        K = np.exp(-t[:, None] / np.geomspace(0.02, 2, points))
        g = np.exp(-t / 0.2) + sigma * np.random.default_rng(0).standard_normal(200)
        return doubts(judged(ct.Model(K, g, [ct.penalties.l1()], constraints=[ct.constraints.nonneg()]))[1])

    assert findings(40, 0) == findings(40, 2e-4) == [MISFIT_OF_GRID]
    assert findings(40, 6e-4) == [COARSE]
    assert not findings(200, 6e-4)
