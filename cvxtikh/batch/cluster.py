"""Run a rule on data sets on a Dask cluster."""

import logging
import time
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

import numpy as np

from cvxtikh.batch.workers import Models, Outcomes, Reply, WorkerError, packed, solve_packed, unpacked
from cvxtikh.errors import InputError
from cvxtikh.rules import Rule

_log = logging.getLogger(__name__)

#: The seconds between checks on the workers while no set finishes; and the seconds for which a cluster may be
#: without workers after it had some, which is time enough for Dask to restart one.
_POLL_INTERVAL = 1.0
_GRACE = 30.0


def on_cluster(models: Models, rule: Rule, sets: Mapping[int, Any], scheduler: Any) -> Outcomes:
    """The outcomes in the order in which they finish. Closing the generator withdraws the rest."""
    run = uuid4().hex
    with _connection(scheduler) as client:
        # The pickled model is submitted as a task, which Dask can run again if its worker dies. Scattered
        # data would be lost with the worker.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            parcel = client.submit(np.asarray, packed(models, rule), key=f"cvxtikh-model-{run}")
            keys = [f"cvxtikh-set-{run}{k}" for k in sets]
            futures = client.map(solve_packed, [*sets], [*sets.values()], key=keys, run=run, parcel=parcel)
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            watch = _Watch(client)
            for _ in futures:
                yield unpacked(_reply(watch.next_of(finished)))
        finally:
            for future in (*futures, parcel):
                future.release()


class _Watch:
    """Waits for sets. Dask itself would wait for ever on a cluster whose workers are all gone."""

    def __init__(self, client: Any) -> None:
        self._client = client
        # A cluster that has yet to start its first worker, as from a batch queue, is waited for.
        self._last_seen = np.inf
        if not self._has_workers():
            _log.warning("The cluster has no worker yet; waiting for one.")

    def next_of(self, finished: SimpleQueue[Any]) -> Any:
        while True:
            try:
                future = finished.get(timeout=_POLL_INTERVAL)
            except Empty:
                if not self._has_workers() and time.monotonic() - self._last_seen > _GRACE:
                    raise WorkerError("The cluster has lost all its workers. Start new ones.") from None
            else:
                self._last_seen = time.monotonic()
                return future

    def _has_workers(self) -> bool:
        try:
            found = bool(self._client.nthreads())
        except Exception as error:  # Dask has many kinds for a connection that is gone
            raise WorkerError(f"The Dask scheduler no longer answers ({error}). Start it again.") from error
        if found:
            self._last_seen = time.monotonic()
        return found


def _reply(future: Any) -> Reply:
    from distributed import KilledWorker

    try:
        return future.result()
    except InputError:
        raise
    except KilledWorker as error:
        raise WorkerError(
            "Workers stopped again and again, perhaps for lack of memory. Give them more."
        ) from error
    except Exception as error:
        raise WorkerError(
            f"The cluster could not solve a set ({type(error).__name__}: {error}). Check that it still runs, "
            "and that its workers have this version of cvxtikh."
        ) from error


def _connection(scheduler: Any) -> AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install cvxtikh with its extra, [dask].") from None
    if isinstance(scheduler, Client):
        return nullcontext(scheduler)
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Check its address, such as "
            "tcp://127.0.0.1:8786."
        ) from error
