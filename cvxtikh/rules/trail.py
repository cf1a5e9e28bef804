"""The record of a rule's inner solves, from which its result or its error is made."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.errors import InfeasibleError, InputError, SelectionError, SolveError
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection, Solution, Step
from cvxtikh.threads import OneThread


class Trail:
    """Solves for a rule, and keeps the history. Use it in a ``with`` block.

    Attributes
    ----------
    last
        The latest solution.
    best
        The solution with the lowest criterion so far.
    failure
        The latest failed solve.
    notes
        What the user should know about the choice.
    """

    def __init__(self, model: Model, rule: str, progress: bool) -> None:
        if not isinstance(model, Model):
            raise InputError(f"{rule} takes a Model as its first argument, not {type(model).__name__}.")
        self.model, self.rule = model, rule
        self.history: list[Step] = []
        self.last: Solution | None = None
        self.best: Solution | None = None
        self.failure: SolveError | None = None
        self.notes: list[str] = []
        self._lowest = np.inf
        self._threads = OneThread(int(np.prod(model.shape)))
        self._bar = _progress_bar(rule) if progress else None

    def __enter__(self) -> "Trail":
        self._threads.__enter__()
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._threads.__exit__(None, None, None)
        if self._bar is not None:
            self._bar.stop()

    def solve(
        self, eta: Array, tolerance: float | None = None, model: Model | None = None
    ) -> Solution | None:
        """One inner solve, or None if it fails, so that a search can step back."""
        solution = None
        with self.forgiving():
            self.last = solution = (model or self.model).solve(eta, tolerance=tolerance)
        if solution is None:
            return None
        self.history.append(Step(solution.eta, solution.fidelity, solution.penalties, np.nan))
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], advance=1, eta=np.array2string(solution.eta, precision=3))
        return solution

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Note a failed solve and go on, unless no other eta could do better."""
        try:
            yield
        except InfeasibleError:
            raise
        except SolveError as error:
            self.failure = error

    def judge(self, solution: Solution, criterion: float) -> float:
        """Enter the criterion of a solution in the history."""
        k = next(
            k for k in reversed(range(len(self.history))) if np.array_equal(self.history[k].eta, solution.eta)
        )
        self.history[k] = replace(self.history[k], criterion=float(criterion))
        if criterion < self._lowest:
            self.best, self._lowest = solution, criterion
        return criterion

    def forget_criteria(self, since: int = 0) -> None:
        """Mark solves as preliminary: their criterion is not that of the rule."""
        self.history[since:] = [replace(step, criterion=np.nan) for step in self.history[since:]]
        self.best, self._lowest = None, np.inf

    def final(self, eta: Array, criterion: Callable[[Solution], float]) -> Solution:
        """The solution at the chosen eta, to full accuracy."""
        if (solution := self.solve(eta)) is None:
            raise self.error(f"The chosen weights could not be solved for. {self.failure}")
        self.judge(solution, criterion(solution))
        return solution

    def error(self, message: str) -> SelectionError:
        if self.last is None and self.failure is not None:
            message = f"No inner solve succeeded. {self.failure}"
        return SelectionError(message, self.history, self.best or self.last)

    def selection(self, solution: Solution, **fields: Any) -> Selection:
        notes = tuple(self.notes)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return Selection(solution, self.rule, self.model.names, tuple(self.history), notes=notes, **fields)


def checked_weights(model: Model, value: ArrayLike, name: str, *, zeros: bool = False) -> Array:
    """One positive number for each penalty; a single number serves for all."""
    weights = finite_array(value, name).ravel()
    if (
        len(weights) not in (1, len(model.names))
        or weights.min() < 0
        or not (weights.any() if zeros else weights.all())
    ):
        raise InputError(
            f"{name} must have one positive number for each of {', '.join(model.names)}, not {weights}."
        )
    return np.resize(weights, len(model.names))


def _progress_bar(rule: str) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    status = TextColumn("{task.completed:.0f} solves, eta = {task.fields[eta]}", markup=False)
    bar = Progress(TextColumn(rule), BarColumn(), status, TimeElapsedColumn(), console=Console(stderr=True))
    bar.add_task(rule, total=None, eta="")
    return bar
