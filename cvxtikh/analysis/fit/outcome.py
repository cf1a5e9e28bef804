"""What a run found: its fit, band and peaks, its summary, and its warnings."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.fit import assessment, summary
from cvxtikh.analysis.fit.assessment import Quantity
from cvxtikh.analysis.fit.checking import findings_of
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess.bootstrap import Bands
from cvxtikh.assess.peaks import Peak
from cvxtikh.batch import Batch
from cvxtikh.diagnostics import Finding, is_finding
from cvxtikh.results import Array, Selection

#: A function that returns the warnings that Python has been given so far.
Remarks = Callable[[], list[str]]


@dataclass(frozen=True)
class Outcome:
    """The result for one data set, or for many. A single set has the index 0.

    Attributes
    ----------
    fit, example
        The only fit; or that of the set with the strongest signal, and its index.
    facts
        The summary, as pairs of a heading and its text.
    warnings, notes
        What casts doubt on the answer, and what the user may also want to know, in sentences.
    band, bootstrap
        The ends that hold the true u on the grid; and the spread over noise draws.
    cautions
        For many sets, the titles of each set's warnings, by its index.
    """

    setup: Setup
    fit: Selection
    facts: summary.Facts
    warnings: list[str]
    notes: list[str]
    quantities: dict[str, Quantity]
    peaks_by_set: Mapping[int, list[Peak]]
    findings_by_set: Mapping[int, list[Finding]]
    band: tuple[Array, Array] | None = None
    bootstrap: Bands | None = None
    batch: Batch | None = None
    cautions: Mapping[int, list[str]] = field(default_factory=dict)
    example: int = 0

    @property
    def u(self) -> Array:
        """The solution, or that of each set, without the free terms."""
        return self.setup.model.split((self.batch or self.fit).u)["u"]

    @property
    def peaks(self) -> list[Peak]:
        return self.peaks_by_set.get(self.example, [])

    @property
    def findings(self) -> list[Finding]:
        return self.findings_by_set[self.example]

    @property
    def rows(self) -> summary.Facts:
        """All that the terminal shows, but for the warnings."""
        peaks = [] if self.batch else summary.of_peaks(self.setup, self.peaks)
        return [*self.facts, *peaks, *(("note", note) for note in self.notes)]


def outcome_of_one(
    setup: Setup, fit: Selection, bootstrap: Bands | None, progress: bool, remarks: Remarks
) -> Outcome:
    band = assessment.band_of(setup, fit, progress)
    peaks = assessment.peaks_of(setup, {0: fit}, progress)
    facts = summary.of_one(setup, fit, bootstrap, peaks.get(0, []))
    findings = findings_of(setup, fit)
    warnings = [*(str(found) for found in findings if found.doubt), *_others([*fit.notes, *remarks()])]
    notes = [str(found) for found in findings if not found.doubt]
    quantities = assessment.quantities_of(setup, fit)
    return Outcome(setup, fit, facts, warnings, notes, quantities, peaks, {0: findings}, band, bootstrap)


def outcome_of_many(setup: Setup, batch: Batch, progress: bool, remarks: Remarks) -> Outcome:
    """The outcome for many sets, of which at least one was solved."""
    sets = setup.data.sets
    assert sets is not None
    solved = {k: fit for k, fit in enumerate(batch.selections) if fit is not None}
    example = max(solved, key=lambda k: float(np.linalg.norm(np.nan_to_num(setup.data.g[k]))))
    facts = summary.of_many(setup, sets, batch)
    peaks = assessment.peaks_of(setup, solved, progress)
    findings = {k: findings_of(setup, fit, k) for k, fit in solved.items()}
    doubts = {k: _by_title(found, doubt=True) for k, found in findings.items()}
    own = {k: _others(fit.notes) for k, fit in solved.items()}
    warnings = _others(remarks())
    warnings += _grouped(sets, " failed", {k: _by_wording([text]) for k, text in batch.failures.items()})
    warnings += _grouped(sets, "", {k: doubts[k] | _by_wording(own[k]) for k in solved})
    notes = _grouped(sets, "", {k: _by_title(found, doubt=False) for k, found in findings.items()})
    cautions = {k: [*(f"{title}." for title in doubts[k]), *own[k]] for k in solved}
    cautions |= {k: ["The data are all zero, so u = 0 whatever the weights."] for k in batch.empty}
    parts = (facts, warnings, notes, assessment.quantities_of(setup, batch), peaks, findings)
    return Outcome(setup, solved[example], *parts, batch=batch, cautions=cautions, example=example)


def _others(notes: Iterable[str]) -> list[str]:
    """Each note once, but for the findings, which the rule has worded for the user of a `Model`."""
    return [note for note in dict.fromkeys(notes) if not is_finding(note)]


def _by_title(findings: Iterable[Finding], doubt: bool) -> dict[str, str]:
    return {found.title: str(found) for found in findings if found.doubt == doubt}


def _by_wording(messages: Iterable[str]) -> dict[str, str]:
    """Messages that differ only in their figures are of one kind."""
    return {re.sub(r"[-+]?\d[-+\d.e]*\s*", "", message): message for message in messages}


def _grouped(sets: Sets, verb: str, messages: Mapping[int, Mapping[str, str]]) -> list[str]:
    """One sentence for each kind of message: the sets that have it, and the first one's text."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for k, kinds in messages.items():
        for kind, text in kinds.items():
            groups[kind][int(sets.numbers[k])] = text
    sentences = []
    for texts in groups.values():
        first, text = next(iter(texts.items()))
        which = (
            f"Set {first}"
            if len(texts) == 1
            else f"{len(texts)} sets ({ranges.spelt(np.array([*texts]) - 1)})"
        )
        sample = f", such as set {first}" if len(set(texts.values())) > 1 else ""
        sentences.append(f"{which}{verb}{sample}: {text}")
    return sentences
