"""What the short command is compared with. Other projects' tools are optional, and imported on use."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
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


def deerlab(case: Case) -> Estimate:
    """One pathway on a homogeneous background.

    The grid ends half a nm beyond the truth, as a practised user would trim it. That favours DeerLab: on
    its own `distancerange`, it often piles the background at the longest distance.
    """
    import deerlab

    V = case.data / case.data.max()
    r = np.linspace(1.5, case.grid[case.truth > 0.01 * case.truth.max()].max() + 0.5, 100)
    model = deerlab.dipolarmodel(case.x, r)
    model.reftime.set(par0=case.x[V.argmax()], lb=0, ub=0.5)
    fit = deerlab.fit(model, V)
    density, low, high = (case.resampled(r, values) for values in (fit.P, *fit.PUncert.ci(95).T))
    return Estimate(density, (low, high))


def bift(case: Case) -> Estimate:
    """FreeSAS's steps, as in `free_bift`. It takes q in 1/nm; a diameter above 25 is in ångströms."""
    from freesas.bift import auto_bift

    to_nm = 10 if case.quantities["Dmax"] > 25 else 1
    search = auto_bift(np.column_stack([case.x * to_nm, case.data, case.options["uncertainty"]]))
    mean = search.monte_carlo_sampling(1000, 2.0, npt=100)
    return Estimate(case.resampled(mean.radius * to_nm, mean.density_avg / to_nm))


def drttools(case: Case) -> Estimate:
    """DRTtools' radial basis functions with its choice of the weight, as pyimpspec has them."""
    import pyimpspec

    data = pyimpspec.DataSet(case.x, case.data)
    result = pyimpspec.calculate_drt(data, method="tr-rbf", inductance=True, num_procs=1)
    return Estimate(case.resampled(*result.get_drt_data()[:2]))


PEERS: dict[str, dict[str, Callable[[Case], Estimate]]] = {
    "debye": {"pyimpspec's DRTtools": drttools},
    "dipolar": {"DeerLab": deerlab},
    "pair-distance": {"FreeSAS's BIFT": bift},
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
