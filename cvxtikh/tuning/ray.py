"""One equation in eta, solved along a ray ``eta = t * direction``; above all that of the discrepancy."""

from collections.abc import Callable

import numpy as np

from cvxtikh.model import Eta
from cvxtikh.results import Array, Solution
from cvxtikh.tolerances import TINY
from cvxtikh.tuning.criterion import fidelity_scale
from cvxtikh.tuning.fits import DECADE
from cvxtikh.tuning.methods.scalar_root import increasing_root
from cvxtikh.tuning.search import Search, checked_weights

#: A root meets its equation to this, or to so many times the solve's optimality, but never worse than that.
_ACCURACY = 1e-6
_PER_OPTIMALITY = 100
_LEAST_ACCURACY = 1e-3
#: A solve that is coarser than this shows no root.
_COARSEST_ROOT = 1e-4
#: Further from a root than this, a solve may stop at that share of the distance, or at the coarsest.
_NEAR = 4e-3
_TOLERANCE_SHARE = 0.05
_COARSEST = 3e-3
#: The ray is followed for so many decades each way from where the penalties match the data.
_DECADES = 22
#: A fidelity that grew by less than this share in the last step has levelled off.
_LEVEL = 1e-4


def close_enough(residual: float, solution: Solution) -> bool:
    """Whether equations in logarithms are met as well as the accuracy of the solve can show."""
    accuracy = min(max(_ACCURACY, _PER_OPTIMALITY * solution.optimality), _LEAST_ACCURACY)
    return abs(residual) <= accuracy and solution.optimality <= _COARSEST_ROOT


def tolerance_at(residual: float) -> float | None:
    """The accuracy that a solve needs so far from a root: full accuracy only when close."""
    return None if abs(residual) < _NEAR else min(_TOLERANCE_SHARE * abs(residual), _COARSEST)


def find_root(search: Search, equation: Callable[[Solution], float], direction: Eta = 1.0) -> Solution:
    """The solution at ``eta = t * direction`` where an equation holds to 1e-6.

    Parameters
    ----------
    search
        It makes the solves.
    equation
        A function of a solution that grows with eta and is zero at the root. It should have no units, as the
        logarithm of the ratio of two sides has none.
    direction
        The ratios of the weights, in order or by name; by default all are equal.

    Raises
    ------
    SelectionError
        If no root is found.
    """
    ratios = checked_weights(search.model, direction, "direction", zeros=True)
    start = ratios * fidelity_scale(search.model) / (ratios @ search.model.typical_penalties)
    found, seen = _along(search, start, equation, fidelity_scale(search.model))
    if not found:
        raise search.error(
            f"The equation of {search.rule} has no root along eta = t * {ratios}, or does not grow with eta. "
            "Try another direction, or use choose."
        )
    return seen[-1]


def match_fidelity(search: Search, start: Array, phi: float) -> Solution:
    """The solution at a multiple of `start` whose fidelity is phi, or an error with the attainable bound."""
    model = search.model
    scale = model.data_norm**2 if model.least_squares else phi
    found, seen = _along(search, start, lambda solution: np.log(max(solution.fidelity, TINY) / phi), scale)
    if found:
        return seen[-1]
    reached = [solution.fidelity for solution in seen]
    # A failed solve may have ended the search while the fit was still changing.
    cut_short = (
        search.failure is not None and len(seen) > 1 and reached[-2] < (1 - _LEVEL) * reached[-1] < phi
    )
    if not reached or min(reached) < phi < max(reached) or cut_short:
        remedy = (
            search.failure
            or "The solves are too coarse beside the noise; subtract any large baseline from g."
        )
        raise search.error(f"The discrepancy equation could not be solved to accuracy. {remedy}")
    too_small = min(reached) > phi
    asked = np.sqrt(2 * phi)
    bound = np.sqrt(2 * (min(reached) if too_small else max(reached)))
    per_datum = 1 / np.sqrt(model.data_count)
    advice = (
        "The noise is larger than given, or the data hold outliers or effects that the model leaves out"
        if too_small
        else "At this level the data cannot be told from noise"
    )
    larger = "larger" if too_small else "smaller"
    estimated = search.options.get("delta") is None and search.options.get("sigma") is None
    remedy = f"Give a {larger} " + (
        "c_m, or the level" if estimated else "level, or none to have it estimated"
    )
    raise search.error(
        f"No eta gives the residual c_m delta = {asked:.4g} (sigma = {asked * per_datum:.4g}): the "
        f"{'smallest' if too_small else 'largest'} attainable is delta = {bound:.4g} (sigma = "
        f"{bound * per_datum:.4g}). {advice}. {remedy}."
    )


def _along(
    search: Search, start: Array, equation: Callable[[Solution], float], scale: float
) -> tuple[bool, list[Solution]]:
    """Whether a root was found, and the solutions on the way. `scale` is the size of phi."""
    seen = []
    distance = np.inf

    def f(log_t: float) -> float | None:
        nonlocal distance
        if (solution := search.solve(start * np.exp(log_t), tolerance_at(distance))) is None:
            return None
        seen.append(solution)
        residual = float(equation(solution))
        distance = search.record(solution, abs(residual))
        return 0.0 if close_enough(residual, solution) or search.suits_all_weights(solution) else residual

    middle = np.log(scale / (start @ search.model.typical_penalties))
    return increasing_root(f, 0.0, (middle - _DECADES * DECADE, middle + _DECADES * DECADE)), seen
