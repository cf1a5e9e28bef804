"""Many data sets, under one model or each under its own. Each set gets its own eta."""

import inspect
import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.batch.checkpoint import Checkpoint
from cvxtikh.batch.cluster import on_cluster
from cvxtikh.batch.workers import Models, Outcomes, WorkerError, in_processes, outcome_of
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection, _Frozen
from cvxtikh.rules import Rule
from cvxtikh.rules.choose import choose
from cvxtikh.tolerances import NEGLIGIBLE_VALUE, TINY

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Batch(_Frozen):
    """The results for many data sets, in their order.

    Attributes
    ----------
    selections
        What the rule returned for each set; None for one that failed or is empty.
    failures
        The reason for each failure, by the set's index.
    empty
        The indices of the sets that are all zero. Their u is 0 whatever the weights, so their eta is NaN.
    u, eta
        The solutions and the weights, with the set as the first axis; NaN for a set that failed.
    resumed
        How many results were taken from the checkpoint.
    """

    selections: tuple[Selection | None, ...] = field(repr=False)
    failures: Mapping[int, str]
    empty: tuple[int, ...]
    u: Array = field(repr=False)
    eta: Array
    resumed: int


def solve_many(
    model: Model,
    data: ArrayLike,
    rule: Rule = choose,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Batch:
    """Run ``rule(model.with_data(g), **options)`` for each data set g.

    The work on K is shared. Each set starts cold, on one BLAS thread, so the results do not depend on the
    number of workers. A set that fails is recorded, with one warning for all, and the rest go on. A set
    that is all zero gets u = 0; it fails only if a prior or a constraint would draw u away from 0.

    Parameters
    ----------
    model
        The model. Its own data are not used.
    data
        The sets, along the first axis. Masked entries are gaps, and are left out of their set.
    rule
        A function from a model to a `Selection`.
    jobs
        The number of worker processes; -1 for one a core.
    scheduler
        The address of a Dask scheduler, or a Dask client, to run on in place of `jobs`.
    checkpoint
        A folder that keeps each finished set. A later call takes from it the results that belong to the same
        model, rule and data.
    progress
        Whether to show a progress bar.

    Raises
    ------
    SolveError
        If a worker is lost. Its attribute ``finished`` is the `Batch` of the sets that were done.
    """
    if not isinstance(model, Model):
        raise InputError(f"solve_many takes a Model as its first argument, not {type(model).__name__}.")
    sets = _checked_sets(model, data)
    rule = with_options(rule, options)
    store = Checkpoint(checkpoint, model, rule)
    empty = _empty(model, sets)
    tasks = {k: _Task(g, store, g) for k, g in enumerate(sets) if k not in empty}
    return _solved(model, model.with_data, rule, tasks, {}, empty, jobs, scheduler, progress)


def solve_each(
    like: Model,
    models: Sequence[Model | str],
    rule: Rule,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Batch:
    """`solve_many` for sets that each have a model of their own, with the shape and the penalties of `like`.

    Text in place of a model is the reason why that set has failed already.
    """
    sound = {k: model for k, model in enumerate(models) if isinstance(model, Model)}
    failures = {k: text for k, text in enumerate(models) if isinstance(text, str)}
    tasks = {k: _Task(k, Checkpoint(checkpoint, model, rule), model.g) for k, model in sound.items()}
    return _solved(like, partial(_cold, sound), rule, tasks, failures, set(), jobs, scheduler, progress)


def _cold(models: Mapping[int, Model], index: int) -> Model:
    return models[index].rebuilt()


class _Task(NamedTuple):
    """What a worker is sent for a set; and the checkpoint that keeps its result, under its data g."""

    sent: Any
    store: Checkpoint
    g: Array


def _solved(
    like: Model,
    models: Models,
    rule: Rule,
    tasks: Mapping[int, _Task],
    failures: dict[int, str],
    empty: set[int],
    jobs: int,
    scheduler: Any,
    progress: bool,
) -> Batch:
    """The batch of all the sets. Each has a task, or has failed already, or is empty."""
    if not isinstance(jobs, int | np.integer) or not (jobs >= 1 or jobs == -1):
        raise InputError(f"jobs must be a number of processes, or -1 for one a core, not {jobs!r}.")
    count = len(tasks) + len(failures) + len(empty)
    selections = [tasks[k].store.get(tasks[k].g) if k in tasks else None for k in range(count)]
    left = {k: task.sent for k, task in tasks.items() if selections[k] is None}
    resumed = len(tasks) - len(left)
    _log.info("%d sets to solve; %d are in the checkpoint, and %d are empty", len(left), resumed, len(empty))
    try:
        with (
            Progress("solve_many", "data sets", count, count - len(left), shown=progress) as bar,
            closing(_outcomes(models, rule, left, jobs, scheduler)) as outcomes,
        ):
            for k, outcome in outcomes:
                if isinstance(outcome, str):
                    failures[k] = outcome
                else:
                    selections[k] = outcome
                    tasks[k].store.put(tasks[k].g, outcome)
                bar.advance()
    except WorkerError as error:
        unsolved = {k: "It was not solved, as a worker was lost." for k in left if selections[k] is None}
        error.finished = _batch(like, selections, unsolved | failures, empty, resumed)
        is_kept = any(task.store.is_kept for task in tasks.values())
        kept = "the checkpoint" if is_kept else "this error's attribute finished"
        error.args = (f"{error} {count - len(unsolved)} of {count} sets are done, and kept in {kept}.",)
        raise
    if failures:
        first = min(failures)
        message = f"{len(failures)} of {count} sets failed. The first, index {first}: {failures[first]}"
        warnings.warn(message, stacklevel=3)
    return _batch(like, selections, failures, empty, resumed)


def with_options(rule: Rule, options: Mapping[str, Any]) -> Rule:
    """The rule as a function of a model alone; a wrong option is refused now, not once for every set."""
    try:
        inspect.signature(rule).bind(None, **options)
    except TypeError as error:
        raise InputError(
            f"The rule must be a function of a model, such as cvxtikh.choose, and take its options: {error}."
        ) from None
    return partial(rule, **options)


def _outcomes(models: Models, rule: Rule, sets: Mapping[int, Any], jobs: int, scheduler: Any) -> Outcomes:
    if sets and scheduler is not None:
        return on_cluster(models, rule, sets, scheduler)
    if sets and jobs != 1:
        return in_processes(models, rule, sets, jobs)
    return ((k, outcome_of(models, rule, g)) for k, g in sets.items())


def _batch(
    model: Model, selections: list[Selection | None], failures: dict[int, str], empty: set[int], resumed: int
) -> Batch:
    u = np.full((len(selections), *model.shape), np.nan)
    eta = np.full((len(selections), len(model.names)), np.nan)
    u[sorted(empty)] = 0
    for k, selection in enumerate(selections):
        if selection is not None:
            u[k] = selection.u
            eta[k] = selection.eta
    return Batch(tuple(selections), dict(sorted(failures.items())), tuple(sorted(empty)), u, eta, resumed)


def _checked_sets(model: Model, data: ArrayLike) -> Array:
    """The sets in the shape of the model's data. Their values are checked set by set."""
    try:
        sets: Any = np.ma.asarray(data)
        sets = sets.astype(complex if sets.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError):
        raise InputError("data must hold numbers, with as many in each set; put the sets in rows.") from None
    if sets.ndim < 2 or not len(sets) or sets[0].size != model.g.size:
        hint = "; transpose it" if sets.ndim == 2 and len(sets) == model.g.size else ""
        raise InputError(
            f"data must have one or more sets of {model.g.size} values along its first axis, but has shape "
            f"{sets.shape}{hint}."
        )
    # As in `Model.with_data`, masked data bring their own gaps, and plain data keep those of the model.
    parts = data if isinstance(data, list | tuple) else [data]
    return (sets if any(map(np.ma.isMaskedArray, parts)) else np.asarray(sets)).reshape(-1, *model.g.shape)


def _empty(model: Model, sets: Array) -> set[int]:
    """The sets whose data are all zero, provided that u = 0 then minimises J for every eta."""
    weights = model.definition.forward.given_weights if np.ma.isMaskedArray(sets) else model.weights
    used = slice(None) if weights is None else weights > 0
    values = (np.ma.compressed(g.ravel()[used]) for g in sets)
    empty = {k for k, g in enumerate(values) if g.size and not g.any()}
    return empty if empty and _zero_is_optimal(model) else set()


def _zero_is_optimal(model: Model) -> bool:
    """Whether an exact fit costs nothing, and u = 0 is feasible and costs nothing either."""
    u = 1 + np.random.default_rng(0).random(model.shape)
    convex = model.at_start()
    try:
        exact = convex.with_data(convex.predict(u))
        if not model.vanishes_at_zero():
            return False
    except InputError:
        return False
    if not exact.least_squares and not abs(exact.evaluate(u)[0]) <= NEGLIGIBLE_VALUE * exact.data_norm:
        return False
    # Under a link, zero is a limit, and the least number above it stands for it.
    zero = 0 * u if model.link is None else np.log(TINY) * model.link.reshape(u.shape)
    if not np.all(exact.evaluate(zero)[1] <= NEGLIGIBLE_VALUE * exact.typical_penalties):
        return False
    for variable in exact.problem.variables():
        variable.save_value(zero if variable is exact.variable else np.zeros(variable.shape))
    return all(constraint.value(tolerance=0) for constraint in exact.problem.constraints)
