"""From options or a problem file to a description, or to a message that says what is wrong."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from cvxtikh.analysis.description import sections
from cvxtikh.analysis.description.sections import BY_PENALTY, Description, File
from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import listing, suggestion
from cvxtikh.spelling import option


def describe(contents: Mapping[str, Any], source: Path | None = None) -> Description:
    """Validate the contents of the problem file `source`, or, without one, what the options said."""
    try:
        return Description.model_validate(dict(contents), context=source and source.parent)
    except ValidationError as error:
        # A misspelt key gives two errors, as unknown and as missing. The first names the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        message = _message(first, as_options=source is None)
        raise InputError(f"{source}: {message}" if source else message) from None


_SECTIONS: dict[str, type[BaseModel]] = {
    "data": sections.DataSection,
    "model": sections.ModelSection,
    "bootstrap": sections.BootstrapSection,
    "assess": sections.AssessSection,
}
_NO_CODE = " A problem file never runs code: give --plugin on the command line."
#: The flags that are no keys of a problem file, and what to write for them.
_SPELT_OTHERWISE = {
    **dict.fromkeys(("plugin", "plugins"), _NO_CODE),
    "nonneg": ' Write constraints = ["nonneg"] under [model].',
    "response_y": ' Write response = { file = "...", y = ... } under [model].',
    "series": ' Write kernel = { kind = "debye", series = [...] } under [model].',
}


def _message(fault: Mapping[str, Any], as_options: bool) -> str:
    *parents, key = [str(part) for part in fault["loc"] if not isinstance(part, int)] or [""]
    if fault["type"] == "extra_forbidden":
        return _unknown(parents, key)
    place = ".".join([*parents, key])
    if as_options:
        place = getattr(option, "bootstrap" if key == "draws" else key) if parents else ""
    if fault["type"] == "missing":
        return f"{place} is missing; add it."
    if fault["type"] == "value_error":
        return f"{place}: {fault['ctx']['error']}." if place else f"{fault['ctx']['error']}."
    table = "should be a file or an array" if as_options else "should be a table"
    wanted = table if fault["type"].endswith(("model_type", "dict_type")) else fault["msg"]
    return f"{place} {wanted.removeprefix('Input ')}, but is {fault['input']!r:.60}."


def _unknown(parents: list[str], key: str) -> str:
    section = _SECTIONS[parents[0]] if len(parents) == 1 and parents[0] in _SECTIONS else File
    known = list((section if parents else Description).model_fields)
    homes = [name for name, other in _SECTIONS.items() if key in other.model_fields]
    homes += ["rule"] * (key in ("delta", "sigma", *BY_PENALTY))
    nearest = f" It belongs under [{homes[0]}]." if homes else suggestion(key, known)
    where = f"[{'.'.join(parents)}]" if parents else "the top level"
    return f"{where} has no key {key!r}.{_SPELT_OTHERWISE.get(key, nearest)} Its keys are {listing(known)}."
