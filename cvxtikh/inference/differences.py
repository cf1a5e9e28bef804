"""The noise in the differences of the data, which needs no fit (Gasser, Sroka and Jennen-Steinmetz 1986)."""

from math import comb

import numpy as np

from cvxtikh.inference.observations import Counts, Observations
from cvxtikh.inference.outliers import spread
from cvxtikh.results import Array

#: Differences of this order remove a cubic, and so most of a signal that is smooth, blurred or projected.
ORDER = 4
#: A difference of more standard deviations than this is an edge or an outlier; noise has 1 in 370 such.
_MOST_DEVIATIONS = 3


def differences(values: Array, order: int = ORDER) -> Array:
    """Differences along the last axis, scaled so that white noise keeps its variance."""
    return np.diff(values, order) / np.sqrt(comb(2 * order, order))


def variance_of_differences(observations: Observations, order: int = ORDER) -> float:
    """The variance of the noise if the `differences` of the flattened data were noise alone.

    It is taken from their median size, which edges and outliers do not move. For counts it is their mean
    square, since most of the noise may be in a few bright pixels.
    """
    steps = differences(observations.data[observations.used], order)
    return float(np.mean(steps**2)) if isinstance(observations, Counts) else spread(steps, share=0.5) ** 2


def trimmed_variance_of_differences(observations: Observations, order: int) -> float:
    """The mean square of those differences that noise can explain; it scatters less than their median."""
    squares = differences(observations.data[observations.used], order) ** 2
    return float(
        squares[squares <= _MOST_DEVIATIONS**2 * variance_of_differences(observations, order)].mean()
    )
