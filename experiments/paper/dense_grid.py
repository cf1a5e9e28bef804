"""A check of `oracle`, on which the tables' optimal columns rest, against brute force."""

from itertools import product

import numpy as np

import cvxtikh as ct
from experiments.paper.output import table, title_of
from experiments.paper.trials import Trials, error_of, model_of, problem_of

CASES = list(product(("example1", "example2"), (5e-2, 5e-4, 5e-6)))
#: The grid's reach to each side of the balanced discrepancy point, and its points a decade.
DECADES, DENSITY = 4, 5


def least_errors(example: str, noise: float) -> dict[str, float]:
    """The least error on the grid, with both penalties and with each alone."""
    problem = problem_of(example, noise)
    centre = ct.balanced_discrepancy(model_of(problem), problem.delta).eta
    factors = np.logspace(DECADES, -DECADES, 2 * DECADES * DENSITY + 1)
    grids = {"opt": (model_of(problem), centre * np.array(list(product(factors, factors))))}
    for name, weight in zip(problem.penalties, centre, strict=True):
        grids[name] = (model_of(problem, name), weight * factors)
    return {
        method: min(error_of(problem, model.solve(eta).u) for eta in etas)
        for method, (model, etas) in grids.items()
    }


def page(grids: list[dict[str, float]], trials: Trials) -> str:
    rows = []
    for (example, noise), errors in zip(CASES, grids, strict=True):
        for method, least in errors.items():
            found = trials[example][noise][0][method].error
            case = [title_of(example), f"{noise:.0e}", "both" if method == "opt" else method]
            rows.append([*case, f"{found:.3e}", f"{least:.3e}", f"{found / least:.3f}"])
    draws = [draw for levels in trials.values() for level in levels.values() for draw in level]
    gaps = []
    for draw in draws:
        rivals = [outcome.error for outcome in draw.values() if not outcome.failure]
        gaps.append(draw["opt"].error / min(rivals))
    return f"""# The oracle against a dense grid

The least relative error that `oracle` finds, and the least on a grid of {2 * DECADES * DENSITY + 1} points a
weight, {DECADES} decades to each side of the balanced discrepancy point; the noise is that of seed 0. A ratio
above 1 means that the grid did better.

{table(["example", "noise", "penalties", "oracle", "grid", "ratio"], rows)}

Of all {len(gaps)} draws in the tables, another method's error was below the oracle's by more than 1 % in
{sum(gap > 1.01 for gap in gaps)}. The largest ratio of the oracle's error to the least was {max(gaps):.3f}.
"""
