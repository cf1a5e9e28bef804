"""How often a sound fit gets a note, and how often a wrong one does; as Markdown tables.

Even seeds are for developing the checks; odd seeds are for reporting on them.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.diagnostics import wrong_K
from experiments.rules.noises import KINDS
from experiments.rules.suite import case

#: A model, its true u, and the norm of its noise.
Problem = tuple[ct.Model, Array, float]

_HANSEN = ("shaw", "phillips", "deriv2", "baart", "foxgood", "gravity", "heat", "wing", "i_laplace")


def from_suite(seed: int, kind: str) -> Problem:
    drawn = case(seed, kind)
    return drawn.model, drawn.u_true, drawn.delta


def from_hansen(seed: int, kind: str) -> Problem:
    """One quadratic penalty and no constraint, so that a bad weight does far more harm than in the suite."""
    random = np.random.default_rng(seed)
    problem = getattr(ct.problems, random.choice(_HANSEN))(64)
    penalty = getattr(ct.penalties, random.choice(["l2", "h1", "smoothness"]))()
    exact = problem.g_exact
    error = random.choice([5e-2, 1e-2, 1e-3]) * np.abs(exact).max() * KINDS[kind](exact, random).error
    return ct.Model(problem.K, exact + error, [penalty]), problem.u_true, float(np.linalg.norm(error))


FAMILIES = {"the rule suite": from_suite, "Hansen's": from_hansen}
RULES: dict[str, Callable[[ct.Model, float], ct.Selection]] = {
    "`auto`": lambda model, delta: ct.auto(model),
    "`choose`": lambda model, delta: ct.choose(model),
    "`gcv`": lambda model, delta: ct.gcv(model),
    "`discrepancy`, delta 15 % too low": lambda model, delta: ct.discrepancy(model, 0.85 * delta),
}
_RECOMMENDED = ("`auto`", "`choose`")


def outcome(family: str, seed: int, kind: str, rule: str) -> tuple[bool, bool] | None:
    """Whether the error exceeds the truth's norm, and whether there is a note; None if the rule raises."""
    model, truth, delta = FAMILIES[family](seed, kind)
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = RULES[rule](model, delta)
    except ct.SelectionError:
        return None
    return bool(np.linalg.norm(fit.u - truth) > np.linalg.norm(truth)), bool(fit.notes)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true", help="use the half that the checks were set on")
    parser.add_argument("--cases", type=int, default=84, help="of each family")
    parser.add_argument("--faults", type=int, default=16, help="cases of each error of K")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(arguments)
    seeds = range(0 if options.development else 1, 2 * options.cases, 2)

    def outcomes(family: str, kinds: list[str], rule: str) -> list[tuple[bool, bool]]:
        jobs = (delayed(outcome)(family, seed, kinds[seed // 2 % len(kinds)], rule) for seed in seeds)
        return [found for found in Parallel(options.jobs)(jobs) if found is not None]

    heading = f"| {' | '.join(FAMILIES)} |\n{'| --- ' * (1 + len(FAMILIES))}|"
    print("| white noise: fits with a note", heading)
    for rule in _RECOMMENDED:
        cells = [_count([noted for _, noted in outcomes(family, ["white"], rule)]) for family in FAMILIES]
        print(f"| {rule} | {' | '.join(cells)} |", flush=True)
    print("\n| any noise: wrong results with a note", heading)
    for rule in RULES:
        found = [outcomes(family, list(KINDS), rule) for family in FAMILIES]
        cells = [_count([noted for is_wrong, noted in each if is_wrong]) for each in found]
        print(f"| {rule} | {' | '.join(cells)} |", flush=True)
    _print_wrong_K(seeds.start, options.faults, options.jobs)


def _print_wrong_K(first_seed: int, cases: int, jobs: int) -> None:
    print("\n| `auto`: fits with a note | the wrong K does harm | it does little | the right K |")
    print("| --- " * 4 + "|")

    def print_row(name: str, found: list[wrong_K.Outcome]) -> None:
        cells = [[each.is_noted for each in found if each.is_harmful == harm] for harm in (True, False)]
        cells.append([each.is_false_alarm for each in found])
        print(f"| {name} | {' | '.join(map(_count, cells))} |", flush=True)

    every = []
    for place, fault in enumerate(wrong_K.FAULTS):
        seeds = first_seed + 2 * (place + len(wrong_K.FAULTS) * np.arange(cases))
        found = Parallel(jobs)(delayed(wrong_K.outcome)(seed, fault) for seed in seeds)
        print_row(fault, found)
        every += found
    print_row("all", every)


def _count(noted: list[bool]) -> str:
    return f"{sum(noted)} of {len(noted)}"


if __name__ == "__main__":
    main()
