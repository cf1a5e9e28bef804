"""`auto` beside `choose` on each kind of noise: their errors, divided by the oracle's, and their times."""

import time
import warnings
from typing import NamedTuple

import numpy as np

import cvxtikh as ct
from experiments.rules.noises import KINDS
from experiments.rules.running import geometric_mean, in_parallel, print_table
from experiments.rules.suite import case

#: A result is bad if it has over this many times the oracle's error.
BAD = 4


class Outcome(NamedTuple):
    choose: float
    auto: float
    choose_seconds: float
    auto_seconds: float
    found: bool


def measure(seed: int, kind: str) -> Outcome:
    least = case(seed, kind).least_error()
    ratios = []
    seconds = []
    for rule in (ct.choose, ct.auto):
        c = case(seed, kind)
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            fit = rule(c.model)
        seconds.append(time.process_time() - start)
        ratios.append(float(np.linalg.norm(fit.u - c.u_true)) / least)
    found = fit.noise is not None and not fit.noise.is_white
    return Outcome(ratios[0], ratios[1], seconds[0], seconds[1], found)


def cases(first_seed: int, count: int) -> list[tuple[int, str]]:
    """Seeds and kinds of noise, such that each kind gets so many problems of its own."""
    return [(first_seed + 2 * k, str(kind)) for k, kind in enumerate(np.repeat(list(KINDS), count))]


def report(first_seed: int, count: int) -> None:
    draws = cases(first_seed, count)
    kinds = np.array([kind for _, kind in draws])
    outcomes = np.array(in_parallel("Kinds of noise", measure, draws))
    rows = [_row(kind, outcomes[kinds == kind]) for kind in KINDS]
    columns = ["`choose`", "above 4", "`auto`", "above 4", "worst", "noise not white", "time over `choose`'s"]
    print_table(["noise", *columns], [*rows, _row("all", outcomes)])


def _row(name: str, outcomes: np.ndarray) -> list[object]:
    choose, auto, choose_seconds, auto_seconds, found = outcomes.T
    return [
        name,
        geometric_mean(choose),
        f"{np.mean(choose > BAD):.1%}",
        geometric_mean(auto),
        f"{np.mean(auto > BAD):.1%}",
        auto.max(),
        f"{found.mean():.0%}",
        f"{auto_seconds.sum() / choose_seconds.sum():.1f}",
    ]
