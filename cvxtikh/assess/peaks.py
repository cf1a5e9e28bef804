"""The peaks of a spectrum, and whether the data require them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxtikh.assess.likelihood import TooLargeError, with_learned_noise
from cvxtikh.assess.modes import Shapes, required
from cvxtikh.assess.profile import Profile
from cvxtikh.assess.valleys import separated
from cvxtikh.assess.watershed import labelled, widened
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.model.locating import located
from cvxtikh.parts import Part, squeezed
from cvxtikh.results import Array, Selection
from cvxtikh.threads import OneThread

#: The level of the interval for an area.
LEVEL = 0.95


@dataclass(frozen=True)
class Peak:
    """A local maximum of u, with the entries that rise towards it.

    Attributes
    ----------
    position
        The centroid of what lies above half its height, in the units of the grid. A pair in two dimensions.
    area
        The sum of u over the peak; for a density, its integral.
    share
        Its area over that of all the peaks.
    width
        The full width at half its height, in the units of the grid. A pair in two dimensions.
    interval
        The ends at 95 % for the area of the peak and the zeros beside it, as `interval` gives them; for a
        peak that is not required, without the allowance for the constraints' bias. NaN if u is too large.
    required
        Whether the data cannot be fitted without it as a peak of its own. None if u is too large for the
        test, as an image is.
    """

    position: Any
    area: float
    share: float
    width: Any
    interval: tuple[float, float] = (math.nan, math.nan)
    required: bool | None = None


def peaks(model: Model, fit: Selection, grid: Any = None, *, part: str | None = None) -> list[Peak]:
    """The peaks of ``fit.u``, or of one of its parts, in the order of their positions.

    Regularisation and noise can split one broad peak into several. So from the smallest up, each peak is
    taken away, and the data are fitted with no penalty by any spectrum that has one mode fewer. If chi-square
    rises by no more than chance allows, the peak is not `required`. In two dimensions it is required if
    the data demand a valley between it and each larger required peak.

    Parameters
    ----------
    model, fit
        A model, and what any rule returned for it. Noise that the rule learned is taken into account.
    grid
        The position of each entry; in two dimensions, a pair with one grid for each axis. By default it is
        the part's own grid. It leaves out any free columns that were stacked onto either end of K.
    part
        The name of the part, if several have a grid. The tests and intervals leave the other parts free.

    Raises
    ------
    InputError
        If the grid does not match u or is out of order, or the fit belongs to another model.
    """
    model = with_learned_noise(model, fit)
    u = fit.u.ravel()
    place = located(model, grid, part)
    entries = place.entries
    spectrum = u[entries].reshape(squeezed(place.shape))
    labels = labelled(spectrum)
    found = _described(spectrum, labels, place)
    if not found:
        return []
    with OneThread(len(u)):
        try:
            profile = Profile.of(model, fit)
        except TooLargeError:
            return _in_order(found)
        windows = np.full(len(u), -1)
        windows[entries] = widened(labels, spectrum).ravel()
        cells = np.zeros(len(u))
        cells[entries] = place.cells.ravel()
        if spectrum.ndim == 1:
            shapes = Shapes(profile.likelihood, entries, profile.limits.lower[entries].min())
            needed = required(shapes, spectrum, labels).tolist()
        elif len(found) == 1:
            needed = [True]
        else:
            on_map = windows[entries].reshape(spectrum.shape)
            needed = separated(profile, len(u), entries, spectrum, on_map).tolist()
        intervals = [profile.ends(cells * (windows == k), LEVEL, simulate=on) for k, on in enumerate(needed)]
    tested = zip(found, intervals, needed, strict=True)
    return _in_order([replace(peak, interval=ends, required=need) for peak, ends, need in tested])


def outlines(u: Array, part: Part) -> list[Peak]:
    """The peaks of one part, from its values or from the whole u: quick, but with no interval or test."""
    values = u if u.size == part.size else part.of(u.ravel())
    spectrum = values.reshape(squeezed(part.shape))
    return _in_order(_described(spectrum, labelled(spectrum), part))


def _described(u: Array, labels: Array, part: Part) -> list[Peak]:
    axes = part.axes
    if not all(np.all(np.diff(axis) > 0) or np.all(np.diff(axis) < 0) for axis in axes):
        raise InputError(
            "grid must rise or fall from each point to the next; give the positions of u, in order."
        )
    amounts = u * part.cells.reshape(u.shape)
    total = amounts[labels >= 0].sum()
    found = []
    for label in range(labels.max() + 1):
        where = np.nonzero(labels == label)
        marginals = [np.bincount(index, u[where], len(axis)) for index, axis in zip(where, axes, strict=True)]
        position, width = zip(*map(_position_and_width, marginals, axes), strict=True)
        area = float(amounts[where].sum())
        share = float(area / total)
        pick = slice(None) if len(axes) > 1 else 0
        found.append(Peak(position[pick], area, share, width[pick]))
    return found


def _position_and_width(heights: Array, axis: Array) -> tuple[float, float]:
    excess = np.pad(heights, 1) - heights.max() / 2
    index = np.arange(-1, len(axis) + 1)
    first, last = np.flatnonzero(excess > 0)[[0, -1]]
    left = index[first] - excess[first] / (excess[first] - excess[first - 1])
    right = index[last] + excess[last] / (excess[last] - excess[last + 1])
    # Taken between indices, the centroid suits a logarithmic grid as well as an even one.
    centroid = np.average(index, weights=np.maximum(excess, 0))
    start, middle, end = np.interp([left, centroid, right], index[1:-1], axis).tolist()
    return middle, abs(end - start)


def _in_order(found: list[Peak]) -> list[Peak]:
    return sorted(found, key=lambda peak: peak.position)
