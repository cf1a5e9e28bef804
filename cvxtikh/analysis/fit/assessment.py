"""The band and the peaks of a run: made unasked where they are cheap, and never at the cost of the result."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess import is_cheap
from cvxtikh.assess.band import band
from cvxtikh.assess.interval import interval
from cvxtikh.assess.peaks import Peak, outlines, peaks
from cvxtikh.batch import Batch
from cvxtikh.errors import CvxtikhError
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection

#: The test of the peaks grows with the cube of the unknowns. 200 sets of 100 unknowns take about a minute.
_MOST_WORK = 200 * 100**3


class Quantity(NamedTuple):
    """A number that an analysis reports, with the ends of its interval, which are NaN if it has none."""

    value: Any
    low: Any
    high: Any
    unit: str


def wants_band(setup: Setup) -> bool:
    return not setup.data.sets and (is_cheap(setup.model) if setup.assess.band is None else setup.assess.band)


def band_of(setup: Setup, fit: Selection, progress: bool) -> tuple[Array, Array] | None:
    """The ends for u on the grid."""
    if not wants_band(setup):
        return None
    try:
        with Progress("band", "bands", 1, shown=progress and not is_cheap(setup.model)) as count:
            low, high = setup.model.split(band(setup.model, fit, level=setup.assess.level))["u"]
            count.advance()
    except CvxtikhError as error:
        warnings.warn(f"There is no band. {error}", stacklevel=1)
        return None
    return low, high


def quantities_of(setup: Setup, fit: Selection | Batch, progress: bool) -> dict[str, Quantity]:
    """The free terms and the fitted options. For many sets, each value is an array.

    A free term has an interval wherever a band is wanted, and an option unless the band is turned off.
    """
    quantities = {}
    for name in setup.forward.free_terms:
        value = setup.model.split(fit.u)[name].squeeze(-1)
        has_ends = isinstance(fit, Selection) and wants_band(setup)
        ends = _ends(setup, 0, fit, {name: 1}) if has_ends else (math.nan, math.nan)
        unit = setup.data.y_unit and setup.data.y_unit + setup.forward.term_units.get(name, "")
        quantities[name] = Quantity(value if value.ndim else float(value), *ends, unit)
    for name, parameter in setup.forward.parameters.items():
        fits = fit.selections if isinstance(fit, Batch) else [fit]
        rows = np.full((len(fits), 3), np.nan)
        with Progress(name, "intervals", len(fits), shown=progress and len(fits) > 1) as count:
            for k, each in enumerate(fits):
                if each is not None:
                    rows[k, 0] = each.parameters[name]
                    rows[k, 1:] = np.nan if setup.assess.band is False else _ends(setup, k, each, name)
                count.advance()
        value, low, high = rows.T if isinstance(fit, Batch) else rows[0].tolist()
        quantities[name] = Quantity(value, low, high, parameter.unit)
    return quantities


def _ends(setup: Setup, index: int, fit: Any, what: Any) -> tuple[float, float]:
    # An end that is infinite or NaN says by itself that the data, or the method, give none.
    with warnings.catch_warnings(action="ignore"), suppress(CvxtikhError):
        return interval(setup.model_of(index), fit, what, level=setup.assess.level)
    return math.nan, math.nan


def peaks_of(setup: Setup, fits: Mapping[int, Selection], progress: bool) -> dict[int, list[Peak]]:
    """The peaks of each set that was solved, by its index; a single set has the index 0."""
    if not setup.forward.is_spectrum:
        return {}
    is_tested = setup.assess.band
    if is_tested is None:
        is_tested = is_cheap(setup.model) and len(fits) * math.prod(setup.model.shape) ** 3 <= _MOST_WORK
    found = {}
    with Progress("peaks", "data sets", len(fits), shown=progress and is_tested and len(fits) > 1) as count:
        for k, fit in fits.items():
            found[k] = untested_peaks(setup, fit.u)
            try:
                found[k] = peaks(setup.model_of(k), fit) if is_tested and found[k] else found[k]
            except CvxtikhError as error:
                warnings.warn(f"The peaks were not tested. {error}", stacklevel=1)
            count.advance()
    return found


def untested_peaks(setup: Setup, u: Array) -> list[Peak]:
    """The peaks of any u; none if it is no spectrum, or if its grid is out of order."""
    try:
        return outlines(u, setup.model.parts["u"]) if setup.forward.is_spectrum else []
    except CvxtikhError as error:
        warnings.warn(f"There is no table of peaks: the {error}", stacklevel=1)
        return []
