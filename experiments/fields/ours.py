"""cvxtikh on one case: the short command, and the plain model that it is measured against."""

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import cvxtikh as ct
from experiments.fields.case import Case, Estimate, errors


class Run(NamedTuple):
    """What the short command made of a case. A failed run counts as the estimate 0, with an empty band."""

    case: Case
    errors: dict[str, float]
    seconds: float
    quantities: Mapping[str, Any]
    terms: Mapping[str, bool]
    failure: str = ""
    warnings: Sequence[str] = ()


def short_command(case: Case) -> Run:
    start = time.process_time()
    try:
        analysis = _invert(case)
    except ct.CvxtikhError as error:
        zero = np.zeros(case.grid.size)
        return Run(
            case, errors(case, Estimate(zero, (zero, zero))), time.process_time() - start, {}, {}, str(error)
        )
    seconds = time.process_time() - start
    found = errors(case, _estimate(case, analysis))
    return Run(case, found, seconds, analysis.quantities, analysis.terms, warnings=analysis.warnings)


def plain_model(case: Case) -> Estimate:
    """The field's usual penalties on u itself, which a run gets if it names its rule."""
    try:
        return _estimate(case, _invert(case, rule="auto"))
    except ct.CvxtikhError:
        return Estimate(np.zeros(case.grid.size))


def _invert(case: Case, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return ct.invert((case.x, case.data), case.kernel, **case.options, **options)


def _estimate(case: Case, analysis: Any) -> Estimate:
    """The density and its band on the case's grid. A run that gives no band covers nothing."""
    band = np.zeros((2, analysis.u.size)) if analysis.band is None else np.array(analysis.band)
    if case.kernel == "identity":
        return Estimate(analysis.u, tuple(band))
    density = analysis.density
    if case.kernel != "pair-distance":
        band = band / np.abs(np.gradient(case.along(analysis.grid)))
    area = analysis.u.sum() if case.kernel in ("dipolar", "dls") and analysis.u.any() else 1
    density, low, high = (case.resampled(analysis.grid, values / area) for values in (density, *band))
    return Estimate(density, (low, high))
