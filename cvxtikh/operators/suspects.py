"""The settings of bundled operators that are often known only roughly, for a finding to name if K misfits."""

from dataclasses import dataclass

import numpy as np

from cvxtikh.results import Array

#: An estimate is worth giving if it differs from the setting by so many standard errors.
_SIGNIFICANT = 4.0
#: An offset must also differ by this share of the detectors' spacing, as sampling alone shifts a centroid.
_MATERIAL = 0.2
#: The outermost detectors see past the object if, on average, they read less than this share of the largest.
_EMPTY = 0.02
#: Over a narrow range of angles an offset looks like a shift of the object. There is no estimate if that
#: makes its error so many times that of one centroid.
_MOST_INFLATION = 1.5


@dataclass(frozen=True, eq=False)
class Suspect:
    """A setting of an operator, in the words by which its user knows it."""

    name: str

    def estimate(self, g: Array) -> float | None:
        """The value that the data suggest, if they can tell it without a fit and it is another one."""
        return None


@dataclass(frozen=True, eq=False)
class DetectorOffset(Suspect):
    """The `offset` of a parallel beam with detectors at these `positions`, and `angles` in radians."""

    offset: float
    positions: Array
    angles: Array

    def estimate(self, g: Array) -> float | None:
        """The centroid of the projection at the angle a is ``x cos a + y sin a``, for an object's (x, y).

        A constant on top of that is the error of the offset. This needs projections of the whole object.
        """
        sinogram = g.real.reshape(len(self.angles), len(self.positions))
        masses = sinogram.sum(axis=1)
        design = np.c_[np.ones(len(self.angles)), np.cos(self.angles), np.sin(self.angles)]
        spare = len(design) - design.shape[1]
        if spare < design.shape[1] or masses.min() <= 0:
            return None
        if np.abs(sinogram.mean(axis=0)[[0, -1]]).max() > _EMPTY * sinogram.max():
            return None
        centroids = sinogram @ self.positions / masses
        inverse = np.linalg.pinv(design)
        coefficients = inverse @ centroids
        scatter = np.linalg.norm(centroids - design @ coefficients) / np.sqrt(spare)
        inflation = np.linalg.norm(inverse[0])
        least = max(_SIGNIFICANT * scatter * inflation, _MATERIAL * np.diff(self.positions).max(initial=0))
        if inflation > _MOST_INFLATION or abs(coefficients[0]) <= least:
            return None
        return self.offset - float(coefficients[0])
