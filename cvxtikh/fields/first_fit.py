"""A quick estimate of one option of a kernel, before any penalty or weight is chosen."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxtikh import constraints, penalties
from cvxtikh.nonlinear.model import NonlinearModel
from cvxtikh.results import Array
from cvxtikh.tuning.search import COARSE

#: The misfit can have more than one valley, so this many values are tried before the best is refined.
_STARTS = 9


def fit_unpenalised(
    K: Callable[..., Any],
    g: Array,
    name: str,
    ends: tuple[float, float],
    weights: Array | None = None,
    start: float | None = None,
) -> tuple[float, Array]:
    """The argument of K at which some u >= 0 fits g best, and the fitted data.

    The penalty's weight is zero. So the model's own scan, which chooses a weight at every value, is skipped.
    """
    nonneg = [constraints.nonneg()]
    model = NonlinearModel(
        K, g, [penalties.l2()], parameters={name: ends}, constraints=nonneg, weights=weights
    )
    values = np.linspace(*ends, _STARTS) if start is None else [start]
    trials = [model.holding({name: value}).solve([0], tolerance=COARSE) for value in values]
    fit = model.near(min(trials, key=lambda trial: trial.value)).solve([0])
    return fit.parameters[name], model.predict(fit)
