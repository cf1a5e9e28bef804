"""Plots of how a rule came to its choice, from its history alone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cvxtikh.errors import InputError
from cvxtikh.plots.canvas import BLUE, CHOICE, GREY, colour_bar, label_axes, panels, weight_label
from cvxtikh.results import Array, Selection, Step

#: The rules that solve equations; the others minimise.
EQUATION_RULES = ("balanced_discrepancy", "balancing", "discrepancy", "reml")
_CRITERIA = {
    "gcv": "GCV function",
    "l_curve": "minus the curvature",
    "oracle": "relative error",
    "quasi_optimality": "change in u when η is doubled",
    "upre": "predictive risk estimate",
}


def criterion(fit: Selection, *, ax: Axes | None = None) -> Figure:
    """Plot the rule's criterion at the weights that it tried, with the choice marked.

    For a rule that solves equations, this is their error, solve by solve. For one that minimises, it is a
    curve for one penalty, a map for two, and a panel for each weight for more. Solves at which the criterion
    was not finite are left out, or shown as crosses on the map.
    """
    history = checked_history(fit)
    eta = np.array([step.eta for step in history])
    values = np.array([step.criterion for step in history])
    finite = np.isfinite(values)
    # The last solve at the chosen weights, if there was one with a criterion.
    chosen = np.flatnonzero(finite & np.all(eta == fit.eta, axis=1))[-1:]
    label = _CRITERIA.get(fit.rule, f"criterion of {fit.rule}")
    if fit.rule in EQUATION_RULES:
        figure, axes = panels(ax)
        _convergence(axes[0], values, chosen)
    elif len(fit.names) == 2:
        figure, axes = panels(ax)
        _map(axes[0], fit, eta, values, label)
    else:
        figure, axes = panels(ax, len(fit.names))
        for i, panel in enumerate(axes):
            order = np.flatnonzero(finite)[np.argsort(eta[finite, i])]
            panel.plot(eta[order, i], values[order], ".-" if len(axes) == 1 else ".", color=BLUE, lw=1)
            panel.axvline(fit.eta[i], color=CHOICE["color"], lw=0.8)
            panel.plot(eta[chosen, i], values[chosen], label="choice", **CHOICE)
            panel.set_xscale("log")
            _fit_scale(panel, values[finite])
            label_axes(panel, weight_label(fit.names[i]), label)
    axes[0].legend()
    return figure


def l_curve(fit: Selection, *, ax: Axes | None = None) -> Figure:
    """Plot each penalty psi against the fidelity phi at the weights that the rule tried, on log axes.

    With one penalty this is the L-curve; with more, the projections of the L-hypersurface. Any rule's result
    will do, but that of `cvxtikh.l_curve` covers the most.
    """
    steps = [step for step in checked_history(fit) if not np.isnan(step.criterion)]
    steps.sort(key=lambda step: step.eta[0])
    phi = np.array([step.phi for step in steps])
    figure, axes = panels(ax, len(fit.names))
    for i, panel in enumerate(axes):
        psi = np.array([step.psi[i] for step in steps])
        chosen = fit.solution.penalties[i]
        # Large weights drive a penalty to nearly zero, which would stretch the axis and hide the corner.
        shown = psi >= 1e-6 * chosen
        panel.plot(phi[shown], psi[shown], ".-" if len(axes) == 1 else ".", color=BLUE, lw=1)
        panel.plot(fit.solution.fidelity, chosen, label="choice", **CHOICE)
        panel.set_xscale("log" if fit.solution.fidelity > 0 else "linear")
        panel.set_yscale("log" if chosen > 0 else "linear")
        label_axes(panel, "fidelity φ", f"penalty ψ of {fit.names[i]}")
    axes[0].legend()
    return figure


def checked_history(fit: Selection) -> tuple[Step, ...]:
    if not isinstance(fit, Selection) or not fit.history:
        raise InputError("This plot shows a rule's history; give it the result of a rule, such as choose.")
    return fit.history


def _convergence(ax: Axes, errors: Array, chosen: Array) -> None:
    solves = np.arange(1, len(errors) + 1)
    finite = np.isfinite(errors)
    errors = np.maximum(errors, np.finfo(float).eps)
    ax.plot(solves[finite], errors[finite], "o-", color=BLUE, ms=4, lw=1)
    ax.plot(solves[chosen], errors[chosen], label="choice", **CHOICE)
    ax.set(yscale="log", xlabel="inner solve", ylabel="relative error of the equations")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _map(ax: Axes, fit: Selection, eta: Array, values: Array, label: str) -> None:
    finite = np.isfinite(values)
    undefined = np.isinf(values)
    if undefined.any():
        ax.plot(*eta[undefined].T, "x", color=GREY, ms=4, label="undefined")
    # A criterion spans decades, with either sign, and is flat near its minimum: colour it by quantiles.
    levels = np.unique(np.quantile(values[finite], np.linspace(0, 1, 9))) if finite.any() else np.zeros(1)
    order = np.flatnonzero(finite)[np.argsort(-values[finite])]
    norm = BoundaryNorm(levels, 256) if len(levels) > 2 else None
    dots = ax.scatter(eta[order, 0], eta[order, 1], c=values[order], norm=norm, cmap="viridis", s=30)
    digits = next((n for n in range(4, 8) if len({f"{level:.{n}g}" for level in levels}) == len(levels)), 8)
    colour_bar(ax, dots, label, format=f"%.{digits}g")
    ax.plot(*fit.eta, label="choice", **CHOICE)
    ax.set(xscale="log", yscale="log")
    label_axes(ax, *map(weight_label, fit.names))


def _fit_scale(ax: Axes, values: Array) -> None:
    """A vertical scale on which the minimum shows, however far the criterion rises above it."""
    if not values.size or values.max() <= 10 * abs(values.min()):
        return
    if values.min() > 0:
        ax.set_yscale("log")
    else:
        linear = abs(values.min()) or values[values > 0].min()
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(linear)), linscale=2)
        ax.set_ylim(bottom=values.min() - linear)
