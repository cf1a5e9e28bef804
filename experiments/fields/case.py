"""A measurement whose truth is known, an estimate of that truth, and how far apart the two are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import wasserstein_distance

DECAYS = ("exponential", "recovery", "diffusion", "dls")
#: The kernels whose spectrum is a density in the logarithm of the grid.
LOGARITHMIC = ("debye", "maxwell", *DECAYS)
#: A line has no 2-norm, so a sharp truth and its estimate are both blurred by a Gaussian of so many decades.
_BLUR = 0.1
#: log H is compared where H exceeds this share of its peak, and an error counts for at most so many decades.
_COUNTED_SHARE = 0.01
_MOST_DECADES = 2
#: The band is checked where the truth exceeds this share of its peak.
_COVERED_SHARE = 0.05


@dataclass(frozen=True)
class Case:
    """One measurement.

    Attributes
    ----------
    options
        What the experimenter knows besides x and the data, as keywords of `invert`.
    grid, truth
        The true density, as the field draws it.
    quantities, terms
        The true value of each of the field's numbers; and the optional terms that the data do have.
    is_sharp
        Whether the truth has lines or poles; or for a curve, jumps or fast swings.
    recorded
        The errors of the field's own tool, if they came with the case.
    """

    kernel: str
    name: str
    x: np.ndarray
    data: np.ndarray
    grid: np.ndarray
    truth: np.ndarray
    options: Mapping[str, Any] = field(default_factory=dict)
    quantities: Mapping[str, float] = field(default_factory=dict)
    terms: tuple[str, ...] = ()
    is_sharp: bool = False
    recorded: Mapping[str, float] | None = None

    def along(self, grid: np.ndarray) -> np.ndarray:
        """The variable in which the truth is a density."""
        return np.log(grid) if self.kernel in LOGARITHMIC else grid

    def resampled(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Values on another grid, interpolated onto the case's; zero outside their own."""
        order = np.argsort(grid)
        return np.interp(self.along(self.grid), self.along(grid[order]), values[order], left=0, right=0)


class Estimate(NamedTuple):
    """A density on the case's grid, and the ends of its 95 % band if it has one."""

    density: np.ndarray
    band: tuple[np.ndarray, ...] | None = None


def errors(case: Case, estimate: Estimate) -> dict[str, float]:
    """The estimate's errors by name, and as ``"cover"`` the share of the truth that its band holds."""
    found, truth = estimate.density, case.truth
    has_lines = case.is_sharp and case.kernel in LOGARITHMIC
    if has_lines:
        width = _BLUR / np.log10(case.grid[1] / case.grid[0])
        found, truth = gaussian_filter1d(found, width), gaussian_filter1d(truth, width)
    distance = float(np.linalg.norm(found - truth) / np.linalg.norm(truth))

    if case.kernel in DECAYS:
        kind = "lines" if has_lines else "broad"
        result = {kind: distance, f"{kind}, earth mover's": _earth_movers_distance(case, estimate.density)}
    elif case.kernel == "maxwell":
        result = {"H": distance, "log H": _error_in_decades(found, truth)}
    elif case.kernel == "pair-distance":
        ratio = gyration_radius(case.grid, found) / gyration_radius(case.grid, truth)
        result = {"p(r)": distance, "Rg": abs(ratio - 1)}
    else:
        result = {"all": distance}
        if case.kernel == "identity" and not case.is_sharp:
            result["smooth"] = distance

    if estimate.band is not None and not has_lines:
        low, high = estimate.band
        checked = np.abs(truth) > _COVERED_SHARE * np.abs(truth).max()
        result["cover"] = float(np.mean(((low <= truth) & (truth <= high))[checked]))
    return result


def gyration_radius(r: np.ndarray, p: np.ndarray) -> float:
    """``Rg^2 = int r^2 p dr / (2 int p dr)``, on an even grid; 0 if that is not positive."""
    return float(np.sqrt(max(r**2 @ p / (2 * p.sum()), 0))) if p.sum() > 0 else 0.0


def _error_in_decades(found: np.ndarray, truth: np.ndarray) -> float:
    counted = truth > _COUNTED_SHARE * truth.max()
    ratio = np.clip(found[counted] / truth[counted], 10.0**-_MOST_DECADES, 10.0**_MOST_DECADES)
    return float(np.sqrt(np.mean(np.log10(ratio) ** 2)))


def _earth_movers_distance(case: Case, found: np.ndarray) -> float:
    """How far the amounts must move on average, in decades. An empty estimate is as far as can be."""
    decades = np.log10(case.grid)
    if found.max() <= 0:
        return float(np.ptp(decades))
    return float(wasserstein_distance(decades, decades, np.maximum(found, 0), case.truth))
