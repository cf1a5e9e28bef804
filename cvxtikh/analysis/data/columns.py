"""Which columns of a table fit a kernel: by their headings, or else by what they hold and their order."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cvxtikh.analysis.data.stated_units import is_uncertainty_of, rules_out, suits, unit_in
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
#: The times of a histogram rise in more than this share of their steps. Its counts rise in about half.
_RISING = 0.9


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
    wants_x = data.x is None and not data.half and not holds_only_curves(table)
    wants_y = data.signal is None
    if len(table.numeric) <= 2:
        if wants_x and wants_y and len(columns.free) == 2 and columns.for_x(field)[:1] == columns.free[1:]:
            columns.take(x=columns.free[1], y=columns.free[0])
        return columns.found
    errors = columns.named([headings.UNCERTAINTY])
    columns.pass_over(headings.UNCERTAINTY)
    if wants_x:
        columns.points(field, by_order=takes_defaults or (wants_y and field.imag is not None))
    if wants_y and field.imag:
        columns.complex_data(field, field.imag)
    elif wants_y:
        columns.real_data(field, with_imag=takes_defaults)
    elif takes_defaults and field.imag and data.imag is None and data.modulus is None:
        columns.by_name("imag", [field.imag])
    if not (data.says_noise or field.imag):
        columns.uncertainty(field, errors if takes_defaults else [], by_order=wants_y)
    return columns.found


def holds_only_curves(table: Table) -> bool:
    """Whether a table is of histograms side by side, whose x is given only by the width of a channel."""
    if table.channel_width is None or len(table.numeric) < 2 or table.values.shape[0] < 2:
        return False
    if any(matches((headings.TIME, headings.CHANNEL), each) for each in table.names):
        return False
    steps = np.diff(np.asarray(table.values).real[:, table.numeric], axis=0)
    return bool(np.all(np.mean(steps > 0, axis=0) < _RISING) and np.all(np.nan_to_num(steps) % 1 == 0))


def recognised(table: Table, data: DataSection, field: Field) -> int:
    """How many of the columns in use have a heading of the field. A title such as "data" counts too."""
    kinds = {"x": field.x, "y": field.y, "imag": [field.imag or headings.IMAGINARY]}
    kinds |= {"modulus": [headings.MODULUS], "phase": [headings.PHASE]}
    given = {role: table.index(which) for role, which in given_columns(data).items() if role in kinds}
    used = given or dict(zip("xy", table.numeric, strict=False))
    named = [is_headed(kinds[role], name(table, index)) for role, index in used.items()]
    return sum(named) + headings.SIGNAL.matches(table.key or "")


def is_headed(kinds: Sequence[headings.Heading], column_name: str) -> bool:
    """Whether a column has one of these headings, and no unit that rules it out."""
    return matches(kinds, column_name) and not rules_out(kinds, column_name)


def name(table: Table, index: int | None) -> str:
    return table.names[index] if index is not None and index < len(table.names) else ""


def unit(table: Table, index: int | None) -> str:
    return unit_in(name(table, index))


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


def _stem(quantity: str) -> str:
    """``i`` for ``I``, ``I(q)`` and ``(I)``."""
    return quantity.lstrip("(").partition("(")[0].strip(") ").casefold()


class _Columns:
    """The columns of a table, as they are given their roles."""

    def __init__(self, table: Table, data: DataSection) -> None:
        self._table = table
        self._values = np.asarray(table.values).T
        self._roles = {role: table.index(which) for role, which in given_columns(data).items()}
        self._given = set(self._roles.values())
        self._has_x = data.x is not None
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
            [k for k in among if is_headed([one], name(self._table, k))]
            for among in (self.free, others)
            for one in kinds
        )
        return next(filter(None, each), [])

    def by_name(self, role: str, kinds: Sequence[headings.Heading]) -> None:
        if len(named := self.named(kinds)) == 1:
            self.take(**{role: named[0]})

    def pass_over(self, kind: headings.Heading) -> None:
        self.free = [index for index in self.free if index not in self.named([kind])]

    def for_x(self, field: Field) -> list[int]:
        """The free columns with x's name; else, if the first has a wrong unit, those with a right one."""
        if named := self.named(field.x):
            return named
        varied = [k for k in self.free if not is_counter(self._values[k])]
        if not varied or not rules_out(field.x, name(self._table, varied[0])):
            return []
        return [k for k in varied if suits(field.x, unit(self._table, k))]

    def points(self, field: Field, by_order: bool) -> None:
        """The first column that has x's name or unit; else the first that does not just number the rows."""
        named = self.named(field.x, spoilt=True) or self.for_x(field)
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

    def uncertainty(self, field: Field, errors: list[int], by_order: bool) -> None:
        """The one among the columns of `errors` that belongs to the data; else the one after the data."""
        roles = self._roles | {role: number - 1 for role, number in self.found.items()}
        if (y := roles.get("y")) is None:
            return
        named = [k for k in errors if self._may_be_uncertainty(k, field, roles)]
        own = [k for k in named if _stem(self._subject(k)) == _stem(self._quantity(y))]
        candidates = own or named
        if len(candidates) > 1 and y + 1 in candidates:
            candidates = [y + 1]
        if not candidates and by_order and field.with_uncertainty and y + 1 in self.free:
            is_positive = np.nanmedian(self._values[y + 1]) > 0
            candidates = [y + 1] * bool(is_positive and self._may_be_uncertainty(y + 1, field, roles))
        if len(candidates) == 1:
            self.take(uncertainty=candidates[0])

    def _may_be_uncertainty(self, index: int, field: Field, roles: dict[str, int]) -> bool:
        """Whether a column has a unit that suits the data, and is not named after x or another column."""
        others = {self._quantity(k).casefold() for k in range(len(self._values)) if k != roles["y"]}
        subject = self._subject(index)
        is_of_other = subject and (subject.casefold() in others or matches(field.x, subject))
        return not is_of_other and is_uncertainty_of(name(self._table, index), unit(self._table, roles["y"]))

    def _quantity(self, index: int) -> str:
        return self._table.quantities[index] if self._table.names else ""

    def _subject(self, index: int) -> str:
        return headings.uncertain_quantity(self._quantity(index))

    def complex_data(self, field: Field, imaginary: headings.Heading) -> None:
        real = field.y
        for pair in (
            {"y": real, "imag": [imaginary]},
            {"modulus": [headings.MODULUS], "phase": [headings.PHASE]},
        ):
            named = {role: self.named(kinds, spoilt=True) for role, kinds in pair.items()}
            if all(len(indices) == 1 for indices in named.values()):
                self.take(**{role: indices[0] for role, indices in named.items()})
                return
        if len(self.free) < 2:
            self._refuse_blank([*real, imaginary, headings.MODULUS, headings.PHASE, *field.x])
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

    def _refuse_blank(self, kinds: Sequence[headings.Heading]) -> None:
        """Too few columns vary. If one with such a heading does not, name it as the cause."""
        for index in self._table.numeric:
            if matches(kinds, name(self._table, index)) and not self._varies(index):
                if index in self._table.spoilt:
                    self._table.column(index + 1)  # raises, and names the cell
                raise InputError(
                    f"{self._table.source}: {spelt(self._table, index)} is empty or constant, but the kernel "
                    "needs it. Export the data again, with that column filled in."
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
