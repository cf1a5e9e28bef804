"""The finished sets of a run, kept on disk so that it can resume.

A result's file is named by a hash of the model, the rule and the set's data. So the result of other data or
another model is never found, and a set is found wherever it stands among the others.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cvxtikh.batch.fingerprint import fingerprint, setting
from cvxtikh.errors import InputError
from cvxtikh.files.storage import load, save, versions
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection
from cvxtikh.rules import Rule

#: The bytes of a hash that go into a file's name; two of 128 bits never agree by chance.
_NAME_BYTES = 16


class Checkpoint:
    """A folder of the results of one rule on one model. With no folder, it keeps and finds nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None, model: Model, rule: Rule) -> None:
        self._folder = None if folder is None else Path(folder).expanduser()
        self._gaps = model.definition.forward.gaps
        if folder is None:
            return
        try:
            with threadpool_limits(1):
                self._run = fingerprint([versions(), setting(model), rule])
        except Exception as error:  # the user's objects may raise anything
            self._folder = None
            warnings.warn(
                "No checkpoint is kept, and every set is solved: the rule or the model refers to something "
                f"whose state cannot be compared between runs ({error}). Keep open files, locks and the like "
                "out of them.",
                stacklevel=3,
            )

    @property
    def is_kept(self) -> bool:
        return self._folder is not None

    def get(self, g: Array) -> Selection | None:
        """The result for these data, or None if there is no sound one."""
        try:
            return None if self._folder is None else load(self._folder / self._name(g))
        except InputError:
            return None

    def put(self, g: Array, selection: Selection) -> None:
        if self._folder is not None:
            save(selection, self._folder / self._name(g), force=True)

    def _name(self, g: Array) -> str:
        gaps = np.ma.getmaskarray(g) if np.ma.isMaskedArray(g) else self._gaps
        missing = [] if gaps is None else np.flatnonzero(gaps).tolist()
        return f"{fingerprint([self._run, np.ma.filled(g, 0), missing])[:_NAME_BYTES].hex()}.json"
