"""A new field is one module and one line; and the rules of thumb give what their formulas say."""

import sys
from pathlib import Path

import numpy as np
import pytest

from cvxtikh import fields
from cvxtikh.fields import deer, scattering
from cvxtikh.fields.field import Curve

MODULE = """
import numpy as np
from cvxtikh.fields import Defaults, Field
from cvxtikh.fields.grids import reciprocal_range
from cvxtikh.fields.headings import Heading

FIELD = Field(
    lambda dose, sensitivity: np.exp(-np.outer(dose, sensitivity)),
    x=(Heading("dose", "dose"),),
    unit="J",
    unknown="sensitivity",
    grid_unit=lambda unit: f"1/{unit}",
    grid=lambda curve: reciprocal_range(curve.x),
    defaults=Defaults(("h1",), baseline=True),
)
"""


def test_a_new_field_is_one_module_and_one_line(cli, drawn, monkeypatch, request):
    Path("bleaching.py").write_text(MODULE)
    monkeypatch.setattr(fields, "__path__", [*fields.__path__, str(Path.cwd())])
    request.addfinalizer(lambda: sys.modules.pop("cvxtikh.fields.bleaching"))
    monkeypatch.setitem(fields.FIELDS, "bleaching", "bleaching")

    dose = np.geomspace(1, 2000, 80)
    signal = 0.5 + np.exp(-20e-3 * dose) + 1e-3 * np.random.default_rng(0).standard_normal(80)
    np.savetxt("g.csv", np.c_[signal, dose], delimiter=",", header="signal,dose [mJ]", comments="")
    shown = cli("solve g.csv --kernel bleaching").out
    assert "converted to J" in shown and "with a free baseline" in shown
    peaks = np.atleast_1d(np.genfromtxt("out/peaks.csv", delimiter=",", names=True))
    assert peaks["position"][peaks["area"].argmax()] == pytest.approx(20, rel=0.05)
    assert "sensitivity [1/J]" in Path("out/report.html").read_text()


def test_the_grid_for_scattering_ends_at_six_radii_of_gyration():
    q = np.linspace(0.002, 0.3, 2000)
    assert scattering.diameter_range(Curve(q, np.exp(-((q * 20) ** 2) / 3), {})).last == pytest.approx(
        120, rel=0.01
    )


def test_the_longest_distance_has_one_period_in_the_trace():
    t = np.linspace(0, 4, 100)
    assert 52 / deer.distance_range(Curve(t, t, {})).last ** 3 == pytest.approx(1 / 4)
    assert deer.vertex(Curve(t, 1 - (t - 0.3) ** 2, {})) == pytest.approx(0.3)
