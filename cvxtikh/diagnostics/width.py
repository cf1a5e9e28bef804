"""Whether a blur of another width explains the data better.

A wrong width often leaves no trace in the residuals, since u makes up for it: by ripples if the blur is too
wide, and by rounded edges if it is too narrow. But such a u takes more degrees of freedom, which the score
shows. So the data are fitted again with the blur squeezed and stretched.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxtikh.compiler.reweighting import Reweighted
from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.errors import CvxtikhError
from cvxtikh.inference.observations import observations_of
from cvxtikh.linalg.matrices import dense, explicit
from cvxtikh.results import Array

WIDTH = "A blur of another width fits the data better"

#: The width is changed in steps of this factor, at most so many each way, until the score is that much worse
#: than for the given width. A smaller rise may be chance, as the degrees of freedom of TV or l1 jump about.
_STEP = 1.1
_MOST_STEPS = 5
_WORSE = 8.0
#: Each width gets the best of these multiples of eta, since the weights were chosen for the given one.
_ETA_FACTORS = (0.25, 1.0, 4.0, 16.0)
#: Another width must lower the score by this much, and move u by this share of its norm. Either alone is
#: common with the right K: a smooth u takes fewer degrees of freedom under a wider blur, but hardly moves.
_LEAST_GAIN = 15.0
_LEAST_MOVE = 0.1
#: With more entries in K, the further solves would take too long.
_MOST_ENTRIES = 100_000
#: A row of a blur differs from its mirror image by at most this share of its norm. It is above half its
#: height in at least so many entries, and in at most that share of them.
_ASYMMETRY = 0.3
_NARROWEST = 2
_WIDEST = 0.25


class _Trial(NamedTuple):
    score: float
    factor: float
    u: Array


def wrong_width(evidence: Evidence) -> Finding | None:
    """Another width has a far better score, and gives another u. Only `auto` is worth the further solves."""
    fit = evidence.fit
    # A learned correlation has its own finding, and would hide the misfit of any width.
    if fit.rule != "auto" or fit.noise is None or fit.noise.spectrum is not None:
        return None
    if evidence.is_exact or (K := _blur_matrix(evidence)) is None:
        return None
    trials = [given := _trial(evidence, K, 1.0)]
    for step in (1 / _STEP, _STEP):
        for count in range(1, _MOST_STEPS + 1):
            trials.append(_trial(evidence, K, step**count))
            if trials[-1].score >= given.score + _WORSE:
                break
    best = min(trials, key=lambda trial: trial.score)
    gain = given.score - best.score if np.isfinite(given.score) else 0.0
    move, size = np.linalg.norm(best.u - given.u), np.linalg.norm(given.u)
    if gain < _LEAST_GAIN or not move > _LEAST_MOVE * size > 0:
        return None
    return Finding(
        WIDTH,
        f"With a blur {best.factor:.2g} times as wide, Schwarz's criterion falls by {gain:.0f}, and u moves "
        f"by {100 * move / size:.0f} % of its norm. Either the width is off, or the penalties do not suit u.",
        f"Measure the blur's width again, or fit it with {evidence.spelling.parameters()}.",
        best.factor,
    )


def _blur_matrix(evidence: Evidence) -> Array | None:
    """K as an array, if it is a small blur of a signal: its rows are a symmetric peak that moves along u."""
    model = evidence.model
    given = model.definition.forward.given
    is_plain = model.definition.nonlinearity is None and len(model.parts) == len(model.shape) == 1
    is_cheap = evidence.fit.solution.solver == "cvxtikh-exact" and np.prod(given.shape) <= _MOST_ENTRIES
    # Further solves would overwrite the values of any variables of the user's own.
    has_variables = len(model.compiled.form.variables) > 1
    if not (is_plain and is_cheap) or has_variables or model.definition.forward.is_complex:
        return None
    K = dense(explicit([given]))
    row = K[len(K) // 2]
    is_peak = _NARROWEST <= np.count_nonzero(row > row.max() / 2) <= _WIDEST * len(row)
    is_symmetric = np.linalg.norm(_stretched(row, -1.0) - row) <= _ASYMMETRY * np.linalg.norm(row)
    places = K[len(K) // 4 : 3 * len(K) // 4].argmax(axis=1)
    steps = np.diff(places)
    return K if is_peak and is_symmetric and steps.any() and np.all(steps >= 0) else None


def _stretched(row: Array, factor: float) -> Array:
    """A row stretched about its peak, at the same area. What an end cuts off comes from the other side."""
    places = np.arange(len(row))
    peak = row.argmax()
    sources = peak + (places - peak) / factor
    sources = np.where((sources < 0) | (sources > places[-1]), 2 * peak - sources, sources)
    return np.interp(sources, places, row, left=0, right=0) / abs(factor)


def _trial(evidence: Evidence, K: Array, factor: float) -> _Trial:
    """The best fit with this multiple of the width; its score is infinite if no solve succeeds."""
    definition = evidence.model.definition
    # Local weights were made for the given width, and would favour it.
    penalties = {
        name: psi.penalty if isinstance(psi, Reweighted) else psi
        for name, psi in definition.penalties.items()
    }
    forward = definition.forward.of(np.array([_stretched(row, factor) for row in K]))
    model = evidence.model.rebuilt(forward=forward, penalties=penalties)
    observations = observations_of(model)
    best = _Trial(np.inf, factor, evidence.u)
    for multiple in _ETA_FACTORS:
        with suppress(CvxtikhError):
            solution = model.solve(multiple * evidence.fit.eta)
            score = observations.score(solution, observations.sensitivity(solution)[0])
            best = _Trial(score, factor, solution.u) if score < best.score else best
    return best
