"""The settings of bundled operators that are often known only roughly, for a finding to name if K misfits."""

from dataclasses import dataclass

import numpy as np

from cvxtikh.results import Array

#: An estimate is worth giving if it differs from the setting by so many standard errors.
_SIGNIFICANT = 4.0


@dataclass(frozen=True, eq=False)
class Suspect:
    """A setting of an operator, in the words by which its user knows it."""

    name: str

    def estimate(self, g: Array) -> float | None:
        """The value that the data suggest, if they can tell it without a fit and it is another one."""
        return None


@dataclass(frozen=True, eq=False)
class DetectorOffset(Suspect):
    """The `offset` of a projection whose detectors lie at these `positions`, for these angles in radians."""

    offset: float
    positions: Array
    angles: Array

    def estimate(self, g: Array) -> float | None:
        """The centroid of the projection at the angle a is ``x cos a + y sin a``, for an object's (x, y).

        A constant on top of that is the error of the offset. For a fan beam this holds roughly.
        """
        sinogram = g.real.reshape(len(self.angles), len(self.positions))
        masses = sinogram.sum(axis=1)
        design = np.c_[np.ones(len(self.angles)), np.cos(self.angles), np.sin(self.angles)]
        spare = len(design) - design.shape[1]
        if spare < design.shape[1] or masses.min() <= 0:
            return None
        centroids = sinogram @ self.positions / masses
        inverse = np.linalg.pinv(design)
        coefficients = inverse @ centroids
        scatter = np.linalg.norm(centroids - design @ coefficients) / np.sqrt(spare)
        if abs(coefficients[0]) <= _SIGNIFICANT * scatter * np.linalg.norm(inverse[0]):
            return None
        return self.offset - float(coefficients[0])
