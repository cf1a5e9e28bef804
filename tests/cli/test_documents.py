"""The commands in the documents run, in order, on the files that they name."""

import re
from pathlib import Path

import numpy as np
import pytest
import typer

import cvxtikh as ct
from cvxtikh.analysis.catalogue import kinds
from cvxtikh.analysis.description.sections import AssessSection, BootstrapSection, DataSection, ModelSection
from cvxtikh.cli import app
from tests import exports

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ["command-line.md", "fields.md", "file-formats.md", "many-data-sets.md", "own-rule.md"]


@pytest.fixture
def instruments(cli):
    Path("decay.txt").write_text(exports.table("Time [ns]\tCounts", exports.ns, exports.photons))
    Path("irf.txt").write_text(exports.table("Time [ns]\tCounts", exports.ns, exports.flash))
    delays, echoes = np.geomspace(1, 3000, 16), np.linspace(1, 100, 40)
    signal = np.outer(1 - 2 * np.exp(-delays / 100), np.exp(-echoes / 20))
    signal += 0.002 * np.random.default_rng(0).standard_normal(signal.shape)
    for name, values in {"delays": delays, "echoes": echoes, "map": signal}.items():
        np.savetxt(f"{name}.txt", values)


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_run(cli, lab, instruments, page):
    commands = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL):
        if named := re.match(r"# (\w+\.(py|toml))\n", block):
            Path(named[1]).write_text(block)
        elif language == "sh":
            for command in block.replace("\\\n", "").splitlines():
                commands.append(command)
                assert "report.html" in cli(command.removeprefix("cvxtikh ")).out
    assert len(list(Path().glob("*/report.html"))) == len(commands) > 0
    if page == "command-line.md":
        assert (ct.load("again").u == ct.load("cvxtikh-demo").u).all()


def test_every_flag_key_and_builder_is_documented():
    text = "".join((DOCS / page).read_text() for page in PAGES)
    flags = [option.opts[0] for option in typer.main.get_command(app).commands["solve"].params[1:]]
    assert not [flag for flag in flags if not re.search(rf"{flag}\b", text)]
    names = [
        key
        for section in (DataSection, ModelSection, BootstrapSection, AssessSection)
        for key in section.model_fields
    ]
    names += [kind.replace("_", "-") for each in kinds().values() for kind in each]
    assert not [name for name in names if f"`{name}`" not in text]
