"""The best eta there is: for experiments, where the truth is known."""

import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.model import Model, Values
from cvxtikh.results import Selection, Solution
from cvxtikh.tuning.criterion import minimise
from cvxtikh.tuning.search import Search

#: Errors below the accuracy of a solve are all alike; their ups and downs are not optima.
_LEAST_ERROR = 1e-9


def oracle(model: Model, u_true: Values, *, progress: bool = False) -> Selection:
    """Choose the eta that minimises the relative error ``||u - u_true|| / ||u_true||``."""
    with Search(model, "oracle", progress, u_true=u_true) as search:
        truth = model.flat(u_true, "u_true")
        if not truth.any():
            raise InputError("u_true must not be all zero, since the error is taken relative to it.")

        def error(solution: Solution) -> float:
            return max(
                float(np.linalg.norm(solution.u.ravel() - truth) / np.linalg.norm(truth)), _LEAST_ERROR
            )

        return search.selection(minimise(search, error))
