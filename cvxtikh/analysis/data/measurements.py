"""The data of a run, with their points, their names and their noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.description.ranges import spelt
from cvxtikh.errors import InputError
from cvxtikh.results import Array
from cvxtikh.spelling import option


class Axis(NamedTuple):
    """The points along one axis of the data or of u."""

    points: Array
    name: str
    unit: str = ""

    @property
    def label(self) -> str:
        return labelled(self.name, self.unit)

    @property
    def is_log(self) -> bool:
        """Whether the points are spaced more evenly in their logarithm than as they are."""
        if len(self.points) < 3 or self.points.min() <= 0 or not np.diff(self.points).all():
            return False
        plain, log = (np.ptp(np.abs(np.diff(x))) / np.ptp(x) for x in (self.points, np.log(self.points)))
        return bool(log < plain)


def as_text(label: float | str) -> str:
    return label if isinstance(label, str) else f"{label:.12g}"


def labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


@dataclass(frozen=True)
class Sets:
    """What tells many data sets apart.

    Attributes
    ----------
    numbers
        The row, column or page of each, or its place in a series; counted from 1.
    labels
        The value or the name that the file gives each, if it does.
    faults
        For a set that has a missing value or cannot be read, by index, what is wrong.
    members
        In a series, where each set has points and weights of its own, the data of each; None for one with a
        fault. Empty if the sets share K and their weights.
    name
        What the labels are, such as the heading of their column.
    """

    numbers: Array
    labels: Array | None
    faults: Mapping[int, str]
    members: "tuple[Measurements | None, ...]" = ()
    name: str = "set"

    def label_of(self, index: int) -> str:
        """A set's label as text; its number if it has none."""
        return as_text((self.numbers if self.labels is None else self.labels)[index].item())

    @property
    def has_values(self) -> bool:
        """Whether the labels are numbers, such as depths or temperatures."""
        return self.labels is not None and self.labels.dtype.kind == "f"

    @property
    def positions(self) -> Array:
        """Where each set lies along the series: its label if that is a number, and else its own number."""
        return self.labels if self.labels is not None and self.has_values else self.numbers


@dataclass(frozen=True)
class Measurements:
    """The data of a run. With `sets`, the first axis of g runs over them.

    If the sets have `members`, g holds only the strongest, and x and the noise are that set's.

    Attributes
    ----------
    x_label, y_label
        The names of x and g, with their units.
    x2
        The points along the second axis, for a product of kernels.
    uncertainty
        One for each datum; infinite for a gap or one that is excluded.
    channel_width
        The time that a channel stands for, with its unit, if the file says.
    options
        The kernel's options that come with the data, such as the instrument's response.
    places
        The index that each datum had before any were taken out, which is how ``exclude`` counts.
    """

    g: Array
    source: str
    x: Array | None = None
    x_label: str = "x"
    x_unit: str = ""
    y_label: str = "g"
    y_unit: str = ""
    x2: Axis | None = None
    uncertainty: Array | None = None
    covariance: Any = None
    channel_width: tuple[float, str] | None = None
    sets: Sets | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    places: Array = field(default_factory=lambda: np.arange(0))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one data set."""
        return self.g.shape[bool(self.sets) :]

    @property
    def points(self) -> Any:
        """x, or for data on two axes the pair of their points."""
        return self.x if self.x2 is None else (self.x, self.x2.points)

    @property
    def pooled(self) -> tuple[Array, Array]:
        """x and the signal; for many sets, their sum, from which a field estimates its defaults."""
        assert self.x is not None
        return self.x, np.nansum(self.g.reshape(-1, self.shape[0]), axis=0)

    @property
    def strength(self) -> float:
        """The root mean square of g, by which one set is picked to stand for all."""
        return float(np.sqrt(np.mean(np.abs(np.nan_to_num(self.g)) ** 2)))

    def of_set(self, index: int) -> "Measurements":
        """The data of one set that has no fault; or the only ones."""
        if self.sets is None:
            return self
        member = self.sets.members[index] if self.sets.members else replace(self, g=self.g[index], sets=None)
        assert member is not None
        return member

    def as_series(self, with_gaps: bool) -> "Measurements":
        """The same sets as `members`, so that each can have weights of its own."""
        assert self.sets is not None
        if self.sets.members:
            return self
        faults = {} if with_gaps else self.sets.faults
        members = []
        for k, g in enumerate(self.g):
            uncertainty = np.where(
                np.isnan(g).ravel(), np.inf, 1 if self.uncertainty is None else self.uncertainty
            )
            members.append(None if k in faults else replace(self.of_set(k), uncertainty=uncertainty))
        if not any(members):
            raise InputError(faults[0])
        strongest = max(filter(None, members), key=lambda member: member.strength)
        sets = replace(self.sets, faults=faults, members=tuple(members))
        return replace(strongest, g=strongest.g[None], sets=sets)

    @cached_property
    def weights(self) -> Array | None:
        if self.uncertainty is None:
            return None
        if self.uncertainty.min() <= 0:
            bad = np.flatnonzero(self.uncertainty <= 0)
            raise InputError(
                f"The uncertainty of datum {self.places[bad[0]] + 1} is {self.uncertainty[bad[0]]:g}, "
                "but must be positive. Correct it, or give "
                f"{option(exclude=spelt(np.sort(self.places[bad])))}."
            )
        if np.isinf(self.uncertainty).all():
            raise InputError(f"{option.exclude} leaves no data. Exclude fewer.")
        return 1 / self.uncertainty

    def taken(self, rows: Array) -> "Measurements":
        """Only these data of a signal, in this order."""
        covariance = self.covariance
        if covariance is not None:
            # The covariance of complex data may list the real parts, and then the imaginary ones.
            both = rows if covariance.shape[0] == len(self.places) else np.r_[rows, rows + len(self.places)]
            covariance = covariance[both] if covariance.ndim == 1 else covariance[both][:, both]
        return replace(
            self,
            g=self.g[..., rows],
            x=None if self.x is None else self.x[rows],
            uncertainty=None if self.uncertainty is None else self.uncertainty[rows],
            covariance=covariance,
            places=self.places[rows],
        )
