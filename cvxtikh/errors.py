"""The errors that cvxtikh raises. Each message names a cause and a remedy."""

from collections.abc import Sequence

from cvxtikh.results import Solution, Step


class CvxtikhError(Exception):
    """The base of every error that cvxtikh raises."""


class InputError(CvxtikhError, ValueError):
    """An argument or a file cannot be used as it is."""


class SolveError(CvxtikhError):
    """No minimiser of the required accuracy was found for one eta."""


class InfeasibleError(SolveError):
    """No u meets the constraints, whatever eta is."""


class SelectionError(CvxtikhError):
    """A rule could not meet its equations, or its criterion has no optimum inside the range searched.

    Attributes
    ----------
    history
        One entry for every inner solve that was made.
    best
        The solution that came closest, or None if no solve succeeded.
    """

    def __init__(self, message: str, history: Sequence[Step] = (), best: Solution | None = None) -> None:
        super().__init__(message)
        self.history = tuple(history)
        self.best = best
