"""The interval of a parameter: where the criterion that chose it stays within chance of its least value."""

from dataclasses import replace

import numpy as np
from scipy import special

from cvxtikh.nonlinear.linearising import Care, Linearising
from cvxtikh.nonlinear.parameters import MapAt, at_share, share_of
from cvxtikh.nonlinear.scanning import Scannable
from cvxtikh.results import Array, Solution
from cvxtikh.terms import Smooth, Squares, Structure
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.search import COARSE

#: The search for an end makes one more correction once it is within this share of the distance from the fit.
#: It takes at most so many solves, each at most that many times further out than the last.
_NEAR = 0.1
_MOST_SOLVES = 20
_MOST_GROWTH = 4
#: The tolerance of those solves, which leaves an error of under 0.1 in chi-square.
_TOLERANCE = 0.01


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


def reach(problem: Linearising, at: MapAt, solution: Solution, name: str, rise: float) -> float:
    """The share of its range by which a parameter must move for J to rise by so much, if the map were linear.

    It takes one convex solve, with the parameter off by as much as the noise would hide if u were known.
    """
    point = problem.point(at, solution.linked.ravel(), solution.penalties)
    slope = at.derivatives(solution.u.ravel(), [name])[0][:, 0]
    noise = solution.residual_norm / np.sqrt(problem.model.data_count)
    distance = min(noise / (np.linalg.norm(slope) + TINY), 1 / 2)
    mean = point.mean + np.copysign(distance, 1 / 2 - at.shares([name])[0]) * slope
    moved = replace(point, mean=mean, phi=problem.model.compiled.phi(mean))
    problem.renew_derivatives(at, 0)
    step = problem.step(moved, solution.eta, COARSE, free_beside(name, solution), Care())
    found = step.value - point.value(solution.eta)
    return float(min(distance * np.sqrt(rise / max(found, step.rounding, TINY)), 1))


def of_profile(model: Scannable, solution: Solution, name: str, rise: float, guess: float) -> list[float]:
    """Where J, minimised over u and the other free parameters, has risen by so much; or the range's ends.

    The root of the rise is about linear in the distance from the fit, for which `guess` is a first value.
    """
    ends = model.ranges[name]
    centre = share_of(ends, solution.parameters[name])
    found = []
    for sign, room in ((-1, centre), (1, 1 - centre)):
        # Distances that are known to lie inside and outside; and the solution at the first.
        inner, outer, last = 0.0, np.inf, solution
        distance = min(guess, room)
        for _ in range(_MOST_SOLVES if distance else 0):
            solver = model.solver_at(
                {**last.parameters, name: at_share(ends, centre + sign * distance)}, last
            )
            moved = solver.solve(solution.eta, _TOLERANCE, free_beside(name, solution))
            ratio = max(np.sqrt(max(moved.value - solution.value, 0) / rise), 1 / _MOST_GROWTH)
            inner, outer, last = (distance, outer, moved) if ratio < 1 else (inner, distance, last)
            distance = min(distance / ratio, room)
            if not inner <= distance <= outer:
                distance = (inner + outer) / 2
            if abs(ratio - 1) < _NEAR or inner >= min(room, (1 - _NEAR) * outer):
                break
        found.append(at_share(ends, centre + sign * distance))
    return found


def free_beside(name: str | None, solution: Solution) -> list[str]:
    """The other parameters that minimise J, and are not held where their scan put them."""
    return [other for other in solution.parameters if other != name and other not in solution.scans]
