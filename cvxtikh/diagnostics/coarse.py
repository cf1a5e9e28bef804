"""Whether a grid is fine enough for the noise.

A line that lies between two points of the grid is shared between them, as a and b. That keeps its area and
its place, but gives it a width, which changes the data by ``ab / (2 (a + b))`` times the second difference of
the columns of K. If that exceeds the noise, the fit makes up for it with errors that no interval allows for.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cvxtikh.diagnostics import grid, support
from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.unpenalised import leaves_signal, unpenalised
from cvxtikh.results import Array

MISFIT_OF_GRID = "The misfit comes from the grid, not from noise"
COARSE = "The grid is too coarse for the noise"

#: A peak lies on two points if they hold this share of all that is within so many points of them.
_ON_TWO_POINTS = 0.9
_AROUND = 2
#: The grid's error matters from so many standard deviations on. The fit turns only a part of it into bias.
_SIGNIFICANT = 4.0
#: It explains a misfit if it has this share of the residual's norm.
_EXPLAINED = 0.5
#: The most by which a remedy multiplies the number of points. Exact data would ask for any number.
_MOST_REFINEMENT = 8


class _Error(NamedTuple):
    """The grid's error in the data, over the noise in one datum; and where its worst peak lies, in words."""

    size: float
    place: str


def misfit_of_grid(evidence: Evidence) -> Finding | None:
    """The data are so exact that the error of the grid is most of what the fit leaves."""
    error = evidence.once(_largest_error)
    if error is None:
        return None
    share = error.size / math.sqrt(evidence.given.data_count)
    if share < _EXPLAINED or not leaves_signal(evidence):
        return None
    return Finding(
        MISFIT_OF_GRID,
        f"The peak at {error.place} lies on two points. A line between them cannot be fitted exactly, and "
        f"would leave {share:.2g} times the residual. So the data have less noise than was found, perhaps "
        "none, and the intervals mean little.",
        f"{evidence.spelling.finer_grid(_MOST_REFINEMENT)}.",
        share,
    )


def coarse_grid(evidence: Evidence) -> Finding | None:
    """The data can tell a line from the two points that stand for it."""
    error = evidence.once(_largest_error)
    # The spikes of amplified noise are no lines.
    if error is None or error.size < _SIGNIFICANT or evidence.once(support.amplified_noise):
        return None
    # The error falls with the square of the step. The factor brings it to half the noise.
    factor = min(math.ceil(math.sqrt(2 * error.size)), _MOST_REFINEMENT)
    return Finding(
        COARSE,
        f"The peak at {error.place} lies on two points, and the data can tell that from a line between them "
        f"by {error.size:.2g} standard deviations. Its width is the grid's, and areas may be off by more "
        "than their intervals.",
        f"{evidence.spelling.finer_grid(factor)}.",
        error.size,
    )


def _largest_error(evidence: Evidence) -> _Error | None:
    errors = []
    for part in grid.distributions(evidence).values():
        u = part.of(evidence.u).squeeze()
        for k in _on_two_points(u) if u.ndim == 1 else ():
            if (problem := evidence.once(unpenalised)) is None:
                return None
            columns = problem.K[:, part.entries][:, k - 1 : k + 3]
            if grid.cosine(columns[:, 1], columns[:, 2]) < grid.ALIKE:
                continue
            bend = u[k] * u[k + 1] / (2 * (u[k] + u[k + 1])) * np.diff(columns, 2).mean(axis=1)
            # The peak's own area and place take up what they can.
            basis = linalg.orth(columns[:, 1:3])
            noise = np.linalg.norm(problem.residual) / math.sqrt(evidence.given.data_count)
            place = f"{part.axes[0][k : k + 2].mean():.3g}" if part.axes else f"entry {k} (counted from 0)"
            errors.append(_Error(float(np.linalg.norm(bend - basis @ (basis.T @ bend)) / noise), place))
    return max(errors, default=None)


def _on_two_points(u: Array) -> list[int]:
    """The first point of each pair that holds nearly all of a peak, away from the ends."""
    if len(u) < 2 * _AROUND + 2 or u.min() < -grid.RIM_HEIGHT * u.max():
        return []
    pairs = u[:-1] + u[1:]
    around = np.convolve(np.abs(u), np.ones(2 * _AROUND + 2))[_AROUND + 1 : -_AROUND - 1]
    is_narrow = (pairs > _ON_TWO_POINTS * around) & (np.minimum(u[:-1], u[1:]) > 0)
    return [k for k in range(1, len(pairs) - 1) if is_narrow[k] and pairs[k] >= pairs[k - 1 : k + 2].max()]
