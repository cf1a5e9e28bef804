"""The output folder: nothing in it is replaced unasked, and an input never is."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from cvxtikh.analysis.description.problem_file import is_handwritten
from cvxtikh.errors import InputError
from cvxtikh.files import storage
from cvxtikh.files.reading.bes3t import partners
from cvxtikh.files.replacing import replacing
from cvxtikh.spelling import option

#: The outputs that only some runs write, and that a later run must not leave behind as if they were its own.
_OCCASIONAL = {"solution.csv", "solution.npy", "solution.png", "bands.npy", "fit.csv", "sets.csv"}
_OCCASIONAL |= {"band.csv", "band.npy", "peaks.csv", "grids.csv", "density.csv"}
REPORT = "report.html"
PROBLEM = "problem.toml"


class Folder:
    """Where a run writes.

    Attributes
    ----------
    always
        What every run writes. The result comes last, so that its presence vouches for the rest.
    """

    def __init__(
        self, path: Path, force: bool, inputs: Iterable[object] = (), problem: Path | None = None
    ) -> None:
        self.path = path
        self.checkpoint = path / ".cvxtikh-checkpoint"
        self._force = force
        named = [file for file in (*inputs, problem) if isinstance(file, Path) and file.exists()]
        self._inputs = named + [partner for file in named for partner in partners(file).values()]
        # A problem file that is run where it lies already repeats the run.
        in_place = problem is not None and problem.parent.resolve() / problem.name == path.resolve() / PROBLEM
        self.always = [*[PROBLEM] * (not in_place), REPORT, storage.RESULT]

    def check(self, names: Iterable[str]) -> None:
        """Raise if files of these names could not be written, so that no solve is wasted."""
        nearest = next(filter(os.path.lexists, (self.path, *self.path.absolute().parents)))
        remedy = f"Give another {option.out}"
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is not a folder that can be written to. {remedy}.")
        present = [self.path / name for name in names if os.path.lexists(self.path / name)]
        for file in present:
            if self._is_input(file):
                raise InputError(f"{file} is an input of this run, and is never overwritten. {remedy}.")
            if file.is_dir():
                raise InputError(f"{file} is a folder, where a file must go. {remedy}.")
            if is_handwritten(file):
                raise InputError(f"{file} is a problem file of your own, and is never overwritten. {remedy}.")
        if present and not self._force:
            held = f"{self.path.absolute()} already holds {', '.join(file.name for file in present)}"
            raise InputError(f"{held}. {remedy}, or {option(force=True)} to overwrite.")

    def write(self, files: Mapping[str, Callable[[Path], object]]) -> None:
        """Write all the files or none."""
        self.check(files)
        earlier = self._earlier_outputs() - set(files) if storage.RESULT in files else set()
        paths = [self.path / name for name in earlier]
        stale = [file for file in paths if file.is_file() and not self._is_input(file)]
        with replacing(*(self.path / name for name in files), stale=stale) as drafts:
            for write, draft in zip(files.values(), drafts, strict=True):
                write(draft)

    def clear_checkpoint(self) -> None:
        for file in self.checkpoint.glob("*.json"):
            if re.fullmatch(r"\.?[0-9a-f]{32}", file.stem):
                file.unlink()
        with suppress(OSError):
            self.checkpoint.rmdir()

    def _is_input(self, file: Path) -> bool:
        return file.exists() and any(file.samefile(other) for other in self._inputs)

    def _earlier_outputs(self) -> set[str]:
        try:
            return _OCCASIONAL.intersection(json.loads((self.path / storage.RESULT).read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return set()
