"""Timing that is fair on a machine whose speed drifts, and the rows of the benchmark's table."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxtikh.results import Array


@dataclass(frozen=True)
class Row:
    """One measurement; `met` is None where there is no target."""

    work: str
    figures: str
    result: str
    target: str = ""
    met: bool | None = None


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def best_times(*jobs: Callable[[], Any], rounds: int) -> list[float]:
    """The shortest time of each job. They take turns, so that a slow spell falls on all alike."""
    return np.min([[timed(job)[0] for job in jobs] for _ in range(rounds)], axis=0).tolist()


def error(u: Array, reference: Array) -> float:
    return float(np.linalg.norm(np.ravel(u) - np.ravel(reference)) / (np.linalg.norm(reference) or 1))


def in_own_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of a module-level function, and the peak memory of the process in MB, imports included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak, (job, *arguments))


def _with_peak(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return job(*arguments), peak_memory()


def peak_memory() -> float:
    """The most memory that this process has held so far, in MB."""
    if sys.platform == "linux":
        # Here ru_maxrss would include the peak of the parent, which survives fork and exec.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"
