"""What reml learns of the noise, as rates over seeds."""

import numpy as np
import pytest

import cvxtikh as ct

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

T = np.linspace(0.02, 3, 150)
TIMES = np.geomspace(0.02, 10, 30)
K = np.exp(-T[:, None] / TIMES)
U = np.exp(-2 * np.log(TIMES / 0.5) ** 2)
EXACT = K @ U
SEEDS = range(10)


def model_of(g, **options):
    return ct.NonlinearModel(K, g, [ct.penalties.smoothness()], link="log", **options)


def noise_of(seed):
    return 0.01 * np.random.default_rng(seed).standard_normal(len(T))


def learned(g, **options):
    return ct.reml(model_of(g, **options), noise="learn")


def test_white_noise_is_left_as_it_is():
    fits = [learned(EXACT + noise_of(seed)) for seed in SEEDS]
    assert sum(fit.noise.is_white for fit in fits) >= 9
    plain = ct.reml(model_of(EXACT + noise_of(0)))
    assert plain.noise is None
    assert fits[0].eta == pytest.approx(plain.eta, rel=0.05)


@pytest.mark.parametrize(("place", "size"), [(0, 1), (0, -1), (149, 1), (60, 0.1)])
def test_a_lone_spoilt_datum_is_found_even_at_an_end(place, size):
    spike = size * (np.arange(len(T)) == place)
    assert (
        sum(learned(EXACT + noise_of(seed) + spike).noise.outliers.tolist() == [place] for seed in SEEDS) >= 9
    )


@pytest.mark.parametrize("sizes", [EXACT, 0.3 + T], ids=["with the signal", "along x"])
def test_uneven_noise_gets_its_sizes(sizes):
    found = [learned(EXACT + sizes * noise_of(seed)).noise for seed in SEEDS]
    errors = [np.inf if noise.sizes is None else np.std(np.log(noise.sizes / sizes)) for noise in found]
    assert sum(error < 0.3 for error in errors) >= 9


def test_correlation_is_not_learned():
    noise = np.convolve(noise_of(0), np.ones(4), "same")
    assert learned(EXACT + noise).noise.spectrum is None


def test_in_counts_only_outliers_are_learned():
    right = 0
    for seed in SEEDS:
        g = np.random.default_rng(seed).poisson(1000 * EXACT)
        g[0] *= 1 + seed % 2
        noise = learned(g, fidelity=ct.fidelities.poisson()).noise
        right += noise.outliers.tolist() == [0] * (seed % 2) and noise.sizes is None
    assert right >= 9


def test_the_fit_is_that_of_the_learned_noise_and_survives_a_file(tmp_path):
    model = model_of(EXACT + (0.3 + T) * noise_of(0) + (T[0] == T))
    fit = ct.reml(model, noise="learn")
    weights = 1 / fit.noise.sizes
    weights[fit.noise.outliers] = 0
    np.testing.assert_allclose(model.with_weights(weights).solve(fit.eta).u, fit.u, atol=1e-4)
    np.testing.assert_allclose(ct.refined(model, fit).solve(fit.eta).u, fit.solution.log_u, atol=1e-3)
    ct.save(fit, tmp_path / "fit.json")
    loaded = ct.load(tmp_path / "fit.json")
    assert ct.score(model, loaded) == pytest.approx(ct.score(model, fit))
    assert ct.score(model, fit) < ct.score(model, ct.reml(model)) - 10
    low, high = ct.band(model, loaded)
    assert np.all((low <= fit.u) & (fit.u <= high))
    assert not any(finding.doubt for finding in ct.diagnose(model, loaded))


def test_a_given_level_stays_that_of_one_datum():
    fit = ct.reml(model_of(EXACT + noise_of(0) + (T[0] == T)), sigma=0.01, noise="learn")
    assert fit.noise.level == pytest.approx(0.01) and fit.noise.outliers.tolist() == [0]
