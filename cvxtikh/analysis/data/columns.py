"""Which columns of a table fit a kernel: by their headings, or else by what they hold and their order."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cvxtikh.analysis.description.sections import DataSection, column
from cvxtikh.errors import InputError
from cvxtikh.fields import Field, headings
from cvxtikh.fields.headings import matches
from cvxtikh.files.reading import Table
from cvxtikh.files.reading.choices import listing
from cvxtikh.results import Array
from cvxtikh.spelling import option

ROLES = ("x", "y", "imag", "modulus", "phase", "uncertainty")

#: How well a modulus must agree with its parts, when all are written with four digits or more.
_FOUR_DIGITS = 2e-3
#: A receiver's idle channel holds noise and a trace of the signal: less than this share of it.
_IDLE = 0.1


def given_columns(data: DataSection) -> dict[str, str]:
    """The columns that a description names, by their roles."""
    return {role: which for role in ROLES if (which := column(getattr(data, role)))}


def guessed_columns(table: Table, data: DataSection, field: Field, takes_defaults: bool) -> dict[str, int]:
    """The columns, counted from 1, for the roles that the description leaves open.

    A role that stays open is left to `Table.xy`, which knows what to do with one or two columns.
    """
    if not isinstance(table.values, np.ndarray) or table.values.ndim != 2 or min(table.values.shape) < 2:
        return {}
    columns = _Columns(table, data)
    wants_x = data.x is None and not data.half
    wants_y = data.signal is None
    if len(table.numeric) <= 2:
        if wants_x and wants_y and len(columns.free) == 2 and columns.named(field.x) == columns.free[1:]:
            columns.take(x=columns.free[1], y=columns.free[0])
        return columns.found
    if takes_defaults and not (data.says_noise or field.imag):
        columns.by_name("uncertainty", [headings.UNCERTAINTY])
    columns.pass_over(headings.UNCERTAINTY)
    if wants_x:
        columns.points(field, by_order=takes_defaults or (wants_y and field.imag is not None))
    if wants_y and field.imag:
        columns.complex_data(field.y, field.imag)
    elif wants_y:
        columns.real_data(field, with_imag=takes_defaults)
    elif takes_defaults and field.imag and data.imag is None and data.modulus is None:
        columns.by_name("imag", [field.imag])
    return columns.found


def recognised(table: Table, data: DataSection, field: Field) -> int:
    """How many of the columns in use have a heading of the field. A title such as "data" counts too."""
    kinds = {"x": field.x, "y": field.y, "imag": [field.imag or headings.IMAGINARY]}
    kinds |= {"modulus": [headings.MODULUS], "phase": [headings.PHASE]}
    given = {role: table.index(which) for role, which in given_columns(data).items() if role in kinds}
    used = given or dict(zip("xy", table.numeric, strict=False))
    named = [matches(kinds[role], name(table, index)) for role, index in used.items()]
    return sum(named) + headings.SIGNAL.matches(table.key or "")


def name(table: Table, index: int | None) -> str:
    return table.names[index] if index is not None and index < len(table.names) else ""


def unit(table: Table, index: int | None) -> str:
    return table.units[index] if index is not None and index < len(table.units) else ""


def spelt(table: Table, index: int) -> str:
    """A column as messages name it."""
    return f"column {index + 1}" + f" ({name(table, index)})" * bool(name(table, index))


def is_monotone(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)].real)
    return bool(steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)))


def is_counter(values: Array) -> bool:
    """Whether these merely number the rows."""
    return bool(np.all(np.diff(values) == 1) and values[0] in (0, 1))


def has_trend(values: Array) -> bool:
    """Whether von Neumann's ratio, which is 2 for white noise and near 0 for a curve, is below 1."""
    values = values[np.isfinite(values)]
    return len(values) > 1 and bool(np.sum(np.abs(np.diff(values)) ** 2) < len(values) * np.var(values))


class _Columns:
    """The columns of a table, as they are given their roles."""

    def __init__(self, table: Table, data: DataSection) -> None:
        self._table = table
        self._values = np.asarray(table.values).T
        self._given = set(map(table.index, given_columns(data).values()))
        self._has_x = data.x is not None
        self._has_noise = data.says_noise
        self.found: dict[str, int] = {}
        # A constant column is an instrument's setting, and is never taken for x or for the data.
        self.free = [index for index in table.numeric if index not in self._given and self._varies(index)]

    def take(self, **roles: int) -> None:
        self.found |= {role: index + 1 for role, index in roles.items()}
        self.free = [index for index in self.free if index not in roles.values()]

    def named(self, kinds: Sequence[headings.Heading], spoilt: bool = False) -> list[int]:
        """The free columns that have the first of these headings that any has.

        With `spoilt`, fall back on columns that have the heading but hold no numbers. The user is then told
        of their fault, and another column is not taken in their place.
        """
        taken = {*self._given, *self._table.numeric}
        others = [k for k in range(len(self._values)) if spoilt and k not in taken]
        each = (
            [k for k in among if one.matches(name(self._table, k))]
            for among in (self.free, others)
            for one in kinds
        )
        return next(filter(None, each), [])

    def by_name(self, role: str, kinds: Sequence[headings.Heading]) -> None:
        if len(named := self.named(kinds)) == 1:
            self.take(**{role: named[0]})

    def pass_over(self, kind: headings.Heading) -> None:
        self.free = [index for index in self.free if index not in self.named([kind])]

    def points(self, field: Field, by_order: bool) -> None:
        """The first column with one of x's names; else the first that does not just number the rows."""
        named = self.named(field.x, spoilt=True)
        if not named and by_order and self.free:
            is_index = len(self.free) > 2 and is_counter(self._values[self.free[0]])
            named = self.free[is_index and is_monotone(self._values[self.free[1]]) :]
        if named:
            self.take(x=named[0])
            self._has_x = True
            self.free = [index for index in self.free if not is_counter(self._values[index])]

    def real_data(self, field: Field, with_imag: bool) -> None:
        self.by_name("y", field.y)
        self.pass_over(headings.RESPONSE)
        if "y" in self.found:
            if with_imag:
                self.by_name("imag", [headings.IMAGINARY])
        elif not self._has_x or not self.free:
            return
        elif len(self.free) == 1 or field.with_uncertainty:
            self.take(y=self.free[0])
        elif parts := self._parts() or self._channels():
            self.take(y=parts[0], **({"imag": parts[1]} if with_imag else {}))
        if field.with_uncertainty and not self._has_noise and "uncertainty" not in self.found:
            following = self.found["y"]
            if following in self.free and np.nanmedian(self._values[following]) > 0:
                self.take(uncertainty=following)

    def complex_data(self, real: Sequence[headings.Heading], imaginary: headings.Heading) -> None:
        for pair in (
            {"y": real, "imag": [imaginary]},
            {"modulus": [headings.MODULUS], "phase": [headings.PHASE]},
        ):
            named = {role: self.named(kinds, spoilt=True) for role, kinds in pair.items()}
            if all(len(indices) == 1 for indices in named.values()):
                self.take(**{role: indices[0] for role, indices in named.items()})
                return
        is_polar = self.named([headings.PHASE]) or self.named([headings.MODULUS]) == self.free[:1]
        if len(self.free) == 2 and is_polar:
            self.take(modulus=self.free[0], phase=self.free[1])
        elif parts := self.free if len(self.free) == 2 else self._parts():
            self.take(y=parts[0], imag=parts[1])
        elif len(self.free) > 1:
            every = listing([spelt(self._table, k).removeprefix("column ") for k in self._table.numeric])
            raise InputError(
                f"{self._table.source}: it is unclear which columns hold the {real[0].name} and the "
                f"{imaginary.name}. Choose them with {option.y} and {option.imag}, or with "
                f"{option.modulus} and {option.phase}: {every}."
            )

    def _parts(self) -> list[int]:
        """A real and an imaginary part: the only two adjacent columns whose modulus is a third column."""
        found = []
        for pair in pairwise(self.free):
            modulus = np.linalg.norm(self._values[list(pair)], axis=0)
            others = self._values[[index for index in self.free if index not in pair]]
            if np.isclose(others, modulus, rtol=_FOUR_DIGITS, atol=0, equal_nan=True).all(axis=1).any():
                found.append(list(pair))
        return found[0] if len(found) == 1 else []

    def _channels(self) -> list[int]:
        """The two free columns, if the second is a receiver's idle channel and not an uncertainty."""
        if len(self.free) != 2:
            return []
        signal, idle = np.nan_to_num(self._values[self.free].real)
        is_faint = np.abs(idle).max() < _IDLE * np.abs(signal).max()
        is_idle = idle.min() < 0 and (is_faint or not has_trend(idle))
        is_named = self.named([headings.IMAGINARY]) == self.free[1:]
        return self.free if is_named or (is_idle and has_trend(signal)) else []

    def _varies(self, index: int) -> bool:
        values = self._values[index][np.isfinite(self._values[index])]
        return bool(np.any(values != values[:1]))
