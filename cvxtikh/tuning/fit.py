"""A solution, with what the risk and the noise estimate need to know of it."""

from dataclasses import dataclass
from functools import cached_property

from cvxtikh.inference.observations import Observations
from cvxtikh.results import Array, Solution


@dataclass(frozen=True)
class Fit:
    """The solution at ``exp(log_eta)``, the fields of its `Sensitivity`, and the kind of its data."""

    log_eta: Array
    solution: Solution
    dof: float
    gain: float
    observations: Observations

    @cached_property
    def misfit(self) -> float:
        """``||Ku - g||^2``, or what takes its place for another fidelity."""
        return self.observations.misfit(self.solution, self.dof)

    @cached_property
    def variance(self) -> float:
        """The variance of the noise, if this fit is right."""
        return self.observations.variance(self.solution, self.dof)

    @property
    def residual(self) -> Array:
        """Real, and white if the noise is as the model says."""
        return self.observations.residual(self.solution.u)
