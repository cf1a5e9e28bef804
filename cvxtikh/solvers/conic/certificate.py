"""How far a conic solver's answer is from optimal. The status that the solver reports is no certificate."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.conic.program import ConeProgram
from cvxtikh.tolerances import TINY

#: Where J itself vanishes, the gap is measured against this share of the terms of the dual objective.
_CANCELLATION = 1e-6
#: The weight of a residual of feasibility beside the gap. It is small because such a residual enters J only
#: through its multiplier.
_FEASIBILITY = 1e-2


def duality_gap(
    program: ConeProgram, x: Array, dual: Array, value: float, offset: float, floor: float
) -> float:
    """The relative gap from the true objective `value`, or the dual's infeasibility if that is larger.

    `offset` is the constant that the program leaves out, and `floor` the least J that can be told from zero.
    """
    Px = program.P @ x
    residual = Px + program.c + dual @ program.A
    gap = abs(value - (offset - x @ Px / 2 - program.b @ dual)) + abs(residual @ x)
    floor += _CANCELLATION * (np.abs(program.b) @ np.abs(dual)) + TINY
    # The gap is a bound only if the dual is feasible, which the product with x alone would not show.
    size = np.abs(Px) + np.abs(program.c) + np.abs(dual) @ program.magnitudes
    reach = np.abs(x) + np.abs(x).mean()
    return max(gap / (abs(value) + floor), _FEASIBILITY * (np.abs(residual) @ reach) / (size @ reach + floor))


def violation(constraints: Sequence[cp.Constraint], size: float) -> float:
    """The largest relative violation at the variables' values, on the scale of `duality_gap`."""
    worst = 0.0
    with np.errstate(invalid="ignore"):
        for constraint in constraints:
            sides = (np.abs(np.nan_to_num(arg.value, posinf=0, neginf=0)).max() for arg in constraint.args)
            # NumPy makes NaN of an infinite bound times zero.
            worst = max(worst, np.nan_to_num(constraint.violation()).max() / max(*sides, size))
    return _FEASIBILITY * worst
