"""What `auto` learns of noise whose form is known."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage

import cvxtikh as ct
from cvxtikh.tuning.noise.learning import learn_noise
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood
from cvxtikh.tuning.noise.sample import samples_near
from tests.blurred import SMOOTH, K, autoregressive, error, named, t, tall, white

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TALL, BUMP = tall(400)
EXACT = TALL @ BUMP
x = np.linspace(0, 1, 400)


def learned(g, K=TALL, **options):
    return ct.auto(ct.Model(K, g, named("h1"), **options), adapt=False)


def worst_factor(noise, deviations):
    return np.exp(np.abs(np.log(noise.level * noise.sizes / deviations)).max())


def test_white_noise_is_left_to_choose():
    unchanged = 0
    for seed in range(10):
        g = K @ SMOOTH + 0.01 * white(seed)
        fit = learned(g, K)
        if fit.noise.is_white:
            unchanged += 1
            np.testing.assert_array_equal(fit.eta, ct.choose(ct.Model(K, g, named("h1"))).eta)
            assert "even and uncorrelated" in str(fit.noise)
    assert unchanged >= 9


@pytest.mark.parametrize(
    ("deviations", "words"),
    [
        (0.002 + 0.03 * EXACT, "with the signal"),
        (0.001 * 20**x, "with position"),
        (np.where(x < 0.6, 0.002, 0.03), "in blocks"),
    ],
)
def test_uneven_noise_gets_its_sizes(deviations, words):
    noise = learned(EXACT + deviations * white(0, 400)).noise
    assert worst_factor(noise, deviations) < 1.5
    assert words in str(noise) and noise.spectrum is None and not len(noise.outliers)


@pytest.mark.parametrize("correlation", [0.5, 0.8])
def test_correlated_noise_gets_its_correlation_and_its_level(correlation):
    noise = learned(EXACT + 0.01 * autoregressive(0, correlation, 400)).noise
    assert noise.correlation == pytest.approx(correlation, abs=0.12)
    assert noise.level == pytest.approx(0.01, rel=0.25)
    assert noise.sizes is None and not len(noise.outliers)


@pytest.mark.parametrize("jump", [0.15, -1e4])
def test_outliers_are_set_aside_and_listed(jump):
    g = EXACT + 0.01 * white(1, 400)
    g[[0, 150, 151, 333]] += jump
    with pytest.warns(UserWarning, match="set aside"):
        fit = learned(g)
    assert fit.noise.outliers.tolist() == [0, 150, 151, 333]
    assert "index 0, index 150, index 151, index 333" in str(fit.noise)
    assert fit.noise.level == pytest.approx(0.01, rel=0.15) and error(fit, BUMP) < 0.05


def test_sizes_correlation_and_outliers_together():
    deviations = np.where(x < 0.5, 0.002, 0.02)
    g = EXACT + deviations * autoregressive(2, 0.7, 400)
    g[[60, 300]] += 0.5
    noise = learned(g).noise
    assert noise.outliers.tolist() == [60, 300]
    assert noise.correlation == pytest.approx(0.7, abs=0.15)
    assert np.median(noise.sizes[200:]) / np.median(noise.sizes[:200]) == pytest.approx(10, rel=0.3)


def test_true_weights_or_a_true_covariance_leave_nothing_to_learn():
    deviations = 0.001 * 20**x
    assert learned(EXACT + deviations * white(3, 400), weights=1 / deviations).noise.is_white
    C = 0.8 ** np.abs(np.subtract.outer(np.arange(400), np.arange(400)))
    g = EXACT + 0.01 * autoregressive(3, 0.8, 400)
    noise = learned(g, covariance=C).noise
    assert noise.is_white and noise.level == pytest.approx(0.01, rel=0.15)
    g[100] += 0.3
    assert learned(g, covariance=C).noise.outliers.tolist() == [100]


def test_sizes_are_relative_to_the_users_weights():
    stated = 0.001 * 20**x
    missed = np.where(x < 0.5, 1, 6)
    noise = learned(EXACT + stated * missed * white(4, 400), weights=1 / stated).noise
    assert worst_factor(noise, missed) < 1.5


def test_complex_data_with_a_gap():
    deviations = np.where(x < 0.5, 0.02, 0.003)
    phase = np.exp(3j * x)
    g = phase * EXACT + deviations * (white(5, 400) + 1j * white(6, 400))
    g[320] += 0.2j
    g[100:130] = np.nan
    fit = learned(np.ma.masked_invalid(g), phase[:, None] * TALL)
    assert fit.noise.outliers.tolist() == [320]
    assert worst_factor(fit.noise, deviations) < 1.3 and error(fit, BUMP) < 0.05


@pytest.mark.parametrize("peak", [3, 300])
@pytest.mark.parametrize("fidelity", [ct.fidelities.poisson(), lambda z, g: cp.sum(z) - g @ cp.log(z)])
def test_counts_lose_a_spike_and_nothing_else(fidelity, peak):
    counts = np.random.default_rng(0).poisson(peak * (EXACT + 0.05)).astype(float)
    options = {"fidelity": fidelity, "constraints": [ct.constraints.nonneg()]}
    assert learned(counts, **options).noise.is_white
    counts[300] += 20 * np.sqrt(peak)
    fit = learned(np.ma.masked_array(counts, x < 0.05), **options)
    assert fit.noise.outliers.tolist() == [300] and fit.noise.sizes is None


def test_empty_channels_are_not_taken_for_exact_data():
    counts = np.random.default_rng(0).poisson(200 * EXACT * (EXACT > 0.05))
    fit = learned(counts, constraints=[ct.constraints.nonneg()])
    assert fit.noise.sizes.max() < 100 * fit.noise.sizes.min()
    assert not len(fit.noise.outliers) and error(fit, 200 * BUMP) < 0.15


def test_relative_errors_do_not_turn_the_signal_into_slow_noise():
    times = np.logspace(-5, 0, 30)
    exact = 10 / times
    kernel = np.exp(-times[:, None] / np.logspace(-5.5, 0.5, 60))
    misses = []
    for seed in range(8):
        g = exact * (1 + 0.01 * white(seed, 30))
        model = ct.Model(kernel, g, named("h1", "l1"), weights=100 / g, constraints=[ct.constraints.nonneg()])
        misses.append(np.abs(model.predict(ct.auto(model).u) / exact - 1).max())
    assert np.mean(np.less(misses, 0.05)) >= 0.75


def test_25000_data_need_no_square_matrix():
    kernel, u = tall(25000, 16)
    g = kernel @ u + 0.01 * autoregressive(0, 0.6, 25000)
    g[12345] += 1
    tracemalloc.start()
    noise = learned(g, kernel).noise
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.05 * 8 * 25000**2
    assert noise.outliers.tolist() == [12345] and noise.correlation == pytest.approx(0.6, abs=0.03)


def test_an_image_gets_sizes_and_outliers_from_its_residual():
    rows, columns = np.indices((64, 64))
    image = np.exp(-((rows - 30) ** 2 + (columns - 25) ** 2) / 200)
    deviations = np.where(columns < 40, 0.01, 0.05)
    g = image + deviations * white(0, (64, 64))
    g[[5, 50], [7, 60]] += 0.6
    model = ct.Model(ct.operators.convolution(np.ones((1, 1)), (64, 64)), g, named("h1"), shape=(64, 64))
    solution = model.solve([1])
    (sample,) = samples_near(model, ct.Solution(**vars(solution) | {"u": image}), 1e-3)
    noise = learn_noise(sample).noise
    assert noise.outliers.tolist() == [5 * 64 + 7, 50 * 64 + 60]
    assert np.ptp(np.log(noise.sizes / deviations.ravel())) < 0.2


@pytest.mark.parametrize("names", [("h1",), ("h1", "tv")])
def test_filtered_or_interpolated_noise_does_as_well_as_with_its_level_given(names):
    ratios = []
    for seed in range(3):
        for noise in (
            ndimage.gaussian_filter1d(white(seed), 1.5),
            np.interp(np.arange(100), np.arange(0, 104, 4), white(seed, 26)),
        ):
            model = ct.Model(K, K @ SMOOTH + 0.02 * noise / noise.std(), named(*names))
            fit = ct.auto(model)
            ratios.append(error(fit, SMOOTH) / error(ct.choose(model, sigma=0.02), SMOOTH))
            assert fit.noise.correlation > 0.7
    assert np.exp(np.log(ratios).mean()) < 1.2


def test_two_surveys_in_different_units_do_as_well_as_with_true_weights():
    u = np.exp(-((t - 0.3) ** 2) / 0.01) + 0.7 * (abs(t - 0.7) < 0.1)
    both = np.vstack([K, 10 * np.tril(np.ones((100, 100)))[::2]])
    deviations = np.repeat([0.002, 50], [100, 50])
    g = both @ u + deviations * white(0, 150)
    fit = ct.auto(ct.Model(both, g, named("h1", "tv")))
    informed = ct.choose(ct.Model(both, g, named("h1", "tv"), weights=1 / deviations))
    assert error(fit, u) < 1.2 * error(informed, u) and worst_factor(fit.noise, deviations) < 1.5


def test_a_noisy_tail_does_not_turn_a_peak_into_a_spike():
    times = np.logspace(-4, 3.5, 180)
    log_T = np.linspace(-4, 4, 100)
    kernel = np.exp(-times[:, None] / np.exp(log_T))
    peak = np.exp(-(log_T**2) / (2 * 0.25**2))
    g = kernel @ peak / peak.sum() + np.where(times < 5, 5e-4, 2.5e-2) * white(0, 180)
    fit = ct.auto(ct.Model(kernel, g, named("h1", "l1"), constraints=[ct.constraints.nonneg()]))
    mean = np.average(log_T, weights=fit.u)
    assert abs(mean) < 0.03 and not len(fit.noise.outliers)
    assert np.sqrt(np.average((log_T - mean) ** 2, weights=fit.u)) == pytest.approx(0.25, rel=0.2)


def test_uneven_noise_in_a_long_record_is_not_set_aside_datum_by_datum(monkeypatch):
    kernel, u = tall(25000, 16)
    exact = kernel @ u
    trials = []
    under = NoiseLikelihood.under
    monkeypatch.setattr(NoiseLikelihood, "under", lambda *arguments: trials.append(1) or under(*arguments))
    noise = learned(exact + (0.003 + 0.01 * exact) * white(0, 25000), kernel).noise
    assert "with the signal" in noise.varies and not len(noise.outliers)
    assert len(trials) < 100
