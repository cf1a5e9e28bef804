"""The command line gives each finding once, and its remedy works when it is typed as it stands."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, sparse

from cvxtikh.analysis.fit.checking import AsOptions
from cvxtikh.diagnostics import Spelling

T = np.linspace(0.01, 1, 120)
DECAY = "solve g.txt --kernel exponential --penalty l2 --nonneg --no-band --force"


def noise(shape=120):
    return np.random.default_rng(0).standard_normal(shape)


def warnings():
    return json.loads(Path("out/result.json").read_text())["warnings"]


def remedy(title, pattern):
    (warning,) = [warning for warning in warnings() if warning.startswith(title)]
    return re.search(pattern, warning)[0]


def test_every_word_of_python_has_a_flag(cli, lab, monkeypatch):
    spellings = []
    monkeypatch.setattr(
        "cvxtikh.analysis.fit.checking.diagnose", lambda *_, spelling, **__: spellings.append(spelling) or []
    )
    cli("solve g.csv --matrix K.npy --penalty l2 --eta 1 --no-band")
    for name in (name for name in vars(Spelling) if not name.startswith("_")):
        assert name in vars(AsOptions) or name in vars(spellings[0])


def test_outliers_are_counted_as_exclude_counts_them_in_data_of_any_order(cli):
    t = np.random.default_rng(1).permutation(T)
    g = np.exp(-t / 0.1) + 0.002 * noise()
    g[[6, 99, 30]] += 0.05
    np.savetxt("g.txt", np.c_[t, g])
    shown = cli(f"{DECAY} --eta 1e-3 --exclude 7").out
    assert shown.count("There are outliers") == 1 and "ct." not in shown
    flag = remedy("There are outliers", r"--exclude [\d,]+")
    assert flag == "--exclude 7,31,100"
    cli(f"{DECAY} --eta 1e-3 {flag}")
    assert not warnings()


def test_a_pile_at_the_edge_goes_with_a_baseline(cli):
    np.savetxt("g.txt", np.c_[T, np.exp(-T / 0.1) + 0.5 + 0.002 * noise()])
    cli(f"{DECAY} --eta 1e-3")
    assert remedy("The solution reaches the edge", "near 10")
    cli(f"{DECAY} --eta 1e-3 {remedy('The solution reaches the edge', '--baseline')}")
    assert not warnings()


def test_uneven_noise_goes_with_auto(cli):
    np.savetxt("g.txt", np.c_[T, np.exp(-T / 0.1) + np.where(T > 0.6, 0.03, 0.002) * noise()])
    cli(DECAY)
    cli(f"{DECAY} {remedy('The noise is uneven', '--rule auto')}")
    assert not [warning for warning in warnings() if "uneven" in warning]


def test_two_data_need_their_level(cli):
    np.save("K.npy", [[1.0, 0], [1, 1]])
    np.save("g.npy", [1.002, 2.995])
    command = "solve g.npy --matrix K.npy --penalty l2 --no-band --force"
    cli(f"{command} --rule auto")
    cli(f"{command} {remedy('The noise estimate rests', '--rule choose --sigma')} 0.005")
    assert not warnings()
    assert np.loadtxt("out/solution.csv", delimiter=",", skiprows=1)[:, 1] == pytest.approx([1, 2], abs=0.05)


def test_a_crop_needs_its_boundary(cli):
    psf = np.outer(*2 * [[1, 4, 6, 4, 1]]) / 256
    scene = 1 + np.add.outer(np.arange(30), np.arange(30)) / 30
    np.save("psf.npy", psf)
    np.save("g.npy", ndimage.convolve(scene, psf)[5:-5, 5:-5] + 0.005 * noise((20, 20)))
    command = "solve g.npy --psf psf.npy --penalty h1 --eta 0.1 --no-band --force"
    cli(f"{command} --boundary zero")
    cli(f"{command} {remedy('The boundary', r'--boundary [a-z]+')}")
    assert not [warning for warning in warnings() if "boundary" in warning]


def test_colours_need_axes(cli):
    u = np.tile([0.6, 0.0, 0.3], (8, 8, 1))
    np.save("g.npy", (u + 0.1 * noise(u.shape)).ravel())
    sparse.save_npz("K.npz", sparse.eye_array(u.size, format="csr"))
    command = "solve g.npy --matrix K.npz --shape 8x8x3 --eta 0.3 --no-band --force"
    cli(f"{command} --penalty tv")
    cli(f"{command} {remedy('A penalty takes differences', r'--penalty tv:axes=[0-9,]+')}")
    assert not [warning for warning in warnings() if "colours" in warning]


def test_a_penalty_that_is_off_is_a_note_and_can_be_held(cli):
    np.savetxt("g.txt", np.c_[T, np.exp(-T / 0.1) + 0.002 * noise()])
    command = f"{DECAY} --penalty h1"
    shown = cli(f"{command} --bounds h1=1e-13:1e-12").out
    assert re.search(r"note +A penalty is switched off.*--fixed h1=ETA", shown)
    assert not [warning for warning in warnings() if "switched off" in warning]
    assert "'h1' is so small" not in cli(f"{command} --fixed h1=0.1").out


def test_sets_with_one_finding_share_a_warning(cli):
    g = np.exp(-T / 0.1) + 0.002 * noise((3, 120))
    g[[0, 2], 50] += 0.1
    np.savetxt("g.txt", np.c_[T, g.T])
    cli(f"{DECAY} --eta 1e-3 --sets columns --x 1")
    (warning,) = [warning for warning in warnings() if "There are outliers" in warning]
    assert warning.startswith("2 sets") and "--exclude 51" in warning
    assert Path("out/sets.csv").read_text().count("There are outliers") == 2


def test_a_rule_that_solves_another_model_is_said_to_be_unchecked(cli):
    np.savetxt("g.txt", np.c_[T, np.exp(-T / 0.1) + 0.002 * noise()])
    Path("my.py").write_text(
        "import cvxtikh\ndef own(model): return cvxtikh.choose(model.with_data(2 * model.g))"
    )
    assert "not checked" in cli(f"{DECAY} --rule own --plugin my.py").out
