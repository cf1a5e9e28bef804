"""From options to a description. They are the command's flags, as text, or `invert`'s keywords."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.sections import (
    BY_PENALTY,
    DataSection,
    Description,
    ModelSection,
    listed,
)
from cvxtikh.analysis.description.validation import describe
from cvxtikh.errors import InputError
from cvxtikh.spelling import option

#: The options that pick something out of another option's file, and the key that each becomes.
_PICKS = {
    "matrix_key": ("matrix", "key"),
    "psf_key": ("psf", "key"),
    "response_key": ("response", "key"),
    "response_y": ("response", "y"),
}
#: The options that take a file, or an array in its place; the first three also take a column.
_FILES = ("x", "x2", "uncertainty", "covariance", "truth", "matrix", "psf", "response", "grid", "grid2")

#: The conditions of a measurement, which become options of the kernel.
_CONDITIONS = ("angle", "wavelength", "temperature", "viscosity", "refractive_index")

#: Every option that `from_options` reads, but for the data's files.
OPTIONS = (
    *DataSection.model_fields.keys() - {"file", "other_files", "each"},
    *ModelSection.model_fields.keys() - {"constraints", "magnitudes", "terms"},
    *("band", "level", "range", "term"),
    *_PICKS,
    *_CONDITIONS,
    *BY_PENALTY,
    *("series", "penalty", "nonneg", "constraint", "rule", "delta", "sigma", "bootstrap"),
)


def from_options(options: Mapping[str, Any]) -> Description:
    """The description that these options spell. One that is None counts as not given."""
    given = {name: _plain(name, value) for name, value in options.items() if value is not None}
    contents = {
        "data": _data(given),
        "model": _model(given),
        "penalties": _penalties(given.get("penalty", [])),
        "rule": _rule(given),
        "bootstrap": {"draws": given["bootstrap"]} if "bootstrap" in given else None,
        "assess": _assess(given) or None,
    }
    description = describe(contents)
    # A problem file has the field's own model only if it says so, and thus keeps its meaning.
    is_named = given.keys() & {"rule", "constraint"}
    if not is_named and description.model.terms is None and description.leaves_model_open:
        return describe(contents | {"model": _model(given) | {"terms": {}}})
    return description


def _assess(given: Mapping[str, Any]) -> dict[str, Any]:
    assess = {key: given[key] for key in ("band", "level") if key in given}
    ranges = given.get("range")
    if ranges is None or isinstance(ranges, dict):
        return assess | ({"ranges": ranges} if ranges else {})
    pairs = [str(item).rpartition("=")[::2] for item in listed(ranges)]
    if len({name.strip() for name, _ in pairs} - {""}) < len(pairs):
        raise InputError(f"Give each {option.range} a name of its own, as in {option(range='fast=0:0.01')}.")
    return assess | {"ranges": {name.strip(): ends for name, ends in pairs}}


def _plain(name: str, value: Any) -> Any:
    """A value in the types of a problem file."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if name == "uncertainty" and isinstance(value, float):
        raise InputError(f"{option.uncertainty} is one number. For even noise, give {option(sigma=value)}.")
    if name == "response" and isinstance(value, tuple) and len(value) == 2:
        value = InMemory(name, value).table.values.T
    if name in _FILES and not isinstance(value, str | int | float | dict):
        return {"file": Path(value) if isinstance(value, os.PathLike) else InMemory(name, value)}
    if isinstance(value, Mapping):
        return {key: _plain("", item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain("", item) for item in value]
    return value


def _data(given: Mapping[str, Any]) -> dict[str, Any]:
    data = {key: given[key] for key in DataSection.model_fields if key in given}
    for name in ("x", "x2", "y", "imag", "modulus", "phase", "uncertainty", "label", "split"):
        if not isinstance(text := data.get(name), str):
            continue
        if re.fullmatch(r"@.+|[1-9][0-9]*", text):
            data[name] = _value(text)
        # A file's name is no column's, so its @ may be left out.
        elif name in _FILES and Path(text).suffix and Path(text).is_file():
            data[name] = {"file": text}
    if data.get("split") is False:
        data["split"] = "none"
    elif not given.get("penalty"):
        data.setdefault("split", "auto")
    if isinstance(data.get("covariance"), str):
        data["covariance"] = data["covariance"].removeprefix("@")
    return data


def _model(given: Mapping[str, Any]) -> dict[str, Any]:
    model = {key: given[key] for key in ModelSection.model_fields if key in given}
    for name, value in model.items():
        if name in ("kernel", "kernel2", "fidelity"):
            model[name] = _call(value)
        elif isinstance(value, str) and name in ("shape", "psf_centre"):
            model[name] = _value(value.lower().replace("x", ","))
        elif isinstance(value, str) and name in ("grid", "grid2", "response"):
            model[name] = value.removeprefix("@")
    for pick, (name, key) in _PICKS.items():
        if pick in given:
            if name not in model:
                raise _lacking(pick, getattr(option, name))
            file = model[name] if isinstance(model[name], dict) else {"file": model[name]}
            model[name] = file | {key: given[pick]}
    if "series" in given:
        if "kernel" not in model:
            raise _lacking("series", option(kernel="debye"))
        terms = [name.strip() for text in listed(given["series"]) for name in str(text).split(",")]
        model["kernel"]["series"] = [] if terms == ["none"] else terms
    for name in filter(given.__contains__, _CONDITIONS):
        if "kernel" not in model:
            raise _lacking(name, option(kernel="dls"))
        model["kernel"][name] = _value(given[name]) if isinstance(given[name], str) else given[name]
    if "term" in given:
        words = [word.strip() for text in listed(given["term"]) for word in str(text).split(",")]
        names = [word.replace("_", "-") for word in words]
        model["terms"] = {name.removeprefix("no-"): not name.startswith("no-") for name in names}
    nonneg = given.get("nonneg")
    if nonneg not in (True, False, None):
        raise InputError(f"{option.nonneg} takes True or False, not {nonneg!r:.60}.")
    if nonneg is False and not given.get("penalty"):
        raise InputError(
            f"The default penalties bring their own constraint. To free u, name a {option.penalty}."
        )
    constraints = [_call(each) for each in listed(given.get("constraint", []))]
    return model | {"constraints": ["nonneg"] * bool(nonneg) + constraints}


def _lacking(name: str, other: str) -> InputError:
    return InputError(f"{getattr(option, name)} has no meaning without {other}; give both or neither.")


def _rule(given: Mapping[str, Any]) -> dict[str, Any]:
    rule = _call(given["rule"]) if "rule" in given else {}
    rule |= {name: given[name] for name in ("delta", "sigma", *BY_PENALTY) if name in given}
    for name in BY_PENALTY:
        if name in given and all(isinstance(item, str) for item in listed(given[name])):
            text = ",".join(listed(given[name]))
            rule[name] = _value(text) if name == "eta" and "=" not in text else _by_name(text, name)
    return rule


def _by_name(text: str, key: str) -> dict[str, Any]:
    """Values from ``NAME=VALUE,...``; ``LOW:HIGH`` is a pair."""
    values: dict[str, Any] = {}
    for item in text.split(","):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not equals or name in values:
            example = option(**{key: BY_PENALTY[key]})
            raise InputError(f"In {text!r}, name each penalty once, as in {example}.")
        values[name] = _value(value.replace(":", ","))
    return values


def _penalties(given: Any) -> dict[str, Any]:
    """Penalties from ``[NAME=]KIND[:OPTIONS]``. One with no name takes its kind's, numbered if it repeats."""
    if isinstance(given, dict) and "kind" not in given:
        return {name: _call(each) for name, each in given.items()}
    named: dict[str, Any] = {}
    for each in listed(given):
        has_name = isinstance(each, str) and re.fullmatch(r"([^:=]*)=(.*)", each, re.DOTALL)
        call = _call(has_name[2] if has_name else each)
        numbered = [call["kind"], *(f"{call['kind']}_{n + 2}" for n in range(len(named)))]
        name = has_name[1] if has_name else next(name for name in numbered if name not in named)
        if name in named:
            raise InputError(f"Two penalties are called {name!r}; give each its own name.")
        named[name] = call
    return named


def _call(text: Any) -> dict[str, Any]:
    """A builder from ``KIND[:KEY=VALUE,...]``, where other commas make a list; or from a dict of the same."""
    if isinstance(text, dict) and "kind" in text:
        return text
    if not isinstance(text, str):
        raise InputError(
            f"{text!r:.60} is not the name of a kernel, penalty, constraint, fidelity or rule. Give a name, "
            f'as in "smoothness:order=2". For a function of your own, give its file as {option.plugin}, or '
            "build a ct.Model."
        )
    kind, _, options = text.partition(":")
    call = {"kind": kind.strip()}
    for item in re.split(r",(?=\s*[\w-]+=)", options) if options else ():
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"In {text!r}, write each option as KEY=VALUE, as in smoothness:order=2.")
        call[key.strip()] = _value(value.strip())
    return call


def _value(text: str) -> Any:
    if text.startswith("@"):
        return {"file": text[1:]}
    if "," in text:
        return [_value(item.strip()) for item in text.strip("[]").split(",")]
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
