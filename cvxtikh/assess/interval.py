"""An interval for a weighted sum of u, from the data and the constraints alone; or for a parameter."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxtikh.assess.likelihood import checked_level, with_learned_noise
from cvxtikh.assess.profile import Profile
from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.model import Model, Values
from cvxtikh.model.refinement import as_fitted
from cvxtikh.results import Selection
from cvxtikh.threads import OneThread


def interval(model: Model, fit: Selection, a: Values | str, *, level: float = 0.95) -> tuple[float, float]:
    """Lower and upper ends for the true value of ``sum(a * u)``, such as a total or the area of a peak.

    They are the least and the greatest sum over all u that meet the linear constraints and have
    ``chi^2(u) <= min chi^2 + q``, with q = 3.84 at 95 % (Rust and Burrus 1972). The penalties play no part,
    so neither does their bias. The constraints have a bias of their own, as noise can only add to an entry
    that is zero; it is measured by simulation at each end, and q is raised to allow for it. The interval
    always holds the fit's own sum, and allows for the uncertainty of any fitted parameters.

    Parameters
    ----------
    model, fit
        A model, and what any rule returned for it. Noise that the rule learned is taken into account.
    a
        One factor for each entry of u, such as the mask ``grid < cutoff``. Or a mapping from the names
        of some parts to their factors: ``{"signal": 1}`` asks for the sum of that part.
        Or the name of a parameter of a `NonlinearModel`, for the ends within which the criterion that chose
        it stays within chance of its least value. These do depend on the penalties, and lie in its range.
    level
        The share of all measurements for which the interval should hold the true sum.

    Returns
    -------
    low, high
        An end that the data do not bound is infinite, with a warning.
    """
    level = checked_level(level)
    if isinstance(a, str):
        return _of_parameter(as_fitted(model, fit), fit, a, level)
    model = with_learned_noise(model, fit)
    a = model.flat(a, "a", all_needed=False) if isinstance(a, Mapping) else finite_array(a, "a")
    if a.size != fit.u.size or (a.squeeze().ndim > 1 and a.squeeze().shape != fit.u.squeeze().shape):
        raise InputError(
            f"a has shape {a.shape}, but u has shape {model.shape}; give one factor for each entry of u, "
            "with zeros for those that are not to count."
        )
    with OneThread(a.size):
        low, high = Profile.of(model, fit).ends(a.ravel(), level)
    if open_sides := [side for side, end in (("below", low), ("above", high)) if np.isinf(end)]:
        warnings.warn(
            f"The data do not bound this sum from {' or '.join(open_sides)}, so its value in the fit is owed "
            "to the penalties. Add a constraint such as u >= 0, or sum only over what the data see.",
            stacklevel=2,
        )
    return low, high


def _of_parameter(model: Any, fit: Selection, name: str, level: float) -> tuple[float, float]:
    if name not in model.ranges:
        known = f"its parameters are {', '.join(map(repr, model.ranges))}" if model.ranges else "it has none"
        raise InputError(
            f"{name!r:.60} is not a parameter of this model; {known}. For a sum of u, give one factor "
            "for each entry, or a mapping such as {'u': 1} for the sum of a part."
        )
    with OneThread(fit.u.size):
        return model.parameter_interval(fit.solution, name, level)
