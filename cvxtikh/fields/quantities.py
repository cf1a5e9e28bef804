"""The numbers that a field publishes, as formulas of a fitted spectrum."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.results import Array


class Spectrum(NamedTuple):
    """A fit, as a field's formulas and terms see it.

    Attributes
    ----------
    x, g, fitted
        The data that have a weight, and the fit to them.
    grid, amounts
        u as an amount at each point; a density has been multiplied by the widths of its cells.
    values
        The kernel's options, with those that were fitted at their fitted values; the free terms; and the
        ``origin`` that was taken off x.
    band
        The ends of the band for the amounts, if one was made.
    """

    x: Array
    g: Array
    fitted: Array
    grid: Array
    amounts: Array
    values: Mapping[str, Any]
    band: Array | None = None

    def mean(self, values: Array) -> float:
        """The mean of a function on the grid, weighted by the amounts."""
        return float(self.amounts @ values / self.amounts.sum())

    def rising(self) -> "Spectrum":
        """The same on a grid in rising order."""
        order = np.argsort(self.grid)
        band = None if self.band is None else self.band[:, order]
        return self._replace(grid=self.grid[order], amounts=self.amounts[order], band=band)


class Formula(NamedTuple):
    """One quantity.

    Attributes
    ----------
    unit
        In it, ``{x}``, ``{g}`` and ``{grid}`` stand for the units of x, of the data and of the grid.
    ends
        Gives the interval where the value is no smooth function of u and the free terms, and else None.
    least
        The value below which the interval does not go.
    """

    value: Callable[[Spectrum], float]
    unit: str = ""
    ends: Callable[[Spectrum], tuple[float, float] | None] = lambda spectrum: None
    least: float = -np.inf


def total(spectrum: Spectrum) -> float:
    """``sum u``."""
    return float(spectrum.amounts.sum())


def log_mean(spectrum: Spectrum) -> float:
    """The geometric mean of the grid's variable: ``exp(sum u log T / sum u)``."""
    return float(np.exp(spectrum.mean(np.log(spectrum.grid))))


#: The quantities of any sum of exponentials.
OF_DECAYS = {"total": Formula(total, "{g}"), "log_mean": Formula(log_mean, "{grid}", least=0)}
