"""The files that a run writes: what each holds, and how it is written."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import repeat, zip_longest
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import sparse

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.fit.assessment import wants_band
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.summary import BAND_CAVEAT, sigma
from cvxtikh.analysis.output.density import density_scale
from cvxtikh.analysis.output.folder import PROBLEM, REPORT, Folder
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.batch import Batch
from cvxtikh.files import storage
from cvxtikh.inference.observations import observations_of
from cvxtikh.results import Array, Selection

#: The rows of a table, of which the first is its header.
Rows = Iterator[Iterable[Any]]


def save(outcome: Outcome, folder: Folder, problem: str) -> list[str]:
    """Write all the files or none, and return their names. `problem` is the text of the problem file."""
    arrays = [file for file in outcome.setup.description.files() if isinstance(file, InMemory)]
    contents = {array.name: array.table.values for array in arrays}
    contents |= {name: make(outcome) for name, make in files_of_numbers(outcome.setup, outcome).items()}
    names = [*contents, *folder.always]
    folder.check(names)
    # The report comes before the result, which lists the warnings that its drawing causes.
    contents |= {PROBLEM: problem, REPORT: page(outcome, problem)}
    contents[storage.RESULT] = _result(outcome, names)
    folder.write({name: partial(_write, contents[name]) for name in names})
    return names


def page(outcome: Outcome, problem: str) -> str:
    """The report."""
    # Matplotlib is slow to load, and an analysis that is neither shown nor saved does not need it.
    from cvxtikh.analysis.output.report import report

    return report(outcome, problem)


def files_of_numbers(setup: Setup, outcome: Outcome | None = None) -> dict[str, Any]:
    """The files of numbers that a run may write or, with its outcome, does; and what makes their contents."""
    many = setup.data.sets is not None
    axes = len(setup.forward.shape)
    has_band = wants_band(setup) if outcome is None else outcome.band is not None
    wanted = [
        ("solution.csv", _solution_table, axes == 1),
        ("solution.npy", attrgetter("u"), many or axes > 1),
        ("solution.png", attrgetter("u"), axes == 2 and not many),
        ("bands.npy", attrgetter("bootstrap.u"), axes > 1 and setup.description.bootstrap is not None),
        ("band.csv", _band_table, axes == 1 and has_band),
        ("band.npy", attrgetter("band"), axes > 1 and has_band),
        ("density.csv", _density_table, density_scale(setup) is not None),
        ("peaks.csv", _peaks_table, setup.forward.is_spectrum),
        ("grids.csv", _grids_table, len(setup.forward.axes) > 1),
        ("fit.csv", _fit_table, len(setup.data.shape) == 1 and not many),
        ("sets.csv", _sets_table, many),
    ]
    return {name: make for name, make, needed in wanted if needed}


def _result(outcome: Outcome, files: Sequence[str]) -> dict[str, Any]:
    """The contents of result.json: what `cvxtikh.save` writes, and what only an analysis knows."""
    setup = outcome.setup
    fit = outcome.fit
    bands = outcome.bootstrap
    shared: dict[str, Any] = {
        "data": setup.data.source,
        "chosen": setup.chosen,
        "warnings": outcome.warnings,
        "files": files,
        "quantities": {name: each._asdict() for name, each in outcome.quantities.items()},
    }
    if outcome.batch is not None:
        batch, sets = _many(outcome)
        entries = [
            {"set": sets.numbers[k], "label": None if sets.labels is None else sets.labels[k].item()}
            | {"error": batch.failures.get(k), "empty": k in batch.empty}
            | ({} if each is None else storage.outline(each) | _figures(outcome, each, k))
            for k, each in enumerate(batch.selections)
        ]
        counts = {"solved": len(entries) - len(batch.failures), "failed": len(batch.failures)}
        return storage.heading(storage.BATCH_FORMAT) | storage.plain(counts | shared | {"sets": entries})
    series = {name: outcome.quantities[name].value for name in setup.forward.free_terms}
    extra: dict[str, Any] = {**_figures(outcome, fit), "series": series, **shared}
    if setup.forward.is_spectrum:
        extra["peaks"] = [asdict(peak) for peak in outcome.peaks]
    if bands:
        extra["bootstrap"] = {
            "draws": len(bands.draws.u),
            "failed": len(bands.draws.failures),
            "level": bands.level,
            "eta": dict(zip(fit.names, bands.eta.T, strict=True)),
            "note": BAND_CAVEAT,
        }
    record = storage.encode(fit)
    bulk = {key: record.pop(key) for key in ("history", "shape", "u")}
    return record | storage.plain(extra) | bulk


def _figures(outcome: Outcome, fit: Selection, index: int = 0) -> dict[str, Any]:
    """The noise level and the plain residual of one data set."""
    return {"sigma": sigma(outcome.setup, fit, index), "plain_residual": outcome.misfits[index]._asdict()}


def _solution_table(outcome: Outcome) -> Rows:
    ends = outcome.setup.model.split(outcome.bootstrap.u)["u"] if outcome.bootstrap else ()
    return _on_grid(outcome, dict(zip(("lower", "upper"), ends, strict=False)) | {"u": outcome.u})


def _band_table(outcome: Outcome) -> Rows:
    return _on_grid(outcome, _band_ends(outcome) | {"u": outcome.u})


def _density_table(outcome: Outcome) -> Rows:
    scale = density_scale(outcome.setup)
    assert scale is not None
    factor = scale.factor(outcome.u)
    columns = {"density": outcome.u} | _band_ends(outcome)
    return _on_grid(outcome, {name: factor * values for name, values in columns.items()})


def _band_ends(outcome: Outcome) -> dict[str, Array]:
    return dict(zip(("low", "high"), outcome.band or (), strict=False))


def _on_grid(outcome: Outcome, columns: Mapping[str, Array]) -> Rows:
    """A row for each point of the grid; for many sets, for each point of each set that was solved."""
    axis = outcome.setup.forward.axis
    points = axis.points.tolist()
    if outcome.batch is None:
        yield [axis.name, *columns]
        yield from zip(points, *columns.values(), strict=True)
        return
    batch, sets = _many(outcome)
    yield ["set", axis.name, *columns]
    for k, number in enumerate(sets.numbers.tolist()):
        if k not in batch.failures:
            yield from zip(repeat(number), points, *(values[k].tolist() for values in columns.values()))


def _peaks_table(outcome: Outcome) -> Rows:
    axes = outcome.setup.forward.axes
    sets = outcome.setup.data.sets
    suffixes = [""] if len(axes) == 1 else [f" {axis.name}" for axis in axes]
    positions, widths = ([word + suffix for suffix in suffixes] for word in ("position", "width"))
    yield [*["set"] * bool(sets), *positions, "area", "share", *widths, "low", "high", "required"]
    for k, peaks in outcome.peaks_by_set.items():
        for peak in peaks:
            sizes = np.hstack([peak.position, peak.area, peak.share, peak.width])
            ends = [None if np.isnan(end) else end for end in peak.interval]
            required = None if peak.required is None else str(peak.required).lower()
            yield [*([sets.numbers[k]] if sets else []), *sizes, *ends, required]


def _grids_table(outcome: Outcome) -> Rows:
    axes = outcome.setup.forward.axes
    yield [axis.name for axis in axes]
    yield from zip_longest(*(axis.points for axis in axes))


def _fit_table(outcome: Outcome) -> Rows:
    data = outcome.setup.data
    fitted = observations_of(outcome.setup.model).expected(outcome.fit)
    columns = [["datum", *data.places + 1] if data.x is None else [data.x_label, *data.x]]
    for name, values in {"g": data.g, "fit": fitted, "residual": data.g - fitted}.items():
        if np.iscomplexobj(values):
            columns += [[f"{name} real", *values.real], [f"{name} imag", *values.imag]]
        else:
            columns.append([name, *values])
    return zip(*columns, strict=True)


def _sets_table(outcome: Outcome) -> Rows:
    """The columns up to the message keep their places in every release; further numbers follow it."""
    batch, sets = _many(outcome)
    setup = outcome.setup
    weights = [f"eta {name}" for name in setup.model.names]
    terms = {name: outcome.quantities[name].value for name in setup.forward.free_terms}
    header = ["set", "label", "status", *weights, "sigma", "residual", "sum", *terms, "message"]
    further = []
    for name, (value, low, high, _) in outcome.quantities.items():
        # A plugin's option, or a range, may have the name of another column.
        prefix = "kernel " if name in setup.forward.parameters else "range "
        heading = prefix + name if name in header and name not in terms else name
        further += [(heading, value)] * (name not in terms) + [
            (f"{heading} low", low),
            (f"{heading} high", high),
        ]
    plain = dict.fromkeys(batch.empty, 0.0) | {k: misfit.norm for k, misfit in outcome.misfits.items()}
    further.append(("plain residual", [plain.get(k) for k in range(len(batch.selections))]))
    yield [*header, *(heading for heading, _ in further)]
    for k, fit in enumerate(batch.selections):
        figures = [*batch.eta[k], None, 0.0 if k in batch.empty else None]
        if fit is not None:
            figures[-2:] = sigma(setup, fit, k), fit.solution.residual_norm
        row = [
            *(sets.numbers[k], None if sets.labels is None else sets.labels[k]),
            "failed" if k in batch.failures else "solved",
            *figures,
            outcome.u[k].sum(),
            *(values[k] for values in terms.values()),
            batch.failures[k] if k in batch.failures else " ".join(outcome.cautions[k]),
            *(values[k] for _, values in further),
        ]
        yield [None if isinstance(cell, float) and np.isnan(cell) else cell for cell in row]


def _many(outcome: Outcome) -> tuple[Batch, Sets]:
    assert outcome.batch is not None and outcome.setup.data.sets is not None
    return outcome.batch, outcome.setup.data.sets


def _write(contents: Any, path: Path) -> None:
    """Write in the format that the file's suffix names."""
    match path.suffix:
        case ".npy":
            np.save(path, contents)
        case ".npz":
            sparse.save_npz(path, contents)
        case ".json":
            storage.write_json(path, contents)
        case ".png":
            greys = np.round(255 * (contents - contents.min()) / (np.ptp(contents) or 1))
            Image.fromarray(greys.astype(np.uint8)).save(path)
        case ".csv":
            with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
                csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in contents)
        case _:
            path.write_text(contents, encoding="utf-8", errors="replace")


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which makes it text again."""
    if not isinstance(value, str):
        return value
    # Where lists are separated by semicolons, a spreadsheet starts a new cell after each.
    pieces = " ".join(value.split()).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(("=", "+", "-", "@")) else p for p in pieces)
