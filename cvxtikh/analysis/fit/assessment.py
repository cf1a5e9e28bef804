"""The band and the peaks of a run: made unasked where they are cheap, and never at the cost of the result."""

import math
import warnings
from collections.abc import Mapping

from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess import is_cheap
from cvxtikh.assess.band import band
from cvxtikh.assess.peaks import Peak, outlines, peaks
from cvxtikh.errors import CvxtikhError
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection

#: The test of the peaks grows with the cube of the unknowns. 200 sets of 100 unknowns take about a minute.
_MOST_WORK = 200 * 100**3


def is_affordable(setup: Setup, sets: int) -> bool:
    """Whether the peaks of so many sets are tested, and their quantities get intervals."""
    if setup.assess.band is not None:
        return setup.assess.band
    return is_cheap(setup.model) and sets * math.prod(setup.model.shape) ** 3 <= _MOST_WORK


def wants_band(setup: Setup) -> bool:
    if setup.data.sets or setup.forward.components:
        return False
    return is_cheap(setup.model) if setup.assess.band is None else setup.assess.band


def band_of(setup: Setup, fit: Selection, progress: bool) -> tuple[Array, Array] | None:
    """The ends for u on the grid."""
    if not wants_band(setup):
        return None
    try:
        is_shown = progress and not is_cheap(setup.model)
        low, high = setup.model.split(band(setup.model, fit, level=setup.assess.level, progress=is_shown))[
            "u"
        ]
    except CvxtikhError as error:
        warnings.warn(f"There is no band. {error}", stacklevel=1)
        return None
    return low, high


def peaks_of(setup: Setup, fits: Mapping[int, Selection], progress: bool) -> dict[int, list[Peak]]:
    """The peaks of each set that was solved, by its index; a single set has the index 0."""
    if not setup.forward.is_spectrum:
        return {}
    is_tested = is_affordable(setup, len(fits))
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
