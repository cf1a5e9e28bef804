"""Equations that are linear in the logarithms of phi and of each ``eta_i psi_i``, solved in log(eta).

Both of the paper's principles are of this kind. Logarithms keep eta positive, make the equations
independent of units, and make them nearly linear.
"""

from itertools import islice

import numpy as np

from cvxtikh.results import Array, Solution
from cvxtikh.rules.discrepancy import close_enough, tolerance_at
from cvxtikh.rules.trail import Trail
from cvxtikh.search.broyden import safeguarded_broyden


class LogEquations:
    """``rows @ log(phi + shift_0, eta_1 (psi_1 + shift_1), ...) = right``.

    With an `accuracy`, a point that meets them so closely is taken for a root.
    """

    def __init__(
        self, trail: Trail, rows: Array, right: Array, shift: Array | float = 0.0, accuracy: float = 0.0
    ) -> None:
        self._trail, self._rows, self._right, self._shift = trail, rows, right, shift
        self._accuracy, self._distance = accuracy, np.inf
        self.jacobian: Array | None = None

    def __call__(self, x: Array) -> Array | None:
        """The residual at ``eta = exp(x)``; None where the solve fails or a penalty vanishes."""
        tolerance = tolerance_at(max(self._distance, 2 * self._accuracy))
        if np.abs(x).max() > 600 or (solution := self._trail.solve(np.exp(x), tolerance)) is None:
            return None
        values = self._values(solution)
        if not np.all(values > 1e-13 * np.append(0, self._trail.model.typical_penalties)):
            self._trail.judge(solution, np.inf)
            return None
        residual = self._rows @ (np.log(values) + np.append(0, x)) - self._right
        self._distance = self._trail.judge(solution, float(np.abs(residual).max()))
        return residual

    def met(self) -> bool:
        """Whether the last point evaluated is a root."""
        assert self._trail.last is not None
        return self._distance <= self._accuracy or close_enough(self._distance, self._trail.last)

    def solve(self, eta: Array, hopeless: float = np.inf) -> Solution | None:
        """The root that Broyden's method reaches from eta, if any."""
        x = np.log(eta)
        if (residual := self(x)) is None or self._distance > hopeless:
            return None
        iterates, distances = islice(safeguarded_broyden(self, x, residual, self._exact, self.met), 40), []
        while not self.met():
            distances.append(self._distance)
            stuck = len(distances) > 5 and self._distance > 0.97 * distances[-5]
            if stuck or (iterate := next(iterates, None)) is None:
                return None
            self.jacobian = iterate[1]
        return self._trail.last

    def _values(self, solution: Solution) -> Array:
        return np.append(solution.fidelity, solution.penalties) + self._shift

    def _exact(self) -> Array | None:
        solution = self._trail.last
        if solution is None or (slopes := self._trail.model.derivatives(solution.eta)) is None:
            return None
        n = len(solution.eta)
        elasticities = (
            np.vstack([slopes.fidelity, slopes.penalties]) * solution.eta / self._values(solution)[:, None]
        )
        return self._rows @ (elasticities + np.eye(n + 1, n, -1))
