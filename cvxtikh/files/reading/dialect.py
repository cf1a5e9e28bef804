"""How a text file is spelt: its encoding, and the separator between its cells."""

import codecs
import csv
import re
from collections.abc import Sequence

from cvxtikh.errors import InputError
from cvxtikh.files.reading.cells import SHEET_ERROR, Row, comment_in, is_number

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

_MARKS = {  # UTF-32 first: its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# So much of a file tells text from binary, and UTF-16 from UTF-8.
_START = 4096
# The separator is chosen on about so many lines, each cut to so many characters.
_SAMPLE_LINES = 100
_SAMPLE_LENGTH = 500
_CONTROL = re.compile("[\x00-\x06]")
# A comment at the end of a row. A percent sign is one only if a word follows.
_REMARK = re.compile(rf"(?<=[\d.])\s+(?:(?!{SHEET_ERROR})#|[%!] +[^\W\d])[^\"]*$")
_TOKEN = re.compile(r'"([^"]*)"|(\S+ [+-] [\d.]\S*[ij]\b\)?|\S+)', re.ASCII)  # MATLAB prints 1 + 2i


def decode(contents: bytes, source: str) -> str:
    """Return the text, with plain line ends."""
    encoding = next((name for mark, name in _MARKS.items() if contents.startswith(mark)), "utf-8")
    even = contents[:_START:2].count(0)
    odd = contents[1:_START:2].count(0)
    if encoding == "utf-8" and 4 * abs(even - odd) > min(len(contents), _START):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = contents.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        # Digits are the same in every code page, so a wrong guess can spoil only a name.
        text = contents.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if _looks_binary(text):
        # Some instruments pad a word, or enclose the value of a setting, with control characters.
        text = re.sub(r"(?m)(?<=[^\W\d])\0+$", "", text)
        text = re.sub(r"(?m)^ *[^\W\d][\w .]*[=:].*", lambda setting: _CONTROL.sub("", setting[0]), text)
    if _looks_binary(text) and re.search(r"primary_data\s+\d", text):
        # Ivium writes the length of each section, in binary, before its text.
        text = re.sub(f"(?m)^.*{_CONTROL.pattern}", "", text)
    if _looks_binary(text):
        raise InputError(
            f"{source} is damaged, or is in a binary format that cvxtikh does not read. "
            "Save it as text, xlsx, npy, npz, MAT, Matrix Market, PNG or TIFF."
        )
    return text


def _looks_binary(text: str) -> bool:
    return bool(_CONTROL.search(text, endpos=_START)) or "\0" in text


def split(line: str, separator: str) -> list[str]:
    """Cut a line into cells, without their quotes and padding."""
    if separator == BLANKS:
        cells = [quoted or plain for quoted, plain in _TOKEN.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def to_row(number: int, line: str, separator: str) -> Row | None:
    """Return the row on a line, or None if the line is blank or holds only separators."""
    comment = comment_in(line)
    if comment is not None:
        return Row(number, split(comment, separator), comment, is_comment=True)
    if "#" in line or "%" in line or "!" in line:
        line = _REMARK.sub("", line)
    cells = split(line, separator)
    # A lone pair of quotes is how a missing value is written in a file of one column.
    return Row(number, cells, line.strip()) if any(cells) or line.strip() == '""' else None


def own_separator(line: str) -> str:
    """The separator of one line, where the lines around it may have another."""
    for mark in "\t;|":
        if mark in line.strip():
            return mark
    return "," if "," in line and not re.search(r"\d +[-+]?\d[^-/:]*$", line) else BLANKS


def declared_separator(line: str) -> str | None:
    """Return the separator that a first line such as ``sep=;`` declares to Excel."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', line, re.IGNORECASE)
    return declared[1] if declared else None


def find_separator(head: Sequence[str], decimal: str | None) -> str:
    """Choose the separator that leaves the most digits in cells that are numbers."""
    lines = [
        _REMARK.sub("", line[:_SAMPLE_LENGTH])
        for line in head
        if re.search(r"\d", line) and comment_in(line) is None
    ]
    lines = lines[:: len(lines) // _SAMPLE_LINES + 1]
    separators = ["\t", ";", "|"]
    if decimal != "," or any('",' in line or ',"' in line for line in lines):
        separators.append(",")
    scores = {mark: [_digits(line, mark) if mark in line else 0 for line in lines] for mark in separators}
    best = max(separators, key=lambda mark: sum(scores[mark]))
    blanks = [_digits(line, BLANKS) for line in lines]
    if not any(scores[best]):
        return BLANKS
    if sum(blanks) > sum(scores[best]):
        # Blanks also find numbers inside dates and labels, so they need more evidence than that.
        is_rare = 2 * sum(map(bool, scores[best])) < sum(map(bool, blanks))
        parts = (split(cell, BLANKS) for line in lines for cell in split(line, best))
        if is_rare or any(len(part) > 1 and all(map(is_number, part)) for part in parts):
            return BLANKS
    if best == "\t":
        numeric = [line for line, score in zip(lines, scores[best], strict=True) if score]
        widths = {mark: {len(split(line, mark)) for line in numeric} for mark in ("\t", BLANKS)}
        if len(widths[BLANKS]) == 1 < len(widths["\t"]):  # tabs repeated to line the columns up
            return BLANKS
    return best


def _digits(line: str, separator: str) -> int:
    return sum(sum(map(str.isdigit, cell)) for cell in split(line, separator) if is_number(cell))
