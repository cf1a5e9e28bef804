import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed

PROBLEM = ct.problems.example2(24, noise=0.01)
GRID = np.arange(24.0)
CALLS = {
    "band": ct.band,
    "interval": lambda model, fit, **options: ct.interval(model, fit, np.ones(24), **options),
    "peaks": lambda model, fit: ct.peaks(model, fit, GRID),
    "bootstrap": ct.bootstrap,
}


def model_of(K=PROBLEM.K, g=PROBLEM.g, penalty=None, **options):
    return ct.Model(K, g, [penalty or ct.penalties.h1()], constraints=[ct.constraints.nonneg()], **options)


def fitted(**options):
    model = model_of(**options)
    return model, fixed(model, [1e-2])


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "high", None, [0.68, 0.95]])
@pytest.mark.parametrize("name", ["band", "interval"])
def test_a_level_must_lie_between_zero_and_one(name, level):
    with pytest.raises(ct.InputError, match="level"):
        CALLS[name](*fitted(), level=level)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    "other",
    [
        {"g": 1.1 * PROBLEM.g},
        {"K": 2 * PROBLEM.K},
        {"K": PROBLEM.K[:, :20]},
        {"penalty": ct.penalties.tv()},
        {"weights": np.linspace(1, 3, len(PROBLEM.g))},
    ],
    ids=["data", "kernel", "size", "penalty", "weights"],
)
def test_a_fit_of_another_model_is_refused(name, other):
    with pytest.raises(ct.InputError, match="belongs to another model"):
        CALLS[name](model_of(**other), fitted()[1])


@pytest.mark.parametrize("name", CALLS)
def test_a_fit_must_come_from_a_rule(name):
    model, fit = fitted()
    with pytest.raises(ct.InputError, match="result of a rule"):
        CALLS[name](model, fit.u)


@pytest.mark.parametrize("a", [np.ones(23), 1.0, np.ones((6, 4)), np.full(24, np.nan)])
def test_a_must_have_one_factor_for_each_entry(a):
    with pytest.raises(ct.InputError, match=r"^a "):
        ct.interval(*fitted(shape=(4, 6)), a)


@pytest.mark.parametrize(
    ("shape", "grid"),
    [
        (24, GRID[:-1]),
        (24, np.arange(25)),
        (24, np.roll(GRID, 3)),
        (24, None),
        ((4, 6), GRID),
        ((4, 6), (GRID[:6], GRID[:4])),
    ],
)
def test_a_grid_must_give_each_position_in_order(shape, grid):
    with pytest.raises(ct.InputError, match="grid"):
        ct.peaks(*fitted(shape=shape), grid)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_saved_fit_gives_the_same_answers_and_the_model_is_left_as_it_was(tmp_path):
    model = model_of(g=PROBLEM.g + (GRID == 7))
    fit = ct.auto(model)
    ct.save(fit, tmp_path / "fit.json")
    loaded = ct.load(tmp_path / "fit.json")
    before = model.solve([1e-2]).u
    assert 7 in fit.noise.outliers
    np.testing.assert_allclose(ct.band(model, loaded), ct.band(model, fit))
    assert CALLS["interval"](model, loaded) == pytest.approx(CALLS["interval"](model, fit))
    assert len(ct.peaks(model, loaded, GRID)) == len(ct.peaks(model, fit, GRID))
    np.testing.assert_allclose(model.solve([1e-2]).u, before)
