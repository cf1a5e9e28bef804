"""Which peaks of a map the data require, by the valleys between them.

In a plane, a thin ridge can join any two peaks at no cost, so the count of modes says nothing. But a single
peak that is log-concave has one mode in every projection (Prekopa 1973). Two peaks are therefore distinct if,
projected on the line that joins them, the data require less half way than at either end.
"""

import numpy as np
from scipy import ndimage

from cvxtikh.assess.profile import Profile
from cvxtikh.results import Array

#: A valley is required if the data rule out, at this level, that it is as high as either peak.
_LEVEL = 0.99
#: u is summed over three strips, at each peak and half way. Their width is this share of the distance.
_STRIP = 0.5


def separated(profile: Profile, unknowns: int, entries: slice, u: Array, windows: Array) -> Array:
    """From the largest peak down, whether the data need a valley between it and each larger required one.

    The map u takes up these `entries` of the model's `unknowns`. `windows` holds the number of the peak
    that each of its points belongs to, or -1.
    """
    peaks = np.arange(windows.max() + 1)
    heights = np.maximum(u, 0)
    centres = np.array(ndimage.center_of_mass(heights, windows, peaks))
    points = np.indices(u.shape).reshape(u.ndim, -1).T
    kept: list[int] = []

    def has_valley(first: int, second: int) -> bool:
        line = centres[second] - centres[first]
        along = (points - centres[first]) @ line / (line @ line)
        # An entry on the edge of a strip counts in part, so that the three strips are equally wide.
        depths = (_STRIP / 2 - np.abs(along - np.c_[[0, 0.5, 1]])) * np.linalg.norm(line)
        elsewhere = np.isin(windows.ravel(), [peak for peak in kept if peak != first])
        strips = np.zeros((3, unknowns))
        strips[:, entries] = np.clip(depths + 0.5, 0, 1) * ~elsewhere
        start, middle, end = strips
        return profile.is_positive(end - middle, _LEVEL) and profile.is_positive(start - middle, _LEVEL)

    for peak in np.argsort(-ndimage.sum_labels(heights, windows, peaks)).tolist():
        if all(has_valley(larger, peak) for larger in kept):
            kept.append(peak)
    return np.isin(peaks, kept)
