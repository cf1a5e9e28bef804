"""Whether complex data call for a complex u."""

import numpy as np
from scipy import ndimage

from cvxtikh.diagnostics.evidence import FEWEST_FOR_PATTERN, Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.results import Array
from cvxtikh.tolerances import TINY

COMPLEX = "The data do not fit a real solution"

#: An imaginary part of u is suspected if it would explain this share of the squared residual.
_EXPLAINED = 0.5
#: v is averaged over so many entries. It then explains only a fifth of white noise, well below that share.
_SMOOTHING = 5


def complex_unknown(evidence: Evidence) -> Finding | None:
    """The residual is mostly ``K (i v)``, for a v that is smooth, or is u times a slowly varying phase."""
    forward = evidence.tangent.forward
    if not forward.is_complex or evidence.is_exact or evidence.model.data_count < FEWEST_FOR_PATTERN:
        return None
    residual = evidence.g - evidence.fitted
    # A bound says that u is meant to be real.
    if np.isfinite(evidence.tangent.limits.lower).any() and np.iscomplexobj(forward.given):
        return None
    u = evidence.fit.u
    gradient = -(evidence.K.T @ _times_i(residual)).reshape(u.shape)
    phases = [1, *(place / length for place, length in zip(np.indices(u.shape), u.shape, strict=True))]
    guesses = [ndimage.uniform_filter(gradient, _SMOOTHING), *(u * phase for phase in phases)]
    images = np.array([_times_i(evidence.K @ guess.ravel()) for guess in guesses]).T
    images /= np.linalg.norm(images, axis=0) + TINY
    explained = images @ np.linalg.lstsq(images, residual)[0]
    share = explained.dot(explained) / residual.dot(residual)
    if share < _EXPLAINED:
        return None
    return Finding(
        COMPLEX,
        f"u is taken to be real, but an imaginary part would explain {100 * share:.0f} % of the "
        "squared residual.",
        f"If u is complex, solve for both its parts: use {evidence.spelling.both_parts}. The manual's page "
        "on diagnostics has the recipe.",
        float(share),
    )


def _times_i(parts: Array) -> Array:
    """For complex data that are held as their real parts followed by their imaginary parts."""
    half = len(parts) // 2
    return np.concatenate([-parts[half:], parts[:half]])
