"""Where a file writes its units: in a row of their own, in a column's name, or beside each number."""

import re
from collections.abc import Sequence

from cvxtikh.files.reading.cells import Cell, is_word, number, spelt
from cvxtikh.files.units import PREFIX, PREFIXES, SYMBOL, is_unit

# Ways to join a name and its unit. These marks have other uses too, so what follows must look like a unit.
# After an underscore, a name and a unit of one letter each are a symbol with a subscript, as in ``T_m``.
_NAME_AND_UNIT = (
    r"(.*\S) ?\((.*)\)(?:-\w+)?",  # Z (Ohm), Z(Ohm)-data
    r"(.+) in (.+)",  # t in s
    r"(.*?\S) ?/ ?(.+)",  # Freq/Hz
    r"(.{3,})(?:_|, )(.+)",  # time_s
    r"(.+)(?:_|, )(..+)",  # t_ms
)
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d\uff0f", "()[]/")
# The f of 1.0f is no prefix: it marks a float in C.
_NUMBER_AND_UNIT = re.compile(rf"(.*\d) ?(?!f$)({PREFIX}?)({SYMBOL}|)")


def are_units(cells: Sequence[Cell]) -> bool:
    """Whether at least half of the cells are units."""
    filled = [spelt(cell) for cell in cells if cell != ""]
    if any(cell.lower() in ("x", "t", "time") for cell in filled[:1]):
        return False  # in "t g" and "time counts", the second word is a name too
    return 2 * sum(map(is_unit, filled)) >= max(len(filled), 1)


def is_row_of_units(cells: Sequence[Cell]) -> bool:
    """Whether a row such as ``s,1`` or ``-,-`` holds units, although 1 or a dash could be data."""
    filled = [spelt(cell) for cell in cells if cell != ""]
    if len(filled) < 2 or not all(cell in ("-", "1") or is_word(cell) for cell in filled):
        return False
    words = [cell for cell in filled if is_word(cell)]
    return are_units(words) if words else "1" not in filled


def quantity_and_unit(name: str) -> tuple[str, str]:
    """Cut ``t [ms]``, ``Z' (Ohm)``, ``Freq/Hz`` or ``time_ns`` in two; ``Re(Z)`` has no unit."""
    name = name.translate(_FULL_WIDTH)
    if marked := re.fullmatch(r"(.*?\S) ?\[(.*)\]", name):
        return marked[1], _plain(marked[2])
    if marked := re.fullmatch(r"(.*?\S) ?\[(\D*)\] +(\w+)", name):  # Intensity [V] Real
        return f"{marked[1]} {marked[3]}", _plain(marked[2])
    for pattern in _NAME_AND_UNIT:
        marked = re.fullmatch(pattern, name)
        if marked and is_unit(marked[2].strip()) and not marked[2].isdecimal():
            return marked[1].rstrip("/ "), _plain(marked[2])
    marked = re.fullmatch(r"(.*\S) \((.*)\)", name)
    return (marked[1], _plain(marked[2])) if marked else (name, "")


def with_unit(name: str, unit: str) -> str:
    """``name [unit]``, unless that adds nothing to the name."""
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("[]", "()") else unit
    own = quantity_and_unit(name)[1]
    return name if not unit or (own and _plain(unit) in (own, "")) else f"{name} [{unit}]"


def numbers_and_unit(cells: Sequence[Cell], decimal: str) -> tuple[list[complex], str] | None:
    """The values and the unit of a column in which every number has a unit beside it; else None.

    One spelling throughout is the unit as it stands. Several, as in ``500u, 20m, 1.5s``, are brought to the
    unit without a prefix.
    """
    values = []
    suffixes = []
    for cell in cells:
        parts = _NUMBER_AND_UNIT.fullmatch(str(cell))
        if not parts or (value := number(parts[1], decimal)) is None or not (parts[2] or parts[3]):
            return None
        values.append(value)
        suffixes.append((parts[2], parts[3]))
    if len(set(suffixes)) == 1:
        return values, "".join(suffixes[0])
    bases = {base for _, base in suffixes if base}
    if len(bases) > 1 or bases == {"m"}:  # beside "mm", a lone m is no prefix
        return None
    sizes = [PREFIXES.get(prefix, 1) for prefix, _ in suffixes]
    return [value * size for value, size in zip(values, sizes, strict=True)], "".join(bases)


def _plain(unit: str) -> str:
    unit = unit.strip()
    return "" if unit in ("-", "1", "#") else unit
