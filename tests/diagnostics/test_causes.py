"""Models that do not suit their data; and that each remedy works."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, sparse

import cvxtikh as ct
from cvxtikh import constraints, operators, penalties
from cvxtikh.diagnostics.boundary import BOUNDARY
from cvxtikh.diagnostics.complex_unknown import COMPLEX
from cvxtikh.diagnostics.directions import UNCONTROLLED
from cvxtikh.diagnostics.grid import EDGE
from cvxtikh.diagnostics.penalties import CHANNELS, SWITCHED_OFF
from cvxtikh.diagnostics.support import AMPLIFIED, CONSTANT, MISFIT, TOO_FEW, ZERO
from cvxtikh.diagnostics.uneven import UNEVEN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def error(u, truth):
    return np.linalg.norm(u - truth) / np.linalg.norm(truth)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def test_the_wells_miss_a_slope_and_l2_holds_it(data, judged):
    K, g = (np.loadtxt(data.parent / "faults" / f"wells_{name}.txt") for name in "Kg")
    truth = np.load(data.parent / "faults" / "wells_u.npy").reshape(8, 8)
    found = judged(ct.Model(K, g, [penalties.smoothness()], shape=(8, 8)))[1]
    assert "a slope" in found[UNCONTROLLED].cause
    fit, found = judged(ct.Model(K, g, [penalties.smoothness(), penalties.l2()], shape=(8, 8)))
    assert UNCONTROLLED not in found and error(fit.u, truth) < 0.2


@pytest.mark.parametrize("n", [60, 2000])
@pytest.mark.parametrize("penalty", [penalties.h1(), penalties.tv()])
def test_differences_of_the_data_leave_a_constant_free(judged, n, penalty):
    K = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    g = K @ np.sin(np.linspace(0, 5, n)) + 0.2 / n * noise(n - 1)
    options = {"rule": ct.discrepancy, "sigma": 0.2 / n}
    assert "a constant" in judged(ct.Model(K, g, [penalty]), **options)[1][UNCONTROLLED].cause
    held = ct.Model(K, g, [penalty], constraints=[constraints.fixed_sum(1)])
    assert UNCONTROLLED not in judged(held, **options)[1]


def test_two_free_terms_that_the_data_cannot_tell_apart(blur, judged):
    K = np.c_[blur.K, blur.t, 2 * blur.t + 1e-3 * blur.t**2]
    both = [penalties.apply(penalties.l2(), part=slice(-2)), penalties.apply(penalties.h1(), part=slice(-2))]
    assert UNCONTROLLED in judged(ct.Model(K, blur.y + blur.t + 0.01 * blur.noise(), both))[1]


def test_two_data_are_too_few_and_their_level_mends_it(judged):
    model = ct.Model([[1, 0], [1, 1]], [1.002, 2.995], [penalties.l2()])
    fit, found = judged(model)
    assert found[TOO_FEW].doubt
    fit, found = judged(model, sigma=0.005)
    assert not fit.notes and fit.u == pytest.approx([1, 2], abs=0.05)


def test_noise_that_a_rule_lets_through_is_noted_and_choose_does_better(blur, judged):
    model = blur.model(blur.y + 0.02 * blur.noise())
    fit, found = judged(model, ct.discrepancy, sigma=0.014)
    assert blur.error(fit) > 1 and "ct.choose" in found[AMPLIFIED].remedy
    fit, found = judged(model)
    assert blur.error(fit) < 0.1 and not found


def test_sharp_peaks_that_the_data_fix_are_not_doubted(blur, judged):
    u = np.bincount([20, 50, 75], [1, 2, 1.5], 100)
    model = ct.Model(
        blur.K, blur.K @ u + 1e-4 * blur.noise(), [penalties.l1()], constraints=[constraints.nonneg()]
    )
    fit, found = judged(model)
    assert error(fit.u, u) < 0.1 and not found


def test_a_level_that_the_fit_contradicts(blur):
    model = blur.model(blur.y + 0.02 * blur.noise())
    fit = replace(ct.choose(model), delta=0.05, delta_source="given")
    (finding,) = ct.diagnose(model, fit)
    assert finding.title == MISFIT and finding.figure == pytest.approx(4, rel=0.2)


def test_a_zero_solution_and_constant_data(blur):
    def titles(model):
        return [f.title for f in ct.diagnose(model, ct.Selection(model.solve(1), "fixed", model.names, ()))]

    assert titles(blur.model(-blur.y, constraints=[constraints.nonneg()])) == [ZERO]
    assert titles(blur.model(np.full(100, 3.0))) == [CONSTANT]
    assert CONSTANT in titles(blur.model(blur.y + 3j))
    assert titles(blur.model(np.ma.masked_array(np.full(100, 3.0), blur.t < 0.1))) == [CONSTANT]


def test_a_penalty_that_is_off_is_a_finding_but_no_doubt(blur, judged):
    model = ct.Model(blur.K, blur.y + 0.02 * blur.noise(), {"h1": penalties.h1(), "l1": penalties.l1()})
    fit, found = judged(model, bounds={"l1": (None, 1e-9)})
    assert "'l1'" in found[SWITCHED_OFF].cause and not found[SWITCHED_OFF].doubt
    assert error(blur.model(model.g).solve(fit.eta[0]).u, fit.u) < 1e-4
    assert SWITCHED_OFF not in judged(model, fixed={"l1": 1e-3})[1]


def test_a_noisy_tail_is_uneven_noise_and_not_outliers(data, judged):
    t, g = np.loadtxt(data.parent / "faults" / "lognormal_spike.txt").T
    K = operators.exponential(t, np.geomspace(t[0], 10 * t[-1], 100))
    model = ct.Model(K, g, {"h1": penalties.h1(), "l1": penalties.l1()}, constraints=[constraints.nonneg()])
    fit, found = judged(model)
    assert found[UNEVEN].data[-1] == len(g) - 1 and not any("outliers" in note for note in fit.notes)
    assert "'h1'" in found[SWITCHED_OFF].cause


@pytest.mark.parametrize("shape", [(120,), (24, 20)])
@pytest.mark.parametrize("given", ["zero", "periodic", "reflect"])
@pytest.mark.parametrize("true", ["zero", "periodic", "crop"])
def test_the_boundary_that_fits_is_named(judged, shape, given, true):
    scene = 0.3 + np.sum(np.indices(np.add(shape, 12)) / shape[0], axis=0)
    scene += ndimage.gaussian_filter(noise(scene.shape), 3)
    crop = (slice(6, -6),) * len(shape)
    psf = ndimage.gaussian_filter(np.pad(np.ones((1,) * len(shape)), 4), 1.3)
    if true == "crop":
        blurred = ndimage.convolve(scene, psf)[crop]
    else:
        blurred = operators.convolution(psf, shape, boundary=true) @ scene[crop].ravel()
    K = operators.convolution(psf, shape, boundary=given)
    model = ct.Model(K, blurred.reshape(shape) + 0.005 * noise(shape, 1), [penalties.h1()], shape=shape)
    fit, found = judged(model, ct.discrepancy, delta=0.02 * model.data_norm)
    right = "reflect" if true == "crop" else true
    if given == right:
        assert BOUNDARY not in found and error(fit.u, scene[crop]) < 0.05
    else:
        assert found[BOUNDARY].remedy == f'Use boundary="{right}".'


def test_an_object_on_a_dark_ground_fits_every_boundary(judged):
    u = np.pad(np.ones((10, 10)), 7)
    K = operators.convolution(np.ones((5, 5)) / 25, u.shape)
    g = (K @ u.ravel()).reshape(u.shape) + 0.05 * noise(u.shape)
    assert (
        BOUNDARY not in judged(ct.Model(K, g, [penalties.h1()], shape=u.shape), ct.discrepancy, sigma=0.05)[1]
    )


@pytest.mark.parametrize("fourier", [True, False])
def test_a_complex_unknown_is_noted_and_the_recipe_recovers_it(judged, fourier):
    t = np.arange(64) / 64
    z = ((t > 0.2) & (t < 0.7)) * np.exp(1j * t)
    K = np.fft.fft(np.eye(64), norm="ortho") if fourier else ndimage.gaussian_filter1d(np.eye(64), 1)
    errors = 0.01 * (noise(64) + 1j * noise(64, 1))
    assert COMPLEX not in judged(ct.Model(K, K @ z.real + errors, [penalties.tv()]))[1]
    assert judged(ct.Model(K, K @ z + errors, [penalties.tv()]))[1][COMPLEX].figure > 0.7
    joint = [lambda u: cp.sum(cp.norm(cp.diff(u, axis=1), 2, axis=0))]
    fit, found = judged(
        ct.Model(np.c_[K, 1j * K], K @ z + errors, joint, shape=(2, 64)), ct.discrepancy, sigma=0.01
    )
    assert COMPLEX not in found and error(fit.u[0] + 1j * fit.u[1], z) < 0.1


def test_differences_between_colours_are_noted_and_axes_ends_the_note(judged):
    u = np.tile([0.6, 0.0, 0.3], (10, 10, 1))
    g = u + 0.1 * noise(u.shape)

    def run(penalty):
        return judged(
            ct.Model(sparse.eye_array(u.size), g, [penalty], shape=u.shape), ct.discrepancy, sigma=0.09
        )

    grey, found = run(penalties.h1())
    assert "axes=(0, 1)" in found[CHANNELS].remedy
    fit, found = run(penalties.h1(axes=(0, 1)))
    assert CHANNELS not in found and error(fit.u, u) < error(grey.u, u) / 2
    assert CHANNELS not in run(penalties.l2())[1]


def test_a_grid_that_is_too_narrow_is_noted_and_a_wider_one_ends_the_note(judged):
    t = np.geomspace(1e-3, 10, 120)
    g = np.exp(-t / 0.05) + 0.5 * np.exp(-t / 1.2) + 0.003 * noise(120)

    def model(longest, free=0):
        K = np.c_[np.exp(-t[:, None] / np.geomspace(3e-3, longest, 50)), np.ones((120, free))]
        on_grid = [penalties.apply(part, part=slice(50)) for part in (penalties.l2(), constraints.nonneg())]
        return ct.Model(K, g, on_grid[:1], constraints=on_grid[1:])

    for free in (0, 1):
        fit, found = judged(model(0.7, free))
        assert "last points" in found[EDGE].cause and found[EDGE].figure == pytest.approx(1 / 3, abs=0.1)
    causes = [f.cause for f in ct.diagnose(model(0.7, 1), fit, grid=np.geomspace(3e-3, 0.7, 50))]
    assert any("the end near 0.7" in cause for cause in causes)
    assert EDGE not in judged(model(20))[1]


def test_bad_arguments_are_named(blur):
    model = blur.model(blur.y + 0.02 * blur.noise())
    fit = ct.choose(model)
    for message, call in {
        "another model": lambda: ct.diagnose(blur.model(blur.y), fit),
        "result of a rule": lambda: ct.diagnose(model, fit.solution),
        "x has 2 points": lambda: ct.diagnose(model, fit, x=[1, 2]),
        "grid has": lambda: ct.diagnose(model, fit, grid=np.arange(101)),
    }.items():
        with pytest.raises(ct.InputError, match=message):
            call()


def test_differences_between_colours_are_noted_in_a_named_part(judged):
    u = np.tile([0.6, 0.0, 0.3], (10, 10, 1))
    K = {"hum": noise(u.size), "photo": sparse.eye_array(u.size)}
    for axes in (None, (0, 1)):
        smooth = penalties.apply(penalties.h1(axes=axes), part="photo")
        model = ct.Model(K, u + 0.1 * noise(u.shape)[::-1], [smooth], shape={"photo": u.shape})
        found = judged(model, ct.discrepancy, sigma=0.09)[1]
        assert ("Axis 2 of photo" in str(found.get(CHANNELS))) == (axes is None)


@pytest.mark.parametrize("size", [60, 2000])
def test_an_offset_that_two_parts_share_is_noted(judged, size):
    g = np.sin(np.linspace(0, 6, size)) + 0.05 * noise(size)
    K = {"slow": sparse.eye_array(size), "steps": sparse.eye_array(size)}
    psi = [penalties.apply(penalties.h1(), part="slow"), penalties.apply(penalties.h1(2.0), part="steps")]
    found = judged(ct.Model(K, g, psi), ct.discrepancy, sigma=0.05)[1]
    assert "a constant in 'slow' and a constant in 'steps'" in found[UNCONTROLLED].cause
