"""Run a rule on data sets, here or in joblib's processes."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor
from typing import Any
from uuid import uuid4

import numpy as np

from cvxtikh.errors import CvxtikhError, InputError, SolveError
from cvxtikh.files.storage import decode, encode
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection
from cvxtikh.rules import Rule
from cvxtikh.threads import OneThread

#: Makes the model of one set, from what a worker is sent for it: its data, or its index among given models.
Models = Callable[[Any], Model]
#: A set's index, and its selection or the reason why it has none.
Outcome = tuple[int, Selection | str]
Outcomes = Generator[Outcome, None, None]
#: An outcome on its way back from a worker, with the selection encoded.
Reply = tuple[int, dict[str, Any] | str]

#: Seconds between a worker's looks at whether its parent still lives.
_WATCH_INTERVAL = 0.5
#: CVXPY, the warning filters and the BLAS limit are shared by the threads of a Dask worker.
_ONE_AT_A_TIME = threading.Lock()
#: In a worker, the model and the rule of the latest run, so that the work on K is done once.
_UNPACKED: dict[str, tuple[Models, Rule]] = {}


class WorkerError(SolveError):
    """A worker was lost, or could not work. `finished` is the `Batch` of the sets that were done by then."""

    finished: Any = None


def in_processes(models: Models, rule: Rule, sets: Mapping[int, Any], jobs: int) -> Outcomes:
    """The outcomes in the order in which they finish. Closing the generator ends the workers."""
    from joblib import Parallel, delayed, parallel_config

    run = uuid4().hex
    parcel = packed(models, rule)
    tasks = (delayed(solve_packed)(k, g, run, parcel) for k, g in sets.items())
    start = {"initializer": _follow_parent, "initargs": (os.getpid(),)}
    with parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1, **start):
        replies = Parallel(return_as="generator_unordered")(tasks)
    try:
        for reply in replies:
            yield unpacked(reply)
    except BrokenExecutor as error:
        raise WorkerError("A worker stopped, perhaps for lack of memory. Use fewer jobs.") from error
    finally:
        # joblib warns of the tasks that an interruption leaves undone.
        with warnings.catch_warnings(action="ignore"):
            replies.close()


def packed(models: Models, rule: Rule) -> Array:
    """The model and the rule, pickled into an array, which joblib shares among workers without copying."""
    import cloudpickle

    try:
        return np.frombuffer(cloudpickle.dumps((models, rule)), np.uint8)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The model or the rule cannot be sent to a worker ({error}). Use jobs=1, or keep open files, "
            "locks and the like out of K and the penalties."
        ) from error


def solve_packed(k: int, g: Any, run: str, parcel: Array) -> Reply:
    """What a worker does for one set."""
    with _ONE_AT_A_TIME:
        if run not in _UNPACKED:
            _UNPACKED.clear()
            with OneThread(0):
                _UNPACKED[run] = pickle.loads(parcel.data)
        outcome = outcome_of(*_UNPACKED[run], g)
    return k, outcome if isinstance(outcome, str) else encode(outcome)


def unpacked(reply: Reply) -> Outcome:
    k, outcome = reply
    return k, outcome if isinstance(outcome, str) else decode(outcome)


def outcome_of(models: Models, rule: Rule, g: Any) -> Selection | str:
    """What the rule selects for one set, or why it fails."""
    try:
        # One thread makes the rounding, and so the results, the same for any number of workers. A rule's
        # warnings are its notes, which the selection keeps.
        with OneThread(0), warnings.catch_warnings(action="ignore", category=UserWarning):
            selection = rule(models(g))
    except CvxtikhError as error:
        return str(error)
    except Exception as error:  # whatever one set provokes, the rest go on
        return f"{type(error).__name__}: {error}"
    if not isinstance(selection, Selection):
        raise InputError(f"A rule must return a Selection, as choose does, not {type(selection).__name__}.")
    return selection


def _follow_parent(parent: int) -> None:
    """In a new worker: leave Ctrl-C to the parent, and end when the parent does, whatever signal ends it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_INTERVAL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Only on POSIX systems does an orphaned process get a new parent, by which it can tell.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
