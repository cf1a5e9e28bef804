"""The table of checks, and the functions that run it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.diagnostics import (
    boundary,
    coarse,
    complex_unknown,
    contradiction,
    correlation,
    directions,
    grid,
    learned,
    outliers,
    parameters,
    penalties,
    saturation,
    settings,
    support,
    uneven,
    width,
)
from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.model.refinement import as_fitted
from cvxtikh.results import Array, Selection
from cvxtikh.spelling import Spelling


class Role(Enum):
    """A cause spoils the whole fit. Once one is found, no other cause and no symptom is sought.

    What a rule has done about the symptoms must still be disclosed, but is then no warning of its own.
    """

    CAUSE = "cause"
    SYMPTOM = "symptom"
    DISCLOSURE = "disclosure"
    OTHER = "other"


class Check(NamedTuple):
    title: str
    run: Callable[[Evidence], Finding | None]
    role: Role


#: In the order of the findings.
CHECKS = (
    Check(support.CONSTANT, support.constant_data, Role.CAUSE),
    Check(support.ZERO, support.zero_solution, Role.CAUSE),
    Check(saturation.SATURATED, saturation.saturated, Role.CAUSE),
    Check(boundary.BOUNDARY, boundary.wrong_boundary, Role.CAUSE),
    Check(complex_unknown.COMPLEX, complex_unknown.complex_unknown, Role.CAUSE),
    Check(directions.UNCONTROLLED, directions.uncontrolled_direction, Role.CAUSE),
    Check(settings.CONTRADICTED, settings.contradicted_setting, Role.CAUSE),
    Check(width.WIDTH, width.wrong_width, Role.CAUSE),
    Check(coarse.MISFIT_OF_GRID, coarse.misfit_of_grid, Role.CAUSE),
    Check(contradiction.CONTRADICTED, contradiction.contradicted, Role.CAUSE),
    Check(parameters.AT_BOUND, parameters.at_bound, Role.OTHER),
    Check(parameters.UNDETERMINED, parameters.undetermined, Role.OTHER),
    Check(penalties.CHANNELS, penalties.mixed_channels, Role.OTHER),
    Check(support.COLLAPSED, support.collapsed_estimate, Role.SYMPTOM),
    Check(support.TOO_FEW, support.too_few_data, Role.OTHER),
    Check(support.MISFIT, support.misfit, Role.SYMPTOM),
    Check(learned.CORRELATED, learned.learned_correlation, Role.DISCLOSURE),
    Check(learned.DISCOUNTED, learned.discounted_misfit, Role.SYMPTOM),
    Check(outliers.OUTLIERS, outliers.outliers, Role.SYMPTOM),
    Check(uneven.UNEVEN, uneven.uneven, Role.SYMPTOM),
    Check(correlation.NOT_WHITE, correlation.not_white, Role.SYMPTOM),
    Check(outliers.SET_ASIDE, outliers.set_aside, Role.DISCLOSURE),
    Check(support.AMPLIFIED, support.amplified_noise, Role.SYMPTOM),
    Check(grid.EDGE, grid.edge_mass, Role.SYMPTOM),
    Check(coarse.COARSE, coarse.coarse_grid, Role.SYMPTOM),
    Check(penalties.SWITCHED_OFF, penalties.switched_off, Role.OTHER),
)
_PYTHON = Spelling()


def diagnose(
    model: Model,
    fit: Selection,
    *,
    x: ArrayLike | None = None,
    grid: Any = None,
    spelling: Spelling = _PYTHON,
) -> list[Finding]:
    """Check a rule's result for signs that it should not be taken at face value.

    The findings that cast doubt on the answer are already in ``fit.notes``. A result from `auto` is judged
    with the noise that it has learned.

    Parameters
    ----------
    model, fit
        A model, and the result of a rule for it.
    x
        The points of the data, if they are not in order.
    grid
        The points of u, or a pair with those of its rows and columns, if u is a distribution that should die
        away within them. Entries of u beyond the grid are free terms.
    spelling
        The words for data and options; by default those of Python.

    Returns
    -------
    list of Finding
        The likeliest causes first; empty if all is well.

    Raises
    ------
    InputError
        If `fit` is not a result for this model.
    """
    return _findings(
        Evidence(as_fitted(model, fit), model, fit, _points(model, x), _axes(model, grid), spelling)
    )


def notes(model: Model, fit: Selection) -> tuple[str, ...]:
    """The findings that cast doubt on a fit, as text, for the rule that has just made it."""
    evidence = Evidence(
        model if fit.noise is None else as_fitted(model, fit), model, fit, None, None, _PYTHON
    )
    return tuple(str(found) for found in _findings(evidence) if found.doubt)


def is_finding(note: str) -> bool:
    """Whether a note comes from these checks, for a caller that spells the findings in its own way."""
    return note.startswith(tuple(f"{check.title}. " for check in CHECKS))


def has_cause(findings: Iterable[Finding]) -> bool:
    """Whether one of these findings spoils the whole fit, so that its symptoms need no warning."""
    causes = {check.title for check in CHECKS if check.role is Role.CAUSE}
    return any(found.doubt and found.title in causes for found in findings)


def _findings(evidence: Evidence) -> list[Finding]:
    findings: list[Finding] = []
    for check in CHECKS:
        is_explained = has_cause(findings)
        if check.role in (Role.CAUSE, Role.SYMPTOM) and is_explained:
            continue
        # Symptoms are read from the residual, which means nothing under a loss such as the logistic one.
        if check.role is Role.SYMPTOM and not evidence.observations.has_noise_model:
            continue
        if finding := evidence.once(check.run):
            is_minor = is_explained and check.role is Role.DISCLOSURE
            findings.append(replace(finding, doubt=False) if is_minor else finding)
    return findings


def _points(model: Model, x: ArrayLike | None) -> Array | None:
    if x is None:
        return None
    points = finite_array(x, "x").ravel()
    if len(points) != model.g.size or model.g.squeeze().ndim > 1:
        raise InputError(
            f"x has {len(points)} points, but g has shape {model.g.shape}; give one for each datum of a "
            "signal, and none for an image."
        )
    return points


def _axes(model: Model, grid: Any) -> tuple[Array, ...] | None:
    """The points along each axis of u; none if `grid` is empty, which says that u is no distribution."""
    if grid is None:
        return None
    is_nested = isinstance(grid, tuple | list) and all(np.ndim(axis) for axis in grid)
    axes = tuple(finite_array(axis, "grid").ravel() for axis in (grid if is_nested else [grid]))
    lengths = tuple(map(len, axes))
    if np.prod(lengths) > np.prod(model.shape) or 0 in lengths:
        raise InputError(f"grid has {lengths} points, but u has shape {model.shape}; give one for each.")
    return axes
