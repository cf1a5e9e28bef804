"""The band and the peaks of a run: made unasked where they are cheap, and never at the cost of the result."""

import math
import warnings
from collections.abc import Mapping

from cvxtikh.assess import is_cheap
from cvxtikh.assess.band import band
from cvxtikh.assess.peaks import Peak, outlines, peaks
from cvxtikh.cli.build.assembly import Setup
from cvxtikh.cli.problem.description import Assess
from cvxtikh.errors import CvxtikhError
from cvxtikh.model import Model
from cvxtikh.model.locating import located
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection

#: The test of the peaks grows with the cube of the unknowns. This is the work of 200 sets of 100, a minute's.
_MOST_WORK = 200 * 100**3


def settings(setup: Setup) -> Assess:
    return setup.description.assess or Assess()


def wants_band(setup: Setup) -> bool:
    asked = settings(setup).band
    return not setup.data.sets and (is_cheap(setup.model) if asked is None else asked)


def band_of(setup: Setup, fit: Selection) -> tuple[Array, Array] | None:
    """The ends for u on the grid."""
    if not wants_band(setup):
        return None
    try:
        with Progress("band", "bands", 1, shown=not is_cheap(setup.model)) as progress:
            low, high = band(setup.model, fit, level=settings(setup).level)
            progress.advance()
    except CvxtikhError as error:
        warnings.warn(f"There is no band. {error}", stacklevel=1)
        return None
    return setup.on_grid(low), setup.on_grid(high)


def peaks_of(setup: Setup, fits: Mapping[int, Selection]) -> dict[int, list[Peak]]:
    """The peaks of each set that was solved, by its index; a single set has the index 0."""
    if not setup.forward.is_spectrum:
        return {}
    is_tested = settings(setup).band
    if is_tested is None:
        is_tested = is_cheap(setup.model) and len(fits) * math.prod(setup.model.shape) ** 3 <= _MOST_WORK
    found = {}
    with Progress("peaks", "data sets", len(fits), shown=is_tested and len(fits) > 1) as progress:
        for k, fit in fits.items():
            found[k] = _peaks(setup, setup.model_of(k) if is_tested else None, fit)
            progress.advance()
    return found


def rough_peaks(setup: Setup, u: Array) -> list[Peak]:
    """The peaks of any u on the grid, untested; none if the grid is out of order."""
    try:
        return outlines(u, located(setup.model, _grid(setup))) if setup.forward.is_spectrum else []
    except CvxtikhError as error:
        warnings.warn(f"There is no table of peaks: the {error}", stacklevel=1)
        return []


def _peaks(setup: Setup, model: Model | None, fit: Selection) -> list[Peak]:
    rough = rough_peaks(setup, setup.on_grid(fit.u))
    if model is None or not rough:
        return rough
    try:
        return peaks(model, fit, _grid(setup))
    except CvxtikhError as error:
        warnings.warn(f"The peaks were not tested. {error}", stacklevel=1)
        return rough


def _grid(setup: Setup) -> Array | list[Array]:
    points = [axis.points for axis in setup.forward.axes]
    return points[0] if len(points) == 1 else points
