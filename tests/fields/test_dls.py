"""The short command on dynamic light scattering."""

import numpy as np
import pytest

import cvxtikh as ct
from tests.light import LAGS, WATER, correlation, moments, sizes

SAMPLES = {
    "narrow": sizes((50, 0.05, 1)),
    "broad": sizes((80, 0.5, 1)),
    "bimodal": sizes((10, 0.15, 0.4), (150, 0.15, 0.6)),
    "with dust": sizes((30, 0.2, 0.9), (5000, 0.3, 0.1)),
}


def invert(g, **options):
    return ct.invert((LAGS, g), "dls", x_unit="s", **WATER, **options)


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_radius_and_the_polydispersity(sample):
    found = invert(correlation(SAMPLES[sample]), band=False).quantities
    radius, polydispersity = moments(SAMPLES[sample])
    assert found["radius"].value == pytest.approx(radius, rel=0.01) and found["radius"].unit == "nm"
    assert found["polydispersity"].value == pytest.approx(polydispersity, abs=0.01, rel=0.1)


def test_a_background_is_found():
    found = invert(correlation(SAMPLES["broad"]) + 0.02)
    assert found.terms == {"background": True}
    assert found.quantities["baseline"].value == pytest.approx(0.02, abs=1e-3)
    assert found.quantities["radius"].value == pytest.approx(moments(SAMPLES["broad"])[0], rel=0.01)


def test_faint_afterpulses_do_not_move_the_moments():
    found = invert(correlation(SAMPLES["narrow"], noise=3e-4) + 0.005 * np.exp(-LAGS / 5e-6), band=False)
    assert found.quantities["radius"].value == pytest.approx(50, rel=0.01)
    assert found.quantities["polydispersity"].value < 0.02


def test_a_measured_file(data):
    """From analyse_dls_with_contin, of BAM, which finds 64.07 +- 1.0 nm. Cumulants give 64.1 to 65.0 nm."""
    found = ct.invert(data / "dls/MW002-030000_averaged.ASC", "dls", y=6).quantities
    assert found["radius"].value == pytest.approx(64.07, abs=2)
    assert 0 <= found["polydispersity"].low < found["polydispersity"].value < 0.1
