"""An analysis on the command line: check the folder, show progress, then write and print the results."""

from pathlib import Path
from typing import Any

from cvxtikh.analysis.description.problem_file import problem_text
from cvxtikh.analysis.description.sections import Description
from cvxtikh.analysis.fit.solving import analyse
from cvxtikh.analysis.output.folder import REPORT, Folder
from cvxtikh.analysis.output.writers import files_of_numbers, save
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.cli.terminal import SOME_SETS_FAILED, attended, fail, print_rows, say
from cvxtikh.progress import only_when_long


def carry_out(description: Description, flags: dict[str, Any]) -> None:
    """Run a description. The flags say how, and where to write; none of those is in a problem file."""
    out: Path = flags["out"].expanduser()
    plugins = [plugin.expanduser() for plugin in flags.get("plugin") or ()]
    folder = Folder(out, flags["force"], [*description.files(), *plugins], flags.get("problem"))
    folder.check(folder.always)
    told: list[str] = []

    def when_read(setup: Setup, warnings: list[str]) -> None:
        folder.check(files_of_numbers(setup))
        print_rows([], warnings)
        told.extend(warnings)

    workers = {name: flags[name] for name in ("jobs", "scheduler") if name in flags}
    resumes = bool(description.data.has_sets or description.bootstrap)
    with attended(resumes=resumes, verbose=flags["verbose"]), only_when_long():
        outcome = analyse(
            description, plugins, progress=True, when_read=when_read, checkpoint=folder.checkpoint, **workers
        )
        names = save(outcome, folder, problem_text(outcome.setup.description, out, plugins))
        folder.clear_checkpoint()
    print_rows(outcome.rows, [warning for warning in outcome.warnings if warning not in told])
    say(f"\nWrote {', '.join(names)} in {out}. Open {out / REPORT}")
    if outcome.batch and (failed := len(outcome.batch.failures)):
        message = f"{failed} of {len(outcome.batch.u)} data sets failed; {out / 'sets.csv'} says why."
        fail(f"{message} The rest were written (exit code {SOME_SETS_FAILED}).", SOME_SETS_FAILED)
