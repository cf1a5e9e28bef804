"""What the short command is compared with. Other projects' tools are optional, and imported on use."""

import os
from collections.abc import Callable
from pathlib import Path

from joblib import Memory
from scipy.interpolate import make_smoothing_spline

from experiments.fields import recorded
from experiments.fields.case import Case, Estimate, errors
from experiments.fields.ours import plain_model

#: Estimates are kept here, by the case and the code of the function that made them. Delete it to start anew.
CACHE = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser() / "cvxtikh" / "fields"


def spline(case: Case) -> Estimate:
    unit_x = case.x / case.x.max()  # the search for its weight has fixed bounds
    return Estimate(make_smoothing_spline(unit_x, case.data)(unit_x))


PEERS: dict[str, dict[str, Callable[[Case], Estimate]]] = {
    "identity": {"SciPy's spline": spline},
}


def errors_of_others(case: Case, cache: Memory) -> dict[str, dict[str, float] | None]:
    """The errors of each yardstick by its name; None for a tool that is neither installed nor cached."""
    if case.recorded is not None:
        return {recorded.TOOLS[case.kernel][0]: dict(case.recorded)}
    found: dict[str, dict[str, float] | None] = {}
    for name, tool in (PEERS.get(case.kernel, {}) | {"plain model": plain_model}).items():
        try:
            found[name] = errors(case, cache.cache(tool)(case))
        except ImportError:
            found[name] = None
    return found
