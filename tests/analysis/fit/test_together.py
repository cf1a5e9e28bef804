import json
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.analysis.fit import solving, together

T = np.geomspace(1e-3, 10, 40)
K = np.exp(-T[:, None] / T)
OPTIONS = {"grid": T, "band": False}


def peak(centre):
    heights = np.exp(-0.5 * ((np.log10(T) - centre) / 0.25) ** 2)
    return heights / heights.sum()


def decays(truth, seed):
    return truth @ K.T + 0.01 * np.random.default_rng(seed).standard_normal((len(truth), len(T)))


def errors(truth, seed, **options):
    """Each set's relative error, alone and together; and the analysis, which solves each set alone first."""
    with mock.patch.object(solving, "solved_together", wraps=together.solved_together) as spy:
        joint = ct.invert((T, decays(truth, seed)), "exponential", together=True, **OPTIONS, **options)
    both = spy.call_args.args[2], joint
    return *(np.linalg.norm(each.u - truth, axis=1) / np.linalg.norm(truth, axis=1) for each in both), joint


@pytest.mark.parametrize("model", [{"penalty": "h1", "nonneg": True}, {"link": "log"}])
def test_a_slow_change_is_found_better_together(model):
    truth = np.array([peak(-1.8 + 0.3 * share) + share * peak(-0.5) for share in np.linspace(0.5, 1, 10)])
    alone, joint = np.mean([errors(truth, seed, **model)[:2] for seed in range(3)], axis=(0, 2))
    assert joint < 0.9 * alone


def test_a_jump_stays_a_jump():
    truth = np.array([peak(-1.8) + peak(-0.5)] * 6 + [2 * peak(-1.1)] * 6)
    runs = [errors(truth, seed, penalty="h1", nonneg=True) for seed in range(3)]
    alone, joint = np.mean([run[:2] for run in runs], axis=0)
    assert joint.mean() < alone.mean() and joint[5:7].mean() < alone[5:7].mean()
    assert all("a jump between sets 6 and 7" in str(run[2]) for run in runs)


def test_a_set_that_is_unlike_its_neighbours_keeps_its_signal():
    truth = np.array([peak(-1.8)] * 3 + [100 * peak(-0.5)] + [peak(-1.8)] * 3)
    alone, joint, _ = errors(truth, 0, penalty="h1", nonneg=True)
    assert joint[3] < 2 * alone[3] and joint.mean() < alone.mean()


def test_the_fit_minimises_the_stated_sum_with_labels_out_of_order(cli, monkeypatch):
    labels = np.array([3.0, 0.0, 1.0, 7.0])
    truth = np.array([(1 + label / 5) * peak(-1) for label in labels])
    g = decays(truth, 0) + np.array([[0.3], [-0.2], [0.1], [0.0]])
    np.savetxt("log.csv", np.c_[labels, g], delimiter=",")
    joint = []
    monkeypatch.setattr(together, "reml", lambda *a, **k: joint.append(ct.reml(*a, **k)) or joint[-1])
    options = {"sets": "rows", "label": 1, "x": T, "baseline": True, "penalty": "l2", "nonneg": True}
    options |= {"rule": "choose", "sigma": 0.01, "fixed": {"l2": 0.02}}
    found = ct.invert("log.csv", "exponential", together=True, **OPTIONS, **options)
    np.testing.assert_allclose(found.fit.eta, 0.02)

    u, offsets = cp.Variable((4, 40), nonneg=True), cp.Variable((4, 1))
    own = cp.sum_squares(u @ K.T + offsets @ np.ones((1, 40)) - g) + 0.02 * cp.sum_squares(u)
    steps = {(1, 2): 0.5, (2, 0): 1, (0, 3): 2}
    along = sum(cp.sum_squares(u[a] - u[b]) / step for (a, b), step in steps.items())
    cp.Problem(cp.Minimize(own / 0.01**2 + joint[0].eta[-1] * along)).solve(solver="CLARABEL")
    np.testing.assert_allclose(found.u, u.value, atol=1e-4)
    np.testing.assert_allclose(found.quantities["baseline"].value, offsets.value.ravel(), atol=1e-4)


def test_it_is_presented_as_a_batch_and_repeats(cli, drawn):
    g = np.random.default_rng(0).poisson(2000 * np.outer([1, 1.1, 1.2, 1.3], K @ peak(-1)) + 5).astype(float)
    g[1, 3] = np.nan
    np.savetxt("counts.csv", np.c_[T, g.T], delimiter=",", header="t,A,B,C,D", comments="")
    flags = "--sets columns --kernel exponential --fidelity poisson --grid log:0.003:3:30 --together"
    shown = cli(f"solve counts.csv {flags}", 3).out
    assert "3 solved, 1 failed" in shown and "changes between the sets" in shown
    total = json.loads(Path("out/result.json").read_text())["quantities"]["total"]
    for k, truth in {0: 2000, 2: 2400, 3: 2600}.items():
        assert total["low"][k] < total["value"][k] == pytest.approx(truth, rel=0.05)
    assert {line.split(",")[0] for line in Path("out/peaks.csv").read_text().split()} == {
        "set",
        "2",
        "4",
        "5",
    }
    cli("run out/problem.toml --out again", 3)
    np.testing.assert_allclose(np.load("again/solution.npy"), np.load("out/solution.npy"), atol=1e-6)


def test_fitted_options_are_held_from_each_sets_own_fit():
    t, r = np.linspace(0, 3, 60), np.linspace(2, 5, 30)
    P = np.exp(-0.5 * ((r - 3.2) / 0.3) ** 2)
    V = np.array([ct.operators.dipolar(t, r, depth=0.4, rate=rate) @ P / P.sum() for rate in (0.1, 0.2, 0.3)])
    V += 0.003 * np.random.default_rng(0).standard_normal(V.shape)
    options = {"grid": r, "band": False, "term": "no-pathway"}
    alone, joint = (ct.invert((t, V), "dipolar", together=on, **options) for on in (False, True))
    np.testing.assert_array_equal(joint.quantities["rate"].value, alone.quantities["rate"].value)
    assert joint.quantities["mean_distance"].value == pytest.approx(3.2, abs=0.05)
    assert np.ptp(joint.u, axis=0).max() < np.ptp(alone.u, axis=0).max()


def test_too_large_a_series_is_refused_before_any_solve(monkeypatch):
    monkeypatch.delattr(solving, "with_terms")
    for count, grid in ((300, "log:1e-3:10:100"), (3, "log:1e-3:10:300")):
        with pytest.raises(ct.InputError, match=f"but there are {count} sets"):
            ct.invert((T, np.tile(K @ peak(-1), (count, 1))), "exponential", grid=grid, together=True)


def test_what_cannot_be_solved_together_is_returned_alone_with_a_warning():
    g = decays(np.array([peak(-1), peak(-1)]), 0)
    g[1, 0] = np.nan
    found = ct.invert((T, g), "exponential", together=True, penalty="l2", eta=0.01, **OPTIONS)
    assert np.isfinite(found.u[0]).all() and any(
        "Each set was solved alone" in text for text in found.warnings
    )
