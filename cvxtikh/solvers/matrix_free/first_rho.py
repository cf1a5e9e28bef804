"""A first penalty parameter rho for each split, in any units: about the curvature of what it stands for."""

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.normal import Normal
from cvxtikh.solvers.matrix_free.splits import Split
from cvxtikh.terms import Term

#: The typical size of a row of ``Ax + b`` at a solution, as a share of that of u.
TYPICAL = 0.03
#: Under weak penalties the duals of a fidelity stay small, so it gets at most this multiple of their rho.
_MOST_FIDELITY = 3.0
#: Without a penalty, the rho of a constraint is this share of the fidelity's mean curvature: most directions
#: have far less than the mean.
_UNPENALISED = 1e-3


def mean_curvature(term: Term, unit: float, row_length: float) -> float:
    """The slope of the gradient of f over the range that z may be expected to take, within its domain."""
    size = TYPICAL * unit * row_length
    centre = np.zeros(len(term.b))
    if np.isfinite(term.least):
        centre += term.least + max(np.abs(term.at(np.full(term.A.shape[1], unit))).mean(), 2 * size)
    return float(np.mean(term.gradient(centre + size) - term.gradient(centre - size))) / (2 * size)


def first_rho(
    weights: Array, squares: list[tuple[int, Normal]], terms: dict[Split, float], constraints: list[Split]
) -> dict[Split, float]:
    """A first rho for each constraint, and for each of the `terms` in use, from their mean curvatures."""
    curvatures = np.zeros(len(weights))
    guesses = {}
    for owner, normal in squares:
        curvatures[owner] += weights[owner] * normal.diagonal.mean()
    for split, curvature in terms.items():
        if weights[split.owner]:
            rho = weights[split.owner] * curvature
            guesses[split] = min(rho, curvatures.sum() or np.inf) if split.owner else rho
            curvatures[split.owner] += guesses[split] * split.normal.diagonal.mean()
    penalties = curvatures[1:].sum()
    for split in guesses:
        if penalties and not split.owner:
            guesses[split] = min(guesses[split], _MOST_FIDELITY * penalties / split.normal.diagonal.mean())
    # A constraint matters in the directions that the data leave to the penalties.
    rho = min(penalties, curvatures[0]) or _UNPENALISED * curvatures.sum() or 1.0
    return guesses | dict.fromkeys(constraints, rho)
