"""Minimise a criterion over all eta, and say where its optimum lies at an edge."""

from collections.abc import Callable

import numpy as np

from cvxtikh.model import Model
from cvxtikh.results import Array, Solution
from cvxtikh.tuning.methods.scan import global_minimum
from cvxtikh.tuning.search import Search

#: The search starts where each weighted penalty is at least this many times the fidelity of u = 0, and goes
#: down from there by so many half decades.
_TOP = 1e4
_STEPS = 40
#: The start is raised by these many decades at a time, up to the most, while phi still grows by more than a
#: tenth of one datum's share of it, and by more than the error of a solve.
_RAISE = 3
_MOST_RAISED = 15
_DATUM_SHARE = 0.1
_SOLVE_ERROR = 1e-5
#: An edge is worth a note if the criterion there is lower by this share.
_CLEARLY_LOWER = 1e-2

_CAUSES = {
    "infinity": "the data look like noise alone",
    "zero": "no penalty seems needed: the noise is slight, or the constraints tame it",
}


def minimise(
    search: Search,
    criterion: Callable[[Solution], float],
    admissible: Callable[[Solution], bool] | None = None,
) -> Solution:
    """The solution that minimises a criterion, over twenty decades or more of every weight.

    A weight that ends at zero or infinity gets a note.

    Parameters
    ----------
    search
        It makes the solves.
    criterion
        A function of a solution; infinite where it is undefined.
    admissible
        For a criterion that also falls away at the ends of the range: only local minima count, and only at
        solutions for which this is true.

    Raises
    ------
    SelectionError
        If the criterion is least as all the weights go to zero, or all to infinity.
    """
    model = search.model
    refused = set()

    def f(log_eta: Array) -> float:
        if (solution := search.solve(np.exp(log_eta))) is None:
            return np.inf
        if admissible is not None and not admissible(solution):
            refused.add(log_eta.tobytes())
        return search.record(solution, criterion(solution))

    top = _TOP * fidelity_scale(model) / model.typical_penalties
    decades = _decades_to_flatten(search, top)
    if search.last is not None and search.suits_all_weights(search.last):
        return search.final(top / _TOP)
    counts = None if admissible is None else lambda log_eta: log_eta.tobytes() not in refused
    found = global_minimum(f, np.log(top * 10.0**decades), _STEPS + 2 * decades, counts)
    eta = np.exp(found.x)
    if abs(found.edges.sum()) == len(eta):
        side = "infinity" if found.edges[0] > 0 else "zero"
        raise search.error(
            f"The criterion of {search.rule} has no optimum inside the range searched: it is best at the "
            f"edge, as eta goes to {side} (at eta = {eta}). To this rule {_CAUSES[side]}. Use choose, "
            "or solve at a fixed eta."
        )
    search.notes += [
        f"The weight of {name!r} is at an edge, not an optimum: the criterion is no worse as it goes to "
        + ("zero, so this penalty can be left out." if edge < 0 else "infinity, so it acts as a constraint.")
        for name, edge in zip(model.names, found.edges, strict=True)
        if edge
    ]
    solution = search.final(eta)
    value = search.record(solution, criterion(solution))
    lowest = np.nanmin([step.criterion for step in search.history])
    if admissible is None and not found.edges.any() and lowest < value - _CLEARLY_LOWER * abs(value):
        search.notes.append(
            "This is the best interior minimum; the criterion is lower at an edge of the range searched."
        )
    return solution


def _decades_to_flatten(search: Search, eta: Array) -> int:
    """How far above eta the fit still changes; far, for high derivatives on a fine grid."""
    change = max(_DATUM_SHARE / search.model.data_count, _SOLVE_ERROR)
    unfitted = fidelity_scale(search.model)
    below = search.solve(eta)
    for decades in range(0, _MOST_RAISED, _RAISE):
        # Poisson's phi grows without end as u goes to zero; a fit that is worse than none is flat enough.
        if below is None or below.fidelity > unfitted:
            break
        above = search.solve(eta * 10.0 ** (decades + _RAISE))
        if above is None or above.fidelity <= (1 + change) * below.fidelity:
            break
        below = above
    return decades


def fidelity_scale(model: Model) -> float:
    """The size of phi when nothing is fitted."""
    if model.least_squares:
        return model.data_norm**2 / 2
    phi = model.evaluate(np.zeros(model.shape))[0]
    return phi if 0 < phi < np.inf else float(np.abs(model.g).sum())
