"""One candidate for a field's own model, and how it compares with another.

Every trial has a quadratic penalty, whose weight `reml` chooses while it learns outliers and uneven noise. It
learns no correlation, which could stand in for a missing term.
"""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxtikh.analysis.description.sections import Call, Description
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of
from cvxtikh.assess.score import score
from cvxtikh.diagnostics.correlation import NOT_WHITE
from cvxtikh.diagnostics.learned import DISCOUNTED
from cvxtikh.errors import CvxtikhError
from cvxtikh.fields.grids import Range
from cvxtikh.fields.terms import Change, Prior, Term, fitted
from cvxtikh.inference.noise_free import is_noise_free
from cvxtikh.model.refinement import as_fitted
from cvxtikh.results import Array, Selection
from cvxtikh.tuning.search import COARSE

_log = logging.getLogger(__name__)

#: A line between two points of a default grid leaves a residual of up to this share of the data.
_CLOSE = 1e-3
#: A baseline that takes up the error of a default grid stays below this share of the largest datum.
_FAINT = 3e-4
#: The fewest points of a grid from which a weight of their own can be estimated.
_SHORTEST_STRETCH = 10


@dataclass(frozen=True)
class Trial:
    """The setup of one data set under other keys and a prior. It is built and solved on first use.

    `last_grid` and `evidence` are as in the `Change` that made it.
    """

    first: Setup
    keys: Mapping[str, Any]
    prior: Prior
    last_grid: Range | None = None
    evidence: float = 0.0

    @cached_property
    def setup(self) -> Setup:
        return self.first.remade(**self.keys, **keys_of(self.prior, self.first))

    @cached_property
    def fit(self) -> Selection:
        with warnings.catch_warnings(action="ignore"):
            return self.setup.rule(self.setup.model)

    @cached_property
    def score(self) -> float:
        """Infinite if the model cannot be built or solved."""
        try:
            value = score(self.setup.model, self.fit)
        except CvxtikhError as error:
            _log.info("a trial failed. %s", error)
            return math.inf
        _log.info("the score is %.1f with %s and %s", value, self.prior, self.keys)
        return value

    @property
    def is_white(self) -> bool:
        """Whether it leaves no pattern in the residuals."""
        return not any(note.startswith((NOT_WHITE, DISCOUNTED)) for note in self.fit.notes)

    def gain_over(self, other: "Trial") -> float:
        """By how much its score is lower than that of the trial from which it came.

        Without a term, u may imitate it by ripples, under a far smaller weight. The score counts only their
        degrees of freedom, which are few, and not their size. So two trials with the same penalty on u are
        compared at the weight of the one that has the term.
        """
        own, others = ((each.prior, *map(each.keys.get, ("grid", "relative"))) for each in (self, other))
        if own == others and self.prior.on != "log u":
            with suppress(CvxtikhError):
                return other._score_at(self.fit.eta) - self._score_at(self.fit.eta)
        return other.score - self.score

    def _score_at(self, eta: Array) -> float:
        model = self.setup.model
        solution = as_fitted(model, self.fit).near(self.fit.solution).solve(eta, tolerance=COARSE)
        return score(model, replace(self.fit, solution=solution))

    def explains(self, other: "Trial") -> bool:
        """Whether a u of either sign, if that is its change, leaves white residuals or half of their squares.

        It could also follow a small error of the instrument, by swings that mean nothing.
        """
        is_freed = self.prior != other.prior
        halving = self.setup.model.data_count * math.log(2)
        return not is_freed or self.is_white or self.score < other.score - halving

    def fits_only_the_grid(self, other: "Trial") -> bool:
        """Whether its change does no more than take up the grid's error, in data with little or no noise.

        A u of either sign does that by ringing about each sharp line, and a baseline by a faint value.
        """
        if self.prior != other.prior:
            model, solution = other.setup.model, other.fit.solution
            return solution.residual_norm < _CLOSE * model.data_norm or is_noise_free(model, solution)
        if "baseline" not in self.fit.parts or "baseline" in other.fit.parts:
            return False
        model = self.setup.model
        is_faint = np.abs(self.fit.parts["baseline"]).max() < _FAINT * np.abs(model.g).max()
        return bool(is_faint and is_noise_free(model, self.fit.solution))

    def changed(self, change: Change) -> "Trial":
        """The trial with this change. Its fitted options start where those of this trial ended."""
        kernel = self.setup.description.model.kernel
        assert kernel is not None
        ended = {
            each.option: fitted(each.ends[0], self.fit.parameters[name], each.ends[-1])
            for name, each in self.setup.forward.parameters.items()
        }
        keys = {
            "kernel": kernel.model_copy(update={"options": {**kernel.options, **ended, **change.options}}),
            "baseline": change.baseline,
            "magnitudes": change.magnitudes,
            "relative": change.relative,
            "grid": change.grid and change.grid.rounded(),
        }
        new = {key: value for key, value in keys.items() if value is not None}
        prior = self.prior._replace(on="u") if change.is_signed else self.prior
        return Trial(
            self.first, {**self.keys, **new}, prior, change.last_grid or self.last_grid, change.evidence
        )

    def with_term(self, term: Term, given: Description) -> Iterator["Trial"]:
        """The trials of a term, but for those that change nothing, or something that the user has `given`."""
        assert given.model.kernel is not None
        now = self.setup.description
        for change in term.proposals(spectrum_of(self.setup, self.fit)):
            is_settled = (
                (change.baseline and (now.model.baseline or given.model.says_background))
                or (change.relative is not None and (given.data.says_noise or given.data.sets))
                or change.relative == (now.data.relative or False)
                or (change.grid and given.model.grid)
                or (change.is_signed and (self.prior.on == "u" or given.model.constraints))
                or change.options.keys() & given.model.kernel.options.keys()
            )
            if not is_settled:
                yield self.changed(change)


def keys_of(prior: Prior, setup: Setup) -> dict[str, Any]:
    """The keys that put a setup under a prior."""
    order, on, stretches = prior
    points = len(setup.forward.axis.points)
    # A short grid has too few differences for a high order, or for a weight in each stretch.
    order = min(order, max(points - 1, 1))
    stretches = stretches if points >= stretches * _SHORTEST_STRETCH else 1
    # Neighbouring stretches overlap, so that each difference belongs to exactly one of them.
    edges = np.linspace(0, points - order, stretches + 1).astype(int)
    parts = {f"stretch_{k + 1}": {"part": f"{edges[k] + 1}-{edges[k + 1] + order}"} for k in range(stretches)}
    return {
        "terms": {},
        "penalties": {
            name: Call.model_validate({"kind": "smoothness", "order": order, **part})
            for name, part in (parts if stretches > 1 else {"smoothness": {}}).items()
        },
        "link": "log" if on == "log u" else None,
        "constraints": [Call.model_validate("nonneg")] * (on == "u >= 0"),
        "rule": Call.model_validate({"kind": "reml", "noise": "learn"}),
    }
