"""Where the sets of a series lie: each in a file of its own, or in some rows of a table."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cvxtikh.analysis.data import columns
from cvxtikh.analysis.data.measure import measure
from cvxtikh.analysis.data.measurements import as_text
from cvxtikh.analysis.data.sweeps import disagreement, sweeps_of
from cvxtikh.analysis.data.tables import data_table, dense
from cvxtikh.analysis.description.draft import Draft, Rows
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Field
from cvxtikh.files.reading import Table
from cvxtikh.results import Array
from cvxtikh.spelling import option


class Source(NamedTuple):
    """One set of a series: its label, and a draft that reads it alone."""

    label: float | str
    draft: Draft


def sources_of(draft: Draft, field: Field | None) -> list[Source]:
    """The sets in the order of the files, and within a file in the order in which they first appear."""
    files = _each_file(draft)
    names = [Path(str(each.data.file)).name for each in files]
    if len(set(names)) < len(names):
        names = [str(each.data.file) for each in files]
    if not draft.data.is_split:
        return [Source(name, each) for name, each in zip(names, files, strict=True)]
    return [
        Source(f"{name}: {as_text(label)}" if len(files) > 1 else label, piece)
        for name, each in zip(names, files, strict=True)
        for label, piece in _split(each, field)
    ]


def name_of_labels(sources: list[Source], draft: Draft) -> str:
    """What the labels are, as the axis of a picture says it."""
    rows = sources[0].draft.rows
    if rows is None or draft.data.other_files:
        return "set" if rows else "file"
    return "sweep" if rows.label is None else columns.name(rows.table, rows.label) or "label"


def _each_file(draft: Draft) -> list[Draft]:
    files = [draft.data.file, *(draft.data.other_files or ())]
    drafts = [replace(draft, guesses=[]) for _ in files]
    for each, file in zip(drafts, files, strict=True):
        each.fill(file=file, other_files=None)
    return drafts


def _split(draft: Draft, field: Field | None) -> list[Source]:
    """The sets of one file."""
    table = data_table(draft, field)
    groups: dict[float | str, Array]
    index = None
    if draft.data.split == "sweeps" and "sweeps" not in table.names:
        x = _signal(draft, field)[0]
        groups = {float(k): rows for k, rows in enumerate(sweeps_of(x) or [np.arange(len(x))], 1)}
    else:
        index = table.index(str(draft.data.split))
        groups = _by_value(table, index)
    return [
        Source(label, replace(draft, guesses=[*draft.guesses], rows=Rows(table, rows, index)))
        for label, rows in groups.items()
    ]


def _by_value(table: Table, index: int) -> dict[float | str, Array]:
    """The rows that hold each value of a column. Blank rows belong to no set."""
    if index in table.words:
        values = np.array(table.words[index])
        rows = np.arange(len(values))
    else:
        values = table.column(index + 1, gaps=True).real
        rows = np.flatnonzero(~np.isnan(dense(table.values, table.source)).reshape(len(values), -1).all(1))
        if np.isnan(values[rows]).any():
            table.column(index + 1)
    labels = dict.fromkeys(values[rows].tolist())
    if 2 * len(labels) > len(rows):
        raise InputError(
            f"{table.source}: {columns.spelt(table, index)} has {len(labels)} different values in "
            f"{len(rows)} rows, so it does not label sets. Give {option.split} a column that is constant "
            f"within each set, or give {option(split='sweeps')}."
        )
    return {label: np.flatnonzero(values == label) for label in labels}


def settle_sweeps(draft: Draft, field: Field) -> None:
    """Compare the sweeps of a signal. If they differ, split them under ``split="auto"``, and else warn."""
    is_open = draft.data.split == "auto" and not (draft.description.bootstrap or draft.data.truth)
    if draft.data.split == "auto":
        draft.fill(split=None)
    found = []
    for each in _each_file(draft):
        try:
            x, g = _signal(each, field)
        except InputError:
            # The error is raised, or becomes the reason why a set failed, when the file is read in earnest.
            continue
        if sweeps := sweeps_of(x):
            found.append((disagreement(x, g, sweeps) or 0, each, x, sweeps))
    if not found:
        return
    excess, each, x, sweeps = max(found, key=lambda entry: entry[0])
    column = None if draft.data.other_files else _numbering(data_table(each, field), x, sweeps)
    split = option(split=column or "sweeps")
    which = f"{len(sweeps)} sweeps" + f" in {each.data.file}" * bool(draft.data.other_files)
    differ = f"{which}, which differ by up to {excess:.2g} times their noise"
    pool = option(split="none")
    if draft.data.split == "none":
        draft.say("sweeps", f"x runs through {which}, which are fitted as one; {split} fits each")
    elif not excess and not (is_open and draft.model.together):
        agree = f"{which}, which agree within their noise and are fitted as one"
        draft.say("sweeps", f"x runs through {agree}; {split} fits each")
    elif is_open:
        draft.fill(split=column or "sweeps")
        each_alone = f"{differ if excess else which}, so each is a set, as by {split}"
        draft.say("sweeps", f"x runs through {each_alone}; {pool} fits them as one")
    else:
        remedy = f"Give {split} to fit each, or {pool} if they are meant as one."
        warnings.warn(f"x runs through {differ}, but they are fitted as one. {remedy}", stacklevel=1)


def _signal(draft: Draft, field: Field | None) -> tuple[Array, Array]:
    """x and g for every row of the table, with NaN for data that are left out. The draft stays as it is."""
    trial = replace(draft, guesses=[])
    trial.fill(gaps=True)
    with warnings.catch_warnings(action="ignore"):
        data = measure(trial, field=field)
    if data.x is None or draft.data.half:
        raise InputError(f"{data.source} has no points in which to look for sweeps. Give {option.x}.")
    x = np.full(data.places.max() + 1, np.nan)
    g = x.astype(data.g.dtype)
    x[data.places] = data.x
    g[data.places] = data.g if data.weights is None else np.where(data.weights > 0, data.g, np.nan)
    return x, g


def _numbering(table: Table, x: Array, sweeps: list[Array]) -> int | None:
    """The first column, counted from 1, that has one value in each sweep and another in every other."""
    values = dense(table.values, table.source)
    for index in range(values.shape[1] if values.ndim == 2 else 0):
        cells = np.array(table.words[index]) if index in table.words else values[:, index]
        labels = [np.unique(cells[rows[np.abs(x[rows]) > 0]]) for rows in sweeps]
        is_whole = index in table.words or not np.isnan(cells).any()
        if is_whole and {len(each) for each in labels} == {1} and len(np.unique(labels)) == len(sweeps):
            return index + 1
    return None
