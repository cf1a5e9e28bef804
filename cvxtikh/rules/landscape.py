"""The fits over log(eta) that the noise estimate and `choose` both explore, each solved once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxtikh.results import Array, Solution
from cvxtikh.rules.trail import Trail
from cvxtikh.search.pattern import pattern_search

_DECADE = np.log(10)


@dataclass(frozen=True)
class Fit:
    """A solve at ``x = log(eta)``, with ``||Ku - g||^2`` and the fields of its `Sensitivity`."""

    x: Array
    solution: Solution
    squares: float
    dof: float
    gain: float


class Landscape:
    def __init__(self, trail: Trail) -> None:
        self.trail = trail
        self._fits: dict[bytes, Fit | None] = {}

    @property
    def fits(self) -> list[Fit]:
        """Those made so far, in order."""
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

    def descend(
        self,
        criterion: Callable[[Fit], float],
        start: Fit,
        decades: Sequence[float],
        gain: float,
        most: int,
        diagonal: bool = False,
    ) -> Fit:
        """A pattern search, with steps of so many decades."""

        def f(x: Array) -> float:
            return np.inf if (fit := self.at(x)) is None else criterion(fit)

        return self.at(pattern_search(f, start.x, _DECADE * np.array(decades), gain, most, diagonal)) or start

    def attains(self, squares: float, start: Fit) -> bool:
        """Whether smaller weights bring ``||Ku - g||^2`` down to this, before it levels off."""
        last = start
        for _ in range(12):
            if (fit := self.at(last.x - _DECADE)) is None or fit.squares <= squares:
                return fit is not None
            if 0.7 * last.squares < fit.squares < 0.5 * self.trail.model.data_norm**2:
                break
            last = fit
        return False

    @cached_property
    def simplest(self) -> Fit:
        """The fit that explains the data best for its degrees of freedom; it needs no noise level."""
        model, n = self.trail.model, len(self.trail.model.names)
        m, best = model.data_count, self._walk(np.ones(n))
        if best is None:
            raise self.trail.error(f"No weights could be solved for. {self.trail.failure}")
        if n > 1 and m < np.prod(model.shape):
            # With fewer data than unknowns, one penalty may recover u where a balanced mix finds nothing. It
            # may also fit noise, so it has to win clearly.
            for alone in np.eye(n):
                rival = self._walk(np.where(alone, 1, 1e-4))
                if rival is not None and self._score(rival) < self._score(best) - m:
                    best = rival
        return self.descend(self._score, best, (1, 0.5), max(2, 0.03 * m), 10 + 10 * n)

    def _score(self, fit: Fit) -> float:
        """``m log(GCV)`` with a further charge on dof, and a steep one as the fit comes to interpolate."""
        m = self.trail.model.data_count
        left = max(m - fit.dof, 1e-9)
        return float(m * np.log(fit.squares / left**2) + fit.dof + 0.05 * m * m / left)

    def _walk(self, shares: Array) -> Fit | None:
        """The best fit down the curve where ``eta_i psi_i`` keep these ratios, a decade at a time."""
        model = self.trail.model
        fits: list[Fit] = []
        psi, lowest, idle = model.typical_penalties, np.inf, 0
        for decade in range(1, 19):
            fit = self.at(np.log(shares * model.data_norm**2 / psi) - decade * _DECADE)
            if fit is None:
                idle += bool(fits)
            else:
                fits.append(fit)
                if (score := self._score(fit)) > lowest + 30:
                    break
                # The score is also level at first, while the penalties still flatten u.
                begun = fit.squares < 0.3 * fits[0].squares or fit.dof > 0.3 * model.data_count
                idle = idle + begun if score > lowest - 0.01 else 0
                lowest = min(lowest, score)
                # A penalty that has nearly vanished would push its own weight up without end.
                psi = np.clip(
                    fit.solution.penalties, np.maximum(psi / 3, 0.1 * model.typical_penalties), 3 * psi
                )
            if idle == 2:
                break
        return min(fits, key=self._score, default=None)
