"""The plane of two weights, in which the paper's rule is the crossing of two curves."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from cvxtikh.checks import positive
from cvxtikh.errors import InputError, SolveError
from cvxtikh.model import Model, Values
from cvxtikh.model.refinement import as_fitted
from cvxtikh.plots.canvas import CHOICE, colour_bar, label_axes, panels, weight_label
from cvxtikh.plots.choices import EQUATION_RULES, checked_history
from cvxtikh.results import Array, Selection, Solution

#: How far the plane reaches beyond the marked points, as a factor.
_MARGIN = 100


def eta_plane(
    model: Model,
    fit: Selection,
    *,
    truth: Values | None = None,
    oracle: Selection | Solution | None = None,
    points: int = 21,
    ax: Axes | None = None,
) -> Figure:
    """Plot the plane of a model's two weights about a choice. This takes ``points**2`` solves.

    It shows the discrepancy curve ``||Ku - g|| = delta`` if the rule had a noise level, the balance curve
    ``eta_1 psi_1 = eta_2 psi_2``, the rule's iterates and its choice. A solve that fails leaves a blank.
    For a fit of `auto`, it has the learned noise and the local weights. Any parameters stay at the fit's.

    Parameters
    ----------
    truth
        The true solution. With it the contours show the relative error, and otherwise the residual's norm.
    oracle
        The result of `cvxtikh.oracle`, to mark.
    points
        The number of weights along each side.
    """
    tried = np.array([step.eta for step in checked_history(fit) if not np.isnan(step.criterion)])
    if len(model.names) != 2 or len(fit.eta) != 2 or not fit.eta.all():
        raise InputError(f"The eta plane needs two positive weights, not {fit.eta}; use criterion.")
    true = None if truth is None else model.flat(truth, "truth")
    if true is not None and not true.any():
        raise InputError("truth is all zero, so no error can be taken relative to it; leave it out.")
    marked = np.array([fit.eta, (oracle or fit).eta])
    low = marked.min(axis=0) / _MARGIN
    high = marked.max(axis=0) * _MARGIN
    x, y = np.geomspace(low, high, max(int(positive(points, "points")), 2)).T
    survey = _survey((as_fitted(model, fit) if fit.noise else model).near(fit.solution), x, y, true)
    height, residual, imbalance = np.ma.masked_invalid(survey)

    figure, (ax,) = panels(ax)
    ax.set(xscale="log", yscale="log")
    levels = np.geomspace(0.999 * height.min(), 1.001 * height.max(), 13)
    filled = ax.contourf(x, y, height, levels, norm=LogNorm(), cmap="Blues_r", alpha=0.75)
    label = "norm of the residual" if true is None else "relative error"
    colour_bar(ax, filled, label, ticks=levels[::2], format="%.2g")
    curves = [("balance", "--", imbalance)]
    if fit.delta is not None:
        # A discrepancy rule's own residual holds its safety factor c_m.
        delta = fit.solution.residual_norm if fit.rule in EQUATION_RULES else fit.delta
        curves.insert(0, ("discrepancy", "-", np.ma.log(residual / delta)))
    for name, style, values in curves:
        if values.count() and values.min() < 0 < values.max():
            ax.contour(x, y, values, [0], colors="black", linestyles=style, linewidths=1.3)
            ax.plot([], [], style, color="black", lw=1.3, label=name)
    style = "o-" if fit.rule in EQUATION_RULES else "o"
    ax.plot(*tried.T, style, color="#E69F00", mec="black", mew=0.5, ms=4, lw=1.2, label="iterates")
    ax.plot(*fit.eta, label="choice", **CHOICE)
    if oracle is not None:
        ax.plot(*oracle.eta, "D", color="white", mec="black", ms=7, zorder=4, label="oracle")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    label_axes(ax, *map(weight_label, model.names))
    ax.legend(fontsize="small", loc="lower right")
    return figure


def _survey(model: Model, x: Array, y: Array, truth: Array | None) -> Array:
    """The height of the contours, the residual and the log of the imbalance, with a row for each y."""
    table = np.full((3, len(y), len(x)), np.nan)
    for row in range(len(y)):
        # Back and forth, so that each solve starts from a neighbour.
        for column in range(len(x))[:: 1 if row % 2 else -1]:
            with suppress(SolveError):
                found = model.solve([x[column], y[row]], tolerance=1e-3)
                height = found.residual_norm
                if truth is not None:
                    height = float(np.linalg.norm(found.u.ravel() - truth) / np.linalg.norm(truth))
                terms = found.eta * found.penalties
                imbalance = np.log(terms[0] / terms[1]) if terms.all() else np.nan
                table[:, row, column] = height or np.nan, found.residual_norm, imbalance
    if np.isnan(table[0]).all():
        raise SolveError("No point of the eta plane could be solved; check that fit belongs to this model.")
    return table
