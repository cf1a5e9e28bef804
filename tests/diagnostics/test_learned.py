"""Noise that a rule has learned may be an error of K, and is never accepted in silence."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import cvxtikh as ct
from cvxtikh.diagnostics.correlation import NOT_WHITE
from cvxtikh.diagnostics.learned import CORRELATED, DISCOUNTED
from cvxtikh.diagnostics.width import WIDTH

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
norm = np.linalg.norm


@pytest.fixture(scope="module")
def correlated(blur):
    model = blur.model(blur.y + 0.01 * lfilter([1], [1, -0.85], blur.noise()))
    return model, ct.auto(model)


def test_a_learned_correlation_gives_both_readings_with_figures_that_can_be_recomputed(blur, correlated):
    model, fit = correlated
    white = ct.choose(model)
    (note,) = fit.notes
    assert note.startswith(CORRELATED) and "parameters=" in note and "covariance=" in note
    misfits = [norm(model.g - blur.K @ each.u) / norm(model.g) for each in (fit, white)]
    for figure in (*misfits, norm(white.u - fit.u) / norm(fit.u)):
        assert f" {100 * figure:.3g} %" in note


def test_a_loaded_fit_has_the_finding_even_if_its_file_lacks_the_comparison(correlated, tmp_path):
    model, fit = correlated
    file = ct.save(fit, tmp_path / "fit.json")
    assert tuple(map(str, ct.diagnose(model, ct.load(file)))) == fit.notes
    record = json.loads(file.read_text())
    del record["if_white"]
    file.write_text(json.dumps(record))
    (finding,) = ct.diagnose(model, ct.load(file))
    assert finding.title == CORRELATED and finding.doubt and "u moves" not in finding.cause


def test_a_blur_that_is_too_wide_gets_a_note_that_names_its_width():
    t = np.arange(80)
    truth = 1.0 * ((t > 16) & (t < 32)) + 0.6 * ((t > 44) & (t < 64))
    psfs = (np.exp(-0.5 * (np.arange(-15, 16) / width) ** 2) for width in (2.4, 3.6))
    right, wrong = (ct.operators.convolution(psf / psf.sum(), 80) for psf in psfs)
    named = 0
    for random in map(np.random.default_rng, range(3)):
        g = right @ truth + 0.005 * random.standard_normal(80)
        fit = ct.auto(
            ct.Model(wrong, g, [ct.penalties.tv()], constraints=[ct.constraints.nonneg()]), adapt=False
        )
        named += any("blur's width" in note for note in fit.notes)
    assert named == 3


def test_a_blur_that_is_too_narrow_leaves_white_residuals_but_a_wider_one_scores_better():
    t = np.arange(80)
    truth = 1.0 * ((t > 16) & (t < 32)) + 0.6 * ((t > 44) & (t < 64))
    right, narrow = (np.exp(-0.5 * (np.subtract.outer(t, t) / width) ** 2) / width for width in (2.6, 2.0))
    draws = right @ truth + 0.005 * np.random.default_rng(0).standard_normal((5, 80))

    def factors(K):
        for g in draws:
            model = ct.Model(K, g, [ct.penalties.tv()], constraints=[ct.constraints.nonneg()])
            findings = ct.diagnose(model, ct.auto(model, noise="white", adapt=False))
            yield from (finding.figure for finding in findings if finding.title == WIDTH)

    found = list(factors(narrow))
    assert len(found) >= 3 and found == pytest.approx([1.3] * len(found), abs=0.15)
    assert not list(factors(right))


@pytest.mark.parametrize("rule", [ct.auto, lambda model: ct.reml(model, noise="learn")], ids=["auto", "reml"])
def test_a_misfit_is_told_from_a_stretch_of_large_noise(rule):
    t = np.linspace(0, 10, 150)
    K = ct.operators.exponential(t, np.geomspace(0.1, 10, 30))
    decay = np.exp(-t / 2)
    stretch = np.exp(-(((t - 5) / 0.6) ** 2))

    def is_doubted(g):
        notes = rule(ct.Model(K, g, [ct.penalties.l2()], constraints=[ct.constraints.nonneg()])).notes
        return any(note.startswith((DISCOUNTED, CORRELATED, NOT_WHITE)) for note in notes)

    draws = 1e-3 * np.random.default_rng(0).standard_normal((4, 150))
    assert all(is_doubted(decay + 0.02 * stretch + noise) for noise in draws)
    assert sum(is_doubted(decay + (1 + 20 * stretch) * noise) for noise in draws) <= 1


@pytest.mark.parametrize(("given", "true"), [(0, 1.5), (0.5, -0.7)])
def test_the_note_on_a_projection_gives_the_offset_of_its_detector(given, true):
    y, x = np.mgrid[-1:1:12j, -1:1:12j]
    truth = 1.0 * (np.hypot(x - 0.2, y + 0.1) < 0.6)
    K, right = (
        ct.operators.parallel_beam((12, 12), np.arange(0, 180, 12), detectors=22, detector_offset=offset)
        for offset in (given, true)
    )
    g = right @ truth + 0.02 * np.random.default_rng(0).standard_normal(K.data_shape)
    notes = " ".join(ct.choose(ct.Model(K, g, [ct.penalties.h1()], shape=(12, 12))).notes)
    assert float(notes.split("detector_offset is about ")[1].split(". ")[0]) == pytest.approx(true, abs=0.1)
    assert right.suspects[0].estimate(g) is None
    # A detector that is narrower than the object cuts its projections off, and so moves their centroids.
    narrow = ct.operators.parallel_beam((12, 12), np.arange(0, 180, 12), detectors=6, detector_offset=true)
    assert narrow.suspects[0].estimate(narrow @ truth) is None
