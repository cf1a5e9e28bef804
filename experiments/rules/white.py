"""Every rule on white noise: its error, divided by the oracle's, and its cost."""

import warnings
from collections.abc import Callable

import numpy as np

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.rules.running import geometric_mean, in_parallel, print_table
from experiments.rules.suite import Case, case

RULES: dict[str, Callable[[Case], ct.Selection]] = {
    "`auto`": lambda c: ct.auto(c.model),
    "`choose`, delta given": lambda c: ct.choose(c.model, c.delta),
    "`choose`, delta estimated": lambda c: ct.choose(c.model),
    "`reml`": lambda c: ct.reml(c.model),
    "`balanced_discrepancy`, delta given": lambda c: ct.balanced_discrepancy(c.model, c.delta),
    "`balanced_discrepancy`, delta estimated": lambda c: ct.balanced_discrepancy(c.model),
    "`balancing`": lambda c: ct.balancing(c.model),
    "`discrepancy`, delta given": lambda c: ct.discrepancy(c.model, c.delta),
    "`upre`, delta given": lambda c: ct.upre(c.model, c.delta),
    "`gcv`": lambda c: ct.gcv(c.model),
    "`quasi_optimality`": lambda c: ct.quasi_optimality(c.model),
    "`l_curve`": lambda c: ct.l_curve(c.model),
    "`oracle`": lambda c: ct.oracle(c.model, c.u_true),
}


def measure(seed: int) -> tuple[list[tuple[float, int, bool]], float]:
    """For each rule its error ratio, its solves and whether it raised; and the noise estimate's ratio."""
    outcomes = []
    for rule in RULES.values():
        c = case(seed)
        try:
            with warnings.catch_warnings(action="ignore"):
                fit = rule(c)
            solution, history, raised = fit.solution, fit.history, False
        except ct.SelectionError as error:
            assert error.best is not None
            solution, history, raised = error.best, error.history, True
        outcomes.append((float(np.linalg.norm(solution.u - c.u_true)), len(history), raised))
    # Should a rule beat the oracle's search, it is the better oracle; but auto changes the penalties.
    least = min(error for name, (error, _, _) in zip(RULES, outcomes, strict=True) if name != "`auto`")
    ratios = [(error / least, solves, raised) for error, solves, raised in outcomes]
    return ratios, ct.estimate_noise(c.model) / c.delta


def solves_by_penalties() -> list[float]:
    names = ("h1", "tv", "l1", "l2", "smoothness")
    problems = [ct.problems.example1(seed=seed, noise=noise) for seed in range(3) for noise in (5e-2, 5e-4)]
    builders = [getattr(ct.penalties, name)() for name in names]
    return [
        float(np.median([len(ct.choose(ct.Model(p.K, p.g, builders[:n])).history) for p in problems]))
        for n in range(1, 6)
    ]


def _print_by_penalties(seeds: range, ratios: Array) -> None:
    """How `reml` does where the penalties are not quadratic. `ratios` has a column for each rule."""
    penalties = np.array([" + ".join(case(seed).model.names) for seed in seeds])
    sets = np.unique(penalties)
    rows = [
        [name, *(geometric_mean(ratios[penalties == one, list(RULES).index(name)]) for one in sets)]
        for name in ("`choose`, delta estimated", "`reml`")
    ]
    print_table(["rule", *sets], rows)


def report(seeds: range) -> None:
    outcomes, noise = zip(*in_parallel("Rules", measure, [(seed,) for seed in seeds]), strict=True)
    rows = []
    for name, (ratios, solves, raised) in zip(RULES, np.transpose(outcomes, (1, 2, 0)), strict=True):
        ratios = ratios if name == "`oracle`" else ratios[raised == 0]
        errors = geometric_mean(ratios), np.percentile(ratios, 90), ratios.max()
        counts = (ratios > 4).sum(), raised.sum(), np.median(solves), solves.max()
        rows.append([name, *errors, *map(round, counts)])
    columns = [
        "geometric mean",
        "90th percentile",
        "worst",
        "above 4",
        "raised",
        "median solves",
        "most solves",
    ]
    print_table(["rule", *columns], rows)
    _print_by_penalties(seeds, np.array(outcomes)[:, :, 0])
    print("Estimated delta over the true one, percentiles 0, 2, 10, 50, 90, 98, 100:")
    print(*np.percentile(noise, [0, 2, 10, 50, 90, 98, 100]).round(2))
    print("Median inner solves of choose with 1 to 5 penalties:", solves_by_penalties())
