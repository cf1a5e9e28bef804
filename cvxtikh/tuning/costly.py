"""How `Fits` saves solves on images and volumes, where each takes seconds.

The criteria stay as they are. With thousands of degrees of freedom they are smooth in log(eta), so a start
near the answer, one length of step and a parabola at the end do the work of a far finer search.
"""

from collections.abc import Callable

import numpy as np

from cvxtikh.inference.differences import variance_of_differences
from cvxtikh.inference.observations import Counts, Observations
from cvxtikh.results import Array
from cvxtikh.tuning.methods.coordinate import coordinate_search, vertex

#: The criteria are sums over all of u, which this relative error in u hardly changes.
TOLERANCE = 3e-3
#: White noise has the same level in differences of the usual order and of this one, to within that factor.
#: Filtered noise has not, and is far larger than either shows.
_HIGH_ORDER = 12
_FLAT = 1.7
#: With fewer data than unknowns, they may be all signal, as in compressed sensing. So they count only if they
#: leave less than this share of the variance of the data.
_MOST_LEFT = 0.2
#: For photographs and phantoms, the best ``eta psi`` is about this share of ``m sigma^2``, and that share for
#: a sum of squares beside a penalty of another kind.
_SHARE = 0.3
_MINOR_SHARE = 0.05
#: The search takes steps of half a decade, while each lowers the criterion by this much for a degree of
#: freedom. Less would change the error of u by under one per cent.
_STEP = np.log(10) / 2
_LEAST_DECREASE_PER_DOF = 0.01


def first_guess(observations: Observations) -> Array | None:
    """Weights that suit the noise in the differences of the data; None if these do not show it."""
    model = observations.model
    assert model.structure is not None
    m = model.data_count
    if m <= _HIGH_ORDER:
        return None
    variance = variance_of_differences(observations)
    finest = variance_of_differences(observations, _HIGH_ORDER)
    if not 0 < variance < _FLAT * finest or (
        m < np.prod(model.shape) and variance > _MOST_LEFT * observations.data[observations.used].var()
    ):
        return None
    if isinstance(observations, Counts):
        variance *= m / observations.largest
    others = {owner for owner, _ in model.structure.proximal if owner}
    shares = [_SHARE if k in others or not others else _MINOR_SHARE for k in range(1, len(model.names) + 1)]
    return m * observations.phi_unit(variance) * np.array(shares) / model.typical_penalties


def descend(f: Callable[[Array], float], log_eta: Array, dof: float, trials: int) -> Array:
    """Lower f with all weights together, with each in turn, and with one at the cost of the others."""
    n = len(log_eta)
    least_decrease = _LEAST_DECREASE_PER_DOF * dof
    axes = list(_STEP * np.eye(n))
    for steps in ([np.full(n, _STEP)], axes):
        log_eta = coordinate_search(f, log_eta, steps, least_decrease, trials)
    log_eta = min(log_eta, vertex(f, log_eta, axes), key=f)
    # Penalties can stand in for each other, so the valley runs between the axes.
    for exchange in _STEP * (1.5 * np.eye(n) - 1) if n > 1 else ():
        while f(log_eta + exchange) < f(log_eta) - least_decrease:
            log_eta = log_eta + exchange
    return log_eta
