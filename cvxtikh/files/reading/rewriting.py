"""Texts whose numbers are not laid out as a table, rewritten as one."""

import re

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import comment_in, is_word
from cvxtikh.files.reading.written_units import numbers_and_unit, with_unit

#: The signs of each of these layouts lie within so many characters of the start.
_HEAD = 10_000
# A preamble in which each label has its values on the next line, and the last label heads the data. It takes
# three such pairs to rule out a header with a datum under it, or two if the labels are comments.
_LABEL = r"(?=.*[^\W\d]{2})[^\n\d]*+\n"
_VALUES = r"[ \t]*+[-+]?\d[-+\d.,eE \t]*+\n"
_PAIRS = rf"(?:(?=#){_LABEL}{_VALUES}){{2,}}|(?:{_LABEL}{_VALUES}){{3,}}"
_LABELLED_VALUES = re.compile(rf"((?:(?!{_VALUES}).*\n)*?)({_PAIRS})(?={_LABEL}(?:{_VALUES}){{8}})")
# A row with cells in quotes that run over two lines, as a spreadsheet saves a name above its unit.
_BROKEN_ROW = re.compile(r'^(?:[^\n]*?(?<![^,;\t\n])"[^"\n]+\n[^"\n]+"(?![^,;\t\n]))+.*', re.MULTILINE)
# A few lines, of which the last is a Fortran format such as "3 (F12.5,2E16.6)".
_UP_TO_FORMAT = re.compile(r"(?:.*\n){1,5}? *\d* *\((?:\d*[FEG]\d+\.\d+,?)+\) *(?=\n)")
# Eco Chemie's .dfr starts with its version, the count of frequencies and one more line.
_DFR = re.compile(r"\s*VERSION8\.0\s*\n *(\d+)\s*\n.+\n", re.IGNORECASE)
_DFR_NAMES = ("Frequency [Hz]", "Z' [Ohm]", "-Z'' [Ohm]", "Potential [V]", "Current [A]", "Time [s]")
_DFR_LINES = 9  # for each frequency; the last three are not used
# In TopSpin's lists a delay is in seconds, and "10m" is ten milliseconds.
_DELAY = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?[num]?")


def as_table(text: str, source: str) -> str:
    """The text in a form that the reader of tables takes. Most texts stay as they are."""
    text = _with_values_beside_labels(_without_margin(_with_whole_cells(text)))
    return _with_unit_on_top(_from_dfr(_without_counts(text), source))


def _with_whole_cells(text: str) -> str:
    """Join the lines of a header's broken cells. Blank lines follow, so that the data keep their lines."""
    head = _BROKEN_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text[:_HEAD])
    return head + text[_HEAD:]


def _without_margin(text: str) -> str:
    """Drop the empty first columns of a sheet that was exported from column B or beyond."""
    while text[:1] in (",", ";", "\t") and not re.search(rf"\n[^\n{text[0]}]", text):
        text = text[1:].replace("\n" + text[0], "\n")
    return text


def _with_values_beside_labels(text: str) -> str:
    """Move each value that stands under a label such as ``#ns/channel`` into it, where it is no datum."""
    found = _LABELLED_VALUES.match(text, endpos=_HEAD)
    labels = found[2].split("\n")[::2] if found else []
    if not found or len(set(labels)) < len(labels):  # a word that comes twice stands for a lost value
        return text
    return found[1] + re.sub(r"#?(.*)\n(.*)\n", r"#\1: \2\n\n", found[2]) + text[found.end() :]


def _without_counts(text: str) -> str:
    """ISIS's RKH has titles, lines of counts and the format of its rows. Keep the titles, as comments."""
    found = _UP_TO_FORMAT.match(text, endpos=_HEAD)
    if not found:
        return text
    titles = re.sub(r"(?m)^[\d ]*(?:\(.*\) *)?$", "", found[0])
    return re.sub(r"(?m)^(?=.)", "#", titles) + text[found.end() :]


def _from_dfr(text: str, source: str) -> str:
    """Eco Chemie's .dfr has each value on a line of its own. Join those of one frequency into a row."""
    found = _DFR.match(text, endpos=_HEAD)
    if not found:
        return text
    count = int(found[1])
    values = [line.strip() for line in text[found.end() :].split("\n") if line.strip()]
    if len(values) < count * _DFR_LINES:
        raise InputError(
            f"{source} announces {count} frequencies, but holds {len(values) // _DFR_LINES}. Save or copy it "
            "again."
        )
    rows = (values[k * _DFR_LINES :][: len(_DFR_NAMES)] for k in range(count))
    header = "\n" * (found[0].count("\n") - 1) + "\t".join(_DFR_NAMES) + "\n"
    return header + ("\n" * _DFR_LINES).join(map("\t".join, rows))


def _with_unit_on_top(text: str) -> str:
    """A lone column such as ``500u, 20m, 1.5s``, as plain numbers under a header that has their unit."""
    if len(text) > _HEAD:
        return text
    lines = [line.strip() for line in text.split("\n")]
    filled = [k for k, line in enumerate(lines) if line and comment_in(line) is None]
    top = filled.pop(0) if filled and is_word(lines[filled[0]]) else None
    cells = [lines[k] for k in filled]
    # One such cell among plain numbers is more likely mistyped.
    if sum(cell[-1].isalpha() for cell in cells) < 2:
        return text
    delays = [cell + "s" * bool(_DELAY.fullmatch(cell)) for cell in cells]
    found = (top is None and numbers_and_unit(delays, ".")) or numbers_and_unit(cells, ".")
    if not found:
        return text
    values, unit = found
    header = with_unit("column 1" if top is None else lines[top], unit)
    return "\n".join([f"#{header}", *(repr(value) for value in values)])
