"""Residuals that are correlated, uneven or have outliers; and that each remedy works."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal, sparse

import cvxtikh as ct
from cvxtikh import penalties
from cvxtikh.diagnostics.correlation import NOT_WHITE
from cvxtikh.diagnostics.outliers import OUTLIERS, SET_ASIDE
from cvxtikh.diagnostics.support import COLLAPSED, MISFIT
from cvxtikh.diagnostics.uneven import UNEVEN
from cvxtikh.tuning.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def at(eta):
    """A rule that has nothing to choose."""

    def fixed(model):
        with Search(model, "fixed") as search:
            return search.selection(search.solve(np.atleast_1d(eta)))

    return fixed


def test_white_noise_is_seldom_noted(blur, judged):
    found = [judged(blur.model(blur.y + 0.02 * blur.noise(seed)), at(0.1))[1] for seed in range(60)]
    assert sum(map(bool, found)) <= 3


def test_a_note_is_also_a_warning_at_the_users_line(blur):
    with pytest.warns(UserWarning, match=OUTLIERS) as caught:
        ct.gcv(blur.model(blur.y + 0.02 * blur.noise() + (np.arange(100) == 40)))
    assert caught[0].filename == __file__


def test_correlated_noise_is_noted_and_its_covariance_ends_the_note(blur, judged):
    noise = 0.01 * signal.lfilter([1], [1, -0.85], np.random.default_rng(0).standard_normal(400))
    K = np.repeat(blur.K, 4, axis=0)
    model = ct.Model(K, K @ blur.u + noise, [penalties.h1()])
    assert judged(model)[1][NOT_WHITE].figure > 0.4
    covariance = 0.85 ** np.abs(np.subtract.outer(np.arange(400), np.arange(400)))
    assert not judged(ct.Model(K, model.g, [penalties.h1()], covariance=covariance))[1]


def test_the_order_of_the_data_is_that_of_their_points(blur):
    order = np.random.default_rng(1).permutation(100)
    g = blur.y + 0.02 * blur.noise() + 0.05 * np.sin(50 * blur.t)
    model = ct.Model(blur.K[order], g[order], [penalties.h1()])
    fit = at(1.0)(model)
    assert not fit.notes
    assert [finding.title for finding in ct.diagnose(model, fit, x=blur.t[order])] == [NOT_WHITE]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["filtered", "interpolated"])
def test_smooth_noise_gives_a_sound_answer_or_a_note_and_its_level_mends_it(blur, judged, kind, seed):
    white = blur.noise(seed)
    noise = ndimage.gaussian_filter1d(white, 1.5)
    if kind == "interpolated":
        noise = np.interp(np.arange(100), np.arange(0, 104, 4), white[:26])
    model = blur.model(np.round(blur.y + 0.02 * noise / noise.std(), 3))
    fit, found = judged(model)
    assert blur.error(fit) < 0.2 or {COLLAPSED, NOT_WHITE} & set(found)
    assert blur.error(ct.choose(model, sigma=0.02)) < 0.2


def test_a_hum_is_noted(blur, judged):
    g = blur.y + 0.02 * blur.noise() + 0.05 * np.sin(np.pi / 2 * np.arange(100) + 0.4)
    finding = judged(blur.model(g))[1][NOT_WHITE]
    # Half a period apart the correlation is negative, and a whole one apart positive.
    assert f"{4 if finding.figure > 0 else 2} apart" in finding.cause


def test_uneven_noise_is_placed_and_not_called_outliers_and_weights_end_the_note(blur, judged):
    sigma = np.where(blur.t > 0.75, 0.1, 0.002)
    g = blur.y + sigma * blur.noise()
    fit, found = judged(blur.model(g))
    assert OUTLIERS not in found and found[UNEVEN].figure > 10
    assert abs(found[UNEVEN].data[0] - 75) <= 9 and found[UNEVEN].data[-1] == 99
    weighted, found = judged(blur.model(g, weights=1 / sigma))
    assert not found and blur.error(weighted) < blur.error(fit)


@pytest.mark.parametrize("seed", range(3))
def test_two_surveys_in_different_units(blur, judged, seed):
    K = np.r_[blur.K, 10 * np.tril(np.ones((100, 100)))[::2]]
    sigma = np.r_[np.full(100, 0.002), np.full(50, 50.0)]
    g = K @ blur.u + sigma * np.random.default_rng(seed).standard_normal(150)
    assert any("weights=1 / sigma" in note for note in judged(ct.Model(K, g, [penalties.h1()]))[0].notes)
    assert blur.error(ct.auto(ct.Model(K, g, [penalties.h1()]))) < 0.1
    assert blur.error(ct.choose(ct.Model(K, g, [penalties.h1()], weights=1 / sigma))) < 0.1


def test_counts_are_uneven_to_least_squares_and_not_to_poisson(blur, judged):
    counts = np.random.default_rng(0).poisson(1000 * blur.y + 1)
    assert "poisson()" in judged(blur.model(counts))[1][UNEVEN].remedy
    options = {"fidelity": ct.fidelities.poisson(background=1), "constraints": [ct.constraints.nonneg()]}
    assert not judged(blur.model(counts, **options), at(1e-4))[1]
    assert judged(blur.model(9 * counts, **options), at(1e-4))[1][MISFIT].figure > 2
    counts[30] += 400
    assert judged(blur.model(counts, **options), at(1e-4))[1][OUTLIERS].data == (30,)


def test_a_noisier_imaginary_part_is_named(blur, judged):
    g = blur.y * (1 + 1j) + 0.005 * blur.noise(0) + 0.05j * blur.noise(1)
    assert "imaginary part" in judged(ct.Model(blur.K * (1 + 1j), g, [penalties.h1()]))[1][UNEVEN].cause


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sets(st.integers(0, 99), min_size=1, max_size=3), st.floats(1.2, 3.5), st.sampled_from([0.003, 0.1])
)
def test_outliers_are_named_rightly_and_the_list_ends(blur, judged, places, decades, eta):
    """Gross ones and those at the ends, where the fit bends most, are among them."""
    g = blur.y + 0.02 * blur.noise()
    g[list(places)] += 0.02 * 10**decades * np.array([1, -0.8, 1.3])[: len(places)]
    model = blur.model(g)
    assert set(judged(model, at(eta))[1][OUTLIERS].data) == places
    assert not judged(model.with_weights(~np.isin(np.arange(100), list(places))), at(eta))[1]


def test_outliers_are_counted_among_gaps_and_in_complex_data(blur, judged):
    g = blur.y * (1 + 1j) + 0.02 * (blur.noise(0) + 1j * blur.noise(1))
    g[60] += 1j
    masked = np.ma.masked_array(g, (blur.t > 0.1) & (blur.t < 0.2))
    found = judged(ct.Model(blur.K * (1 + 1j), masked, [penalties.h1()]))[1]
    assert (
        next(iter(found)) == OUTLIERS and found[OUTLIERS].data == (60,) and "g[60]" in found[OUTLIERS].remedy
    )
    masked[60] = np.ma.masked
    assert not judged(ct.Model(blur.K * (1 + 1j), masked, [penalties.h1()]))[1]


def test_a_robust_fidelity_lists_outliers_without_a_doubt(blur, judged):
    g = blur.y + 0.02 * blur.noise() + (np.arange(100) == 40)
    fit, found = judged(blur.model(g, fidelity=ct.fidelities.huber(0.04)), at(0.1))
    assert found[OUTLIERS].data == (40,) and not fit.notes


def test_auto_lists_what_it_sets_aside_and_is_judged_by_what_it_learned(blur, judged):
    g = blur.y + 0.02 * blur.noise() + (np.arange(100) == 20)
    assert OUTLIERS in judged(blur.model(g))[1]
    found = judged(blur.model(g), ct.auto)[1]
    assert list(found) == [SET_ASIDE] and found[SET_ASIDE].data == (20,)
    assert SET_ASIDE not in judged(blur.model(g), ct.auto, noise="white")[1]


def test_images_are_searched_along_both_axes(judged):
    u = np.outer(np.hanning(40), np.hanning(50))
    noise = 0.02 * np.random.default_rng(0).standard_normal(u.shape)

    def found(noise):
        model = ct.Model(sparse.eye_array(u.size), u + noise, [penalties.smoothness()], shape=u.shape)
        return judged(model, at(1.0))[1]

    assert not found(noise)
    assert list(found(ndimage.uniform_filter1d(noise, 3, axis=0))) == [NOT_WHITE]
    assert list(found(noise * np.where(np.arange(50) < 12, 4, 1))) == [UNEVEN]
    noise[7, 31] = 2
    assert found(noise)[OUTLIERS].data == (7 * 50 + 31,) and "g[7, 31]" in found(noise)[OUTLIERS].cause
