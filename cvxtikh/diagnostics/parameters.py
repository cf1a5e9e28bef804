"""Whether the data determine the parameters of a `NonlinearModel`, within their ranges."""

from contextlib import suppress
from typing import Any

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.errors import CvxtikhError

AT_BOUND = "A parameter is at the end of its range"
UNDETERMINED = "The data do not determine a parameter"

#: A parameter is at an end within this share of its range. One that is held by its scan is a mean over the
#: points that were tried, so it never quite gets there, and has the wider margin.
_NEAR = 1e-4
_NEAR_IN_SCAN = 0.01
#: A parameter is undetermined if its interval at this level covers more than that share of its range.
_LEVEL = 0.95
_MOST_COVERED = 0.5


def at_bound(evidence: Evidence) -> Finding | None:
    """The best value may lie outside the range, and u then makes up for the error of K."""
    model: Any = evidence.model
    values = {}
    for name, value in evidence.fit.parameters.items():
        near = _NEAR_IN_SCAN if name in evidence.fit.solution.scans else _NEAR
        if not near < model.share(name, value) < 1 - near:
            values[name] = value
    if not values:
        return None
    places = (f"{name!r} is {value:.4g} in {_span(*model.ranges[name])}" for name, value in values.items())
    return Finding(
        AT_BOUND,
        f"{', and '.join(places)}. If the true value lies beyond, the map is wrong, and u makes up for that.",
        "Widen the range at that end; or, if nothing beyond is possible, give that value in its place.",
        next(iter(values.values())),
    )


def undetermined(evidence: Evidence) -> Finding | None:
    """A change of the parameter is made up for by one of u, as for a Gaussian blur of Gaussian peaks."""
    shares = {}
    places = []
    model: Any = evidence.model
    for name in model.ranges:
        # A fit is not to be lost because a solve fails far from it.
        with suppress(CvxtikhError):
            low, high = model.quick_interval(evidence.fit.solution, name, _LEVEL)
            if (share := model.share(name, high) - model.share(name, low)) > _MOST_COVERED:
                shares[name] = share
                places.append(
                    f"{name!r} may be anywhere from {_span(low, high)}, {100 * share:.0f} % of its range"
                )
    if not shares:
        return None
    return Finding(
        UNDETERMINED,
        f"At {100 * _LEVEL:.0f} %, {', and '.join(places)}. Its value says little, and so does whatever in u "
        "changes with it.",
        "Measure it separately, and give that value in place of the range.",
        max(shares.values()),
    )


def _span(low: float, high: float) -> str:
    return f"{low:.4g} to {high:.4g}"
