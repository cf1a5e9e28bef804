"""The noise level: as the user gave it, or estimated from the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxtikh.checks import positive
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.rules.landscape import Landscape
from cvxtikh.rules.trail import Trail


@dataclass(frozen=True)
class Noise:
    delta: float
    given: bool

    @property
    def fields(self) -> dict[str, Any]:
        """As `Selection` records it."""
        return {"delta": self.delta, "delta_source": "given" if self.given else "estimated"}


def estimate_noise(model: Model, *, progress: bool = False) -> float:
    """Estimate delta, the norm of the weighted noise; sigma is ``delta / sqrt(model.data_count)``.

    It is ``sigma^2 = ||Ku - g||^2 / (m - dof)``, at the fit that a cautious form of GCV prefers. The model's
    own penalties and constraints tell signal from noise, so K may have any shape, errors of the model count
    as noise, and some eta always attains the level.
    """
    with Trail(model, "estimate_noise", progress) as trail:
        return noise_level(Landscape(trail), None, None).delta


def require_least_squares(trail: Trail) -> None:
    if not trail.model.least_squares:
        raise InputError(
            f"{trail.rule} assumes Gaussian noise and the least-squares fidelity; for another fidelity use "
            "balancing, l_curve or quasi_optimality."
        )


def noise_level(landscape: Landscape, delta: float | None, sigma: float | None) -> Noise:
    """The level that the user gave in either form, or else an estimate from fits in the landscape."""
    require_least_squares(landscape.trail)
    if delta is not None and sigma is not None:
        raise InputError("Give delta (the norm of the noise) or sigma (its size per datum), not both.")
    if np.size(sigma) > 1:  # type: ignore[arg-type]
        raise InputError(
            "sigma must be one number; for one per datum, give Model weights=1/sigma, and sigma=1."
        )
    if sigma is not None:
        return Noise(positive(sigma, "sigma") * float(np.sqrt(landscape.trail.model.data_count)), True)
    return Noise(_estimate(landscape), False) if delta is None else Noise(positive(delta, "delta"), True)


def _estimate(landscape: Landscape) -> float:
    m, best = landscape.trail.model.data_count, landscape.simplest
    estimate, squares = m * best.squares / max(m - best.dof, 1e-9), [fit.squares for fit in landscape.fits]
    # Data that are all noise would give a level that only an infinite eta attains.
    return float(np.sqrt(min(estimate, 0.98 * max(squares) + 0.02 * min(squares))))
