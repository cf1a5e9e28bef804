"""Whether the data contradict a constraint.

The data are fitted by the best u that the constraints allow, with no penalty. If that still leaves most of
the misfit, and a change of u of a plausible size would remove it, then the constraints forbid that change.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxtikh import penalties
from cvxtikh.constraints import Constraint, box
from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.grid import edge_mass
from cvxtikh.diagnostics.learned import remedy_for_K
from cvxtikh.diagnostics.unpenalised import Unpenalised, leaves_signal, unpenalised
from cvxtikh.errors import CvxtikhError
from cvxtikh.model import Model
from cvxtikh.results import Array

CONTRADICTED = "The data contradict a constraint"

#: The best u within the constraints must leave this share of the fit's squared residual.
_KEPT = 0.5
#: Lifting them must then halve what it leaves, and come within this factor of the squares of the noise; or
#: else leave only that share, as it does if the noise is too slight to be seen.
_NEAR_NOISE = 1.5
_NEARLY_NOTHING = 0.02
#: A change of u is plausible between these multiples of its size. A larger one can imitate any error of K by
#: wild swings, and a smaller one does not matter.
_LEAST_CHANGE = 0.05
_MOST_CHANGE = 3.0
#: The weights of the ridge regressions, over the largest squared singular value. The last stands for none.
_RIDGES = np.geomspace(1, 1e-10, 41)


def contradicted(evidence: Evidence) -> Finding | None:
    """No u within the constraints fits the data, but one outside them does."""
    constraints = _constraints(evidence)
    if not constraints or not leaves_signal(evidence) or (problem := evidence.once(unpenalised)) is None:
        return None
    # Beside a pile at the edge, negative values can stand for what lies beyond the grid, such as an offset.
    if evidence.once(edge_mass):
        return None
    # A fit is not to be lost because a solve without its penalties fails.
    with suppress(CvxtikhError):
        fits = _Fits(evidence, problem)
        held = fits.residual_within(constraints)
        freed = fits.freed(held)
        if held @ held < _KEPT * problem.residual @ problem.residual or freed is None:
            return None
        name, is_sign = _culprit(fits, constraints, (held @ held + freed.squares) / 2)
        ratio = float(np.sqrt(held @ held / freed.squares))
        return Finding(
            CONTRADICTED,
            f"Under {name}, no u fits them: the best leaves {ratio:.2g} times the residual of a u that is "
            f"free of it, and differs from that by {100 * freed.change:.0f} %. The fit is bent to make up "
            "for this, so its peaks and intervals may be far off.",
            f"{evidence.spelling.lift(is_sign)}. If it must hold, the data have the wrong sign or K is "
            f"wrong. {remedy_for_K(evidence)}",
            ratio,
        )
    return None


def _constraints(evidence: Evidence) -> Sequence[Constraint]:
    """The model's constraints on u. Under a link they are on log u, and the bounds that they imply serve."""
    if evidence.model.link is None:
        return evidence.model.definition.constraints
    limits, shape = evidence.tangent.limits, evidence.model.shape
    return [box(*(end[: evidence.u.size].reshape(shape) for end in (limits.lower, limits.upper)))]


class _Freed(NamedTuple):
    """The squared residual without constraints, and the change of u that gives it, as a share of its size."""

    squares: float
    change: float


class _Fits:
    """Fits with next to no penalty. Each part of u is scaled so that its columns have size one."""

    def __init__(self, evidence: Evidence, problem: Unpenalised) -> None:
        self._evidence = evidence
        self._K = problem.K
        self._data = problem.K @ evidence.u + problem.residual
        self._scales = np.ones(evidence.u.size)
        for part in evidence.model.parts.values():
            self._scales[part.entries] = np.linalg.norm(problem.K[:, part.entries]) / np.sqrt(part.size) or 1
        self._U, self._singular = np.linalg.svd(problem.K / self._scales, full_matrices=False)[:2]
        self._ridges = _RIDGES[:, None] * self._singular[0] ** 2

    def model(self, constraints: Sequence[Constraint]) -> Model:
        shape = self._evidence.model.shape
        ridge = penalties.apply(penalties.l2(), operator=np.diag(self._scales))
        return Model(
            self._U.T @ self._K, self._U.T @ self._data, [ridge], constraints=constraints, shape=shape
        )

    def residual_within(self, constraints: Sequence[Constraint]) -> Array:
        return self._data - self._K @ self.model(constraints).solve(self._ridges[-1]).u.ravel()

    def freed(self, residual: Array) -> _Freed | None:
        """The least change of u that brings this residual down to the noise, if that change is plausible."""
        squares = residual @ residual
        # Second differences hold six times the variance of the noise, and little of a smooth misfit.
        noise = np.mean(np.diff(self._evidence.lines(residual), 2) ** 2) / 6 * len(residual)
        enough = max(min(_NEAR_NOISE * noise, squares / 2), _NEARLY_NOTHING * squares)
        left, norms = self._ridge_path(residual)
        if left[-1] > enough:
            return None
        first = int(np.argmax(left <= enough))
        # The size of u is that of the least u which fits the data as well as this.
        left_of_data, sizes = self._ridge_path(self._data)
        size = sizes[np.argmax(left_of_data <= max(squares, 0.01 * self._data @ self._data))]
        change = float(norms[first] / size)
        return _Freed(float(left[first]), change) if _LEAST_CHANGE < change < _MOST_CHANGE else None

    def _ridge_path(self, data: Array) -> tuple[Array, Array]:
        """For each ridge, the squared residual of its fit to these data, and the norm of its solution."""
        parts = self._U.T @ data
        solutions = parts * self._singular / (self._singular**2 + self._ridges)
        unseen = max(data @ data - parts @ parts, 0)
        return unseen + np.sum((parts - solutions * self._singular) ** 2, axis=1), np.linalg.norm(
            solutions, axis=1
        )


def _culprit(fits: _Fits, constraints: Sequence[Constraint], squares: float) -> tuple[str, bool]:
    """The first constraint that alone leaves such a squared residual, in words; and whether it is a sign."""
    for number, constraint in enumerate(constraints, 1):
        if len(constraints) > 1 and np.sum(fits.residual_within([constraint]) ** 2) < squares:
            continue
        limits = fits.model([constraint]).limits
        lower = limits.lower[np.isfinite(limits.lower)]
        if len(lower) and not lower.any() and not limits.general and np.isinf(limits.upper).all():
            return "u >= 0", True
        return "the constraint" if len(
            constraints
        ) == 1 else f"constraint {number} of {len(constraints)}", False
    return "the constraints together", False
