"""The conditions and the layouts of light scattering. The weight is given, so that each run is one solve."""

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.analysis.description.problem_file import read_problem
from cvxtikh.analysis.fit.solving import analyse
from tests.light import LAGS, WATER, correlation, moments, sizes

QUICK = {"penalty": "h1", "nonneg": True, "eta": 1e-3, "band": False}
TRUTH = sizes((60, 0.2, 1))
RADIUS = pytest.approx(moments(TRUTH)[0], rel=0.02)
G = correlation(TRUTH, noise=1e-4)
ALV = """ALV-5000/E-WIN Data
Samplename : \t"latex"
Temperature [K] :\t     298.15000
Viscosity [cp]  :\t       0.89000
Refractive Index:\t       1.33000
Wavelength [nm] :\t     633.00000
"""


def rows(*columns):
    return "".join("\t".join(f"{value:13.5E}" for value in row) + "\n" for row in zip(*columns, strict=True))


def radius(data, kernel="dls", **options):
    found = ct.invert(data, kernel, **QUICK | options)
    return moments(found.u, found.grid)[0]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "run.txt").write_text(text, encoding="cp1252")
        return tmp_path / "run.txt"

    return save


def test_an_alv_file_with_one_angle(saved):
    rates = rows(np.linspace(0.1, 30, 250), 80 + np.sin(np.arange(250) / 20), np.zeros(250))
    text = f'{ALV}Angle [°]       :\t     150.00000\n\n"Correlation"\n'
    text += rows(1e3 * LAGS, np.zeros(150), correlation(TRUTH, noise=1e-4, angle=150))
    text += f'\n"Count Rate"\n{rates}\nMonitor Diode\t 123.4\n\n"StandardDeviation"\n'
    assert radius(saved(text + rows(1e3 * LAGS, 1e-4 / (1 + 1e3 * LAGS)))) == RADIUS


def test_each_column_has_its_own_angle(saved, tmp_path):
    angles = (30, 80, 140)
    text = ALV + "".join(f"Angle({k + 1})[°] :\t{angle}\n" for k, angle in enumerate(angles))
    curves = [correlation(TRUTH, noise=1e-4, angle=angle) for angle in angles]
    file = saved(f'{text}\n"Correlation"\n{rows(1e3 * LAGS, *curves)}')
    assert [radius(file, y=y) for y in (2, 4)] == [RADIUS] * 2
    found = ct.invert(file, "dls", **QUICK)
    assert any("column 3 (g2 - 1 at 80°)" in guess for guess in found.guesses)
    assert np.allclose(analyse(read_problem(found.save(tmp_path / "out") / "problem.toml")).u, found.u)
    with pytest.raises(ct.InputError, match="differ in their angle"):
        ct.invert(file, "dls", sets="columns")


@pytest.mark.parametrize(
    "settings",
    [
        "Scattering angle: 90°\nWavelength: 633 nm\nTemperature: 25 °C\nViscosity: 0.89 cP\nRI: 1.33",
        "#angle (rad)=1.5708\n#lambda (um)=0.633\n#T (C)=25\n#viscosity (Pa s)=8.9e-4\n#RI=1.33",
        "angle\t90\nwavelength_nm\t633\ntemperature_K\t298,15\neta (mPas)\t0,89\nrefractive_index\t1,33",
    ],
)
def test_settings_in_any_unit(saved, settings):
    assert radius(saved(f"{settings}\nlag time (us)\tg2-1\n{rows(1e6 * LAGS, G)}")) == RADIUS


def test_options_win_over_the_file_and_may_have_a_unit(saved):
    file = saved(f"Angle: 10\nTemperature: 25\nViscosity: 0.89\nt [s]\tg\n{rows(LAGS, G)}")
    assert radius(file, "dls:angle=90,wavelength=633", temperature="25C", refractive_index=1.33) == RADIUS


def test_g2_itself_gives_what_g2_less_one_does():
    one, other = (radius((LAGS, g), x_unit="s", **WATER) for g in (G, G + 1))
    assert one == RADIUS and one == pytest.approx(other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({name: None}, f"no setting for the {name}") for name in WATER),
        ({"temperature": 25}, "temperature must be a number from 150 to 700 K"),
        ({"viscosity": 8.9e-4}, "viscosity must be"),
        ({"wavelength": "633 Hz"}, "wavelength must be"),
        ({"x_unit": None}, "does not give the unit of the time"),
    ],
)
def test_what_is_missing_or_implausible_is_named(change, message):
    with pytest.raises(ct.InputError, match=message):
        ct.invert((LAGS, G), "dls", **WATER | {"x_unit": "s"} | change)


def test_a_baseline_is_added_after_the_square():
    found = ct.invert((LAGS, G + 0.05), "dls", x_unit="s", baseline=True, **WATER, **QUICK)
    assert found.quantities["baseline"].value == pytest.approx(0.05, abs=2e-4)
    assert found.u.sum() ** 2 == pytest.approx(0.8, rel=2e-3)


def test_each_file_of_a_series_has_its_own_conditions(tmp_path):
    files = [tmp_path / f"{angle}.txt" for angle in (40, 140)]
    for file in files:
        g = correlation(TRUTH, noise=1e-4, angle=int(file.stem))
        file.write_text(f"Angle: {file.stem}\nt [s]\tg\n{rows(LAGS, g)}")
    found = ct.invert(files, "dls", **WATER | {"angle": None}, **QUICK)
    assert [moments(u, found.grid)[0] for u in found.u] == [RADIUS] * 2
