"""The settings and the title in the lines around a table."""

import re
from collections.abc import Mapping, Sequence

from cvxtikh.files.reading.cells import is_number, number

# A name ends at a colon or an equals sign, else at a tab, a semicolon, a comma or a run of blanks.
_SETTING = re.compile(r"([^\W\d][^\t:=]*?)\s*[:=]\s*(.*)|([^\W\d].*?)\s*(?:[\t;,]|  )\s*(.+)")
_TIME = r"(?P<unit>[fpnuµμm]?s)(?:ec)?"
_CHANNEL = r"(?:ch|chan|channel|bin|pt|point)s?"
_NUMBER = r"(?P<value>\d*[.,]?\d+(?:e[+-]?\d+)?)"
_STEP = rf"(?:resolution|calibration|{_CHANNEL} ?(?:width|size)|time ?(?:per|/) ?{_CHANNEL})"
_CHANNEL_WIDTHS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_NUMBER} ?{_TIME} ?(?:/|per) ?{_CHANNEL}\b",  # Calibration: 0.027 ns/ch
        rf"\b{_TIME} ?(?:/|per) ?{_CHANNEL}\W*: {_NUMBER}",  # ns/channel: 0.004
        rf"{_STEP}: {_NUMBER} ?{_TIME}\b",  # Resolution: 4 ps
        rf"{_STEP} ?[(\[/] ?{_TIME}\W*: {_NUMBER}",  # Bin width (ps): 4
    )
]
# Longer than this, a line is a remark and no name to type.
_LONGEST_TITLE = 40


def find_settings(preamble: Sequence[str], trailer: Sequence[str]) -> dict[str, str]:
    """The settings by name. Where a name comes twice, the value nearest above the table holds."""
    found = (_SETTING.fullmatch(line.strip('"#%!$ \t')) for line in (*reversed(trailer), *preamble))
    return {
        setting[1] or setting[3]: (setting[2] or setting[4] or "").strip(",;\t ")
        for setting in found
        if setting
    }


def find_channel_width(settings: Mapping[str, str], column: int = 0) -> tuple[float, str] | None:
    """The time from one channel to the next, and its unit, if a setting gives it.

    A setting that lists several numbers has one for each column; `column` counts from 0.
    """
    for pattern in _CHANNEL_WIDTHS:
        for name, value in settings.items():
            if len(each := value.split()) > column and all(map(is_number, each)):
                value = each[column]
            if found := pattern.search(f"{name}: {value}"):
                width = number(found["value"], "," if "," in found["value"] else ".")
                if width:
                    return width.real, found["unit"].lower()
    return None


def find_title(heading: Sequence[str], names: Sequence[str]) -> str:
    """The last line above a table that is neither its header nor a setting: ``ZCURVE``, ``[Sweep 2]``."""
    lines = list(heading)
    first = next((re.split(r" ?[\[(]", name)[0] for name in names if name), None)
    header = max((index for index, line in enumerate(lines) if first and first in line), default=len(lines))
    if header < len(lines) and (titled := re.fullmatch(r"([^()\t,;]+) \(.*\S[, ] .*\)", lines[header])):
        lines[header] = titled[1]
        header += 1
    for distance, line in enumerate(reversed(lines[:header])):
        title = re.split(r"[\t;,]", line)[0].strip('"#%*<>[]: ')
        is_setting = re.search(r"[:=]" if distance else r"[:=].*\w", line)
        if title and not is_setting and not is_number(title):
            is_name = len(title) <= _LONGEST_TITLE and title[0].isalpha()
            return " ".join(title.split()) if is_name and not re.match(r"(?i)end\b", title) else ""
    return ""
