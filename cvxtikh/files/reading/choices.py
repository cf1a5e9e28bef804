"""Choosing one of several named things, and saying what there is to choose from."""

import difflib
import math
from collections.abc import Mapping, Sequence

from cvxtikh.errors import InputError
from cvxtikh.files.reading.errors import SeveralArraysError, UnknownKeyError
from cvxtikh.spelling import option

Key = str | int | None


def listing(items: Sequence[str], most: int = 20) -> str:
    """Join the first few items."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def suggestion(wanted: str, names: Sequence[str]) -> str:
    """Return a sentence that offers the closest name, or nothing if none is close."""
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(wanted.casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def unknown_key(source: str, wanted: str, hint: str, choices: Sequence[str]) -> UnknownKeyError:
    """The error for a key that names none of a file's parts; `wanted` is a phrase such as ``sheet 'run'``."""
    return UnknownKeyError(f"{source} has no {wanted}.{hint} {option.key} takes one of: {listing(choices)}.")


def needless_key(source: str, key: Key) -> UnknownKeyError:
    """The error for a key to a file that has no parts."""
    return UnknownKeyError(
        f"{source} has no sheets or variables to choose {key!r} from. Leave out {option.key}."
    )


def choose_array(shapes: Mapping[str, Sequence[int]], key: Key, source: str) -> str:
    """Return the name of the array that `key` asks for, or of the only one that is not a scalar."""
    if not shapes:
        raise InputError(f"{source} holds no array of numbers. Save the data as a plain numeric array.")
    scalars_last = sorted(shapes.items(), key=lambda item: math.prod(item[1]) <= 1)
    found = [f"{name} ({' x '.join(map(str, shape)) or 1})" for name, shape in scalars_last]
    if key is None:
        candidates = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
        if len(candidates) > 1:
            raise SeveralArraysError(
                f"{source} holds several arrays: {listing(found)}. Choose one with {option.key}.", candidates
            )
        return candidates[0]
    name = str(key)
    if name in shapes:
        return name
    inside = [other for other in shapes if other.endswith(f".{name}")]
    hint = f" Did you mean {inside[0]!r}?" if inside else suggestion(name, list(shapes))
    raise unknown_key(source, f"array of numbers called {name!r}", hint, found)
