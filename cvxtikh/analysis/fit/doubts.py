"""What casts doubt on a fit in the light of its field: data that no u fits, and the field's own limits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxtikh.analysis.setup.kernel_function import KernelFunction
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of
from cvxtikh.assess import is_cheap
from cvxtikh.assess.peaks import Peak
from cvxtikh.diagnostics import Finding
from cvxtikh.diagnostics.correlation import NOT_WHITE, SIGNIFICANT
from cvxtikh.diagnostics.grid import EDGE, RIM_HEIGHT
from cvxtikh.diagnostics.learned import DISCOUNTED
from cvxtikh.diagnostics.table import has_cause
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Field
from cvxtikh.fields.grids import Range
from cvxtikh.fields.quantities import Spectrum
from cvxtikh.inference.observations import observations_of
from cvxtikh.linalg.matrices import Matrix, dense, explicit
from cvxtikh.model.forward import Forward
from cvxtikh.model.refinement import with_noise
from cvxtikh.results import Noise, Selection
from cvxtikh.spelling import option
from cvxtikh.tolerances import TINY

#: The findings of a pattern in the residuals, for which the test of a u of any sign may find the cause.
_PATTERNS = (NOT_WHITE, DISCOUNTED)
#: A correlation says what share of the squared residual is a pattern. Below this share, the finding that the
#: residuals are not white says enough.
_MATERIAL = 0.25
#: No instrument measures to this share of its data. A smaller misfit is that of a simulation's own grid.
_FINEST = 1e-6


def with_doubts(
    setup: Setup, fit: Selection, findings: list[Finding], peaks: Sequence[Peak]
) -> list[Finding]:
    """The findings about one data set, after those that need its field."""
    if len(setup.recipe.fields) != 1 or setup.forward.components:
        return findings
    if has_cause(findings):
        return findings
    field = setup.recipe.fields[0]
    if peaks and all(peak.required is False for peak in peaks):
        free = " and ".join(setup.forward.free_terms) or "noise"
        detail = f"The {free} alone would fit them as well, so the peaks and the quantities mean nothing."
        return [Finding(f"The data show no {field.signal}", detail, "Check the sample and the columns.", 0.0)]
    spectrum = spectrum_of(setup, fit)
    own = [Finding(*words, 0.0) for words in field.doubts(spectrum)]
    findings = [
        _at_edge(found, spectrum, field, peaks) if found.title == EDGE else found for found in findings
    ]
    is_correlated = fit.noise is not None and fit.noise.spectrum is not None and bool(field.consistency_test)
    has_pattern = is_correlated or any(found.title in _PATTERNS for found in findings)
    if has_pattern and is_cheap(setup.model) and (found := _no_u_fits(setup, fit, field)):
        findings = [found, *(other for other in findings if other.title not in _PATTERNS)]
    return own + findings


def _at_edge(found: Finding, spectrum: Spectrum, field: Field, peaks: Sequence[Peak]) -> Finding:
    """The finding about the grid's edge, as a mere note if a wider grid would not help.

    That is so where the spectrum goes on beyond all that the data see, or where they do not ask for the pile.
    """
    grid, amounts = spectrum.rising().grid, np.abs(spectrum.rising().amounts)
    reasons = []
    for end in [end for end in (0, -1) if amounts[end] > RIM_HEIGHT * amounts.max()]:
        nearest = min(peaks, key=lambda peak: abs(peak.position - grid[end]), default=None)
        if end == 0 and field.is_open_below and _covers_usual_start(spectrum, field):
            reasons.append(f"Such a spectrum goes on below {grid[0]:.4g}, where the data no longer see it.")
        elif nearest is not None and nearest.required is False:
            reasons.append(f"The data do not require the peak at {nearest.position:.3g}.")
        else:
            return found
    return replace(found, remedy=" ".join(reasons), doubt=False) if reasons else found


def _covers_usual_start(spectrum: Spectrum, field: Field) -> bool:
    """Whether the grid starts as low as the field's own, give or take the rounding of a problem file."""
    usual = field.grid and field.grid(Curve(spectrum.x, spectrum.g, spectrum.values))
    return isinstance(usual, Range) and bool(spectrum.grid.min() <= usual.points()[1])


def _no_u_fits(setup: Setup, fit: Selection, field: Field) -> Finding | None:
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
    forward = model.tangent(fit.solution).forward
    others = [
        Forward(K, forward.weights, forward.is_complex, forward.covariance)
        for K in _on_usual_grid(setup, fit, field)
    ]
    K = scales[:, None] * np.hstack([dense(explicit([each.K])) for each in (forward, *others)])[rows]
    residual = scales * (observations.data - observations.fitted(fit))[rows]
    m = len(rows)
    basis = np.linalg.svd(K / (np.linalg.norm(K, axis=0) + TINY), full_matrices=False)[0][:, : m // 2]
    parts = residual @ basis
    squares = np.maximum(residual @ residual - np.cumsum(parts**2), TINY)
    rank = 1 + int(np.argmin(m * np.log(squares) + np.arange(len(parts)) * np.log(m)))
    left = residual - basis[:, :rank] @ parts[:rank]
    correlation = float(left[1:] @ left[:-1] / (left @ left + TINY))
    share = np.linalg.norm(left) / np.linalg.norm(scales * observations.data[rows])
    if correlation < max(SIGNIFICANT / np.sqrt(m), _MATERIAL) or share < _FINEST:
        return None
    test = field.consistency_test
    cause = "the sample drifted or was driven too hard" if test else "the kernel does not describe them"
    return Finding(
        f"The data fail {test}" if test else "No u of any sign fits the data",
        f"Even a u of any sign and shape leaves {100 * share:.2g} % of the weighted data, in residuals that "
        f"are not white: neighbours have a correlation of {correlation:.2f}. Either {cause}, or the noise "
        "is correlated. The intervals allow for neither.",
        f"Look at the residuals, and leave out the stretch that strays with {option.x_range}.",
        correlation,
    )


def _on_usual_grid(setup: Setup, fit: Selection, field: Field) -> list[Matrix]:
    """K on the field's own grid, if it has one. A short or coarse grid is no fault of the data."""
    K_at = setup.forward.K_at
    if isinstance(K_at, KernelFunction) and field.grid and not field.transform:
        spectrum = spectrum_of(setup, fit)
        with suppress(InputError):
            grid = field.grid(Curve(spectrum.x, spectrum.g, spectrum.values))
            return [replace(K_at, grid=grid.points() if isinstance(grid, Range) else grid)(**fit.parameters)]
    return []
