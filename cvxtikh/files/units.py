"""The table of units, from which a unit is both recognised in a header and converted.

A unit's text is a product or a quotient of the table's rows, each with an optional prefix and power:
``ms``, ``G/cm``, ``s/mm^2``, ``rad s-1``, ``1/Å``. It may start with a factor, as in ``0.027 ns`` or
``10^-3 s``.

An angle is a dimension, and a hertz is one turn a second. So ``Hz`` converts to ``rad/s`` with the factor
2 pi, and ``1/s``, which could mean either, converts to neither.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

PREFIXES = {
    **dict.fromkeys(["f", "femto"], 1e-15),
    **dict.fromkeys(["p", "pico"], 1e-12),
    **dict.fromkeys(["n", "nano"], 1e-9),
    **dict.fromkeys(["u", "µ", "μ", "micro"], 1e-6),
    **dict.fromkeys(["m", "milli"], 1e-3),
    **dict.fromkeys(["c", "centi"], 1e-2),
    **dict.fromkeys(["k", "kilo"], 1e3),
    **dict.fromkeys(["M", "mega"], 1e6),
    **dict.fromkeys(["G", "giga"], 1e9),
}


class _Unit(NamedTuple):
    """One row of the table."""

    spellings: str  # a regular expression
    size: float
    dimension: dict[str, int]  # the power of each base quantity
    takes_prefix: bool = True
    is_also_name: bool = False  # without a prefix, a header more likely means a quantity: T, G, S
    is_often_mega: bool = False  # in capitals, the M of MHZ is mega, and that of MS or MRAD milli


_TURN = 2 * math.pi
_UNITS = (
    _Unit("s|[sS]ec(?:ond)?s?", 1, {"time": 1}),
    _Unit("min|minutes?", 60, {"time": 1}, takes_prefix=False),
    _Unit("h|hours?", 3600, {"time": 1}, takes_prefix=False),
    _Unit("rad|radians?", 1 / _TURN, {"angle": 1}),
    _Unit("°|deg(?:ree)?s?", 1 / 360, {"angle": 1}),
    _Unit("grad", 1 / 360, {"angle": 1}, is_also_name=True),  # German for a degree
    _Unit("Hz|hertz", 1, {"angle": 1, "time": -1}, is_often_mega=True),
    _Unit("rpm", 1 / 60, {"angle": 1, "time": -1}, takes_prefix=False),
    _Unit(r"rad(?:ians?)?(?:_s|s\^?-1)", 1 / _TURN, {"angle": 1, "time": -1}),
    _Unit("m", 1, {"length": 1}),
    _Unit("Å|[AÅ]ng(?:str[oö]ms?)?", 1e-10, {"length": 1}),
    _Unit("A", 1e-10, {"length": 1}, takes_prefix=False),  # an Å that was typed without its ring
    _Unit("g", 1e-3, {"mass": 1}),
    _Unit("mol", 1, {"amount": 1}),
    _Unit("°?K", 1, {"temperature": 1}),
    _Unit("N", 1, {"force": 1}),
    _Unit("dyn", 1e-5, {"force": 1}),
    _Unit("Pa", 1, {"force": 1, "length": -2}, is_often_mega=True),
    _Unit("bar", 1e5, {"force": 1, "length": -2}),
    _Unit("Pas", 1, {"force": 1, "length": -2, "time": 1}),
    _Unit("cP|centipoise", 1e-3, {"force": 1, "length": -2, "time": 1}, takes_prefix=False),
    _Unit("J", 1, {"force": 1, "length": 1}),
    _Unit("eV", 1.602176634e-19, {"force": 1, "length": 1}, is_often_mega=True),
    _Unit("W", 1, {"force": 1, "length": 1, "time": -1}),
    _Unit("V|volts?", 1, {"voltage": 1}),
    _Unit("A", 1, {"current": 1}),
    _Unit("Ω|[oO]hms?", 1, {"voltage": 1, "current": -1}, is_often_mega=True),
    _Unit("S", 1, {"voltage": -1, "current": 1}, is_also_name=True),
    _Unit("F", 1, {"voltage": -1, "current": 1, "time": 1}, is_also_name=True),
    _Unit("H", 1, {"voltage": 1, "current": -1, "time": 1}, is_also_name=True),
    _Unit("T", 1, {"flux density": 1}, is_also_name=True),
    _Unit("G|gauss", 1e-4, {"flux density": 1}, is_also_name=True),
    _Unit("T/m", 1, {"flux density": 1, "length": -1}),
    _Unit("G/cm|[gG]auss/cm", 1e-2, {"flux density": 1, "length": -1}),
    _Unit("counts?|cnts", 1, {"counts": 1}, takes_prefix=False),
    _Unit("cps", 1, {"counts": 1, "time": -1}, takes_prefix=False),
    _Unit("1", 1, {}, takes_prefix=False),
    _Unit("%", 1e-2, {}, takes_prefix=False),
    _Unit("ppm", 1e-6, {}, takes_prefix=False),
    # No factor leads from these scales to another, so each is a dimension of its own.
    _Unit("dB", 1, {"decibels": 1}, takes_prefix=False),
    _Unit("°C", 1, {"Celsius": 1}, takes_prefix=False),
    _Unit("°F", 1, {"Fahrenheit": 1}, takes_prefix=False),
)

#: Regular expressions for a prefix, and for a unit that may follow one.
PREFIX = f"(?:{'|'.join(PREFIXES)})"
SYMBOL = f"(?:{'|'.join(unit.spellings for unit in _UNITS if unit.takes_prefix and not unit.is_also_name)})"

_ARBITRARY = r"a\.? ?u\.?|arb.*|units?"
_LOOKS_LIKE_UNIT = "|".join(
    [
        r"[\[(].*[\])]",  # anything in brackets
        rf"[-#]|{_ARBITRARY}",  # the marks for no unit, or for an arbitrary one
        rf"(?:1/|10(?:\^-?|-)\d+ )?{PREFIX}?{SYMBOL}(?:[/^*·.-].*| [cm]?m.*)?",  # with powers or factors
        *(unit.spellings for unit in _UNITS if not unit.takes_prefix),
        *(f"[pnuμm](?:{unit.spellings})" for unit in _UNITS if unit.is_also_name),
    ]
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CELSIUS = r"(?:°|deg(?:rees?|\.)?)?[ _]?C(?:elsius)?"
_ZERO_CELSIUS = 273.15
#: An amplitude that grows tenfold grows by so many decibels.
DECIBELS_PER_DECADE = 20

_Dimension = frozenset[tuple[str, int]]


def is_unit(text: str) -> bool:
    """Whether a text in a header is a unit, or a mark that stands for none.

    Case counts here, because ``S`` or ``ω`` is more likely the name of a column than a second or an ohm.
    """
    return bool(re.fullmatch(_LOOKS_LIKE_UNIT, _normalised(text)))


def is_arbitrary(unit: str) -> bool:
    """Whether a unit says only that the scale is arbitrary, as ``a.u.`` does."""
    return bool(re.fullmatch(_ARBITRARY, unit, re.IGNORECASE))


def is_known(unit: str) -> bool:
    """Whether the table knows what a unit measures. A bare number is no unit."""
    is_celsius = re.fullmatch(_CELSIUS, _normalised(unit), re.IGNORECASE)
    return bool(is_celsius or (without_factor(unit)[1] and _meanings(unit)))


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`: 1000 for ``("s", "ms")``.

    Returns None if either is not known, or if they measure different things. A unit in the wrong case, such
    as ``KHZ``, is understood where the right case gives no match.
    """
    others = _meanings(other)
    return next((size / others[kind] for kind, size in _meanings(unit).items() if others.get(kind)), None)


def converted(value: float, unit: str, other: str) -> float | None:
    """A value in another unit, or None as in `ratio`. Unlike a ratio, this takes Celsius to kelvin."""
    if other == "K" and re.fullmatch(_CELSIUS, _normalised(unit), re.IGNORECASE):
        return value + _ZERO_CELSIUS
    factor = ratio(unit, other or "1")
    return None if factor is None else factor * value


def without_factor(unit: str) -> tuple[float, str]:
    """Split ``0.027 ns`` into 0.027 and ``ns``. A unit with no factor has the factor 1."""
    unit = re.sub(r"^10(?:\^|(?=-))(-?\d+)", r"1e\1", unit.strip())
    match = re.fullmatch(rf"({_NUMBER})(?![\d/.])\s*(.*)", unit.strip())
    return (float(match[1]), match[2]) if match else (1.0, unit.strip())


def inverse(unit: str) -> str:
    """The unit of one over a quantity: ``mm^2/s`` for ``s/mm^2``, and ``s`` for both ``Hz`` and ``rad/s``."""
    if ratio(unit, "Hz") == 1 or ratio(unit, "rad/s") == 1:
        return "s"
    if without_factor(unit)[0] != 1:
        return f"1/({unit})"
    if match := re.fullmatch(r"(.+?)\^?-1", unit):
        return match[1]
    above, slash, below = unit.partition("/")
    if slash:
        return below if above == "1" else f"{below}/{above}"
    return unit and f"1/{unit}"


def _normalised(text: str) -> str:
    """The text with plain digits for superscripts, and one character for each of micro, ohm and degree."""
    return unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\u2212", "-")


def _meanings(text: str) -> dict[_Dimension, float]:
    """The size of a unit in each dimension that it may have, the likeliest first: ``A`` has two."""
    factor, name = without_factor(_normalised(text).removesuffix("."))
    meanings: dict[_Dimension, float] = {frozenset(): factor} if text.strip() else {}
    if not name:
        return meanings
    if whole := _times(meanings, name, 1):
        return whole
    for place, product in enumerate(re.split(r"\s*/\s*|(?i:[ _]per[ _])", name)):
        for term in re.split(r"[ *·._]+", product):
            powered = re.fullmatch(r"(\D+?)\^?(-?\d)", term)
            symbol, power = (powered[1], int(powered[2])) if powered else (term, 1)
            meanings = _times(meanings, symbol, -power if place else power)
    return meanings


def _times(meanings: dict[_Dimension, float], symbol: str, power: int) -> dict[_Dimension, float]:
    """The meanings of a unit after it is multiplied by a power of one more symbol."""
    products: dict[_Dimension, float] = {}
    for unit, prefix in _rows_for(symbol):
        for dimension, size in meanings.items():
            powers = Counter(dict(dimension))
            powers.update({base: power * exponent for base, exponent in unit.dimension.items()})
            product = frozenset(item for item in powers.items() if item[1])
            products.setdefault(product, size * (prefix * unit.size) ** power)
    return products


def _rows_for(symbol: str) -> Iterator[tuple[_Unit, float]]:
    """The rows that a symbol matches, each with the size of its prefix; those in the right case first."""
    for case in ("", "i"):
        for unit in _UNITS:
            if case and unit.is_also_name and len(symbol) == 1:
                continue  # s, h and g are units in their own right, and no careless S, H and G
            prefixes = {"": 1.0, "K": 1e3, **PREFIXES} if unit.takes_prefix else {"": 1.0}
            if case and unit.takes_prefix and symbol.isupper():
                prefixes |= {prefix.upper(): size for prefix, size in PREFIXES.items()}
                prefixes["M"] = PREFIXES["M" if unit.is_often_mega else "m"]
            if match := re.fullmatch(f"({'|'.join(prefixes)})(?{case}:{unit.spellings})", symbol):
                yield unit, prefixes[match[1]]
