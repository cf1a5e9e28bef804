"""The flags for gaps, noise, weights, geometry and assessment do what Python does."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh.analysis.catalogue import kinds

NET = "solve g.csv --matrix K.npy --penalty l1 --penalty size=l2"


def data():
    return np.loadtxt("g.csv", delimiter=",")[:, 1]


def repeated(cli):
    """The fit in out, once its problem file has given the same."""
    cli("run out/problem.toml --out again --force")
    fit = ct.load("out")
    np.testing.assert_array_equal(ct.load("again").u, fit.u)
    return fit


def test_the_help_offers_all_that_is_bundled(cli):
    modules = {"penalty": ct.penalties, "constraint": ct.constraints, "fidelity": ct.fidelities}
    for role, module in modules.items():
        assert set(kinds()[role]) == {name for name in module.__all__ if name.islower()} - {"apply"}
    assert all(callable(getattr(ct, rule)) for rule in kinds()["rule"])
    shown = cli("solve --help").out
    assert all(kind.replace("_", "-") in shown for each in kinds().values() for kind in each)


def test_gaps_are_left_out_if_asked(cli, lab):
    g = data()
    Path("g.csv").write_text("x,g\n" + "".join(f"{k},{'' if k in (3, 9) else g[k]}\n" for k in range(30)))
    command = "solve g.csv --matrix K.npy --penalty l2 --eta 1"
    assert "give --gaps" in cli(command, 1).err
    assert "2 left out" in cli(f"{command} --gaps").out
    K = np.delete(lab.K, [3, 9], axis=0)
    expected = np.linalg.solve(K.T @ K + np.eye(30), K.T @ np.delete(g, [3, 9]))
    np.testing.assert_allclose(repeated(cli).u, expected, atol=1e-8)


@pytest.mark.parametrize("excluded", [[], [4]])
def test_a_covariance_gives_generalised_least_squares(cli, lab, excluded):
    C = 0.7 ** np.abs(np.subtract.outer(range(30), range(30)))
    np.save("C.npy", C)
    cli("solve g.csv --matrix K.npy --penalty l2 --eta 1 --covariance C.npy" + " --exclude 5" * len(excluded))
    kept = np.delete(np.arange(30), excluded)
    K = np.asarray(lab.K)[kept]
    weighted = np.linalg.solve(C[np.ix_(kept, kept)], K).T
    expected = np.linalg.solve(weighted @ K + np.eye(30), weighted @ data()[kept])
    np.testing.assert_allclose(repeated(cli).u, expected, atol=1e-8)


def test_weights_by_name_fixed_and_bounded(cli, lab):
    cli(f"{NET} --eta size=2 --eta l1=0.1")
    assert repeated(cli).eta.tolist() == [0.1, 2]
    for rule in ("choose", "auto"):
        cli(f"{NET} --rule {rule} --fixed l1=0.25 --bounds size=30:40 --force")
        l1, size = repeated(cli).eta
        assert l1 == 0.25 and 30 * (1 - 1e-9) <= size <= 40
    assert "size" in cli(f"{NET} --fixed sise=1 --force", 1).err
    assert "name each penalty once" in cli(f"{NET} --fixed 1 --force", 1).err


def test_spacing_follows_the_grid_and_axes_are_chosen(cli, lab):
    grid = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 30))
    np.savetxt("grid.txt", grid)
    cli("solve g.csv --matrix K.npy --grid grid.txt --penalty h1:spacing=grid --eta 1")
    fit = repeated(cli)
    assert fit.solution.penalties[0] == pytest.approx(np.sum(np.diff(fit.u) ** 2 / np.diff(grid)))
    penalties = "--penalty down=h1:axes=0 --penalty both=h1:spacing=1,2"
    cli(f"solve image.npy --kernel identity --shape 14x12 {penalties} --eta 1,1 --force")
    fit = repeated(cli)
    down, across = (np.sum(np.diff(fit.u, axis=axis) ** 2) for axis in (0, 1))
    assert fit.solution.penalties == pytest.approx([down, 2 * down + across / 2])


def test_the_shape_of_an_image_is_never_lost_in_silence(cli, lab):
    assert "u has shape 14 x 12" in cli("solve blurred.png --psf psf.png --shape 12x14 --penalty h1", 1).err
    np.save("square.npy", np.eye(168))
    np.save("tall.npy", np.eye(168, 100))
    command = "solve image.npy --penalty h1 --eta 1 --force --matrix"
    assert "The rows come first" in cli(f"{command} square.npy --shape 12x14").out
    assert "give --shape" in cli(f"{command} tall.npy").out
    assert "--shape" not in cli(f"{command} tall.npy --shape 10x10").out + cli(f"{command} square.npy").out


def test_the_band_is_that_of_python_and_can_be_declined(cli, lab):
    command = "solve g.csv --matrix K.npy --penalty h1 --nonneg --force"
    cli(f"{command} --level 0.68")
    model = ct.Model(lab.K, data(), {"h1": ct.penalties.h1()}, constraints=[ct.constraints.nonneg()])
    written = np.loadtxt("out/band.csv", delimiter=",", skiprows=1)[:, 1:3].T
    np.testing.assert_allclose(written, ct.band(model, repeated(cli), level=0.68), atol=1e-6)
    cli(f"{command} --no-band")
    assert not Path("out/band.csv").exists()
    assert "--level should be less than 1" in cli(f"{command} --level 95", 1).err


def test_each_set_of_a_batch_has_its_peaks(cli, lab):
    cli("solve decays.csv --sets columns --kernel exponential")
    rows = csv.DictReader(Path("out/peaks.csv").read_text().splitlines())
    required = {int(row["set"]): row for row in rows if row["required"] == "true"}
    assert {k: float(row["position"]) for k, row in required.items()} == pytest.approx(
        {2: 0.02, 3: 0.04, 4: 0.08}, rel=0.1
    )
    assert all(float(row["low"]) <= float(row["area"]) <= float(row["high"]) for row in required.values())
    assert json.loads(Path("out/result.json").read_text())["sets"][0]["rule"] == "auto"


def test_a_long_run_shows_progress_in_a_pipe_and_verbose_shows_the_solves(cli, lab, monkeypatch):
    cli(NET)
    assert "cvxtikh.solvers" in cli(f"{NET} --verbose --force").err
    monkeypatch.setattr("cvxtikh.progress._LONG", 0)
    assert "choose:" in cli(f"{NET} --force").progress
    assert "fixed:" in cli(f"{NET} --eta 1,1 --force").progress


def test_a_file_that_cannot_be_replaced_leaves_the_folder_all_old(cli, lab, monkeypatch):
    cli(f"{NET} --eta 1,1")
    before = {file.name: file.read_bytes() for file in Path("out").iterdir()}
    replace = Path.replace

    def locked(self, target):
        if "fit.csv" in (self.name, Path(target).name):
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert "fit.csv" in cli(f"{NET} --eta 9,9 --force", 1).err
    assert {file.name: file.read_bytes() for file in Path("out").iterdir()} == before
