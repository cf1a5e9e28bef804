"""The data as the learning of the noise sees them: ``y = B a + noise``, for independent Gaussian a."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from cvxtikh.inference.observations import Counts, observations_of
from cvxtikh.linalg.matrices import dense, scale_rows
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.results import Array, Solution
from cvxtikh.tuning.noise.prior import signals

#: A factor on eta, and the floor of `signals`. The first prior trusts the fit, so that no sharp signal is
#: taken for noise. The second is that of a smoother fit, in case the first has followed the noise.
_PRIORS = ((1, 3e-4), (10, 1e-2))
#: The second prior is left out if each likelihood costs more operations than this.
_MUCH_WORK = 3e7


@dataclass(frozen=True)
class Sample:
    """The data near one fit.

    Attributes
    ----------
    forward
        The columns of B and then y, under the user's weights or covariance. If there is no B, y is the fit's
        residual, which is taken for pure noise.
    signal
        ``|Ku|`` in the shape of the data.
    repeats
        Which data are in a run of three or more equal ones. Clipped or padded, they tell nothing of noise.
    mean_square
        The mean square of the weighted data.
    is_counts, least_variance
        Whether the rows are counts, scaled as Pearson residuals are,
        and the variance that counting alone gives those.
    """

    forward: Forward
    signal: Array
    repeats: Array
    mean_square: float
    is_counts: bool = False
    least_variance: float = 0.0

    @property
    def has_signal(self) -> bool:
        """Whether there is a B."""
        return self.forward.given.shape[1] > 1


def residual_sample(model: Model, solution: Solution) -> Sample:
    """The residual of a solution of the model, or of a refinement of it."""
    forward = model.definition.forward
    g = model.g.ravel()
    Ku = model.predict(solution)
    repeats = np.zeros(len(g), bool)
    repeats[1:-1] = (g[1:-1] == g[:-2]) & (g[1:-1] == g[2:])
    about = (np.abs(Ku).squeeze(), ndimage.binary_dilation(repeats), model.data_norm**2 / model.data_count)
    if isinstance(counts := observations_of(model), Counts):
        kept = None if model.weights is None else model.weights > 0
        pearson = counts.residual(solution)
        # Counts that were rescaled have the variance of their smallest step, if they reach down to it.
        least = counts.least_variance or min(g[g > 0].min(), np.mean(pearson**2))
        return Sample(Forward(pearson[:, None], kept, False), *about, True, least)
    return Sample(_like(forward, (g - Ku.ravel())[:, None]), *about)


def samples_near(
    model: Model, solution: Solution, phi_unit: float, solved: Model | None = None
) -> Iterator[Sample]:
    """A sample for each of the priors near a solution; or its bare residual, where there can be no prior.

    `solved` is the model that the solution minimises, if that is this one under another noise.
    """
    residual = residual_sample(model, solution)
    convex = (solved or model).linearised(solution)
    # An error in a parameter of K is signal too, which would else pass for slow noise.
    slopes = [model.definition.forward.as_given(slope) for slope in model.slopes(solution).T]
    for factor, floor in _PRIORS[:1] if residual.is_counts else _PRIORS:
        if (columns := signals(convex, solution, factor, phi_unit, floor)) is None:
            if factor == 1:
                yield residual
            return
        forward = _like(model.definition.forward, np.column_stack([*slopes, columns]))
        if isinstance(counts := observations_of(model), Counts):
            # The known background is no part of K's prediction.
            rows = dense(forward.K) - np.outer(counts.background, np.eye(forward.K.shape[1])[-1])
            forward = _like(residual.forward, scale_rows(counts.pearson_factors(solution), rows))
        yield replace(residual, forward=forward)
        if len(columns) * forward.K.shape[1] ** 2 > _MUCH_WORK:
            return


def _like(forward: Forward, columns: Array) -> Forward:
    return Forward(columns, forward.weights, forward.is_complex, forward.covariance)
