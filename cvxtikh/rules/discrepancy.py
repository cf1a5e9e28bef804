"""The discrepancy principle (Morozov 1966): ``||Ku - g|| = c_m delta``.

It is one equation, so with several penalties it leaves a whole curve of solutions. `discrepancy` takes the
one along a direction, and `discrepancy_curve` traces them all.
"""

import numpy as np

from cvxtikh.checks import integer, positive
from cvxtikh.errors import InputError
from cvxtikh.model import Eta, Model
from cvxtikh.results import Selection, Solution
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise_level import noise_level, require_least_squares
from cvxtikh.tuning.ray import match_fidelity
from cvxtikh.tuning.search import Search, checked_weights

#: The curve is traced for so many decades of ``eta_2 psi_2 / (eta_1 psi_1)`` each way.
_DECADES = 4


def discrepancy(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    direction: Eta | None = None,
    progress: bool = False,
) -> Selection:
    """Choose ``eta = t * direction`` so that ``||Ku - g|| = c_m delta``.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated.
    c_m
        A safety factor on delta.
    direction
        The ratios of the weights, in order or by name; by default all are equal.
    progress
        Whether to show a progress bar.
    """
    with Search(
        model, "discrepancy", progress, delta=delta, sigma=sigma, c_m=c_m, direction=direction
    ) as search:
        require_least_squares(search)
        ratios = checked_weights(model, 1.0 if direction is None else direction, "direction", zeros=True)
        c_m = positive(c_m, "c_m")
        noise = noise_level(Fits(search), delta, sigma)
        phi = (c_m * noise.delta) ** 2 / 2
        start = ratios * phi / (ratios @ model.typical_penalties)
        return search.selection(match_fidelity(search, start, phi), **noise.fields)


def discrepancy_curve(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    points: int = 25,
) -> list[Solution]:
    """Solutions along the curve ``||Ku - g|| = c_m delta`` of a model with two penalties.

    They run over eight decades of ``eta_2 / eta_1``, from the first penalty nearly alone to the second. The
    other arguments are those of `discrepancy`.
    """
    with Search(model, "discrepancy_curve", delta=delta, sigma=sigma) as search:
        require_least_squares(search)
        if len(model.names) != 2:
            raise InputError(
                f"The discrepancy curve needs two penalties, not {len(model.names)}; use discrepancy."
            )
        phi = (positive(c_m, "c_m") * noise_level(Fits(search), delta, sigma).delta) ** 2 / 2
        curve = []
        level = phi
        for ratio in np.logspace(-_DECADES, _DECADES, integer(points, "points")):
            shares = np.array([1, ratio]) / (1 + ratio)
            curve.append(match_fidelity(search, level * shares / model.typical_penalties, phi))
            level = float(curve[-1].eta @ model.typical_penalties)
        return curve
