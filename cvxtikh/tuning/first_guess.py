"""A start for the search on an image or a volume, where a descent from the largest weights takes long."""

import numpy as np

from cvxtikh.inference.differences import variance_of_differences
from cvxtikh.inference.observations import Counts, Observations
from cvxtikh.results import Array

#: White noise has the same level in differences of the usual order and of this one, to within that factor.
#: Filtered noise has not, and is far larger than either shows.
_HIGH_ORDER = 12
_FLAT = 1.7
#: With fewer data than unknowns, the differences may be all signal, as in compressed sensing. So they count
#: only if they hold less than this share of the variance of the data.
_MOST_LEFT = 0.2
#: For photographs and phantoms, the best ``eta psi`` is about this share of ``m sigma^2``, and that share for
#: a sum of squares beside a penalty of another kind.
_SHARE = 0.3
_MINOR_SHARE = 0.05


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
