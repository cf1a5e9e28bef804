"""The problem file: a description in TOML."""

import json
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.sections import LATEST_VERSION, Call, Description, File, SetSection
from cvxtikh.analysis.description.validation import describe
from cvxtikh.errors import InputError

_MOST_BYTES = 10_000_000
_HEADING = "# Repeat this run with: cvxtikh run problem.toml --out FOLDER"


def read_problem(path: Path) -> Description:
    """Read a problem file. Its paths start from its own folder."""
    try:
        with path.open("rb") as file:
            text = file.read(_MOST_BYTES + 1)
        if len(text) > _MOST_BYTES:
            raise InputError(f"{path} is too large for a problem file. For a data file, use cvxtikh solve.")
        contents = tomllib.loads(text.decode("utf-16" if text.startswith(b"\xff\xfe") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its path.") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        advice = "Correct it; for a data file, use cvxtikh solve"
        if isinstance(error, tomllib.TOMLDecodeError) and b"\\" in text:
            advice = "Correct it, and write paths with / and not \\"
        raise InputError(f"{path} is not TOML in UTF-8: {error}. {advice}.") from None
    version = contents.get("format_version")
    if isinstance(version, int) and version > LATEST_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this release reads up to {LATEST_VERSION}. "
            "Upgrade cvxtikh."
        )
    return describe(contents, path)


def is_handwritten(path: Path) -> bool:
    """Whether this is a problem file that no run wrote."""
    text = path.read_bytes() if path.suffix == ".toml" and path.is_file() else b""
    return b"penalties" in text and _HEADING.encode() not in text


def problem_text(
    description: Description, folder: Path, plugins: Sequence[Path] = (), start: Path = Path()
) -> str:
    """The problem file that repeats a run when kept in `folder`. Paths to anywhere else are absolute.

    `start` is the folder from which the run's own paths start.
    """
    folder = folder.resolve()

    def entries(table: Any) -> list[str]:
        # tomli-w would move tables after plain values, and so change the order of the penalties.
        keys = {"kind": table.kind, **table.options} if isinstance(table, Call) else dict(table)
        return [
            tomli_w.dumps({key: 0}).removesuffix("0\n") + inline(value)
            for key, value in keys.items()
            if value is not None
        ]

    def inline(value: Any) -> str:
        if isinstance(value, Call) and not value.options:
            value = value.kind
        if isinstance(value, Call | File | SetSection | dict):
            return "{ " + ", ".join(entries(value)) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        if isinstance(value, InMemory):
            value = value.name
        if isinstance(value, Path):
            path = (start / value).resolve()
            value = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
        return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")

    lines = [_HEADING, *(f"# and --plugin {json.dumps(str((start / path).resolve()))}" for path in plugins)]
    lines.append(f"format_version = {description.format_version}")
    for name, section in description:
        if section is not None and name != "format_version":
            lines += ["", f"[{name}]", *entries(section)]
    return "\n".join(lines) + "\n"
