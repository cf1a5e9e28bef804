# ruff: noqa: RUF001
"""The paper's tables, with what is needed to judge its claims, and the balancing principle's."""

from collections.abc import Callable, Iterable
from typing import SupportsFloat

import numpy as np

from cvxtikh.problems import Problem
from cvxtikh.results import Array
from experiments.paper.output import median_of, table, title_of
from experiments.paper.published import PAPER
from experiments.paper.trials import GAMMAS, Trial, Trials, problem_of

#: An entry, or a difference of neighbours, below this counts as zero. The true solutions are of order one.
_ZERO = 1e-6
_OURS = ("choose", "choose, no δ")


def _short(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def _weights(eta: Iterable[float]) -> str:
    cells = [_short(weight) for weight in eta]
    return cells[0] if len(cells) == 1 else f"({', '.join(cells)})"


def _cells(draws: list[Trial], method: str) -> tuple[str, str]:
    """The median weights and error, marked with the number of draws in which the rule raised."""
    outcomes = [draw[method] for draw in draws]
    found = [outcome.solution.eta for outcome in outcomes if not outcome.failure]
    mark = f" †{len(draws) - len(found)}" if len(found) < len(draws) else ""
    eta = _weights(np.median(found, axis=0)) if found else "none"
    return eta + mark, _short(float(np.median([outcome.error for outcome in outcomes]))) + mark


def ratios(draws: list[Trial], method: str) -> Array:
    """The error over the oracle's, in the draws in which the rule gave a result."""
    return np.array([draw[method].error / draw["opt"].error for draw in draws if not draw[method].failure])


def _spread(values: Array) -> str:
    return f"{np.median(values):.2f} ({values.max():.2f})" if values.size else "none"


def _claims(example: str, levels: dict[float, list[Trial]], alone: list[str]) -> str:
    rows = []
    for noise, draws in levels.items():
        wins = sum(draw["bdp"].error < min(draw[name].error for name in alone) for draw in draws)
        errors, ratio = PAPER[example][noise].error, ratios(draws, "bdp")
        shares = np.median([draw["bdp"].solution.eta / draw["opt"].solution.eta for draw in draws], axis=0)
        rows.append(
            [
                f"{noise:.0e}",
                f"{wins}/{len(draws)}",
                f"{np.sum(ratio <= 2)}/{len(draws)}",
                ", ".join(f"{share:.2g}" for share in shares),
                f"{errors[0] / errors[1]:.2f}",
                *(_spread(ratios(draws, method)) for method in ("bdp", *_OURS)),
            ]
        )
    header = ["noise", "bdp beats each penalty alone", "bdp within twice opt", "η bdp / η opt", "bdp, paper"]
    return table([*header, "bdp", *_OURS], rows)


def _shape(problem: Problem, draws: list[Trial], methods: list[str]) -> str:
    """Measures of what the paper says about its pictures."""
    true = problem.u_true
    measures: dict[str, Callable[[Array], SupportsFloat]] = {
        "share of the support that is not zero": lambda u: np.mean(np.abs(u[true != 0]) > _ZERO),
        "share of the background that is zero": lambda u: np.mean(np.abs(u[true == 0]) <= _ZERO),
    }
    if problem.name == "example1":
        flat, top = np.abs(np.diff(true)) < _ZERO, true == true.max()
        measures = {
            "share of the flat parts that is flat": lambda u: np.mean(np.abs(np.diff(u)[flat]) <= _ZERO),
            "share of the ramps that is flat": lambda u: np.mean(np.abs(np.diff(u)[~flat]) <= _ZERO),
            "mean height of the top": lambda u: np.mean(u[top]),
        }
    rows = [["truth", *(f"{measure(true):.2f}" for measure in measures.values())]]
    for method in methods:
        solutions = [draw[method].solution.u for draw in draws]
        rows.append([method, *(median_of([f(u) for u in solutions], ".2f") for f in measures.values())])
    return table(["solution", *measures], rows)


def example_page(example: str, levels: dict[float, list[Trial]]) -> str:
    highest = max(levels)
    problem, first = problem_of(example, highest), levels[highest]
    alone = list(problem.penalties)
    methods = ["bdp", "opt", *alone, *_OURS]
    weights, errors = [], []
    for noise, draws in levels.items():
        here, paper = [_cells(draws, method) for method in methods], PAPER[example][noise]
        weights += [[f"{noise:.0e}", "here", *(eta for eta, _ in here)]]
        weights += [["", "paper", *(f"*{_weights(eta)}*" for eta in paper.eta), "", ""]]
        errors += [[f"{noise:.0e}", "here", *(error for _, error in here)]]
        errors += [["", "paper", *(f"*{_short(error)}*" for error in paper.error), "", ""]]
    pictured = [method for method in (*methods[:-1], "l1 by discrepancy") if method in first[0]]
    return f"""# {title_of(example)}

Medians over {len(first)} noise draws (seeds from 0). bdp is the balanced discrepancy principle and opt the
oracle; {alone[0]} and {alone[1]} are each penalty alone, at its best weight. `choose` is run with the noise
level δ and without. †n: in n draws the rule raised an error, as the oracle does when it finds no interior
optimum; those draws count with the error of the best solution seen, and have no η.

## Relative errors

{table(["noise", "", *methods], errors)}

## Weights

Pairs are in the order ({", ".join(alone)}).

{table(["noise", "", *methods], weights)}

## Draw by draw

Counts of draws; the median ratio of the weights; then the error over the oracle's, as median (worst).

{_claims(example, levels, alone)}

## The shape of the solutions

At noise {highest:.0e}. Values and differences up to {_ZERO:g} count as zero.

{_shape(problem, first, pictured)}
"""


def matching_gamma(draw: Trial) -> float:
    """The gamma at which the balancing principle has the balanced discrepancy point as a root."""
    solution = draw["bdp"].solution
    return float(solution.fidelity / (solution.eta[0] * solution.penalties[0]))


def balancing_page(trials: Trials) -> str:
    calibrated, fixed = [], []
    for example, levels in trials.items():
        for noise, draws in levels.items():
            case, found = [title_of(example), f"{noise:.0e}"], ratios(draws, "calibrated")
            done = [draw for draw in draws if not draw["calibrated"].failure]
            deltas = [
                (draw["calibrated"].delta or np.nan) / delta for draw in done if (delta := draw["bdp"].delta)
            ]
            calibrated.append(
                [
                    *case,
                    f"{len(done)}/{len(draws)}",
                    str(sum(draw["calibrated"].minimum for draw in done)),
                    median_of([draw["calibrated"].gamma for draw in done], ".2g"),
                    median_of([matching_gamma(draw) for draw in draws], ".2g"),
                    f"{min(deltas):.2f} to {max(deltas):.2f}" if done else "none",
                    _spread(found),
                    _spread(ratios(draws, "bdp")),
                ]
            )
            fixed.append([*case, *(_fixed(draws, f"γ = {gamma:g}") for gamma in GAMMAS)])
    header = [
        "example",
        "noise",
        "results",
        "minima",
        "γ",
        "γ of bdp",
        "estimated δ / δ",
        "calibrated",
        "bdp",
    ]
    return f"""# The balancing principle

Errors are divided by the oracle's, draw by draw, and given as median (worst).

## With γ calibrated

`balancing(model)`, which is not told the noise level, beside the balanced discrepancy principle (bdp), which
is. "Minima" counts the results that are local minima of Φ; the rest are saddle points. "γ of bdp" is the γ
whose balancing equations bdp's choice solves. Both γ are medians.

{table(header, calibrated)}

## With γ fixed

Each run starts at bdp's η, to give it the best chance. The errors are over the draws that gave a result; in
the others η ran away, to zero or to infinity. Example 3 has one draw here.

{table(["example", "noise", *(f"γ = {gamma:g}" for gamma in GAMMAS)], fixed)}
"""


def _fixed(draws: list[Trial], method: str) -> str:
    draws = [draw for draw in draws if method in draw]
    found, failures = ratios(draws, method), [draw[method].failure for draw in draws]
    parts = [_spread(found)] if found.size else []
    for end in ("zero", "infinity"):
        if count := sum(f"towards eta = {end}" in failure for failure in failures):
            parts.append(f"{count} to {end}")
    if count := sum(bool(failure) and "towards eta" not in failure for failure in failures):
        parts.append(f"{count} failed")
    return "; ".join(parts)
