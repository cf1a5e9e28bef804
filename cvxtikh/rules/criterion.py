"""What the rules that minimise a criterion share: the search over eta, and what to say about its edges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxtikh.results import Array, Selection, Solution
from cvxtikh.rules.trail import Trail
from cvxtikh.search.minimise import minimise

#: The search starts where each weighted penalty is at least this many times the fidelity of u = 0, and goes
#: down from there by so many half decades.
_TOP, _STEPS = 1e4, 40
_NO_NEED = "no penalty seems needed: the noise is slight, or the constraints tame it"


def select_minimum(
    trail: Trail,
    criterion: Callable[[Solution], float],
    admissible: Callable[[Solution], bool] | None = None,
    **fields: Any,
) -> Selection:
    """The selection that minimises a criterion, which is infinite where it is undefined.

    For a criterion that also falls away at the ends of the range, only dips at `admissible` solutions count.
    """
    model, refused = trail.model, set()

    def f(x: Array) -> float:
        if (solution := trail.solve(np.exp(x))) is None:
            return np.inf
        if admissible is not None and not admissible(solution):
            refused.add(x.tobytes())
        return trail.judge(solution, criterion(solution))

    top = _TOP * fidelity_scale(trail) / model.typical_penalties
    decades = _decades_to_flatten(trail, top)
    counts = None if admissible is None else lambda x: x.tobytes() not in refused
    found = minimise(f, np.log(top * 10.0**decades), _STEPS + 2 * decades, counts)
    eta = np.exp(found.x)
    if abs(found.edges.sum()) == len(eta):
        side, cause = (
            ("infinity", "the data look like noise alone") if found.edges[0] > 0 else ("zero", _NO_NEED)
        )
        raise trail.error(
            f"The criterion of {trail.rule} has no optimum inside the range searched: it is best at the "
            f"edge, as eta goes to {side} (at eta = {eta}). To this rule {cause}. Use choose, "
            "or solve at a fixed eta."
        )
    notes = [
        f"The weight of {name!r} is at an edge, not an optimum: the criterion is no worse as it goes to "
        + ("zero, so this penalty can be left out." if edge < 0 else "infinity, so it acts as a constraint.")
        for name, edge in zip(model.names, found.edges, strict=True)
        if edge
    ]
    solution = trail.final(eta, criterion)
    value, lowest = trail.history[-1].criterion, np.nanmin([step.criterion for step in trail.history])
    if admissible is None and not notes and lowest < value - 1e-2 * abs(value):
        notes = [
            "This is the best interior minimum; the criterion is lower at an edge of the range searched."
        ]
    trail.notes += notes
    return trail.selection(solution, **fields)


def _decades_to_flatten(trail: Trail, eta: Array) -> int:
    """How far above eta the fit still changes; far, for high derivatives on a fine grid."""
    change, below = max(0.1 / trail.model.data_count, 1e-5), trail.solve(eta)
    for decades in range(0, 15, 3):
        above = trail.solve(eta * 10.0 ** (decades + 3))
        if below is None or above is None or above.fidelity <= (1 + change) * below.fidelity:
            break
        below = above
    return decades


def fidelity_scale(trail: Trail) -> float:
    """The size of phi when nothing is fitted."""
    model = trail.model
    if model.least_squares:
        return model.data_norm**2 / 2
    phi = model.evaluate(np.zeros(model.shape))[0]
    return phi if 0 < phi < np.inf else float(np.abs(model.g).sum())
