"""The noise level: as the user gave it, or estimated from the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxtikh.checks import positive
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.rules.landscape import DECADE, Fit, Landscape
from cvxtikh.rules.trail import Trail
from cvxtikh.search.pattern import pattern_search

KAPPA,LEFT,GAIN=1.0,0.05,0.03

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
        raise InputError("sigma must be one number; for one per datum, give Model weights=1/sigma, and sigma=1.")
    if sigma is not None:
        return Noise(positive(sigma, "sigma") * float(np.sqrt(landscape.trail.model.data_count)), True)
    return Noise(_estimate(landscape), False) if delta is None else Noise(positive(delta, "delta"), True)


def explore(landscape: Landscape) -> Fit:
    """The fit that explains the data best for its degrees of freedom; no noise level is needed."""
    model = landscape.trail.model
    m = model.data_count

    def score(fit: Fit) -> float:
        """``m log(GCV)`` with a further charge on dof, and a steep one as the fit comes to interpolate."""
        left = max(m - fit.dof, 1e-9)
        return float(m * np.log(fit.squares / left**2) + KAPPA * fit.dof + LEFT * m * m / left)

    def has_begun(fit: Fit) -> bool:
        """Whether the weights are small enough for the penalties no longer to flatten u."""
        return fit.solution.eta @ model.typical_penalties < 0.1 * fit.squares or fit.dof > 0.3 * m or fit.squares < 0.3 * landscape.fits[0].squares

    landscape.walk(score, 0.1 * model.data_norm**2, -1, has_begun)
    steps, most = (DECADE, DECADE / 2), 25 + 10 * len(model.names)
    pattern_search(landscape.function(score), landscape.best(score).x, steps, max(2, GAIN * m), most)
    return landscape.best(score)


def _estimate(landscape: Landscape) -> float:
    m, best = landscape.trail.model.data_count, explore(landscape)
    squares = [fit.squares for fit in landscape.fits]
    estimate = m * best.squares / max(m - best.dof, 1e-9)
    # Data that are all noise would give a level that only an infinite eta attains.
    return float(np.sqrt(min(estimate, 0.98 * max(squares) + 0.02 * min(squares))))
