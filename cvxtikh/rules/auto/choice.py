"""One stage of `auto`: the choice of eta for a model, and what that model holds beyond the user's."""

from dataclasses import dataclass, field

from cvxtikh.results import Array, Noise
from cvxtikh.tuning.box import Box
from cvxtikh.tuning.fits import Fit, Fits
from cvxtikh.tuning.noise_level import Level
from cvxtikh.tuning.risk import least_risk


@dataclass(frozen=True)
class Choice:
    """The best of the fits of one model, for noise of this level."""

    fits: Fits
    fit: Fit
    level: Level
    noise: Noise = field(default_factory=Noise)
    local_weights: dict[str, tuple[Array, ...]] = field(default_factory=dict)


def chosen(fits: Fits, level: Level, box: Box) -> Choice:
    """What `choose` would choose."""
    return Choice(fits, least_risk(fits, level.variance, box), level)
