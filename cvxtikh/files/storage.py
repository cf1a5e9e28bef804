"""Save the result of a rule as result.json, and load it again."""

import json
import math
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

import numpy as np

from cvxtikh.checks import sizes
from cvxtikh.errors import InputError
from cvxtikh.files.replacing import replacing
from cvxtikh.parts import Part, end_to_end, squeezed
from cvxtikh.results import Array, Noise, Selection, Solution, Statistics, Status, Step, WhiteFit
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, TINY

FORMAT = "cvxtikh-result"
BATCH_FORMAT = "cvxtikh-batch"
#: New keys leave the version as it is, since readers ignore those that they do not know. But a reader that
#: ignored learned noise or local weights would take eta for that of another model, so these need version 2.
#: For the same reason, fitted parameters and a link need version 3.
FORMAT_VERSION = 3
RESULT = "result.json"

#: JSON has no numbers that are not finite, so they are written as the strings that `float` reads.
_SPELLINGS = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
#: The statistics that are stored. The seconds are not, so that identical runs write identical files.
_COUNTS = ("iterations", "factorisations", "products")


def save(selection: Selection, path: str | os.PathLike[str], *, force: bool = False) -> Path:
    """Write a selection in the format of result.json, and return the file's path.

    Parameters
    ----------
    path
        The file, or the folder for result.json. A new path with no suffix is taken as a folder.
    force
        Whether to replace a file that exists.
    """
    if not isinstance(selection, Selection):
        raise InputError(f"save takes the result of a rule, such as choose, not {type(selection).__name__}.")
    file = _file(path)
    if os.path.lexists(file) and not force:
        raise InputError(f"{file} exists. Give another path, or force=True to replace it.")
    with replacing(file) as (draft,):
        write_json(draft, encode(selection))
    return file


def load(path: str | os.PathLike[str]) -> Selection:
    """Read the selection that `save` or the command line wrote; give the file or its folder."""
    file = _file(path)
    try:
        record = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. Check its path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged, or is not JSON ({error}). Copy or save it again.") from None
    kind = record.get("format") if isinstance(record, dict) else None
    if kind == BATCH_FORMAT:
        raise InputError(f"{file} describes many data sets. Read solution.npy and sets.csv beside it.")
    if kind != FORMAT:
        raise InputError(f"{file} is not a result of cvxtikh. Give a file that save or the command wrote.")
    try:
        if record["format_version"] <= FORMAT_VERSION:
            return decode(record)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is damaged ({cause}). Copy or save it again.") from None
    raise InputError(
        f"{file} has format version {record['format_version']}, but this release reads up to "
        f"{FORMAT_VERSION}. Upgrade cvxtikh."
    )


def encode(selection: Selection) -> dict[str, Any]:
    """The contents of result.json, in the types of JSON."""
    history = [
        {"eta": step.eta, "phi": step.phi, "psi": step.psi, "criterion": step.criterion}
        for step in selection.history
    ]
    details: dict[str, Any] = {
        "history": history,
        "shape": selection.u.shape,
        "u": selection.u.ravel(),
        "noise": None if selection.noise is None else vars(selection.noise),
        "local_weights": selection.local_weights,
    }
    if selection.if_white is not None:
        details["if_white"] = vars(selection.if_white)
    if selection.solution.scans:
        details["scans"] = selection.solution.scans
    if selection.solution.log_u is not None:
        details["log_u"] = selection.solution.log_u.ravel()
    layout = selection.solution.layout
    if list(layout) != ["u"] or layout["u"].grid is not None or layout["u"].density:
        details["parts"] = {
            name: {
                "shape": part.shape,
                "grid": part.axes,
                "density": part.density,
                "quadrature": part.quadrature,
            }
            for name, part in layout.items()
        }
    return heading(FORMAT, selection) | plain(outline(selection) | details)


def heading(kind: str, selection: Selection | None = None) -> dict[str, Any]:
    """The first keys of a file of results, with the lowest format version that can hold the selection."""
    return {"format": kind, "format_version": _version(selection) if selection else 1, "versions": versions()}


def _version(selection: Selection) -> int:
    if selection.parameters or selection.solution.log_u is not None:
        return 3
    return 2 if selection.local_weights or (selection.noise and not selection.noise.is_white) else 1


def outline(selection: Selection) -> dict[str, Any]:
    """The short entries of a selection: all but u, its parts, the history, scans, noise and local weights."""
    solution = selection.solution

    def named(values: Array) -> dict[str, float]:
        return dict(zip(selection.names, values, strict=True))

    return {
        "rule": selection.rule,
        "eta": named(solution.eta),
        **({"parameters": solution.parameters} if solution.parameters else {}),
        "phi": solution.fidelity,
        "psi": named(solution.penalties),
        "value": solution.value,
        "residual_norm": solution.residual_norm,
        "optimality": solution.optimality,
        "solver": solution.solver,
        "status": solution.status,
        "statistics": {name: getattr(solution.statistics, name) for name in _COUNTS},
        "delta": selection.delta,
        "delta_source": selection.delta_source,
        "gamma": selection.gamma,
        "tau": selection.tau,
        "lambda": None if selection.lambda_ is None else named(selection.lambda_),
        "notes": selection.notes,
        "options": selection.options,
    }


def decode(record: dict[str, Any]) -> Selection:
    """The inverse of `encode`. Keys that it does not know are ignored."""
    names = tuple(record["eta"])

    def vector(values: Sequence[Any]) -> Array:
        if len(values) != len(names):
            raise ValueError(f"{len(values)} values stand for {len(names)} penalties")
        return np.array([float(value) for value in values])

    def named(key: str) -> Array:
        return vector([record[key][name] for name in names])

    u = _finite(record["u"], "u").reshape(record["shape"])
    if (status := record.get("status", "optimal")) not in get_args(Status):
        raise ValueError(f"status is {status!r}")
    counts = dict(record.get("statistics", {}))
    how = (str(record["solver"]), status, Statistics(*(int(counts.get(name, 0)) for name in _COUNTS)))
    if record["delta_source"] not in (None, "given", "estimated"):
        raise ValueError(f"delta_source is {record['delta_source']!r}")
    phi, value, norm, optimality = (float(record[k]) for k in ("phi", "value", "residual_norm", "optimality"))
    parameters, scans = _parameters_and_scans(record)
    solution = Solution(u, named("eta"), phi, named("psi"), value, norm, optimality, *how)
    return Selection(
        replace(
            solution,
            layout=_layout(record, u.size),
            parameters=parameters,
            scans=scans,
            log_u=_log_u(record, u),
        ),
        str(record["rule"]),
        names,
        tuple(
            Step(vector(step["eta"]), float(step["phi"]), vector(step["psi"]), float(step["criterion"]))
            for step in record["history"]
        ),
        delta_source=record["delta_source"],
        lambda_=None if record["lambda"] is None else named("lambda"),
        notes=tuple(map(str, record["notes"])),
        **{key: read(record[key]) for key, read in _OPTIONAL.items() if record.get(key) is not None},
    )


def _parameters_and_scans(record: dict[str, Any]) -> tuple[dict[str, float], dict[str, Array]]:
    values = {name: _finite(value, name).item() for name, value in dict(record.get("parameters", {})).items()}
    scans = {name: _finite(scan, "scans") for name, scan in dict(record.get("scans", {})).items()}
    for name, scan in scans.items():
        if name not in values or scan.ndim != 2 or len(scan) != 2 or not scan.size:
            raise ValueError(f"the scan of {name!r} is not a row of a parameter's values and one of scores")
    return values, scans


def _log_u(record: dict[str, Any], u: Array) -> Array | None:
    if record.get("log_u") is None:
        return None
    log_u = _finite(record["log_u"], "log_u").reshape(u.shape)
    with np.errstate(over="ignore"):
        if not np.all((log_u == u) | np.isclose(np.exp(log_u), u, ACCUMULATED_ROUNDING, TINY)):
            raise ValueError("log_u is not the logarithm of u")
    return log_u


def _layout(record: dict[str, Any], unknowns: int) -> dict[str, Part]:
    parts = end_to_end({name: _part(part) for name, part in dict(record.get("parts", {})).items()})
    if parts and sum(part.size for part in parts.values()) != unknowns:
        raise ValueError("the parts do not add up to u")
    return parts


def _part(record: dict[str, Any]) -> Part:
    shape = sizes(record["shape"])
    axes = tuple(_finite(axis, "grid") for axis in record["grid"])
    if axes and [axis.shape for axis in axes] != [(length,) for length in squeezed(shape)]:
        raise ValueError(f"a grid does not suit its part of shape {shape}")
    grid = axes[0] if len(axes) == 1 else axes or None
    weights = record["quadrature"]
    quadrature = None if weights is None else _finite(weights, "quadrature").reshape(shape)
    return Part(slice(0), shape, grid, bool(record["density"]), quadrature)


def _noise(record: dict[str, Any]) -> Noise:
    def optional(key: str) -> Array | None:
        return None if record[key] is None else _positive(record[key], key).ravel()

    if not all(isinstance(index, int) and index >= 0 for index in record["outliers"]):
        raise ValueError("outliers holds values that are not indices")
    return Noise(
        float(record["level"]),
        optional("sizes"),
        tuple(map(str, record["varies"])),
        optional("spectrum"),
        np.array(record["outliers"], dtype=int),
    )


def _weights(record: dict[str, Any]) -> dict[str, tuple[Array, ...]]:
    return {
        name: tuple(_positive(weights, "local_weights") for weights in atoms)
        for name, atoms in dict(record).items()
    }


def _finite(values: Any, name: str) -> Array:
    array = np.array(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds values that are not finite numbers")
    array.setflags(write=False)
    return array


def _positive(values: Any, name: str) -> Array:
    array = _finite(values, name)
    if array.min() <= 0:
        raise ValueError(f"{name} holds values that are not positive")
    return array


def _unspelt(value: Any) -> Any:
    """Nested lists and dicts, with NaN and infinity read back from the strings that `plain` wrote."""
    if isinstance(value, dict):
        return {key: _unspelt(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unspelt(item) for item in value]
    return float(value) if value in _SPELLINGS.values() else value


#: The reader of each field of a `Selection` that may be null, or absent from an older file.
_OPTIONAL: dict[str, Callable[[Any], Any]] = {
    "delta": float,
    "gamma": float,
    "tau": float,
    "options": lambda options: _unspelt(dict(options)),
    "noise": _noise,
    "local_weights": _weights,
    "if_white": lambda record: WhiteFit(float(record["misfit"]), float(record["distance"])),
}


def plain(value: Any) -> Any:
    """Nested arrays, tuples and NumPy numbers as the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return _SPELLINGS[str(value)] if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, record: dict[str, Any]) -> None:
    """Write one key a line, so that the top of the file can be read however long u is."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


@cache
def versions() -> dict[str, str]:
    """The versions of the packages that a result depends on."""
    packages = {name: version(name) for name in ("cvxtikh", "cvxpy", "numpy", "scipy")}
    return packages | {"python": platform.python_version()}


def _file(path: str | os.PathLike[str]) -> Path:
    path = Path(path).expanduser()
    return path / RESULT if path.is_dir() or not (path.suffix or path.exists()) else path
