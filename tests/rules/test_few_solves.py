"""`choose` and `auto` on images, where they must make do with few solves."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import cvxtikh as ct
from cvxtikh import constraints, fidelities, operators, penalties
from cvxtikh.inference.observations import observations_of
from cvxtikh.tuning.first_guess import first_guess
from experiments.photograph import gaussian
from tests.random_models import distance

SHAPE = (48, 40)
SIGMA = 0.02
K = operators.convolution(gaussian(1), SHAPE, boundary="reflect")
Y, X = np.indices(SHAPE) / 48 - 0.45
BLOCKS = (
    0.2 + (np.hypot(X, Y) < 0.33) - 0.7 * (np.maximum(abs(X), abs(Y)) < 0.1) + 0.5 * (abs(X - 0.2) < 0.03)
)
HILLS = 1 + np.sin(7 * X) * np.cos(5 * Y)
NOISE = np.random.default_rng(0).standard_normal(SHAPE)
TV = {"tv": penalties.tv()}
H1_TV = {"h1": penalties.h1(), **TV}


@pytest.fixture(autouse=True)
def four_digits(monkeypatch):
    """As for a large image, where a fifth is never cheap."""
    monkeypatch.setattr("cvxtikh.solvers.matrix_free.solver._CHEAP", 0)


def blurred(u):
    return (K @ u.ravel()).reshape(SHAPE)


def model_of(g, psi=H1_TV, **options):
    return ct.Model(K, g, psi, shape=SHAPE, **options)


def quietly(rule, model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return rule(model, **options)


def least_error(model, fit, u):
    factors = (0.1, 0.3, 1, 3, 10)
    return min(distance(model.solve(factor * fit.eta, tolerance=3e-3).u, u) for factor in factors)


def test_the_first_guess_follows_the_units():
    models = [model_of(scale * (blurred(BLOCKS) + SIGMA * NOISE)) for scale in (1, 1e6)]
    small, large = (first_guess(observations_of(model)) for model in models)
    assert large == pytest.approx(small * [1, 1e6], rel=1e-6)


@pytest.mark.parametrize("u", [BLOCKS, HILLS], ids=["blocks", "hills"])
def test_few_solves_do_as_well_as_the_full_search(u, monkeypatch):
    g = blurred(u) + SIGMA * NOISE
    quick = quietly(ct.choose, model_of(g))
    monkeypatch.setattr("cvxtikh.solvers.matrix_free.solver.MatrixFreeSolver.has_slow_solves", False)
    full = quietly(ct.choose, model_of(g))
    assert len(quick.history) < 0.6 * len(full.history)
    assert distance(quick.u, u) < 1.1 * distance(full.u, u)
    assert quick.delta == pytest.approx(SIGMA * np.linalg.norm(NOISE), rel=0.1)


def test_fixed_and_bounded_weights():
    model = model_of(blurred(BLOCKS) + SIGMA * NOISE)
    with pytest.warns(UserWarning, match="upper bound"):
        fit = ct.choose(model, fixed={"h1": 0}, bounds={"tv": (None, 1e-3)})
    assert fit.eta.tolist() == [0, 1e-3]


def test_filtered_noise_is_not_taken_for_signal():
    noise = ndimage.gaussian_filter(NOISE, 1)
    g = blurred(BLOCKS) + SIGMA * noise / noise.std()
    assert distance(quietly(ct.choose, model_of(g, TV)).u, BLOCKS) < distance(g, BLOCKS)


def test_counts():
    u = 20 * BLOCKS
    g = np.random.default_rng(0).poisson(blurred(u))
    model = model_of(g, TV, fidelity=fidelities.poisson(), constraints=[constraints.nonneg()])
    fit = quietly(ct.choose, model)
    assert distance(fit.u, u) < 1.2 * least_error(model, fit, u)


def test_huber_with_dead_pixels():
    g = np.where(np.random.default_rng(1).random(SHAPE) < 0.02, 3, blurred(HILLS) + SIGMA * NOISE)
    model = model_of(g, {"h1": penalties.h1()}, fidelity=fidelities.huber(1.5 * SIGMA))
    fit = quietly(ct.choose, model)
    assert distance(fit.u, HILLS) < 1.5 * least_error(model, fit, HILLS)


def test_auto_sharpens_flat_regions():
    model = model_of(blurred(BLOCKS) + SIGMA * NOISE, TV)
    fit = quietly(ct.auto, model)
    assert fit.local_weights
    assert distance(fit.u, BLOCKS) < 0.9 * distance(quietly(ct.choose, model).u, BLOCKS)
    assert distance(ct.refined(model, fit).solve(fit.eta).u, fit.u) < 2e-4


def test_auto_makes_no_steps_in_a_smooth_scene():
    g = blurred(HILLS) + SIGMA * NOISE
    assert not quietly(ct.auto, model_of(g, TV)).local_weights
    adapted, plain = (quietly(rule, model_of(g)) for rule in (ct.auto, ct.choose))
    assert adapted.noise.is_white
    assert distance(adapted.u, HILLS) < 1.01 * distance(plain.u, HILLS)


def test_auto_learns_sizes_and_outliers():
    g = blurred(HILLS) + SIGMA * NOISE * np.where(X > 0, 5, 1)
    hot = [100, 777, 1500]
    g.flat[hot] += 2
    model = model_of(g, {"h1": penalties.h1()})
    fit = quietly(ct.auto, model)
    assert fit.noise.outliers.tolist() == hot
    sizes = fit.noise.sizes.reshape(SHAPE)
    assert np.median(sizes[X > 0]) / np.median(sizes[X <= 0]) == pytest.approx(5, rel=0.3)
    assert distance(fit.u, HILLS) < distance(quietly(ct.choose, model).u, HILLS)


def test_auto_takes_no_bright_feature_for_outliers_where_the_blur_is_wrong():
    """The spot is narrower than K can make it with u >= 0."""
    g = 0.2 + 30 * np.exp(-(X**2 + Y**2) / 0.004) + SIGMA * NOISE
    wide = operators.convolution(gaussian(3), SHAPE, boundary="reflect")
    fit = quietly(ct.auto, ct.Model(wide, g, TV, constraints=[constraints.nonneg()], shape=SHAPE))
    assert fit.noise.is_white and any("not white" in note for note in fit.notes)
