"""What every solver offers, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

from cvxtikh.results import Array, Statistics, Status


@dataclass(frozen=True)
class Answer:
    """A point within its bounds, ``(phi, *psi)`` there, its certificate and the work that it took."""

    x: Array
    values: Array
    optimality: float
    status: Status = "optimal"
    statistics: Statistics = field(default_factory=Statistics)


class Solver(ABC):
    """Minimises one model for any eta. All methods but `solve` speak of the last solution."""

    name: str
    #: Whether a solve takes so long that a rule should make few solves, and those to a loose tolerance.
    has_slow_solves = False

    @abstractmethod
    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        """A certified minimiser, or `SolveError` with a clause that says what went wrong."""

    def continue_from(self, other: Self) -> None:
        """Start the first solve where one ended for the same penalties and a similar K, if that can help."""
        return

    def derivatives(self) -> tuple[Array, Array] | None:
        """``d x / d eta`` (one column each) and ``d psi / d eta`` for eta > 0, if they come cheaply."""
        return None

    def sensitivity(self, scales: Array) -> tuple[float, float] | None:
        """The degrees of freedom, and the gain of ``scales * x[:len(scales)]``, if they come cheaply."""
        return None

    def multipliers(self) -> tuple[list[Array], Array] | None:
        """The duals y of each of a structure's constraints and nu of its bounds, if it works on one.

        They satisfy ``grad J + sum A'y + nu = 0``, so nu is negative at a lower bound.
        """
        return None
