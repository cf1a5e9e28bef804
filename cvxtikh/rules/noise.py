"""The noise level: as the user gave it, or estimated from the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxtikh.checks import positive
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.rules.trail import Trail
from cvxtikh.search.minimise import lowest_dip


@dataclass(frozen=True)
class Noise:
    delta: float
    given: bool

    @property
    def fields(self) -> dict[str, Any]:
        """As `Selection` records it."""
        return {"delta": self.delta, "delta_source": "given" if self.given else "estimated"}


def estimate_noise(model: Model, *, progress: bool = False) -> float:
    """Estimate delta, the norm of the weighted noise; sigma is ``delta / sqrt(model.data_count)``."""
    with Trail(model, "estimate_noise", progress) as trail:
        return noise_level(trail, None, None).delta


def require_least_squares(trail: Trail) -> None:
    if not trail.model.least_squares:
        raise InputError(
            f"{trail.rule} assumes Gaussian noise and the least-squares fidelity; for another fidelity use "
            "balancing, l_curve or quasi_optimality."
        )


def noise_level(trail: Trail, delta: float | None, sigma: float | None) -> Noise:
    require_least_squares(trail)
    if delta is not None and sigma is not None:
        raise InputError("Give delta (the norm of the noise) or sigma (its size per datum), not both.")
    if sigma is not None:
        if np.size(sigma) > 1:
            raise InputError(
                "sigma must be one number; for one per datum, give Model weights=1/sigma, and sigma=1."
            )
        return Noise(positive(sigma, "sigma") * float(np.sqrt(trail.model.data_count)), True)
    return Noise(_estimate(trail), False) if delta is None else Noise(positive(delta, "delta"), True)


def _estimate(trail: Trail) -> float:
    model, m = trail.model, trail.model.data_count
    variances = {}

    def score(k: int) -> float:
        eta = model.data_norm**2 * 10 ** (-k / 2) / model.typical_penalties
        if (solution := trail.solve(eta, 1e-3)) is None:
            return np.inf
        dof = model.degrees_of_freedom(eta)
        variances[k] = 2 * solution.fidelity / max(m - dof, 1)
        return 2 * solution.fidelity / (m - 1.4 * dof) ** 2 if 1.4 * dof < m else np.inf

    values = lowest_dip(score, 32, 3)[1]
    return float(np.sqrt(m * variances[int(np.argmin(values))]))
