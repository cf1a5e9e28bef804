"""A rule's inner solves and their history, from which its result or its error is made."""

import logging
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from cvxtikh import diagnostics
from cvxtikh.checks import finite_array
from cvxtikh.errors import InfeasibleError, InputError, SelectionError, SolveError
from cvxtikh.model import Eta, Model
from cvxtikh.model.definition import in_order
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection, Solution, Step
from cvxtikh.threads import OneThread
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

_log = logging.getLogger(__name__)

#: Comparing fits needs no more than three digits of u.
COARSE = 1e-3


class Search:
    """One run of a rule: it solves, keeps the history, and makes the `Selection`. Use it in a ``with`` block.

    Parameters
    ----------
    model
        The model whose weights are sought.
    rule
        The rule's name, for the result and the messages.
    progress
        Whether to show a progress bar.
    options
        The rule's other arguments, which the result records.

    Attributes
    ----------
    history
        One `Step` for every solve.
    last, best
        The latest solution, and the one with the lowest criterion so far.
    failure
        The latest failed solve.
    notes
        What the user should know about the choice; a rule may append to it.
    """

    def __init__(self, model: Model, rule: str, progress: bool = False, **options: Any) -> None:
        if not isinstance(model, Model):
            raise InputError(f"{rule} takes a Model as its first argument, not {type(model).__name__}.")
        self.rule = rule
        self.history: list[Step] = []
        self.options = options
        self._progress = Progress(rule, "solves", shown=progress)
        self._begin(model)

    def _begin(self, model: Model) -> None:
        self.model = model
        self.last: Solution | None = None
        self.best: Solution | None = None
        self.failure: SolveError | None = None
        self.notes: list[str] = []
        self._lowest = np.inf

    def __enter__(self) -> "Search":
        self._exits = ExitStack()
        self._exits.enter_context(OneThread(int(np.prod(self.model.shape))))
        self._exits.enter_context(self._progress)
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)

    def on(self, model: Model) -> "Search":
        """A search on another model, with notes of its own, that adds to this history and progress bar."""
        other = copy(self)
        other._begin(model)
        return other

    def solve(self, eta: Eta, tolerance: float | None = None) -> Solution | None:
        """`Model.solve`, entered in the history; None if it fails, so that a search can step back."""
        solution = None
        with self.forgiving():
            self.last = solution = self.model.solve(eta, tolerance=tolerance)
        if solution is None:
            return None
        self.history.append(Step(solution.eta, solution.fidelity, solution.penalties, np.nan))
        _log.debug("%s: phi = %.6g at eta = %s", self.rule, solution.fidelity, solution.eta)
        self._progress.advance(lambda: "eta = " + ", ".join(f"{weight:.3g}" for weight in solution.eta))
        return solution

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Note a failed solve and go on, unless no other eta could do better."""
        try:
            yield
        except InfeasibleError:
            raise
        except SolveError as error:
            _log.info("%s: a solve failed, and the search goes on. %s", self.rule, error)
            self.failure = error

    def suits_all_weights(self, solution: Solution) -> bool:
        """Whether u fits the data exactly and at no penalty, as for constant data; no eta then changes it."""
        exact = solution.residual_norm <= ACCUMULATED_ROUNDING * self.model.data_norm
        free = np.all(solution.penalties <= ACCUMULATED_ROUNDING * self.model.typical_penalties)
        return bool(exact and free)

    def record(self, solution: Solution, criterion: float) -> float:
        """Enter the criterion of a solution in the history, and return it."""
        for k in reversed(range(len(self.history))):
            if np.array_equal(self.history[k].eta, solution.eta):
                break
        else:
            raise InputError("This solution is not in the history; make it with Search.solve, not the model.")
        self.history[k] = replace(self.history[k], criterion=float(criterion))
        if criterion < self._lowest:
            self.best = solution
            self._lowest = criterion
        return criterion

    def forget_criteria(self, since: int = 0) -> None:
        """Mark solves as preliminary: their criterion is not that of the rule."""
        self.history[since:] = [replace(step, criterion=np.nan) for step in self.history[since:]]
        self.best = None
        self._lowest = np.inf

    def final(self, eta: Eta, at_hand: Solution | None = None) -> Solution:
        """The solution at the chosen eta, to full accuracy. It keeps the criterion recorded there.

        That solve may fail, as for a large model or for noise-free data. A coarser solution `at_hand` is then
        returned, with a note.
        """
        eta = self.model.checked_eta(eta)
        known = [step.criterion for step in self.history if np.array_equal(step.eta, eta)]
        if (solution := self.solve(eta)) is None:
            if at_hand is None:
                raise self.error(f"The chosen weights could not be solved for. {self.failure}")
            self.notes.append(
                f"u is accurate only to about {at_hand.optimality:.0e} of its size, as a finer solve failed "
                "at these weights. Bound them, so that they are larger or lie closer together."
            )
            return at_hand
        self.record(solution, next((value for value in reversed(known) if not np.isnan(value)), np.nan))
        return solution

    def error(self, message: str) -> SelectionError:
        """The error to raise when the rule fails; it carries the history and the best solution."""
        if self.last is None and self.failure is not None:
            message = f"No inner solve succeeded. {self.failure}"
        return SelectionError(message, self.history, self.best or self.last)

    def selection(self, solution: Solution, **fields: Any) -> Selection:
        """The rule's result, with any further fields of `Selection`.

        Its notes are the rule's own and the doubts of `diagnose`. Each is also a warning.
        """
        _log.info("%s chose eta = %s in %d solves", self.rule, solution.eta, len(self.history))
        options = {name: _plain(value) for name, value in self.options.items() if value is not None}
        history = tuple(self.history)
        fit = Selection(
            solution, self.rule, self.model.names, history, notes=tuple(self.notes), options=options, **fields
        )
        self.model.adopt(solution)
        fit = replace(fit, notes=fit.notes + diagnostics.notes(self.model, fit))
        for note in fit.notes:
            warnings.warn(note, stacklevel=_levels_to_the_user())
        return fit


def checked_weights(model: Model, value: Eta, name: str, *, zeros: bool = False) -> Array:
    """One positive number for each penalty, in order or by name; a single number serves for all."""
    weights = finite_array(in_order(value, model.names, name), name).ravel()
    if (
        len(weights) not in (1, len(model.names))
        or weights.min() < 0
        or not (weights.any() if zeros else weights.all())
    ):
        raise InputError(
            f"{name} must have one positive number for each of {', '.join(model.names)}, not {weights}."
        )
    return np.resize(weights, len(model.names))


def _levels_to_the_user() -> int:
    """The `stacklevel` at which the caller's warning points to the first line outside this package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
    return 1 + len(list(takewhile(lambda name: name.startswith("cvxtikh."), modules)))


def _plain(value: Any) -> Any:
    """A copy made of numbers, lists and dicts, which can be saved and which the caller cannot change."""
    # A pandas Series is by name only if it is indexed by text.
    if isinstance(value, Mapping) or any(isinstance(key, str) for key in getattr(value, "keys", tuple)()):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return np.asarray(value).tolist()
