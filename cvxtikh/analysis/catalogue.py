"""The names that a description may use. Nothing here imports CVXPY, so that the command's help is quick."""

from cvxtikh import rules
from cvxtikh.fields import FIELDS


def kinds() -> dict[str, list[str]]:
    """The bundled kinds, for each role."""
    return {
        "penalty": [
            *("h1", "tv", "l1", "l2", "smoothness", "huber_tv", "tgv"),
            *("laplacian_l1", "group_sparsity", "entropy"),
        ],
        "constraint": ["nonneg", "box", "fixed_sum", "monotone"],
        "fidelity": ["least_squares", "l1", "poisson", "huber"],
        "kernel": [*FIELDS, "identity"],
        "rule": [*rules.NAMES],
    }
