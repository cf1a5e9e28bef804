"""The interval of a parameter: where the criterion that chose it stays within chance of its least value."""

from contextlib import suppress

import numpy as np
from scipy import optimize, special

from cvxtikh.errors import SolveError
from cvxtikh.nonlinear.definition import at_share, share_of
from cvxtikh.nonlinear.refining import Parametrised, refined_parameters
from cvxtikh.results import Array, Solution
from cvxtikh.terms import Smooth, Squares, Structure
from cvxtikh.tolerances import TINY

#: An end is found to this share of its distance from the fit.
_ACCURACY = 0.02


def of_scan(scan: Array, level: float, count: int) -> tuple[float, float]:
    """The nearest points of a scan that the score rules out, allowing for one of its jumps of ``log m``."""
    values, scores = scan
    inside = np.flatnonzero(scores <= scores.min() + special.chdtri(1, 1 - level) + np.log(count))
    return float(values[max(inside[0] - 1, 0)]), float(values[min(inside[-1] + 1, len(values) - 1)])


def is_sparse(structure: Structure | None, solution: Solution) -> bool:
    """Whether penalties with kinks, such as TV and l1, make up most of ``eta . psi``.

    Only these tell a blur from a smooth u. Under a smooth penalty the score favours the widest blur that
    fits the data, whatever the true one is, and so all narrower ones remain possible.
    """
    if structure is None:
        return False
    kinked = [any(not isinstance(term, Squares | Smooth) for term in psi) for psi in structure.functions[1:]]
    terms = solution.eta * solution.penalties
    return bool(2 * terms[kinked].sum() >= terms.sum())


def of_profile(model: Parametrised, solution: Solution, name: str, rise: float) -> tuple[float, float]:
    """Where J, minimised over u and the other free parameters, has risen by so much; or the range's ends."""
    ends = model.ranges[name]
    centre = share_of(ends, solution.parameters[name])
    others = [other for other in model.ranges if other != name and other not in solution.scans]

    def excess(distance: float, sign: int) -> float:
        """About linear in the distance, and zero at the end of the interval."""
        if not distance:
            return -1.0
        solver = model.solver_at(
            {**solution.parameters, name: at_share(ends, centre + sign * distance)}, solution
        )
        moved = solver.solve(solution.eta, None)
        with suppress(SolveError):
            moved = refined_parameters(model, solver, moved, others)[1] if others else moved
        return float(np.sqrt(max(moved.value - solution.value, 0) / rise)) - 1

    slope = np.linalg.norm(model.slopes(solution)[:, list(model.ranges).index(name)])
    found = []
    for sign, room in ((-1, centre), (1, 1 - centre)):
        # No interval is narrower than it would be for a known u.
        inner, outer = 0.0, min(4 * solution.residual_norm / np.sqrt(model.data_count) / (slope + TINY), room)
        while (is_inside := excess(outer, sign) < 0) and outer < room:
            inner, outer = outer, min(4 * outer + TINY, room)
        distance = room if is_inside else optimize.brentq(excess, inner, outer, (sign,), TINY, _ACCURACY)
        found.append(at_share(ends, centre + sign * distance))
    return found[0], found[1]
