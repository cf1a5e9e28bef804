from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import cvxtikh as ct
from cvxtikh.analysis.setup.builders import fixed
from cvxtikh.assess.likelihood import Likelihood
from cvxtikh.assess.modes import Shapes
from cvxtikh.assess.peaks import outlines
from experiments.coverage import spectra

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
pen = ct.penalties
NONNEG = ct.constraints.nonneg()
FWHM = np.sqrt(8 * np.log(2))


def gaussian(x, centre, deviation, area):
    shape = np.exp(-(((x - centre) / deviation) ** 2) / 2)
    return area * shape / shape.sum()


def with_level(model, eta, sigma):
    return replace(fixed(model, eta), delta=sigma * np.sqrt(model.data_count), delta_source="given")


def required(model, fit, grid):
    return [peak for peak in ct.peaks(model, fit, grid) if peak.required]


@pytest.mark.parametrize("order", [1, -1])
def test_two_gaussians_are_described_by_their_parameters(order):
    x = np.linspace(0, 10, 101)[::order]
    model = ct.Model(np.eye(101), gaussian(x, 2.53, 0.3, 10) + gaussian(x, 7, 0.5, 30), [pen.l2()])
    found = ct.peaks(model, with_level(model, [1e-9], 1e-3), x)
    table = [(peak.position, peak.area, peak.share, peak.width) for peak in found]
    assert_allclose(table, [(2.53, 10, 0.25, 0.3 * FWHM), (7, 30, 0.75, 0.5 * FWHM)], rtol=0.01)
    for peak, area in zip(found, (10, 30), strict=True):
        assert peak.required is True
        assert area - 0.03 < peak.interval[0] < area < peak.interval[1] < area + 0.03


@settings(max_examples=40)
@given(arrays(float, st.sampled_from([(1,), (12,), (4, 5)]), elements=st.sampled_from([0, 0.5, 1, 2, 7])))
def test_the_peaks_share_out_the_whole_spectrum(u):
    axes = [np.arange(length) for length in u.shape]
    found = outlines(u, ct.Part(slice(0, u.size), u.shape, tuple(axes)))
    assert sum(peak.area for peak in found) == pytest.approx(u.sum())
    assert sum(peak.share for peak in found) == pytest.approx(float(u.any()))
    for peak in found:
        assert np.all(np.greater_equal(peak.position, 0) & np.less(peak.position, u.shape))


@pytest.mark.parametrize("turns", [(25,), (50,), (20, 40, 55)])
def test_the_misfit_of_a_shape_is_that_of_the_quadratic_program(turns):
    model, _ = spectra.decay("white", 2, np.random.default_rng(0))
    likelihood = Likelihood.of(model, with_level(model, [1, 1], 1.0))
    u = cp.Variable(80, nonneg=True)
    edges = (0, *turns, 80)
    pieces = [(-1) ** k * cp.diff(u[edges[k] : edges[k + 1]]) >= 0 for k in range(len(turns) + 1)]
    least = cp.Problem(cp.Minimize(cp.norm(likelihood.R @ u - likelihood.h)), pieces).solve(cp.CLARABEL)
    assert Shapes(likelihood, slice(0, 80), 0.0).misfit(turns) == pytest.approx(least**2, rel=1e-4)


@pytest.mark.parametrize("count", [1, 2])
def test_in_19_of_20_draws_the_true_peaks_alone_are_required(count):
    listed = []
    right = 0
    for seed in range(20):
        model, tau = spectra.impedance(count, np.random.default_rng(seed))
        # The noise is 1 % of the arc, and the first datum is 9 / 8 of it.
        found = ct.peaks(model, with_level(model, [1e-2, 1e-3], model.g[0].real / 112.5), tau)
        listed.append(len(found))
        right += sum(peak.required for peak in found) == count
    assert np.median(listed) > count and right >= 19


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("name", ["decay, mixed", "photon counts"])
def test_peaks_are_tested_against_the_noise_that_the_data_have(name, count):
    model, grid = spectra.SPECTRA[name](count, np.random.default_rng(1))
    assert len(required(model, ct.auto(model), grid)) == count


def test_one_broad_arc_is_one_required_peak():
    f = np.geomspace(1e-2, 1e6, 81)
    noise = [0.4, 0.4j] @ np.random.default_rng(0).standard_normal((2, 81))
    tau = np.geomspace(1e-7, 100, 100)
    K = ct.operators.debye(f, tau, series=["resistance", "inductance"])
    penalties = [pen.apply(penalty, part=np.s_[:100]) for penalty in (pen.h1(), pen.l1())]
    Z = 5 + 40 / (1 + (2j * np.pi * f * 0.02) ** 0.8) + noise
    model = ct.Model(K, Z, penalties, constraints=[pen.apply(NONNEG, part=np.s_[:100])])
    for rule in (ct.choose, ct.auto):
        (peak,) = required(model, rule(model), tau)
        assert 0.02 / 1.5 < peak.position < 0.02 * 1.5 and peak.share > 0.8


def test_a_power_law_is_no_comb_of_required_peaks():
    t = np.geomspace(1e-5, 2, 30)
    T = np.geomspace(1e-6, 20, 100)
    K = ct.operators.exponential(t, T)
    exact = K @ (T**-0.5 * np.exp(-T))
    g = exact * (1 + 0.01 * np.random.default_rng(0).standard_normal(30))
    model = ct.Model(K, g, [pen.h1(), pen.l1()], constraints=[NONNEG], weights=100 / g)
    comb = ct.peaks(model, with_level(model, [1e-9, 1e-4], 1.0), T)
    assert len(comb) > 4 and sum(peak.required for peak in comb) == 1
    assert len(required(model, ct.auto(model), T)) == 1


def test_a_free_term_may_come_first():
    x = np.linspace(0, 1, 30)
    K = np.c_[np.ones(60), np.exp(-(np.subtract.outer(np.linspace(-0.5, 1.5, 60), x) ** 2) / 0.005)]
    model = ct.Model(K, K @ np.r_[50, gaussian(x, 0.4, 0.1, 3)], [pen.apply(pen.h1(), part=np.s_[1:])])
    (peak,) = required(model, with_level(model, [1e-4], 0.01), x)
    assert (peak.position, peak.area) == pytest.approx((0.4, 3), rel=0.01)


@pytest.mark.parametrize("count", [1, 2])
def test_of_a_map_that_is_split_up_the_true_peaks_alone_are_required(count):
    model, grids = spectra.plane(count, np.random.default_rng(1))
    found = ct.peaks(model, with_level(model, [0.3, 1e-3], 0.003 * np.abs(model.g).max()), grids)
    assert len(found) > count == sum(peak.required for peak in found)


def test_a_map_beyond_dense_algebra_has_positions_areas_and_intervals():
    T1 = np.geomspace(1, 1e3, 60)
    T2 = np.geomspace(1, 1e3, 56)
    t = np.geomspace(0.1, 5e3, 200)
    K = ct.operators.kron(ct.operators.recovery(t[::5], T1), ct.operators.exponential(t, T2))
    truths = [(20, 5, 1), (300, 100, 2)]
    U = sum(
        np.outer(gaussian(np.log(T1), np.log(a), 0.2, area), gaussian(np.log(T2), np.log(b), 0.2, 1))
        for a, b, area in truths
    )
    g = K @ U.ravel() + 0.01 * np.random.default_rng(0).standard_normal(K.shape[0])
    model = ct.Model(K, g, [pen.l2()], constraints=[NONNEG], shape=U.shape)
    found = required(model, with_level(model, [0.3], 0.01), (T1, T2))
    assert_allclose([(*peak.position, peak.area) for peak in found], truths, rtol=0.1)
    for peak, area in zip(found, (1, 2), strict=True):
        assert peak.interval[0] < area < peak.interval[1] and np.ptp(peak.interval) < U.sum() / 10


def test_an_image_has_positions_and_areas_but_no_test():
    x = np.arange(80.0)
    image = np.outer(gaussian(x, 20, 3, 5), gaussian(x, 50, 4, 1))
    K = ct.operators.convolution(np.outer([1, 6, 1], [1, 6, 1]) / 64, image.shape)
    model = ct.Model(K, K @ image.ravel(), [pen.l2()], shape=image.shape)
    (peak,) = ct.peaks(model, fixed(model, [1e-3]), (x, x))
    assert (*peak.position, peak.area) == pytest.approx((20, 50, 5), rel=0.01)
    assert peak.required is None and np.isnan(peak.interval).all()


def test_a_solution_of_zero_has_no_peaks():
    model = ct.Model(np.eye(3), [-1, -2, -1], [pen.l2()], constraints=[NONNEG])
    assert ct.peaks(model, fixed(model, [1]), [1, 2, 3]) == []
