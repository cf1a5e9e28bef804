"""Divide a spectrum among its peaks."""

import numpy as np
from scipy import ndimage

from cvxtikh.results import Array

#: Entries below this share of the largest are zero, to the accuracy of a solve.
_ZERO = 1e-6
#: A summit that stands less than this share of its height above its saddle joins the higher summit.
_LEAST_PROMINENCE = 1e-3
#: A peak with a smaller share of the total is not listed.
_LEAST_SHARE = 1e-4
#: The truth may be broader than the fit, so a peak's window takes in zeros up to this share of an axis away.
_MARGIN = 0.1


def labelled(u: Array) -> Array:
    """The number of the peak that each entry belongs to, in the order of the summits; -1 for none.

    From the top down, an entry joins its highest neighbour (Vincent and Soille 1991).
    """
    padded = np.pad(u, 1)
    heights = padded.ravel().tolist()
    around = np.arange(padded.size).reshape(padded.shape)[(slice(3),) * u.ndim].ravel()
    offsets = (around - around[len(around) // 2]).tolist()
    uphill: dict[int, int] = {}

    def summit(entry: int) -> int:
        while uphill[entry] != entry:
            uphill[entry] = uphill[uphill[entry]]
            entry = uphill[entry]
        return entry

    order = np.argsort(-padded, axis=None, kind="stable")[: np.count_nonzero(u > _ZERO * np.abs(u).max())]
    for entry in order.tolist():
        neighbours = [entry + offset for offset in offsets if entry + offset in uphill]
        uphill[entry] = max(neighbours, key=heights.__getitem__, default=entry)
        summits = sorted({summit(neighbour) for neighbour in neighbours}, key=heights.__getitem__)
        for lower in summits[:-1]:
            if heights[entry] >= (1 - _LEAST_PROMINENCE) * heights[lower]:
                uphill[lower] = summits[-1]
    members = np.unique([summit(entry) for entry in order.tolist()], return_inverse=True)[1]
    areas = np.bincount(members, padded.ravel()[order])
    listed = areas >= _LEAST_SHARE * areas.sum()
    labels = np.full(padded.shape, -1)
    labels.flat[order] = np.where(listed, np.cumsum(listed) - 1, -1)[members]
    return labels[(slice(1, -1),) * u.ndim]


def widened(labels: Array, u: Array) -> Array:
    """The labels, with the zeros beside the peaks assigned to the nearest peak."""
    distance, nearest = ndimage.distance_transform_edt(labels < 0, 1 / np.array(u.shape), return_indices=True)
    empty = np.abs(u) <= _ZERO * np.abs(u).max()
    return np.where(empty & (distance <= _MARGIN), labels[tuple(nearest)], labels)
