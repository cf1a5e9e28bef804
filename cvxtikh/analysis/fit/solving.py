"""Carrying out a description: read, solve, assess and diagnose."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description.sections import Description
from cvxtikh.analysis.fit.outcome import Outcome, Remarks
from cvxtikh.analysis.fit.quantities import formulas_of
from cvxtikh.analysis.fit.together import check_size_of_series, solved_together
from cvxtikh.analysis.setup.builders import Builders
from cvxtikh.analysis.setup.components import as_components, check_components
from cvxtikh.analysis.setup.own_model import with_terms
from cvxtikh.analysis.setup.resolving import Setup, resolve
from cvxtikh.assess.bootstrap import Bands, bootstrap
from cvxtikh.batch import Batch, solve_many
from cvxtikh.batch.many import solve_each
from cvxtikh.errors import InputError, SelectionError
from cvxtikh.files.reading import check_size
from cvxtikh.model import Model
from cvxtikh.results import Selection
from cvxtikh.spelling import option

#: The libraries whose own warnings can reach a user, who would otherwise take them for ours.
_LIBRARIES = ("cvxpy", "scipy", "matplotlib", "openpyxl", "tifffile", "PIL", "h5py", "joblib", "distributed")


def analyse(
    description: Description,
    plugins: Sequence[Path] = (),
    *,
    progress: bool = False,
    when_read: Callable[[Setup, list[str]], None] = lambda setup, warnings: None,
    **workers: Any,
) -> Outcome:
    """The outcome of a run.

    `when_read` is given the setup and the warnings about the input before the solve, which may take long.
    `workers` are the options `jobs`, `scheduler` and `checkpoint`, for many sets or for the bootstrap.
    """
    with caught_warnings() as remarks:
        setup = resolve(description, Builders(plugins))
        formulas_of(setup)  # refuses a range that cannot be used, before the solve
        check_size_of_series(setup)
        check_components(setup)
        when_read(setup, remarks())
        setup = with_terms(setup, description, progress)
        if (sets := setup.data.sets) is None:
            fit, spread = _fit(setup, progress, workers)
            if description.model.components:
                setup, fit = as_components(setup, fit, progress)
            return Outcome(setup, fit, spread, progress, remarks)
        batch = _batch(setup, sets, progress, workers)
        if description.model.together:
            setup, batch = solved_together(setup, sets, batch, progress)
        return Outcome(setup, batch, None, progress, remarks)


@contextmanager
def caught_warnings() -> Iterator[Remarks]:
    """Catch Python's warnings. The function returns those so far that a user needs, as plain sentences."""

    def sentence(warning: warnings.WarningMessage) -> str:
        text = " ".join(str(warning.message).split())
        library = next((name for name in _LIBRARIES if name in Path(warning.filename).parts), None)
        return f"The library {library}, which cvxtikh uses, says: {text}" if library else text

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        # The outcome names the sets that failed, by the user's own numbers.
        warnings.filterwarnings("ignore", r"\d+ of \d+ sets failed")
        yield lambda: list(dict.fromkeys(map(sentence, caught)))


def _fit(setup: Setup, progress: bool, workers: dict[str, Any]) -> tuple[Selection, Bands | None]:
    model = setup.model
    options = setup.description.bootstrap
    if options:
        for shape in (model.g.shape, model.shape):
            check_size((options.draws, *shape), "The bootstrap")
    takes_progress = "progress" in inspect.signature(setup.rule).parameters
    fit = setup.rule(model, **({"progress": progress} if takes_progress else {}))
    if not isinstance(fit, Selection):
        raise InputError(f"A rule must return a Selection, as choose does, not {type(fit).__name__}.")
    if options is None:
        return fit, None
    noise: Any = "poisson" if setup.counts else None
    keywords = dict(options) | workers
    return fit, bootstrap(model, fit, rule=setup.rule, noise=noise, progress=progress, **keywords)


def _batch(setup: Setup, sets: Sets, progress: bool, workers: dict[str, Any]) -> Batch:
    check_size((len(sets.numbers), *setup.model.shape), "The array of all the solutions")
    has_gaps = setup.description.data.gaps and not sets.members
    if sets.members:
        models = [_model_or_fault(setup, sets, k) for k in range(len(sets.members))]
        batch = solve_each(setup.model, models, setup.rule, progress=progress, **workers)
    else:
        data = np.ma.masked_where(np.isnan(setup.data.g), setup.data.g) if has_gaps else setup.data.g
        batch = solve_many(setup.model, data, setup.rule, progress=progress, **workers)
    faults = {} if has_gaps else sets.faults
    batch = replace(batch, failures={k: faults.get(k, reason) for k, reason in batch.failures.items()})
    if len(batch.empty) == len(sets.numbers):
        raise InputError(
            f"{setup.data.source}: every data set is all zero. Check {option.sets} and {option.only}."
        )
    if not any(batch.selections):
        # A set of zeros says least about what is wrong with them all.
        k = max(batch.failures, key=lambda k: k in faults or bool(setup.data.of_set(k).g.any()))
        raise SelectionError(f"Every data set failed. Set {sets.numbers[k]}: {batch.failures[k]}")
    return batch


def _model_or_fault(setup: Setup, sets: Sets, index: int) -> Model | str:
    try:
        return sets.faults.get(index) or setup.model_of(index)
    except InputError as error:
        return str(error)
