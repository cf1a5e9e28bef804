"""The misfit that a user can recompute from the data and their fit, with no weights and no whitening."""

from typing import NamedTuple

import numpy as np

from cvxtikh.inference.observations import observations_of
from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution, WhiteFit
from cvxtikh.tolerances import TINY


class PlainMisfit(NamedTuple):
    """The norm of the data less their fit, and its share of the norm of the data."""

    norm: float
    share: float


def plain_misfit(model: Model, fit: Selection | Solution) -> PlainMisfit:
    """The misfit over all data that the user has not left out; outliers that a rule set aside count too."""
    kept = np.ones(model.g.size, bool) if model.weights is None else model.weights > 0
    if isinstance(fit, Selection) and fit.noise is not None:
        kept[fit.noise.outliers] = True
    g = model.g.ravel()[kept]
    norm = float(np.linalg.norm(g - observations_of(model).expected(fit).ravel()[kept]))
    return PlainMisfit(norm, norm / max(float(np.linalg.norm(g)), TINY))


def white_fit(model: Model, white: Solution, other: Solution) -> WhiteFit:
    """The comparison of the solution for white noise with the one for the noise that was learned."""
    distance = np.linalg.norm(white.u - other.u) / max(float(np.linalg.norm(other.u)), TINY)
    return WhiteFit(plain_misfit(model, white).share, float(distance))
