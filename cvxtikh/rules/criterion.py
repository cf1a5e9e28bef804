"""What the rules that minimise a criterion share: the search over eta, and what to say about its edges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cvxtikh.results import Array, Selection, Solution
from cvxtikh.rules.trail import Trail
from cvxtikh.search.minimise import minimise

#: The search starts where each weighted penalty is this many times the fidelity of u = 0, and goes down by
#: so many half decades.
_TOP, _STEPS = 1e4, 40


def select_minimum(
    trail: Trail, criterion: Callable[[Solution], float], *, dips_only: bool = False, **fields: Any
) -> Selection:
    """The selection that minimises a criterion, which is infinite where it is undefined."""
    model = trail.model

    def f(x: Array) -> float:
        solution = trail.solve(np.exp(x))
        return np.inf if solution is None else trail.judge(solution, criterion(solution))

    top = np.log(_TOP * fidelity_scale(trail) / model.typical_penalties)
    found = minimise(f, top, _STEPS, dips_only=dips_only)
    if found.edges.all() and len(set(found.edges)) == 1:
        side, cause = (
            ("infinity", "the data look like noise alone, or the penalties vanish on the solution")
            if found.edges[0] > 0
            else ("zero", "the data may be free of noise, or the problem well-posed")
        )
        raise trail.error(
            f"The criterion of {trail.rule} has no optimum inside the range searched: it is best at the edge, as "
            f"eta goes to {side} (at eta = {np.exp(found.x)}), so {cause}. Use choose, or solve at a fixed eta."
        )
    notes = tuple(
        f"The weight of {name!r} is at an edge, not an optimum: the criterion is no worse as it goes to "
        + (
            "zero, so this penalty can be left out."
            if edge < 0
            else "infinity, so this penalty acts as a constraint."
        )
        for name, edge in zip(model.names, found.edges, strict=True)
        if edge
    )
    solution = trail.final(np.exp(found.x), criterion)
    value, lowest = trail.history[-1].criterion, min(trail.history, key=lambda step: np.nan_to_num(step.criterion, nan=np.inf))
    if not dips_only and not notes and lowest.criterion < value - 1e-2 * abs(value):
        notes = (f"This is the best interior minimum; the criterion is lower at the edge, at eta = {lowest.eta}.",)
    return trail.selection(solution, notes, **fields)


def fidelity_scale(trail: Trail) -> float:
    """The size of phi when nothing is fitted."""
    model = trail.model
    if model.least_squares:
        return model.data_norm**2 / 2
    phi = model.evaluate(np.zeros(model.shape))[0]
    return phi if 0 < phi < np.inf else float(np.abs(model.g).sum())
