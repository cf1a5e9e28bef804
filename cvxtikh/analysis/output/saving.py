"""Writing the whole folder of an analysis."""

from functools import partial
from pathlib import Path

from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.solving import caught_warnings
from cvxtikh.analysis.output.folder import PROBLEM, REPORT, Folder
from cvxtikh.analysis.output.writers import write_result, writers
from cvxtikh.files.storage import RESULT


def save(outcome: Outcome, folder: Folder, problem: str) -> list[str]:
    """Write all the files or none, and return their names. `problem` is the text of the problem file."""
    files = {
        file.name: file.write for file in outcome.setup.description.files() if isinstance(file, InMemory)
    }
    files |= {name: partial(write, outcome) for name, write in writers(outcome.setup, outcome).items()}
    names = [*files, *folder.always]
    folder.check(names)
    texts = {PROBLEM: problem, REPORT: page(outcome, problem)}
    files |= {name: partial(_write_text, text) for name, text in texts.items() if name in names}
    folder.write(files | {RESULT: partial(write_result, outcome, files=names)})
    return names


def page(outcome: Outcome, problem: str) -> str:
    """The report."""
    # Matplotlib is slow to load, and an analysis that is neither shown nor saved does not need it.
    from cvxtikh.analysis.output.report import report

    with caught_warnings() as remarks:
        return report(outcome, problem, remarks)


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8", errors="replace")
