"""The fits over log(eta) that the noise estimate and `choose` both explore, each solved once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cvxtikh.results import Array, Solution
from cvxtikh.rules.trail import Trail

DECADE = np.log(10)


@dataclass(frozen=True)
class Fit:
    """A solve at ``x = log(eta)``, with ``||Ku - g||^2`` and the fields of its `Sensitivity`."""

    x: Array
    solution: Solution
    squares: float
    dof: float
    gain: float


Criterion = Callable[[Fit], float]


class Landscape:
    def __init__(self, trail: Trail) -> None:
        self.trail = trail
        self._fits: dict[bytes, Fit | None] = {}

    @property
    def fits(self) -> list[Fit]:
        return [fit for fit in self._fits.values() if fit is not None]

    def at(self, x: Array) -> Fit | None:
        """None where the solve fails. Comparing fits needs no more than three digits of u."""
        if (key := (np.round(x, 6) + 0.0).tobytes()) not in self._fits:
            self._fits[key] = None
            if solution := self.trail.solve(np.exp(x), 1e-3):
                with self.trail.forgiving():
                    response = self.trail.model.sensitivity(solution.eta)
                    squares = max(solution.residual_norm**2, 1e-300)
                    self._fits[key] = Fit(x, solution, squares, response.degrees_of_freedom, response.gain)
        return self._fits[key]

    def function(self, criterion: Criterion) -> Callable[[Array], float]:
        """The criterion as a function of x; infinite where the solve fails."""
        return lambda x: np.inf if (fit := self.at(x)) is None else criterion(fit)

    def best(self, criterion: Criterion) -> Fit:
        if not self.fits:
            raise self.trail.error(f"No weights could be solved for. {self.trail.failure}")
        return min(self.fits, key=criterion)

    def walk(self, criterion: Criterion, level: float, decades: float, until: Callable[[Fit], bool] | None = None) -> None:
        """Step along the curve where every ``eta_i psi_i`` is about `level`, until the criterion rises.

        A rise ends the walk only at a fit that `until` accepts, and only if it is clear.
        """
        model = self.trail.model
        psi, lowest, rises = model.typical_penalties, np.inf, 0
        for k in range(int(20 / abs(decades))):
            fit = self.at(np.log(level / psi) + k * decades * DECADE)
            value = np.inf if fit is None else criterion(fit)
            may_end = fit is None or until is None or until(fit)
            rises = (rises + may_end) * (value > lowest - 0.01)
            lowest = min(lowest, value)
            if rises > 1 or (rises and value > lowest + CLEAR):
                return
            if fit is not None:
                # A penalty that has nearly vanished would push its own weight up without end.
                psi = np.clip(fit.solution.penalties, 0.1 * model.typical_penalties, 100 * model.typical_penalties)
CLEAR=30
