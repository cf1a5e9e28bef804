"""The paper's experiments: the problems meet their assumptions, and the command writes what the docs cite."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import linalg

import cvxtikh as ct
from experiments.paper import __main__ as command
from experiments.paper import dense_grid, sources, starts, tables, theorems, trials

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("t", [0, 0.3, 1])
def test_the_bump_meets_the_source_condition(t):
    problem = sources.bump(80)
    u, xi = problem.u_true, problem.K.T @ problem.w(t)
    l1_part = xi - (1 - t) * u
    assert_allclose(l1_part[u != 0], t * np.sign(u[u != 0]), atol=1e-9)
    assert np.abs(l1_part).max() <= t + 1e-9


@pytest.mark.parametrize("t", [0, 0.3, 1])
def test_the_sobolev_truth_meets_the_source_condition(t):
    problem = sources.sobolev(30)
    L = linalg.sqrtm(t * np.eye(30) + (1 - t) * problem.D.T @ problem.D)
    _, s, Vt = linalg.svd(problem.K @ linalg.inv(L))
    assert_allclose(Vt.T @ (s ** (2 * problem.mu) * (Vt @ problem.w(t))), L @ problem.u_true, atol=1e-9)
    assert problem.distance(np.zeros(30), t) == pytest.approx(linalg.norm(L @ problem.u_true))


def test_the_representers_stay_bounded_on_finer_grids_except_for_the_box():
    def growth(make, t):
        coarse, fine = (linalg.norm(p.w(t)) / linalg.norm(p.u_true) for p in (make(100), make(400)))
        return fine / coarse

    for t in (0, 0.5, 1):
        assert growth(sources.bump, t) < 1.1
        assert growth(sources.sobolev, t) < 1.1
    assert growth(lambda n: sources.bump(n, smooth=False), 0.5) > 4


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The whole command, with one draw, few starts, a coarse grid and a small image."""
    out, results = tmp_path_factory.mktemp("figures"), {}
    example3, write = ct.problems.example3, command.write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ct.problems, "example3", lambda **options: example3(14, **options))
        patch.setattr(starts, "POWERS", np.array([-10, -2]))
        patch.setattr(dense_grid, "DENSITY", 1)
        patch.setattr(command, "write", lambda found, out: (results.update(found), write(found, out)))
        status = command.main(["--draws", "1", "--out", str(out), "--jobs", "1"])
    return status, out, results


def test_the_command_writes_every_file_that_the_docs_cite(run):
    status, out, _ = run
    pages = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("reproduction.md", "theorems.md"))
    assert status == 0
    cited = set(re.findall(r"\(\.\./figures/([\w.-]+)", pages))
    assert cited | {"overview.png"} == {path.name for path in out.iterdir()}
    for path in out.glob("*.png"):
        with Image.open(path) as picture:
            assert np.asarray(picture.convert("L")).std() > 10


def test_the_table_holds_the_measured_error_above_the_published_one(run):
    problem = ct.problems.example1(noise=5e-3)
    u = ct.balanced_discrepancy(ct.Model(problem.K, problem.g, problem.penalties), problem.delta).u
    lines = (run[1] / "example1.md").read_text("utf-8").splitlines()
    k = next(k for k, line in enumerate(lines) if line.startswith("| 5e-03 | here"))
    error = linalg.norm(u - problem.u_true) / linalg.norm(problem.u_true)
    assert float(lines[k].split("|")[3]) == pytest.approx(error, rel=5e-3)
    assert lines[k + 1].split("|")[3].strip() == "*2.45e-2*"


def test_an_oracle_without_an_optimum_is_marked(run):
    draws = run[2]["example2", 5e-2]
    assert "no optimum" in draws[0]["l1"].failure
    page = tables.example_page("example2", {5e-2: draws})
    assert "| 1.00e0 †1 |" in page
    assert "| none †1 |" in page


def test_the_oracle_is_no_worse_than_a_grid(run):
    for case, errors in zip(dense_grid.CASES, run[2]["grid"], strict=True):
        for method, least in errors.items():
            assert run[2][case][0][method].error <= 1.01 * least


def test_a_check_fails_if_its_bound_is_broken_or_its_control_passes(run):
    results = theorems.stacked(run[2]["theorems"])
    checks = theorems.checks(results)
    assert all(check.holds for check in checks)
    assert not replace(checks[0], control_value=0.0).holds
    for series in results.values():
        series["error" if "error" in series else "u"] = series["control"]
    # An error that stops falling must fail the check of the rate too.
    results["bump"]["error"] = np.maximum.accumulate(results["bump"]["error"], axis=1)
    assert not any(check.holds for check in theorems.checks(results))


def test_a_minimum_of_phi_gamma_is_told_from_a_saddle():
    problem = ct.problems.example2(40, noise=1e-2)
    model = trials.model_of(problem)
    assert trials.is_minimum(model, ct.balancing(model, 3.0).solution)
    # With fewer data than unknowns, phi falls as eta^2, and Phi_gamma has a ridge along the balance curve.
    wide = ct.Model(problem.K[::10], problem.g[::10], problem.penalties)
    assert not trials.is_minimum(wide, ct.balanced_discrepancy(wide, 1e-3).solution)


@pytest.mark.parametrize("arguments", [["--draws", "0"], ["--jobs", "0"], ["--out", __file__]])
def test_bad_arguments_are_refused(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert "must be" in capsys.readouterr().err
