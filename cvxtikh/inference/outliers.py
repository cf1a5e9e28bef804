"""The outlier statistic: a residual in units of a spread that outliers cannot inflate, and its limit."""

import numpy as np
from scipy import special

from cvxtikh.results import Array

#: Gaussian noise exceeds the limit somewhere in this share of all data sets.
_CHANCE = 0.001
#: The spread from the upper quartile is as certain as a standard deviation from this share of the data.
_EFFICIENCY = 0.55


def spread(residuals: Array, share: float = 0.75) -> float:
    """The standard deviation of Gaussian noise, from the size that this share of the residuals stay below.

    The remainder may be outliers of any size. The upper quartile is the more accurate choice, and the median
    the more robust.
    """
    rank = int(share * residuals.size)
    return float(np.partition(np.abs(residuals), rank, axis=None)[rank] / gaussian_size(share))


def gaussian_size(share: float) -> float:
    """The size that this share of standard Gaussian noise stays below."""
    return float(special.ndtri((1 + share) / 2))


def outlier_limit(count: int, sample: int | None = None) -> float:
    """The number of spreads beyond which one of `count` residuals is an outlier.

    This is Bonferroni's bound. Student's tail allows for the error of a spread that was taken from `sample`
    residuals, by default from all of them.
    """
    return float(-special.stdtrit(max(_EFFICIENCY * (sample or count), 1), _CHANCE / 2 / count))
