"""The box in which the weights are sought: some fixed, some bounded, the rest free."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cvxtikh.checks import number
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.results import Array

Fixed = Mapping[str, float]
Bounds = Mapping[str, tuple[float | None, float | None]]


class Box:
    """``low <= eta <= high``, from the `fixed` and `bounds` of `choose`."""

    def __init__(self, model: Model, fixed: Fixed | None = None, bounds: Bounds | None = None) -> None:
        self._names = model.names
        self.low = np.zeros(len(model.names))
        self.high = np.full(len(model.names), np.inf)
        for k, pair in self._entries(bounds, "bounds", "(0.1, 10)"):
            self.low[k], self.high[k] = _checked_pair(pair, f"bounds[{model.names[k]!r}]")
        for k, given in self._entries(fixed, "fixed", "0.1"):
            eta = number(given, f"fixed[{model.names[k]!r}]", at_least=0)
            if not self.low[k] <= eta <= self.high[k]:
                raise InputError(
                    f"{model.names[k]!r} is fixed at {eta:g}, outside its bounds; give only one."
                )
            self.low[k] = self.high[k] = eta
        with np.errstate(divide="ignore"):
            self._log_low = np.log(self.low)
            self._log_high = np.log(self.high)

    def clip(self, log_eta: Array) -> Array:
        """The nearest point of the box; minus infinity for a weight that is fixed at zero."""
        return np.clip(log_eta, self._log_low, self._log_high)

    def eta(self, log_eta: Array) -> Array:
        """The weights at a point of the box; those on its faces are the user's own, to the last digit."""
        on_faces = [log_eta == self._log_low, log_eta == self._log_high]
        return np.select(on_faces, [self.low, self.high], np.exp(log_eta))

    def notes(self, eta: Array) -> list[str]:
        """One for each weight that a bound has stopped."""
        return [
            f"The weight of {name!r} is at its {'lower' if weight == low else 'upper'} bound, {weight:g}, "
            "not at an optimum. Widen the bounds to see what the data favour, or fix the weight."
            for name, weight, low, high in zip(self._names, eta, self.low, self.high, strict=True)
            if low < high and weight in (low, high)
        ]

    def _entries(self, given: Any, label: str, example: str) -> Iterator[tuple[int, Any]]:
        if given is None:
            return
        if not hasattr(given, "items"):
            raise InputError(
                f"{label} must give its values by name, as in {{{self._names[0]!r}: {example}}}, not "
                f"{given!r:.60}."
            )
        for name, value in given.items():
            if str(name) not in self._names:
                raise InputError(f"{label} names {name!r}, but the penalties are {', '.join(self._names)}.")
            yield self._names.index(str(name)), value


def _checked_pair(pair: Any, label: str) -> tuple[float, float]:
    try:
        low, high = pair
        low = 0.0 if low is None else float(low)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if isinstance(pair, str) or not 0 <= low <= high or low == np.inf:
        raise InputError(
            f"{label} must be (low, high) with 0 <= low <= high, and None for no bound, not {pair!r:.60}."
        )
    return low, high
