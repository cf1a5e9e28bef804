"""The best eta there is: for experiments, where the truth is known."""

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.results import Selection, Solution
from cvxtikh.rules.criterion import select_minimum
from cvxtikh.rules.trail import Trail


def oracle(model: Model, u_true: ArrayLike, *, progress: bool = False) -> Selection:
    """Choose the eta that minimises the relative error ``||u - u_true|| / ||u_true||``."""
    with Trail(model, "oracle", progress) as trail:
        truth = finite_array(u_true, "u_true").ravel()
        if truth.size != np.prod(model.shape) or not truth.any():
            raise InputError(f"u_true must have the model's shape {model.shape}, and not be all zero.")

        def error(solution: Solution) -> float:
            # Errors below the accuracy of a solve are all alike; their ups and downs are not optima.
            return max(float(np.linalg.norm(solution.u.ravel() - truth) / np.linalg.norm(truth)), 1e-9)

        return select_minimum(trail, error)
