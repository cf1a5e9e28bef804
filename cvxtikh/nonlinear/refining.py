"""Refine parameters by Newton's method on ``V(p) = min J``, the least value over u (variable projection).

The slopes and curvatures of V come from differences, each a warm solve. So any fidelity and any solver will
do, and each convex model keeps the structure of its K, such as that of a blur.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import optimize

from cvxtikh.errors import SolveError
from cvxtikh.nonlinear.definition import Ranges, at_share, share_of
from cvxtikh.nonlinear.gauss_newton import GaussNewton
from cvxtikh.nonlinear.maps import Parameters, described
from cvxtikh.results import Array, Solution
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, TINY

#: Newton's method takes at most so many steps, and halves each at most that many times.
_MOST_STEPS = 40
_MOST_HALVINGS = 8
#: Its last step is one that would lower chi-square by less than this: a tenth of a standard deviation.
_LEAST_DECREASE = 1e-2
#: A difference is over a step that would raise chi-square by this much if u stayed as it is; and by so many
#: times the error of a solve, so that the error cannot pass for curvature.
_RISE = 1e-3
_CLEARANCE = 100
#: No difference is over more than this share of a range.
_LONGEST = 0.1


class Parametrised(Protocol):
    """What the refinement needs of a `NonlinearModel`."""

    ranges: Ranges
    data_count: int
    data_norm: float

    def solver_at(self, parameters: Parameters, after: Solution | None = None) -> GaussNewton: ...

    def slopes(self, solution: Solution) -> Array: ...


class ValueFunction:
    """V at the eta of a solution, as a function of some parameters' shares of their ranges."""

    def __init__(
        self,
        model: Parametrised,
        solver: GaussNewton,
        solution: Solution,
        names: Sequence[str],
        tolerance: float | None,
    ) -> None:
        self._model = model
        self._names = names
        self._tolerance = tolerance
        self.start = np.array([share_of(model.ranges[name], solution.parameters[name]) for name in names])
        self._best = solution
        self._solved = {self.start.tobytes(): (solver, solution)}

    def at(self, shares: Array) -> tuple[GaussNewton, Solution]:
        if (key := shares.tobytes()) not in self._solved:
            moved = {n: at_share(self._model.ranges[n], s) for n, s in zip(self._names, shares, strict=True)}
            solver = self._model.solver_at({**self._best.parameters, **moved}, self._best)
            self._solved[key] = solver, solver.solve(self._best.eta, self._tolerance)
            self._best = min(self._best, self._solved[key][1], key=lambda solution: solution.value)
        return self._solved[key]

    def __call__(self, shares: Array) -> float:
        return self.at(shares)[1].value


def refined_parameters(
    model: Parametrised,
    solver: GaussNewton,
    solution: Solution,
    names: Sequence[str],
    tolerance: float | None = None,
) -> tuple[GaussNewton, Solution]:
    """The solution whose parameters, those that are named, also minimise J within their ranges."""
    V = ValueFunction(model, solver, solution, names, tolerance)
    columns = [list(model.ranges).index(name) for name in names]
    m = model.data_count
    x = V.start
    for _ in range(_MOST_STEPS):
        solver, solution = V.at(x)
        if solution.residual_norm <= ACCUMULATED_ROUNDING * model.data_norm:
            return solver, solution
        # In units of chi-square, J is about m / 2; so the error of a solve is about m times its optimality.
        error = m * solution.optimality
        deviations = (
            solution.residual_norm / np.sqrt(m) / (np.linalg.norm(model.slopes(solution), axis=0) + TINY)
        )
        steps = np.minimum(deviations[columns] * np.sqrt(_RISE + _CLEARANCE * error), _LONGEST)
        slope, curvature = differenced(V, x, steps)
        move, decrease = _newton_step(slope, curvature, -x / steps, (1 - x) / steps)
        gain = m * decrease / abs(solution.value)
        is_last = gain < _LEAST_DECREASE + error
        trials = (np.clip(x + steps * move / 2**k, 0, 1) for k in range(1 if is_last else _MOST_HALVINGS))
        better = next((trial for trial in trials if V(trial) < solution.value), None)
        if is_last or better is None:
            break
        x = better
    # At a kink of V no step helps, although the differences predict a gain; it is within their own reach.
    if not is_last and np.any(np.abs(move) > 1) and gain > _CLEARANCE * error:
        raise SolveError(
            f"The parameters did not settle near {described(solution.parameters)}, at eta = {solution.eta}. "
            "Check that K changes smoothly with them, and narrow their ranges."
        )
    return V.at(x if better is None else better)


def differenced(f: Callable[[Array], float], x: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian of f at x, in units of the steps, by differences within the unit box."""
    centre = np.clip(x, steps, 1 - steps)
    moves = np.diag(steps)
    middle = f(centre)
    above, below = (np.array([f(centre + sign * move) for move in moves]) for sign in (1, -1))
    hessian = np.diag(above + below - 2 * middle)
    for i, j in combinations(range(len(x)), 2):
        hessian[i, j] = hessian[j, i] = f(centre + moves[i] + moves[j]) - above[i] - above[j] + middle
    return (above - below) / 2 + hessian @ ((x - centre) / steps), hessian


def _newton_step(slope: Array, curvature: Array, low: Array, high: Array) -> tuple[Array, float]:
    """The step within bounds that minimises the quadratic, made convex; and the decrease that it predicts."""
    values, vectors = np.linalg.eigh(curvature)
    values = np.abs(values) + ACCUMULATED_ROUNDING * (np.abs(values).max() + np.abs(slope).max()) + TINY
    root = np.sqrt(values)[:, None] * vectors.T
    move = optimize.lsq_linear(root, -(slope @ vectors) / np.sqrt(values), (low, high), method="bvls").x
    return move, float(-slope @ move - np.sum((root @ move) ** 2) / 2)
