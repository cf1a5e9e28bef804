"""What one cell of a text file or a sheet means: a number, a missing value or a word."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from cvxtikh.files.reading.errors import AmbiguousDecimalError
from cvxtikh.spelling import option

Cell = str | float

#: ``#N/A``, ``#DIV/0!`` and their translations, or the ``###`` of a column that is too narrow.
SHEET_ERROR = r"#(?:N/?[AVD]\b|NULL!|[A-Z/0¡¿]{3,}[!?]|##+(?=[,;\t]|\s+-?\d))"
#: What a formula with no saved result is read as: like a sheet's errors, neither a number nor a word.
UNCALCULATED = "#UNCALCULATED!"
#: A line that is ruled across a table.
RULE = re.compile(r"[-=_*~+| \t]{5,}")
#: The label of a row that sums up the data.
SUMMARY = re.compile(r"(total|sum|mean|average|median|std|stdev):?", re.IGNORECASE)

# A gap says that there is no value. The other missing values say that one went wrong.
_NO_VALUE = r"[+-]?nan|<?n[./]?[ad]\.?>?|null|none|nil|missing"
_GAP = re.compile(rf"{_NO_VALUE}|[-?.*\u2013\u2014]*|#N/?[AVD]", re.IGNORECASE)
_MISSING = re.compile(
    rf"{_NO_VALUE}|{SHEET_ERROR}|\W*|[+-]?inf(inity)?|undefined|err(or)?(:\d+)?|over(flow|load|range)?|ovf"
    r"|invalid|fail(ed)?",
    re.IGNORECASE,
)
_COMMENT = re.compile(rf"\s*(?!{SHEET_ERROR})(#+|%+|!+|//+|```\w*)")
_DATE = re.compile(
    r"""( \d{4}([-/.])\d\d?\2\d\d?                                # 2024-01-05
        | \d\d?([-/.])\d\d?\3\d{4} | \d\d?/\d\d?/\d\d             # 5.1.2024, 1/5/24
        | \d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}                       # 5 Jan 2024
        | \d+:\d\d                                                # 10:30
        )([T :.].*)?""",
    re.VERBOSE,
)
# A word starts with a letter, is like "1/cm" or "2theta", or ends in a second word.
_WORD = re.compile(r"\W*[^\W\d]|1/[^\W\d]|\d+[^\W\d]{3}|.*[^\W\d]\s+[^\W\d]{2}")
_MISTYPED = re.compile(r"(\S+ )?\S?[-\d]*[.,]\d\S*|[^\d\s]?\d{3,}|(about|approx|circa|ca)\W+\d\S*", re.I)

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([+-]?{_UNSIGNED}) ?(?=[+-]))?(?:\+(?=-))?([+-]?) ?({_UNSIGNED})\*?[ij]")
_LONG_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-][1-3]\d\d)")  # Fortran drops the E from 1.0E-100
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.'\u2019\u00a0\u2009\u202f])\d{3}(?:\1\d{3})*([.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark in 1,234 may be decimal, or group thousands
_MINUS = str.maketrans("\u2212\u2013\u2010\u2011", "----")
# So many cells vote on the decimal mark: enough to pass a run of zeros, and few enough to cost nothing.
_VOTERS = 20_000


class Row(NamedTuple):
    """A line of text or a row of a sheet that is not blank."""

    line: int
    cells: Sequence[Cell]
    text: str
    is_comment: bool = False

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]

    @property
    def opening(self) -> int:
        """The first column that is filled."""
        return next((column for column, cell in enumerate(self.cells) if cell != ""), len(self.cells))

    @property
    def span(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((column + 1 for column, cell in enumerate(self.cells) if cell != ""), default=0)

    @property
    def numeric(self) -> frozenset[int]:
        """The columns that hold numbers."""
        return frozenset(column for column, cell in enumerate(self.cells) if is_number(cell))


def number(cell: Cell, decimal: str) -> complex | None:
    """Return the number in a cell, or None.

    ``1,234`` is never read as 1234, even where the decimal mark is a point: it may be a stray decimal comma.
    """
    if not isinstance(cell, str):
        return cell
    if decimal == "." and _REAL.fullmatch(cell) and "d" not in cell:
        return float(cell)
    text = cell.translate(_MINUS).lower()
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] != decimal and not _EITHER.fullmatch(text):
        if grouped[2] and grouped[2][0] != decimal:
            return None
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text or text.endswith(","):
            return None
        text = text.replace(",", ".")
    if not text.isascii():
        # Full-width forms only: the same normalisation would turn a superscript power into a digit.
        text = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    if _REAL.fullmatch(text):
        return float(text.replace("d", "e"))
    if parts := _LONG_EXPONENT.fullmatch(text):
        return float(f"{parts[1]}e{parts[2]}")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if parts := _COMPLEX.fullmatch(text.replace("d", "e")):
        return complex(float(parts[1] or 0), float(parts[2] + parts[3]))
    return None


def without_group_mark(cell: Cell) -> Cell:
    """``1234`` for ``1,234``; any other cell as it is."""
    if isinstance(cell, str) and _EITHER.fullmatch(cell.translate(_MINUS)):
        return cell.replace(",", "")
    return cell


def spelt(cell: Cell) -> str:
    """A cell as text."""
    return f"{cell:g}" if isinstance(cell, float) else cell


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or ("," in str(cell) and number(cell, ",") is not None)


def is_gap(cell: Cell) -> bool:
    """Whether a cell says that there is no value, and not that one went wrong."""
    return bool(_GAP.fullmatch(str(cell)))


def is_date(cell: Cell) -> bool:
    """Whether a cell is a date or a time of day."""
    return bool(_DATE.fullmatch(str(cell)))


def is_word(cell: Cell) -> bool:
    """Whether a cell is a name, a label or a date, and not a number that is present, missing or mistyped."""
    if not isinstance(cell, str) or _MISSING.fullmatch(cell) or is_number(cell):
        return False
    return is_date(cell) or bool(_WORD.match(cell))


def may_be_mistyped(cell: Cell) -> bool:
    """Whether a word could also be a spoilt number, such as ``O.5``, ``x1.5`` or ``about 3.2``."""
    return not is_date(cell) and bool(_MISTYPED.fullmatch(str(cell)))


def comment_in(line: str) -> str | None:
    """Return the text of a comment line, or None for any other line, such as one that starts ``#DIV/0!``."""
    mark = _COMMENT.match(line)
    return line[mark.end() :].strip() if mark else None


def decimal_mark(cells: Iterable[tuple[str, str]], *, comma_is_likely: bool = False) -> str:
    """Infer the decimal mark from (place, cell) pairs, by a vote of those that have only one reading."""
    votes: Counter[str] = Counter()
    unclear = None
    marked = ((place, cell) for place, cell in cells if "." in cell or "," in cell)
    for place, cell in islice(marked, _VOTERS):
        if not _EITHER.fullmatch(cell.translate(_MINUS)):
            votes.update(mark for mark in ".," if number(cell, mark) is not None)
        elif "," in cell:
            unclear = unclear or (place, cell)
    if votes:
        return "," if votes[","] > votes["."] else "."
    if unclear and not comma_is_likely:
        place, cell = unclear
        raise AmbiguousDecimalError(
            f"{place}: the comma in {cell!r} may be a decimal mark or may group thousands. Give "
            f"{option(decimal=',')} for the first, or {option(decimal='.')} for the second."
        )
    return "," if unclear else "."
