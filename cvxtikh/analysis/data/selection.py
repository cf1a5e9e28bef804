"""Which of the data are kept, and in which order. `exclude` counts them as they stand in the file."""

import numpy as np

from cvxtikh.analysis.data.columns import is_monotone
from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.errors import InputError
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: If x falls in this share of its steps, it is meant to fall. In a random order, it falls in half of them.
_MOSTLY = 0.75


def in_x_range(data: Measurements, draft: Draft) -> Array:
    """For each datum, whether it is kept. The data have their x as the file gives it."""
    text = draft.data.x_range
    if text is None:
        return np.ones(len(data.places), dtype=bool)
    if data.x is None:
        raise InputError(
            f"{option.x_range} needs the points of a signal, but {data.source} gives none. Give {option.x}, "
            f"or leave data out by their places, with {option.exclude}."
        )
    low, high = ranges.ends(text, option.x_range)
    kept = (low <= data.x) & (data.x <= high)
    if kept.sum() < 2:
        raise InputError(
            f"{option(x_range=text)} keeps {kept.sum()} of the data, since {data.x_label} runs from "
            f"{data.x.min():.4g} to {data.x.max():.4g}. Give the range in the unit that x has in the file."
        )
    span = f"{data.x_label} from {data.x[kept].min():.6g} to {data.x[kept].max():.6g}"
    draft.say("x range", f"{kept.sum()} of {len(kept)} data are kept, with {span}")
    return kept


def restricted(data: Measurements, kept: Array) -> Measurements:
    """The data that are kept. An image has no x, and so is always whole."""
    return data if kept.all() else data.taken(np.flatnonzero(kept))


def in_order_of_x(data: Measurements, draft: Draft) -> Measurements:
    """The data along x, for a K that takes adjacent rows for neighbours. Ties keep their order."""
    if data.x is None or not np.ptp(data.x) or is_monotone(data.x):
        return data
    steps = np.diff(data.x)
    falls = np.mean(steps[steps != 0] < 0) > _MOSTLY
    remedy = f"{option(x=f'lin:1:{len(data.x)}:{len(data.x)}')} keeps their order"
    draft.say("order", f"the rows are sorted by {'falling' if falls else 'rising'} x; {remedy}")
    return data.taken(np.argsort(-data.x if falls else data.x, kind="stable"))
