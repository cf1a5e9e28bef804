"""How Broyden's method depends on its start: Algorithm 1 as printed, and safeguarded."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.figure import Figure

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.paper.output import BLUE, RED, canvas, median_of, table, title_of
from experiments.paper.trials import Trials, model_of, problem_of

#: Each weight starts at each of these powers of ten.
POWERS = np.arange(-12, 5, 2)
CASES = list(product(("example1", "example2"), (5e-2, 5e-4, 5e-6)))
METHODS = {"as printed": False, "safeguarded": True}


@dataclass(frozen=True)
class Starts:
    """The solves that each start took, NaN if it failed; and how far any root is from the default start's."""

    solves: Array
    spread: float


def from_every_start(example: str, noise: float) -> dict[str, Starts]:
    problem = problem_of(example, noise)
    model = model_of(problem)
    root, results = ct.balanced_discrepancy(model, problem.delta).eta, {}
    for method, safeguard in METHODS.items():
        solves, spread = np.full((len(POWERS), len(POWERS)), np.nan), 0.0
        for row, column in np.ndindex(solves.shape):
            eta0 = 10.0 ** POWERS[[column, row]]
            try:
                fit = ct.balanced_discrepancy(model, problem.delta, eta0=eta0, safeguard=safeguard)
            except ct.SelectionError:
                continue
            solves[row, column], spread = len(fit.history), max(spread, np.abs(fit.eta / root - 1).max())
        results[method] = Starts(solves, spread)
    return results


def page(starts: list[dict[str, Starts]], trials: Trials) -> str:
    def summary(result: Starts) -> list[str]:
        solves = result.solves[np.isfinite(result.solves)]
        figures = [f"{np.median(solves):g} ({solves.max():g})", f"{result.spread:.0e}"] if solves.size else []
        return [f"{solves.size}/{result.solves.size}", *(figures or ["", ""])]

    grid = [
        [title_of(example), f"{noise:.0e}", method, *summary(result)]
        for (example, noise), results in zip(CASES, starts, strict=True)
        for method, result in results.items()
    ]
    default = []
    for example, levels in trials.items():
        for noise, draws in levels.items():
            row = [title_of(example), f"{noise:.0e}"]
            for method in ("as printed", "bdp"):
                solves = [len(draw[method].history) for draw in draws if not draw[method].failure]
                row += [f"{len(solves)}/{len(draws)}", median_of(solves, "g")]
            default.append(row)
    header = ["example", "noise", "as printed: converged", "solves", "safeguarded: converged", "solves"]
    return f"""# Broyden's method

## From the default start

Over the noise draws; the median number of inner solves, to a relative error of 1e-6 in both equations. As
printed, three solves come before the first iteration: the start, and two for the Jacobian.

{table(header, default)}

## From a grid of starts

Each weight starts at 1e{POWERS[0]}, 1e{POWERS[1]}, ..., 1e{POWERS[-1]}; the noise is that of seed 0. The
last column is the largest relative difference in η from the root that the default start gives.

{table(["example", "noise", "method", "converged", "median (most) solves", "difference"], grid)}
"""


def figure(starts: list[dict[str, Starts]], trials: Trials, noise: float = 5e-4) -> Figure:
    page, axes = canvas(2, 3, height=5.2)
    examples = ("example1", "example2")
    maps = [starts[CASES.index((example, noise))] for example in examples]
    most = np.nanmax([result.solves for results in maps for result in results.values()])
    for example, results, row in zip(examples, maps, axes, strict=True):
        first, second = problem_of(example, noise).penalties
        draw = trials[example][noise][0]
        for method, label, colour, style in zip(
            ("as printed", "bdp"), METHODS, (RED, BLUE), ("s--", "o-"), strict=True
        ):
            errors = [step.criterion for step in draw[method].history]
            row[0].semilogy(np.arange(len(errors)) + 1, errors, style, color=colour, ms=3, label=label)
        row[0].set(title=f"{title_of(example)}, default start", xlabel="inner solve")
        row[0].set_ylabel("relative error of the equations")
        row[0].locator_params(axis="x", integer=True)
        for ax, (method, result) in zip(row[1:], results.items(), strict=True):
            mesh = ax.pcolormesh(POWERS, POWERS, result.solves, cmap="viridis", vmin=1, vmax=most)
            rows, columns = np.nonzero(np.isnan(result.solves))
            ax.plot(POWERS[columns], POWERS[rows], "x", color="0.65", ms=4)
            ax.plot(*np.log10(draw["bdp"].solution.eta), "*", color=RED, mec="white", ms=13)
            ax.set(title=f"{method}: {result.solves.size - len(rows)} of {result.solves.size} starts")
            ax.set(xlabel=rf"$\log_{{10}} \eta^0$, {first}", ylabel=rf"$\log_{{10}} \eta^0$, {second}")
            ax.set(xticks=POWERS[::2], yticks=POWERS[::2])
    axes[0, 0].legend(loc="lower left", handlelength=1.5, borderaxespad=0.1)
    page.colorbar(mesh, ax=axes[:, 2], aspect=40, label="inner solves (cross: failed; star: the root)")
    return page
