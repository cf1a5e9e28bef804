"""Whether an instrument has cut the data off at the end of its range."""

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.results import Array
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

SATURATED = "The data are saturated"

#: At least so many data must equal the extreme. Rounded data tie by chance, so it must also be that many
#: times as frequent as any of the next few values.
_FEWEST_TIES = 4
_MORE_FREQUENT = 3
_NEXT_VALUES = 5
#: Differences of this order take the signal out of the data. Those of noise then change sign in four steps
#: out of five, and the data count as noisy from that share on.
_ORDER = 4
_ALTERNATING = 0.6


def saturated(evidence: Evidence) -> Finding | None:
    """Many data equal the largest or the smallest value, though the others are noisy."""
    model = evidence.given
    g = model.g.ravel()
    used = np.ones(g.size, bool) if model.weights is None else model.weights > 0
    for part in (g.real, g.imag) if np.iscomplexobj(g) else (g,):
        for sign, extreme in ((1, "largest"), (-1, "smallest")):
            level = sign * (sign * part[used]).max()
            is_cut = used & (part == level)
            # Zeros are the floor of any count, and not the limit of an instrument.
            if (
                not level
                or not _is_heaped(sign * part[used])
                or not _is_noisy(evidence, part, used & ~is_cut)
            ):
                continue
            data = np.flatnonzero(is_cut).tolist()
            first, last = (evidence.spelling.datum(index, model.g.shape) for index in (data[0], data[-1]))
            return Finding(
                SATURATED,
                f"{len(data)} of them, between {first} and {last}, equal the {extreme} value, {level:.6g}, "
                "which noise would not allow. The signal there lies beyond the instrument's range, and u is "
                "bent to fit its limit.",
                f"Measure with less gain, or {evidence.spelling.exclude_many(data)}.",
                len(data),
                data=tuple(data),
            )
    return None


def _is_heaped(values: Array) -> bool:
    """Whether the largest value is far more frequent than those just below it."""
    if np.count_nonzero(values == values.max()) < _FEWEST_TIES:
        return False
    *below, top = np.unique(values, return_counts=True)[1][-1 - _NEXT_VALUES :]
    return len(below) == _NEXT_VALUES and bool(top > _MORE_FREQUENT * max(below))


def _is_noisy(evidence: Evidence, values: Array, is_free: Array) -> bool:
    """Whether the data that were not cut off have noise. Those of an exact simulation may have a plateau."""
    steps = np.diff(evidence.lines(np.where(is_free, values, np.nan)), _ORDER)
    products = steps[..., 1:] * steps[..., :-1]
    products = products[np.isfinite(products)]
    rounding = (ACCUMULATED_ROUNDING * np.abs(values).max()) ** 2
    return bool(np.count_nonzero(products < -rounding) > _ALTERNATING * len(products))
