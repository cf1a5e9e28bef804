"""`auto` as a rule: what it gains, what it must not invent, and where it can be used."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import find_peaks

import cvxtikh as ct
from experiments.rules.noises import drift
from tests.blurred import BLOCKS, SMOOTH, K, error, named, t, white
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

G = K @ BLOCKS + np.where(t < 0.5, 0.001, 0.006) * white(0) + 0.3 * (np.arange(100) == 20)
NONNEG = [ct.constraints.nonneg()]


def model(g=G, K=K):
    return ct.Model(K, g, named("h1", "tv"))


def count_peaks(u):
    return len(find_peaks(u, prominence=0.05 * u.max())[0])


@pytest.fixture(scope="module")
def fit():
    return ct.auto(model())


def test_local_weights_beat_the_best_eta_for_blocks():
    ratios = []
    for seed in range(3):
        blurred = ct.Model(K, K @ BLOCKS + 0.001 * white(seed), named("tv"))
        ratios.append(error(ct.auto(blurred), BLOCKS) / error(ct.oracle(blurred, BLOCKS), BLOCKS))
    assert np.median(ratios) < 0.5


def test_adapted_penalties_uncover_noise_that_the_plain_fit_absorbs():
    """Blocks under l1 and H1, from fewer data than unknowns. It works for about every other draw."""
    u = BLOCKS[::2]
    uncovered = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        wide = random.standard_normal((33, 50))
        drifting = ct.Model(wide, wide @ u + 1e-3 * drift(wide @ u, random).error, named("l1", "h1"))
        uncovered += error(ct.auto(drifting), u) < 0.5 * error(ct.auto(drifting, noise="white"), u)
    assert uncovered >= 3


@pytest.mark.parametrize("names", [("h1", "tv"), ("l1", "h1"), ("l2", "smoothness")])
def test_a_smooth_truth_gets_no_new_peaks_and_loses_little(names):
    ratios = []
    for seed, level in enumerate([0.003, 0.01, 0.03]):
        smooth = ct.Model(K, K @ SMOOTH + level * white(seed), named(*names), constraints=NONNEG)
        adapted, plain = ct.auto(smooth), ct.choose(smooth)
        assert count_peaks(adapted.u) == 2
        ratios.append(error(adapted, SMOOTH) / error(plain, SMOOTH))
    assert np.mean(ratios) < 1.2


@pytest.mark.parametrize("names", [("h1", "tv"), ("l1", "l2")])
def test_pure_noise_gets_no_features(names):
    for seed in range(3):
        noise = ct.Model(K, white(seed), named(*names))
        fit = ct.auto(noise)
        assert not fit.local_weights and fit.noise.is_white
        assert np.linalg.norm(noise.predict(fit.u)) < 0.3 * np.linalg.norm(noise.g)


def test_it_is_deterministic_and_shows_progress(fit, capsys):
    used = model()
    used.solve([1, 1e-7])
    again = ct.auto(used, progress=True)
    np.testing.assert_array_equal(again.u, fit.u)
    assert "auto" in capsys.readouterr().err


@settings(max_examples=3)
@given(st.integers(-20, 20), st.integers(-20, 20))
def test_the_units_of_the_data_and_of_u_do_not_matter(fit, a, b):
    scaled = ct.auto(model(3.0**a * G, 3.0 ** (a - b) * K))
    assert distance(scaled.u / 3.0**b, fit.u) < 1e-3
    assert scaled.noise.level / 3.0**a == pytest.approx(fit.noise.level, rel=1e-2)
    np.testing.assert_array_equal(scaled.noise.outliers, fit.noise.outliers)


def test_each_stage_can_be_switched_off(fit):
    assert fit.local_weights and fit.noise.outliers.tolist() == [20]
    assert ct.auto(model(), noise="white").noise.is_white
    learned = ct.auto(model(), adapt=False)
    assert not learned.local_weights and learned.noise.outliers.tolist() == [20]
    assert learned.noise.varies == fit.noise.varies and learned.noise.spectrum is fit.noise.spectrum is None
    np.testing.assert_array_equal(ct.auto(model(), noise="white", adapt=False).eta, ct.choose(model()).eta)


def test_the_history_holds_the_criterion_of_the_last_model_alone(fit):
    criteria = np.array([step.criterion for step in fit.history])
    assert np.isnan(criteria[: len(criteria) // 2]).all()
    np.testing.assert_array_equal(fit.history[np.nanargmin(criteria)].eta, fit.eta)


def test_fixed_and_bounded_weights_hold():
    fit = ct.auto(model(), fixed={"h1": 0}, bounds={"tv": (1e-4, 2e-4)})
    assert fit.eta[0] == 0 and 1e-4 <= fit.eta[1] <= 2e-4 and list(fit.local_weights) == ["tv"]


def test_a_penalty_that_is_not_read_stays_as_it_is_with_a_note():
    g = np.repeat([0, 1, 0.3], 8) + 0.02 * white(0, 24)
    penalties = named("tv") | {"soft": lambda u: cp.log_sum_exp(cp.hstack([u, -u]))}
    with pytest.warns(UserWarning, match="'soft' has no local weights"):
        fit = ct.auto(ct.Model(np.eye(24), g, penalties), noise="white")
    assert "soft" not in fit.local_weights and distance(fit.u, g) < 0.1


@pytest.mark.parametrize("fidelity", [ct.fidelities.huber(0.01), ct.fidelities.l1()])
def test_robust_fidelities_are_taken(fidelity):
    fit = ct.auto(
        ct.Model(K[:, ::2], K[:, ::2] @ SMOOTH[::2] + G - K @ BLOCKS, named("h1"), fidelity=fidelity)
    )
    assert error(fit, SMOOTH[::2]) < 0.05


@pytest.mark.parametrize("m", [2, 7, 8, 13])
def test_a_handful_of_data_give_an_answer(m):
    few = ct.Model(np.eye(m), np.arange(1.0, m + 1), named("h1"))
    fit = ct.auto(few)
    assert distance(ct.refined(few, fit).solve(fit.eta).u, fit.u) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0.1}, "To give its level, use choose"),
        ({"noise": "pink"}, "'white'"),
        ({"adapt": 2}, "True"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.auto(model(), **options)


def test_it_serves_many_data_sets_the_bootstrap_and_the_plots(fit):
    many = ct.solve_many(model(), [G, G[::-1]], rule=ct.auto, adapt=False)
    assert str(many.selections[0].noise) == str(ct.auto(model(), adapt=False).noise)
    assert many.selections[1].noise.outliers.tolist() == [79]
    bands = ct.bootstrap(model(), fit, draws=2)
    assert np.median(np.ptp(bands.u, axis=0)) < 0.05
    assert ct.plots.criterion(fit).axes and ct.plots.residuals(model(), fit).axes


def test_the_first_echo_of_an_nmr_decay_is_set_aside(data):
    """From nmr-nucleus, by Thomas Hiller. The imaginary channel has a noise of 0.081."""
    times, g = np.loadtxt(data / "nmr_t2" / "sample_01_T2_0bar.dat")[:, :2].T
    kernel = np.exp(-times[:, None] / np.logspace(-4, 1, 100))
    noise = ct.auto(ct.Model(kernel, g, named("h1", "l1"), constraints=NONNEG)).noise
    assert 0 in noise.outliers and noise.outliers.max() < 3
    assert noise.level == pytest.approx(0.081, rel=0.05)


def test_a_battery_spectrum_is_no_comb(data):
    """From impedance.py. Its circuit has time constants of 1.19 and 28.8 ms, and a diffusion tail."""
    f, real, imaginary = np.loadtxt(data / "eis_battery" / "exampleData.csv", delimiter=",").T
    tau = np.logspace(-5.5, 2.5, 100)
    s = 2j * np.pi * f
    kernel = np.column_stack([1 / (1 + s[:, None] * tau), np.ones(len(f)), s / abs(s).max()])
    penalties = {name: lambda u, psi=psi: psi(u[:100]) for name, psi in named("h1", "l1").items()}
    u = ct.auto(ct.Model(kernel, real + 1j * imaginary, penalties, constraints=NONNEG)).u[tau.argsort()]
    arcs = u * (tau < 0.5)
    assert count_peaks(arcs[tau < 0.5]) <= 4
    assert tau[arcs.argmax()] == pytest.approx(28.8e-3, rel=0.3)
