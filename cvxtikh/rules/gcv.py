"""Generalised cross-validation (Golub, Heath and Wahba 1979): minimise ``m ||Ku - g||^2 / (m - dof)^2``."""

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.tuning.criterion import minimise
from cvxtikh.tuning.noise_level import require_least_squares
from cvxtikh.tuning.search import Search


def gcv(model: Model, *, progress: bool = False) -> Selection:
    """Choose the eta that minimises ``m ||Ku - g||^2 / (m - dof)^2``; no noise level is needed.

    dof is `Model.degrees_of_freedom`. The criterion is not evaluated where less than one degree of freedom is
    left, since there it is a ratio of two vanishing numbers.
    """

    def score(solution: Solution) -> float:
        left = model.data_count - model.degrees_of_freedom(solution.eta)
        return model.data_count * solution.residual_norm**2 / left**2 if left >= 1 else np.inf

    with Search(model, "gcv", progress) as search:
        require_least_squares(search)
        return search.selection(minimise(search, score))
