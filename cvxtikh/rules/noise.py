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
    as noise, and some eta always attains the level. Where the penalties are blind to a smooth signal, the
    level that differences of the data show is taken instead.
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
    model, best = landscape.trail.model, landscape.simplest
    m, squares = model.data_count, [fit.squares for fit in landscape.fits]
    # Data that are all noise would give a level that only an infinite eta attains, and exact data one that
    # rounding hides.
    estimate = min(m * best.squares / max(m - best.dof, 1e-9), 0.98 * max(squares) + 0.02 * min(squares))
    estimate = max(estimate, (1e-10 * model.data_norm) ** 2)
    if estimate > 9 * (bound := _roughness(model)) > 0 and landscape.attains(bound, best):
        return float(np.sqrt(bound))
    if estimate > model.data_norm**2 / 2:
        landscape.trail.notes.append(
            "Most of the data has been taken for noise, as these penalties cannot tell it from signal. If "
            "the noise is smaller, give its level, or add a penalty that describes u better."
        )
    return float(np.sqrt(estimate))


def _roughness(model: Model) -> float:
    """delta^2 if the fourth differences of the data were noise alone: for white noise, a bound from above.

    It catches penalties that describe u too poorly to see a signal, such as l2 with a slight blur.
    """
    data = model.g if model.weights is None else model.g * model.weights.reshape(model.g.shape)
    if max(data.shape, default=0) < 20:
        return np.inf
    return float(np.mean(np.abs(np.diff(data, 4, int(np.argmax(data.shape)))) ** 2) * data.size / 70)
