"""The table of checks, and the functions that run it."""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array
from cvxtikh.diagnostics import (
    boundary,
    complex_unknown,
    correlation,
    directions,
    grid,
    learned,
    outliers,
    parameters,
    penalties,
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
    """A cause spoils the whole fit. Once one is found, its symptoms would mislead, and are not sought."""

    CAUSE = "cause"
    SYMPTOM = "symptom"
    OTHER = "other"


class Check(NamedTuple):
    title: str
    run: Callable[[Evidence], Finding | None]
    role: Role


#: In the order of the findings.
CHECKS = (
    Check(support.CONSTANT, support.constant_data, Role.CAUSE),
    Check(support.ZERO, support.zero_solution, Role.CAUSE),
    Check(boundary.BOUNDARY, boundary.wrong_boundary, Role.CAUSE),
    Check(complex_unknown.COMPLEX, complex_unknown.complex_unknown, Role.CAUSE),
    Check(directions.UNCONTROLLED, directions.uncontrolled_direction, Role.CAUSE),
    Check(settings.CONTRADICTED, settings.contradicted_setting, Role.CAUSE),
    Check(width.WIDTH, width.wrong_width, Role.CAUSE),
    Check(parameters.AT_BOUND, parameters.at_bound, Role.OTHER),
    Check(parameters.UNDETERMINED, parameters.undetermined, Role.OTHER),
    Check(penalties.CHANNELS, penalties.mixed_channels, Role.OTHER),
    Check(support.COLLAPSED, support.collapsed_estimate, Role.SYMPTOM),
    Check(support.TOO_FEW, support.too_few_data, Role.OTHER),
    Check(support.MISFIT, support.misfit, Role.OTHER),
    Check(learned.CORRELATED, learned.learned_correlation, Role.OTHER),
    Check(learned.DISCOUNTED, learned.discounted_misfit, Role.SYMPTOM),
    Check(outliers.OUTLIERS, outliers.outliers, Role.SYMPTOM),
    Check(uneven.UNEVEN, uneven.uneven, Role.SYMPTOM),
    Check(correlation.NOT_WHITE, correlation.not_white, Role.SYMPTOM),
    Check(outliers.SET_ASIDE, outliers.set_aside, Role.OTHER),
    Check(support.AMPLIFIED, support.amplified_noise, Role.SYMPTOM),
    Check(grid.EDGE, grid.edge_mass, Role.SYMPTOM),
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
    model = as_fitted(model, fit)
    return _findings(Evidence(model, fit, _points(model, x), _axes(model, grid), spelling))


def notes(model: Model, fit: Selection) -> tuple[str, ...]:
    """The findings that cast doubt on a fit, as text, for the rule that has just made it."""
    if fit.noise is not None:
        model = as_fitted(model, fit)
    return tuple(str(found) for found in _findings(Evidence(model, fit, None, None, _PYTHON)) if found.doubt)


def is_finding(note: str) -> bool:
    """Whether a note comes from these checks, for a caller that spells the findings in its own way."""
    return note.startswith(tuple(f"{check.title}. " for check in CHECKS))


def _findings(evidence: Evidence) -> list[Finding]:
    findings = []
    is_explained = False
    for check in CHECKS:
        if check.role is Role.SYMPTOM and is_explained:
            continue
        # Symptoms are read from the residual, which means nothing under a loss such as the logistic one.
        if check.role is Role.SYMPTOM and not evidence.observations.has_noise_model:
            continue
        if finding := evidence.once(check.run):
            findings.append(finding)
            is_explained |= check.role is Role.CAUSE and finding.doubt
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
