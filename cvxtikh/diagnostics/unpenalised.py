"""The data of a fit as a small least-squares problem in u, with no penalty and no learned noise.

A rule may have taken a misfit for noise, so the checks that seek its cause look at the data afresh.
"""

from typing import NamedTuple

from cvxtikh.diagnostics import correlation, learned, support
from cvxtikh.diagnostics.evidence import FEWEST_FOR_PATTERN, Evidence
from cvxtikh.inference.observations import Robust, observations_of
from cvxtikh.linalg.matrices import dense, explicit
from cvxtikh.results import Array

#: K is written out, and may be decomposed, if it has at most so many columns and so many entries.
_MOST_UNKNOWNS = 1000
_MOST_ENTRIES = 3_000_000


class Unpenalised(NamedTuple):
    """K and the fit's residual: real, under the user's weights or those of counts, and zero at gaps."""

    K: Array
    residual: Array


def unpenalised(evidence: Evidence) -> Unpenalised | None:
    """None if the problem is large or tiny, or if its fidelity is robust."""
    model, size = evidence.given, evidence.u.size
    if size > _MOST_UNKNOWNS or size * len(evidence.g) > _MOST_ENTRIES or evidence.is_exact:
        return None
    if model.data_count < FEWEST_FOR_PATTERN:
        return None
    observations = observations_of(model)
    if isinstance(observations, Robust) or not observations.has_noise_model:
        return None
    weights = observations.as_least_squares(evidence.fit, 1.0)[0]
    scales = observations.used * (1.0 if weights is None else weights)
    tangent = evidence.tangent if model is evidence.model else model.tangent(evidence.fit.solution)
    residual = observations.data - observations.fitted(evidence.fit)
    return Unpenalised(scales[:, None] * dense(explicit([tangent.forward.K])), scales * residual)


def leaves_signal(evidence: Evidence) -> bool:
    """Whether some check suspects that the residual is more than noise."""
    checks = (learned.learned_correlation, learned.discounted_misfit, correlation.not_white, support.misfit)
    return any(found.doubt for found in map(evidence.once, checks) if found)
