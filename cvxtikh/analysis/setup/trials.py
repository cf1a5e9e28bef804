"""A field's own model: its terms are tried, and the one that lowers the score most is taken, until none does.

Every trial has a quadratic penalty, whose weight `reml` chooses while it learns outliers and uneven noise. It
learns no correlation, which could stand in for a missing term. What is taken goes into the description as
ordinary keys, so the problem file repeats the last fit without the trials.
"""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxtikh.analysis.description.sections import Call, Description
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of
from cvxtikh.assess.score import score
from cvxtikh.diagnostics.correlation import NOT_WHITE
from cvxtikh.errors import CvxtikhError, InputError
from cvxtikh.fields.grids import Range
from cvxtikh.fields.terms import Change, Prior, Term, fitted
from cvxtikh.files.reading.choices import listing
from cvxtikh.model.refinement import as_fitted
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection
from cvxtikh.spelling import option
from cvxtikh.tuning.search import COARSE

_log = logging.getLogger(__name__)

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
        return not any(note.startswith(NOT_WHITE) for note in self.fit.notes)

    def gain_over(self, other: "Trial") -> float:
        """By how much its score is lower than that of the trial from which it came.

        Without a term, u may imitate it by ripples, under a far smaller weight. The score counts only their
        degrees of freedom, which are few, and not their size. So two trials with the same penalty on u are
        compared at the weight of the one that has the term.
        """
        keys = ("grid", "relative")
        is_alike = self.prior == other.prior and all(
            self.keys.get(key) == other.keys.get(key) for key in keys
        )
        if not is_alike or self.prior.on == "log u":
            return other.score - self.score
        eta = self.fit.eta
        try:
            return other.score_at(eta) - self.score_at(eta)
        except CvxtikhError:
            return other.score - self.score

    def score_at(self, eta: Array) -> float:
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
                or change.relative == bool(now.data.relative) == now.data.relative
                or (change.grid and given.model.grid)
                or (change.is_signed and (self.prior.on == "u" or given.model.constraints))
                or change.options.keys() & given.model.kernel.options.keys()
            )
            if not is_settled:
                yield self.changed(change)


def with_terms(setup: Setup, given: Description, progress: bool) -> Setup:
    """The setup of the field's own model, if the user's description, which is `given`, asks for that."""
    defaults = setup.forward.defaults
    orders = given.model.terms or {}
    names = [term.name for term in defaults.terms]
    if unknown := orders.keys() - names:
        known = f"Its terms are {listing(names)}" if names else f"Leave {option.term} out"
        raise InputError(f"This run has no term {min(unknown)!r} to try. {known}.")
    if defaults.prior is None:
        return setup
    first = Trial(setup.of_set(setup.strongest), {}, defaults.prior)
    terms = [term for term in (*defaults.refinements, *defaults.terms) if orders.get(term.name, True)]
    with Progress("terms", "models", shown=progress) as count:
        best, taken, gains = _search(first, terms, orders, given, count)
        if setup.data.sets and best.last_grid:
            grids = _own_grids(setup, best, given, count)
            setup = setup.with_reaches([grid and grid.last for grid in grids])
            best = replace(best, last_grid=max(filter(None, grids), key=lambda grid: grid.last))
    if missing := [name for name in orders if orders[name] and name not in taken]:
        raise InputError(
            f"The term {missing[0]} cannot be fitted to these data, or another option already settles it. "
            f"Leave it out of {option.term}."
        )
    tried = {name: name in taken for name in names if name in gains}
    final = _final(setup, best)
    said = [("terms", _account(tried, gains))] if tried else []
    return replace(final, guesses=[*final.guesses, *said], terms=tried)


def _search(
    best: Trial, terms: Sequence[Term], orders: Mapping[str, bool], given: Description, count: Progress
) -> tuple[Trial, set[str], dict[str, float]]:
    """The best trial, the terms that it has, and by how much each term lowered the score.

    A term that the user has ordered is taken first, whatever its score.
    """
    taken: set[str] = set()
    gains: dict[str, float] = {}
    known: dict[str, Trial] = {}
    while best.score < math.inf:
        leaders = {}
        for term in terms:
            trials = [known.setdefault(repr((t.keys, t.prior)), t) for t in best.with_term(term, given)]
            if trials := [trial for trial in trials if trial.score < math.inf]:
                leaders[term] = min(trials, key=lambda trial: trial.score)
                count.advance()
        now = {term: trial.gain_over(best) for term, trial in leaders.items()}
        new = [term for term in leaders if term.name not in taken]
        gains |= {term.name: now[term] for term in new}
        ordered = [term for term in new if orders.get(term.name)]
        better = [
            term for term, trial in leaders.items() if now[term] > trial.evidence and trial.explains(best)
        ]
        if not (ordered or better):
            break
        term = max(ordered or better, key=now.__getitem__)
        best = leaders[term]
        taken.add(term.name)
    return best, taken, gains


def _own_grids(setup: Setup, best: Trial, given: Description, count: Progress) -> list[Range | None]:
    """The grid that each of many sets finds for itself, since that of one could cut off another."""
    assert setup.data.sets is not None and best.last_grid is not None
    each = setup.description.data.each
    grids: list[Range | None] = [None] * len(setup.data.sets.numbers)
    for k in range(len(grids)):
        if k in setup.data.sets.faults or not setup.data.of_set(k).strength:
            continue
        longest = best.last_grid._replace(last=(each and each[k].reach) or setup.forward.axis.points.max())
        start = Trial(setup.of_set(k), {**best.keys, "grid": longest.rounded()}, best.prior, longest)
        grids[k] = _search(start, setup.forward.defaults.refinements, {}, given, count)[0].last_grid
    return grids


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


def _final(setup: Setup, best: Trial) -> Setup:
    """The setup of all the data, under the last prior. If no trial could be solved, it is the plain model."""
    is_solved = best.score < math.inf
    is_signed = best.prior.on == "u"
    keys = best.changed(Change(grid=best.last_grid)).keys if is_solved else {}
    # Where a spectrum is only the start for components, the quicker prior will do.
    prior = best.prior if setup.description.model.components else setup.forward.defaults.last_prior
    # A smooth logarithm allows narrow peaks. A u of either sign needs the plain penalties for those.
    if is_solved and prior and not (is_signed and prior.on == "log u"):
        setup = setup.remade(**keys, **keys_of(prior._replace(on="u") if is_signed else prior, setup))
    else:
        nonneg = [Call.model_validate("nonneg")] * (not is_signed)
        setup = setup.remade(**keys, terms={}, penalties={}, constraints=nonneg)
    return replace(setup, guesses=[*setup.guesses, ("model", _described(setup))])


def _described(setup: Setup) -> str:
    """The model in the user's own options, but for those of the kernel that are fitted."""
    section = setup.description.model
    assert section.kernel is not None
    held = {key: value for key, value in section.kernel.options.items() if ":" not in str(value)}
    kernel = {"kernel": section.kernel.model_copy(update={"options": held}).spelt()} if held else {}
    nonneg = Call.model_validate("nonneg") in section.constraints
    keys = {"nonneg": nonneg, "link": section.link, "relative": setup.description.data.relative}
    penalty = [call.spelt() for call in setup.description.penalties.values()]
    options = option(**kernel, penalty=penalty, **{key: value for key, value in keys.items() if value})
    free = f", with a free {' and '.join(setup.forward.free_terms)}" * bool(setup.forward.free_terms)
    return f"{options}{free}; any {option.penalty} replaces this"


def _account(tried: Mapping[str, bool], gains: Mapping[str, float]) -> str:
    """What was tried and taken, with the change of the score that each term brought."""
    verdicts = [
        f"{name} is {'not ' * (not is_taken)}taken (score {-gains[name]:+z.0f})"
        for name, is_taken in tried.items()
    ]
    name, is_taken = next(iter(tried.items()))
    return f"{', '.join(verdicts)}; to overrule one, give as in {option(term='no-' * is_taken + name)}"
