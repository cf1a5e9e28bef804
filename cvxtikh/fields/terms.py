"""What a field's measurements may have beyond its kernel. An analysis tries each, and the score decides."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from cvxtikh.fields.grids import Range
from cvxtikh.fields.quantities import Spectrum
from cvxtikh.results import Array

#: The least difference of scores that counts as evidence, and one that is very strong (Kass and Raftery
#: 1995). With no such margin, a change that costs no degree of freedom would be taken every other time.
SOME_EVIDENCE = 2.0
STRONG_EVIDENCE = 10.0
#: u is piled up at an end of its grid if its last few points there, this share of all, hold that share of it.
_RIM = 0.05
_PILE = 0.01


class Prior(NamedTuple):
    """A penalty on the derivative of this order, of log u or of u, whose weight `reml` chooses.

    The grid is cut into so many `stretches`, each with a weight of its own.
    """

    order: int = 2
    on: Literal["log u", "u >= 0", "u"] = "log u"
    stretches: int = 1


class Change(NamedTuple):
    """Another model for the same data. What is left out stays as it is.

    Attributes
    ----------
    options
        Options of the kernel; see `fitted`.
    baseline, magnitudes, relative, grid
        As the keys of a problem file.
    last_grid
        The grid of the last fit, if it is not that of the trial.
    is_signed
        Whether u may be negative.
    evidence
        By how much the change must lower the score to be taken. If it is infinite, because a quicker look at
        the data found no sign of the term, the change is fitted only on the user's order.
    """

    options: Mapping[str, Any] = MappingProxyType({})
    baseline: bool | None = None
    magnitudes: bool | None = None
    relative: bool | Literal["parts"] | None = None
    grid: Range | None = None
    last_grid: Range | None = None
    is_signed: bool = False
    evidence: float = SOME_EVIDENCE


class Term(NamedTuple):
    """Something that a measurement may have: its name, and the changes to try, given the fit so far."""

    name: str
    proposals: Callable[[Spectrum], Iterable[Change]]


def fitted(low: float, start: float, high: float) -> str:
    """The value of a kernel's option that is to be fitted with u, from a start and within two ends."""
    return f"{low:.7g}:{min(max(start, low), high):.7g}:{high:.7g}"


def monotone(grid: Array, where: Array, increasing: bool) -> list[dict[str, Any]]:
    """The constraint that u only rises, or only falls, with the grid's variable over one stretch."""
    places = np.flatnonzero(where) + 1
    if len(places) < 2:
        return []
    rises = increasing == bool(grid[0] < grid[-1])
    return [{"kind": "monotone", "increasing": rises, "part": f"{places[0]}-{places[-1]}"}]


def offset(*ends: int) -> Term:
    """The background of a kernel that is nearly constant at these ends of its grid, 0 or -1.

    A pile of u there is an offset in all but name, so the offset is then taken unless it fits worse. Since u
    would pile up for any clear offset above zero, one without a pile needs strong evidence.
    """

    def proposals(spectrum: Spectrum) -> list[Change]:
        in_order = spectrum.rising().amounts
        rims = [in_order[:: end or 1][: int(_RIM * len(in_order)) + 2] for end in ends]
        is_piled = any(rim[0] > rim[-1] and rim.sum() > _PILE * in_order.sum() for rim in rims)
        return [Change(baseline=True, evidence=-SOME_EVIDENCE if is_piled else STRONG_EVIDENCE)]

    return Term("background", proposals)


BACKGROUND = Term("background", lambda spectrum: [Change(baseline=True)])
# Its prior is another one, which alone moves the score by several units.
NEGATIVE = Term("negative", lambda spectrum: [Change(is_signed=True, evidence=STRONG_EVIDENCE)])
