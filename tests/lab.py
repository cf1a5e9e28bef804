"""Fixtures that run the command in an empty folder, and the files that a lab would have there."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import cvxtikh as ct
from cvxtikh.analysis.description.problem_file import problem_text, read_problem
from cvxtikh.analysis.setup.builders import Builders
from cvxtikh.analysis.setup.resolving import resolve
from cvxtikh.cli import main
from cvxtikh.spelling import spelt_as


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    progress: str = ""


@pytest.fixture
def drawn():
    """Asks for the report's pictures, which take most of a run's time."""


@pytest.fixture
def cli(request, tmp_path, monkeypatch, capsys):
    """Runs a command in an empty working folder, and checks its exit code."""
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr("cvxtikh.analysis.output.report.report", lambda *_: "")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.delenv("CVXTIKH_TRACEBACK", raising=False)

    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        outcome = Outcome(stop.value.code or 0, *capsys.readouterr())
        assert outcome.code == code, outcome.err
        # Progress, which has a clock, comes only on a slow machine.
        clocked = re.compile(r".*, \d:\d\d:\d\d.*\n")
        outcome.progress = "".join(clocked.findall(outcome.err))
        outcome.err = clocked.sub("", outcome.err)
        assert code or "--verbose" in command or not outcome.err
        return outcome

    return run


@pytest.fixture
def built(cli, monkeypatch):
    """Builds the model for a file's text and flags, and checks that its problem file builds the same."""

    def build(text, flags):
        Path("data.txt").write_text(text, encoding="utf-8")
        descriptions = []
        with monkeypatch.context() as patch:
            patch.setattr("cvxtikh.cli.running.carry_out", lambda given, _: descriptions.append(given))
            cli(f"solve data.txt {flags}")
        with spelt_as(flags=True):
            setup = resolve(descriptions[0], Builders())
        Path("repeat.toml").write_text(problem_text(setup.description, Path()), encoding="utf-8")
        again = resolve(read_problem(Path("repeat.toml")), Builders())
        assert again.description == setup.description
        u = np.random.default_rng(0).random(setup.model.shape)
        np.testing.assert_equal(again.model.evaluate(u), setup.model.evaluate(u))
        return setup

    return build


@pytest.fixture
def lab(cli):
    """Fills the working folder with the files that the documents' examples name."""
    random = np.random.default_rng(0)

    def noisy(values, sigma):
        return values + sigma * random.standard_normal(np.shape(values))

    problem = ct.problems.example2(30)
    np.save("K.npy", problem.K)
    np.savetxt("g.csv", np.c_[problem.grid, noisy(problem.g_exact, 0.3 / np.sqrt(30))], delimiter=",")

    t = np.linspace(0.002, 0.4, 200)
    decays = noisy(np.array([5 * np.exp(-t / T) for T in (0.02, 0.04, 0.08)]), 0.02)
    np.savetxt("decay.dat", np.c_[t, decays[0], decays[1]])
    np.savetxt("decays.csv", np.c_[t, decays.T], delimiter=",", header="time,A,B,C", comments="")
    np.savetxt("log.csv", np.c_[[1500.0, 1500.5, 1501.0], decays], delimiter=",")

    f = np.geomspace(0.01, 1e3, 40)
    Z = 2 + 2e-4j * np.pi * f + 3 / (1 + 0.1j * np.pi * f)
    np.savetxt("spectrum.csv", np.c_[f, noisy(Z.real, 0.01), noisy(Z.imag, 0.01)], delimiter=",")

    image, psf = np.full((14, 12), 40.0), np.outer([1, 2, 1], [1, 2, 1])
    image[3:9, 4:10] = 200
    np.save("image.npy", image)
    Image.fromarray(psf.astype(np.uint8)).save("psf.png")
    Image.fromarray(noisy(ndimage.convolve(image, psf / 16), 2).round().astype(np.uint8)).save("blurred.png")

    y, x = np.mgrid[-20:21, -20:21]
    np.save("rings.npy", noisy(np.exp(-(x**2 + y**2) / 50), 0.002))

    days = [np.c_[f, noisy(scale * Z.real, 0.01), noisy(scale * Z.imag, 0.01)] for scale in (1, 1.2)]
    np.savetxt("monday.csv", days[0], delimiter=",")
    np.savetxt("tuesday.csv", days[1][2:], delimiter=",")
    cycles = np.c_[np.vstack(days), np.repeat([1, 2], len(f))]
    np.savetxt("cycles.csv", cycles, delimiter=",", header="f,Re Z,Im Z,cycle", comments="")
    return problem
