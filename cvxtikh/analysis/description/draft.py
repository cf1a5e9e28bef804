"""A description on its way to being complete."""

from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from cvxtikh.analysis.description.sections import DataSection, Description, ModelSection
from cvxtikh.files.reading import Table
from cvxtikh.results import Array


class Rows(NamedTuple):
    """The rows of a table that hold one set of a series, and the column that labels it, all from 0."""

    table: Table
    indices: Array
    label: int | None


@dataclass
class Draft:
    """A description that is filled in as its files are read, so that its problem file repeats the run.

    Attributes
    ----------
    takes_defaults
        Whether the field's defaults fill in what is left open. If not, only what a run cannot do without is.
    counts
        Whether the fidelity takes the data as Poisson counts.
    guesses
        What was chosen for the user, as pairs of a heading and its text.
    rows
        If the data are one set of a table that is split, where that set lies.
    """

    description: Description
    takes_defaults: Final[bool]
    counts: Final[bool]
    guesses: list[tuple[str, str]] = field(default_factory=list)
    rows: Rows | None = None

    @property
    def data(self) -> DataSection:
        return self.description.data

    @property
    def model(self) -> ModelSection:
        return self.description.model

    def fill(self, **keys: Any) -> None:
        """Set keys of [data] or [model], or whole sections."""
        for name, section in (("data", self.data), ("model", self.model)):
            own = {key: keys.pop(key) for key in list(keys) if key in type(section).model_fields}
            keys[name] = section.model_copy(update=own)
        self.description = self.description.model_copy(update=keys)

    def say(self, heading: str, text: str) -> None:
        if (heading, text) not in self.guesses:
            self.guesses.append((heading, text))
