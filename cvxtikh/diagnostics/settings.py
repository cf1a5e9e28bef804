"""Whether the data contradict a setting of a bundled operator, whatever the fit has made of them."""

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding

CONTRADICTED = "The data contradict a setting of K"


def contradicted_setting(evidence: Evidence) -> Finding | None:
    """An operator can estimate one of its settings from the data alone, and finds another value."""
    model, noise = evidence.model, evidence.fit.noise
    left_out = 0 if model.weights is None else np.count_nonzero(model.weights == 0)
    # An estimate takes all the data as they stand, and so is spoilt by any that the user has left out.
    if left_out > (0 if noise is None else len(noise.outliers)):
        return None
    for suspect in model.definition.suspects:
        if (value := suspect.estimate(model.g)) is not None:
            return Finding(
                CONTRADICTED,
                f"They suggest that {suspect.name} is about {value:.3g}. u is distorted to make up for that.",
                f"Build K with that value, or fit it with {evidence.spelling.parameters()}.",
                value,
            )
    return None
