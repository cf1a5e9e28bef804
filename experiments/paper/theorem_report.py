# ruff: noqa: RUF001
"""The table and the figure of the theorems."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvxtikh.results import Array
from experiments.paper.output import BLUE, GREEN, ORANGE, RED, canvas, table
from experiments.paper.theorems import LEVELS, Series, checks, slope


def page(results: dict[str, Series]) -> str:
    verdicts = [
        [
            check.claim,
            f"{check.value:.2g}",
            f"{check.limit:g}",
            f"{check.control}: {check.control_value:.2g}",
            "yes" if check.holds else "**no**",
        ]
        for check in checks(results)
    ]
    runs = []
    for case, series in results.items():
        if "premise" in series:
            errors, done = series["error"], np.isfinite(series["error"])
            runs.append(
                [
                    case if "γ" in case else f"{case}, γ calibrated",
                    f"{done.sum()}/{done.size}",
                    f"{np.sum(series['premise'] <= 1)}/{done.sum()}",
                    f"{np.nanmax(errors / series['bound']):.2g}",
                    f"{slope(errors):.2f}" if done.all() else "",
                ]
            )
    header = ["problem", "results", "premise met", "worst error / bound", "fitted exponent of δ"]
    return f"""# The theorems, measured

Over {len(results["bump"]["error"])} noise draws and {len(LEVELS)} noise levels; all but the exponents are
worst cases. A check holds if its value is within the limit and its control's is not.

{table(["check", "value", "limit", "control", "holds"], verdicts)}

## The runs of the balancing principle

Where there is no result, the iteration ran away. The premise is that Φ is no larger at the choice than at the
point with which the proof compares it.

{table(header, runs)}
"""


def _curve(ax: Axes, values: Array, style: str, colour: str, label: str) -> None:
    """The median and the range over the draws, at the levels at which all of them have a result."""
    ax.loglog(LEVELS, np.median(values, axis=0), style, color=colour, ms=3.5, label=label)
    ax.fill_between(LEVELS, values.min(axis=0), values.max(axis=0), color=colour, alpha=0.15, lw=0)


def figure(results: dict[str, Series]) -> Figure:
    page, axes = canvas(2, 2, height=6.2, width=8)
    limit, rate, hilbert, banach = axes.flat
    series = results["consistency"]
    _curve(limit, series["u"], "o-", BLUE, "$u$")
    _curve(limit, series["t"], "s-", GREEN, "$t$")
    _curve(limit, series["psi"], "^-", ORANGE, r"$t\psi_1 + (1-t)\psi_2$")
    _curve(limit, series["control"], ":", RED, "control: the limit for $t = 0$")
    limit.set(title="Theorem 2.1: consistency", ylabel="relative distance from the limit")

    bump, box = results["bump"]["error"], results["box"]["error"]
    _curve(rate, bump, "o-", BLUE, f"distance (slope {slope(bump):.2f})")
    _curve(rate, results["bump"]["bound"], "--", BLUE, r"bound $(1 + c_m)\|w\|\delta$")
    _curve(rate, box, ":", RED, f"control: a box (slope {slope(box):.2f})")
    rate.set(title="Theorem 2.2: the balanced discrepancy principle", ylabel="Bregman distance")

    for ax, space in ((hilbert, "Hilbert"), (banach, "Banach")):
        for case, label, colour, style in (
            (space, "γ calibrated", BLUE, "o-"),
            (f"{space}, γ = 1", "γ = 1", ORANGE, "s-"),
        ):
            _curve(ax, results[case]["error"], style, colour, label)
            _curve(ax, results[case]["bound"], "--", colour, "its bound")
    hilbert.set(title="Theorem 2.3: balancing, quadratic penalties", ylabel=r"$\|u - u^\dagger\|_t$")
    banach.set(title="Theorem 2.4: balancing, elastic net", ylabel="Bregman distance")
    for ax in axes.flat:
        ax.set_xlabel(r"$\delta / \|g\|$")
        ax.legend(loc="upper left" if ax is rate else "lower right")
    return page
