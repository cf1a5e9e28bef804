"""The residual of the summary and of the files is the one that fit.csv gives."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import cvxtikh as ct
from cvxtikh.diagnostics.learned import CORRELATED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
norm = np.linalg.norm
T = np.linspace(0, 10, 120)
DECAY = np.exp(-T / 2)
NOISE = np.random.default_rng(0).standard_normal(120)
PLAIN = {"grid": "log:0.2:20:20", "penalty": "l2"}


def saved(analysis, folder):
    """The summary's line, result.json and fit.csv."""
    analysis.save(folder)
    line = re.search(r"^residual +(.*)", str(analysis), re.MULTILINE)[1]
    table = np.genfromtxt(folder / "fit.csv", delimiter=",", names=True)
    return line, json.loads((folder / "result.json").read_text()), table


@pytest.mark.parametrize(
    ("g", "options", "label"),
    [
        (DECAY + 0.003 * lfilter([1], [1, -0.9], NOISE), {"rule": "auto"}, "weighted and whitened"),
        (DECAY * (1 + 0.01 * NOISE), {"relative": True, "rule": "choose"}, "weighted"),
        (DECAY + 0.003 * NOISE + 0.2 * (T[50] == T), {"rule": "auto"}, "without the outliers"),
    ],
)
def test_the_residual_is_the_plain_one_and_any_other_is_labelled(g, options, label, tmp_path):
    analysis = ct.invert((T, g), "exponential", **PLAIN, **options)
    line, result, table = saved(analysis, tmp_path / "out")
    plain = norm(table["residual"])
    share = plain / norm(table["g"])
    other = f"{label}: norm {result['residual_norm']:.4g}"
    assert line == f"norm {plain:.4g}, {100 * share:.3g} % of the data's; {other}"
    assert result["plain_residual"] == pytest.approx({"norm": plain, "share": share})


def test_counts_have_their_background_in_every_residual(tmp_path):
    counts = np.random.default_rng(0).poisson(1000 * DECAY + 200)
    analysis = ct.invert((T, counts), "exponential", fidelity="poisson", background=200, **PLAIN)
    line, result, table = saved(analysis, tmp_path / "out")
    assert result["residual_norm"] == pytest.approx(norm(table["residual"]))
    assert line.startswith(f"norm {result['residual_norm']:.4g},")
    # Older files hold the residual without the background, and still belong to their model.
    model, fit = analysis.model, analysis.fit
    older = replace(fit.solution, residual_norm=norm(model.predict(fit) - counts))
    assert older.residual_norm > 2 * result["residual_norm"]
    assert ct.refined(model, replace(fit, solution=older)).solve(fit.eta).u == pytest.approx(fit.u, abs=1e-2)


def test_each_of_many_sets_has_its_plain_residual(tmp_path):
    sets = [DECAY * (1 + 0.01 * NOISE), DECAY * (2 - 0.01 * NOISE)]
    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    for file, g in zip(files, sets, strict=True):
        np.savetxt(file, np.c_[T, g])
    analysis = ct.invert(files, "exponential", relative=True, rule="choose", baseline=False, **PLAIN)
    analysis.save(tmp_path / "out")
    with (tmp_path / "out" / "sets.csv").open() as file:
        found = [float(row["plain residual"]) for row in csv.DictReader(file)]
    K = np.exp(-np.outer(T, 1 / analysis.grid))
    assert found == pytest.approx(norm(np.array(sets) - analysis.u @ K.T, axis=1))


def test_the_note_on_correlated_noise_names_the_kernels_options_and_the_fields_terms():
    t, r = np.linspace(-0.2, 4, 120), np.linspace(2, 6, 30)
    g = ct.operators.dipolar(t, r, depth=0.4, rate=0.1) @ np.exp(-(((r - 3) / 0.3) ** 2))
    g = g / g.max() + 0.003 * lfilter([1], [1, -0.9], NOISE)
    analysis = ct.invert((t, g), "dipolar", rule="auto", penalty="h1", grid="lin:2:6:30", band=False)
    (remedy,) = [found.remedy for found in analysis.findings if found.title == CORRELATED]
    assert all(
        word in remedy for word in ("dipolar:OPTION=LOW:HIGH", "zero_time", "`term=`", "`covariance=`")
    )
