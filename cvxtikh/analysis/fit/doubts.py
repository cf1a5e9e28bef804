"""What casts doubt on a fit in the light of its field: data that no u fits, and the field's own limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of
from cvxtikh.assess import is_cheap
from cvxtikh.assess.peaks import Peak
from cvxtikh.diagnostics import Finding
from cvxtikh.diagnostics.correlation import NOT_WHITE, SIGNIFICANT
from cvxtikh.inference.observations import observations_of
from cvxtikh.linalg.matrices import dense, explicit
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Noise, Selection
from cvxtikh.spelling import option
from cvxtikh.tolerances import TINY

#: A correlation says what share of the squared residual is a pattern. Below this share, the finding that the
#: residuals are not white says enough.
_MATERIAL = 0.25


def with_doubts(
    setup: Setup, fit: Selection, findings: list[Finding], peaks: Sequence[Peak]
) -> list[Finding]:
    """The findings about one data set, after those that need its field."""
    if len(setup.recipe.fields) != 1 or setup.forward.components:
        return findings
    field = setup.recipe.fields[0]
    if peaks and all(peak.required is False for peak in peaks) and setup.forward.free_terms:
        free = " and ".join(setup.forward.free_terms)
        detail = f"The {free} alone would fit them as well, so the peaks and the quantities mean nothing."
        return [Finding(f"The data show no {field.signal}", detail, "Check the sample and the columns.", 0.0)]
    own = [Finding(*words, 0.0) for words in field.doubts(spectrum_of(setup, fit))]
    is_correlated = fit.noise is not None and fit.noise.spectrum is not None and bool(field.consistency_test)
    has_pattern = is_correlated or any(found.title == NOT_WHITE for found in findings)
    if has_pattern and is_cheap(setup.model) and (found := _no_u_fits(setup, fit, field.consistency_test)):
        findings = [found, *(other for other in findings if other.title != NOT_WHITE)]
    return own + findings


def _no_u_fits(setup: Setup, fit: Selection, test: str) -> Finding | None:
    """Whether the residuals stay correlated when u may take any sign and shape (Boukamp 1995).

    u is then any sum of the leading singular vectors of K, as many as Schwarz's criterion asks for.
    """
    assert setup.data.x is not None
    model = with_noise(setup.model, replace(fit.noise or Noise(), spectrum=None))
    observations = observations_of(model)
    x = np.resize(setup.data.x, len(observations.data))
    rows = np.lexsort((x, np.arange(len(x)) // len(setup.data.x)))
    rows = rows[observations.used[rows]]
    weights = observations.as_least_squares(fit, 1.0)[0] if setup.counts else None
    scales = (np.ones(len(x)) if weights is None else weights)[rows]
    K = scales[:, None] * dense(explicit([model.tangent(fit.solution).forward.K]))[rows]
    residual = scales * (observations.data - observations.fitted(fit))[rows]
    m = len(rows)
    basis = np.linalg.svd(K / (np.linalg.norm(K, axis=0) + TINY), full_matrices=False)[0][:, : m // 2]
    parts = residual @ basis
    squares = np.maximum(residual @ residual - np.cumsum(parts**2), TINY)
    rank = 1 + int(np.argmin(m * np.log(squares) + np.arange(len(parts)) * np.log(m)))
    left = residual - basis[:, :rank] @ parts[:rank]
    correlation = float(left[1:] @ left[:-1] / (left @ left + TINY))
    if correlation < max(SIGNIFICANT / np.sqrt(m), _MATERIAL):
        return None
    share = 100 * np.linalg.norm(left) / np.linalg.norm(scales * observations.data[rows])
    cause = "the sample drifted or was driven too hard" if test else "the kernel does not describe them"
    return Finding(
        f"The data fail {test}" if test else "No u of any sign fits the data",
        f"Even a u of any sign and shape leaves {share:.2g} % of the weighted data, in residuals that are "
        f"not white: neighbours have a correlation of {correlation:.2f}. Either {cause}, or the noise is "
        "correlated. The intervals allow for neither.",
        f"Look at the residuals, and leave out the stretch that strays with {option.x_range}.",
        correlation,
    )
