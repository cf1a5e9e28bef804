"""The map at given values of its parameters, as the fidelity sees it, and how it changes with them."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from cvxtikh.model.forward import Forward
from cvxtikh.nonlinear.maps import Link, Map, Parameters
from cvxtikh.results import Array

Ranges = Mapping[str, tuple[float, float]]

#: The differences are over this share of a parameter's range. That leaves about eight digits of a second
#: difference, and six of the slope if the map has ten features within the range.
DIFFERENCE_SHARE = 1e-4


def at_share(ends: tuple[float, float], share: float) -> float:
    """The point at this share of a range; on a logarithmic scale if the range is positive."""
    low, high = ends
    if not 0 < share < 1:
        return low if share <= 0 else high
    return float(min(low * (high / low) ** share if low > 0 else low + share * (high - low), high))


def share_of(ends: tuple[float, float], value: float) -> float:
    """The inverse of `at_share`."""
    low, high = ends
    return float(np.log(value / low) / np.log(high / low) if low > 0 else (value - low) / (high - low))


class Maps:
    """Gives the map for values of the parameters, and keeps the last few, as K may be slow to build.

    It keeps enough for the differences at one point. So the checks, the score and the band of a fit share
    those, whichever noise they weigh the data by.
    """

    def __init__(self, make: Callable[[Parameters], Map]) -> None:
        self._make = make
        self._kept: OrderedDict[tuple[float, ...], Map] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[Callable[[Parameters], Map]]]:
        return Maps, (self._make,)

    def __call__(self, parameters: Parameters) -> Map:
        key = tuple(parameters[name] for name in sorted(parameters))
        if key not in self._kept:
            self._kept[key] = self._make(parameters)
        self._kept.move_to_end(key)
        if len(self._kept) > 2 * len(key) + 2:
            self._kept.popitem(last=False)
        return self._kept[key]


class MapAt:
    """The map at some values of the parameters, under the weights and the whitening of `noise`."""

    def __init__(self, maps: Maps, ranges: Ranges, noise: Forward, parameters: Parameters) -> None:
        self.parameters = parameters
        self.map = maps(parameters)
        self._maps = maps
        self._ranges = ranges
        self._noise = noise
        self._beside: dict[str, list[MapAt]] = {}

    def shares(self, names: Sequence[str]) -> Array:
        """Where these parameters lie in their ranges."""
        return np.array([share_of(self._ranges[name], self.parameters[name]) for name in names])

    def moved(self, names: Sequence[str], shares: Array) -> "MapAt":
        """The same, with these parameters at those shares of their ranges."""
        if np.array_equal(shares, self.shares(names)):
            return self
        values = {name: at_share(self._ranges[name], s) for name, s in zip(names, shares, strict=True)}
        return MapAt(self._maps, self._ranges, self._noise, {**self.parameters, **values})

    def mean(self, u: Array) -> Array:
        """The real, weighted data without noise. They may not be finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._noise.data(self.map(u))

    @cached_property
    def forward(self) -> Forward:
        """A map that is linear in u. It is weighted and factorised once, for all steps and all eta."""
        K = self.map.jacobian(np.zeros(0), Link(None))
        return self._noise if K is self._noise.given else self._noise.of(K)

    def jacobian(self, v: Array, link: Link) -> Forward:
        """The derivatives in v."""
        if not self.map.is_linear:
            return self._noise.of(self.map.jacobian(v, link))
        return self.forward if link.mask is None else self.forward.scaled(link.slopes(v))

    def derivatives(self, u: Array, names: Sequence[str]) -> tuple[Array, Array]:
        """The first and second derivatives of the mean in these parameters' shares, as one column each.

        They are those of the parabola through three points. At an end of a range, all lie on its inner side.
        """
        mean = self.mean(u)
        first, second = np.zeros((2, len(mean), len(names)))
        for k, (name, share) in enumerate(zip(names, self.shares(names), strict=True)):
            a = -DIFFERENCE_SHARE if share >= DIFFERENCE_SHARE else 2 * DIFFERENCE_SHARE
            b = DIFFERENCE_SHARE if share <= 1 - DIFFERENCE_SHARE else -2 * DIFFERENCE_SHARE
            if name not in self._beside:
                self._beside[name] = [self.moved([name], np.array([share + h])) for h in (a, b)]
            to_a, to_b = ((at.mean(u) - mean) / h for at, h in zip(self._beside[name], (a, b), strict=True))
            first[:, k] = (b * to_a - a * to_b) / (b - a)
            second[:, k] = 2 * (to_b - to_a) / (b - a)
        return first, second

    def distance(self, other: "MapAt") -> float:
        """The largest share of its range by which a parameter differs."""
        names = [*self._ranges]
        return float(np.abs(self.shares(names) - other.shares(names)).max(initial=0))
