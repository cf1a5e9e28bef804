"""The files that a run writes."""

import csv
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.fit import assessment
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.summary import BAND_CAVEAT, sigma
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.batch import Batch
from cvxtikh.files import storage
from cvxtikh.results import Array

Writer = Callable[[Outcome, Path], None]


def writers(setup: Setup, outcome: Outcome | None = None) -> dict[str, Writer]:
    """The files of numbers that a run may write or, with its outcome, does; each with its function."""
    many = setup.data.sets is not None
    axes = len(setup.forward.shape)
    has_band = assessment.wants_band(setup) if outcome is None else outcome.band is not None
    wanted: list[tuple[str, Writer, bool]] = [
        ("solution.csv", _long_table if many else _solution_table, axes == 1),
        ("solution.npy", _array(lambda outcome: outcome.u), many or axes > 1),
        ("solution.png", _solution_picture, axes == 2 and not many),
        (
            "bands.npy",
            _array(lambda outcome: outcome.bootstrap.u),
            axes > 1 and setup.description.bootstrap is not None,
        ),
        ("band.csv", _band_table, axes == 1 and has_band),
        ("band.npy", _array(lambda outcome: outcome.band), axes > 1 and has_band),
        ("peaks.csv", _peaks_table, setup.forward.is_spectrum),
        ("grids.csv", _grids_table, len(setup.forward.axes) > 1),
        ("fit.csv", _fit_table, len(setup.data.shape) == 1 and not many),
        ("sets.csv", _sets_table, many),
    ]
    return {name: writer for name, writer, needed in wanted if needed}


def write_result(outcome: Outcome, path: Path, files: Sequence[str]) -> None:
    """Write result.json: what `cvxtikh.save` writes, and what only an analysis knows."""
    setup = outcome.setup
    fit = outcome.fit
    bands = outcome.bootstrap
    shared: dict[str, Any] = {
        "data": setup.data.source,
        "chosen": setup.chosen,
        "warnings": outcome.warnings,
        "files": files,
    }
    shared["quantities"] = {name: each._asdict() for name, each in outcome.quantities.items()}
    if outcome.batch is not None:
        batch, sets = _many(outcome)
        entries = [
            {"set": sets.numbers[k], "label": None if sets.labels is None else sets.labels[k].item()}
            | {"error": batch.failures.get(k), "empty": k in batch.empty}
            | ({} if each is None else storage.outline(each) | {"sigma": sigma(setup, each)})
            for k, each in enumerate(batch.selections)
        ]
        counts = {"solved": len(entries) - len(batch.failures), "failed": len(batch.failures)}
        record = storage.heading(storage.BATCH_FORMAT) | storage.plain(counts | shared | {"sets": entries})
    else:
        series = {name: each.value for name, each in outcome.quantities.items()}
        extra: dict[str, Any] = {"sigma": sigma(setup, fit), "series": series, **shared}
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
        record |= storage.plain(extra) | bulk
    storage.write_json(path, record)


def _solution_table(outcome: Outcome, path: Path) -> None:
    ends = outcome.setup.model.split(outcome.bootstrap.u)["u"] if outcome.bootstrap else ()
    _write_on_grid(outcome, path, dict(zip(("lower", "upper"), ends, strict=False)))


def _band_table(outcome: Outcome, path: Path) -> None:
    _write_on_grid(outcome, path, dict(zip(("low", "high"), outcome.band or (), strict=True)))


def _write_on_grid(outcome: Outcome, path: Path, ends: dict[str, Array]) -> None:
    axis = outcome.setup.forward.axis
    _write_csv(path, [axis.name, *ends, "u"], zip(axis.points, *ends.values(), outcome.u, strict=True))


def _long_table(outcome: Outcome, path: Path) -> None:
    batch, sets = _many(outcome)
    axis = outcome.setup.forward.axis
    rows = (
        (int(sets.numbers[k]), point, value)
        for k, u in enumerate(outcome.u)
        if k not in batch.failures
        for point, value in zip(axis.points.tolist(), u.tolist(), strict=True)
    )
    _write_csv(path, ["set", axis.name, "u"], rows)


def _array(pick: Callable[[Any], Any]) -> Writer:
    return lambda outcome, path: np.save(path, pick(outcome))


def _peaks_table(outcome: Outcome, path: Path) -> None:
    axes = outcome.setup.forward.axes
    sets = outcome.setup.data.sets
    suffixes = [""] if len(axes) == 1 else [f" {axis.name}" for axis in axes]
    header = [f"position{suffix}" for suffix in suffixes] + ["area", "share"]
    header += [f"width{suffix}" for suffix in suffixes] + ["low", "high", "required"]
    rows = [
        [
            *([] if sets is None else [sets.numbers[k]]),
            *np.atleast_1d(peak.position),
            peak.area,
            peak.share,
            *np.atleast_1d(peak.width),
            *(None if np.isnan(end) else end for end in peak.interval),
            None if peak.required is None else str(peak.required).lower(),
        ]
        for k, peaks in outcome.peaks_by_set.items()
        for peak in peaks
    ]
    _write_csv(path, ["set"] * bool(sets) + header, rows)


def _grids_table(outcome: Outcome, path: Path) -> None:
    axes = outcome.setup.forward.axes
    _write_csv(path, [axis.name for axis in axes], zip_longest(*(axis.points for axis in axes)))


def _solution_picture(outcome: Outcome, path: Path) -> None:
    from PIL import Image

    u = outcome.fit.u
    Image.fromarray(np.round(255 * (u - u.min()) / (np.ptp(u) or 1)).astype(np.uint8)).save(path)


def _fit_table(outcome: Outcome, path: Path) -> None:
    data = outcome.setup.data
    fitted = outcome.setup.fitted(outcome.fit.u)
    columns = [("datum", data.places + 1) if data.x is None else (data.x_label, data.x)]
    for name, values in {"g": data.g, "fit": fitted, "residual": data.g - fitted}.items():
        is_complex = np.iscomplexobj(values)
        columns += (
            [(f"{name} real", values.real), (f"{name} imag", values.imag)] if is_complex else [(name, values)]
        )
    _write_csv(path, [name for name, _ in columns], zip(*(values for _, values in columns), strict=True))


def _sets_table(outcome: Outcome, path: Path) -> None:
    setup = outcome.setup
    batch, sets = _many(outcome)
    figures = [
        *(f"eta {name}" for name in setup.model.names),
        "sigma",
        "residual",
        "sum",
        *outcome.quantities,
    ]
    rows = []
    for k, fit in enumerate(batch.selections):
        row = [sets.numbers[k], None if sets.labels is None else sets.labels[k]]
        if k in batch.failures:
            rows.append([*row, "failed", *[None] * len(figures), batch.failures[k]])
            continue
        if fit is None:
            row += ["solved", *[None] * len(setup.model.names), None, 0.0]
        else:
            row += ["solved", *fit.eta, sigma(setup, fit), fit.solution.residual_norm]
        terms = [each.value[k] for each in outcome.quantities.values()]
        rows.append([*row, outcome.u[k].sum(), *terms, " ".join(outcome.cautions[k])])
    _write_csv(path, ["set", "label", "status", *figures, "message"], rows)


def _many(outcome: Outcome) -> tuple[Batch, Sets]:
    assert outcome.batch is not None and outcome.setup.data.sets is not None
    return outcome.batch, outcome.setup.data.sets


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which makes it text again."""
    if not isinstance(value, str):
        return value
    # Where lists are separated by semicolons, a spreadsheet starts a new cell after each.
    pieces = " ".join(value.split()).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(("=", "+", "-", "@")) else p for p in pieces)
