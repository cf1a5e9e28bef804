"""What a run found: its fit, band and peaks, its summary, and its warnings."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.fit import assessment, summary
from cvxtikh.analysis.fit.checking import findings_of
from cvxtikh.analysis.fit.discrete import peaks_of_components
from cvxtikh.analysis.fit.doubts import with_doubts
from cvxtikh.analysis.fit.quantities import formulas_of, quantities_of
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess.bootstrap import Bands
from cvxtikh.batch import Batch
from cvxtikh.diagnostics import Finding, is_finding
from cvxtikh.inference.misfit import plain_misfit
from cvxtikh.results import Selection
from cvxtikh.rules.reml import TO_INFINITY

#: A function that returns the warnings that Python has been given so far.
Remarks = Callable[[], list[str]]


class Outcome:
    """A rule's result for one data set or for many, assessed and checked. A single set has the index 0.

    Attributes
    ----------
    u
        The solution, or that of each set, without the free terms.
    fit, example, peaks, findings
        The only fit, or that of the set with the strongest signal; its index, its peaks and its findings.
    facts
        The summary, as pairs of a heading and its text.
    warnings, notes
        What casts doubt on the answer, and what the user may also want to know, in sentences.
    band, bootstrap
        The ends that hold the true u on the grid; and the spread over noise draws.
    misfits
        The plain residual of each set that was solved, by its index.
    cautions
        For many sets, the titles of each set's warnings, by its index.
    """

    def __init__(
        self, setup: Setup, result: Selection | Batch, spread: Bands | None, progress: bool, remarks: Remarks
    ) -> None:
        fits = result.selections if isinstance(result, Batch) else [result]
        solved = {k: fit for k, fit in enumerate(fits) if fit is not None}
        self.setup = setup
        self.batch = result if isinstance(result, Batch) else None
        self.bootstrap = spread
        self.u = setup.model.split(result.u)["u"]
        self.example = max(solved, key=lambda k: setup.data.of_set(k).strength)
        self.fit = solved[self.example]
        self.band = assessment.band_of(setup, self.fit, progress)
        self.quantities = quantities_of(setup, solved, self.band, progress)
        if setup.forward.components:
            self.peaks_by_set = {0: peaks_of_components(setup, self.quantities)}
        else:
            self.peaks_by_set = assessment.peaks_of(setup, solved, progress)
        self.peaks = self.peaks_by_set.get(self.example, [])
        self.findings_by_set = {
            k: with_doubts(setup.of_set(k), fit, findings_of(setup, fit, k), self.peaks_by_set.get(k, []))
            for k, fit in solved.items()
        }
        self.misfits = {k: plain_misfit(setup.model_of(k), fit) for k, fit in solved.items()}
        self.findings = self.findings_by_set[self.example]
        if self.batch and setup.data.sets:
            self._describe_sets(setup.data.sets, self.batch, remarks)
        else:
            self.facts = summary.of_one(setup, self.fit, spread, self.peaks) + summary.of_dips(setup, self.u)
            self.warnings = [str(found) for found in self.findings if found.doubt]
            self.warnings += _others([*self.fit.notes, *remarks()])
            self.notes = [str(found) for found in self.findings if not found.doubt]
        self._headline = list(formulas_of(setup))
        others = [name for name in setup.forward.parameters if name not in self._headline]
        self.facts += [(name, summary.of_quantity(setup, self.quantities[name], "fitted")) for name in others]

    @property
    def rows(self) -> summary.Facts:
        """All that the terminal shows, but for the warnings."""
        peaks = [] if self.batch else summary.of_peaks(self.setup, self.peaks)
        first = [(name, summary.of_quantity(self.setup, self.quantities[name])) for name in self._headline]
        return [*first, *self.facts, *peaks, *(("note", note) for note in self.notes)]

    def _describe_sets(self, sets: Sets, batch: Batch, remarks: Remarks) -> None:
        doubts = {k: _by_title(found, doubt=True) for k, found in self.findings_by_set.items()}
        notes = {k: _by_title(found, doubt=False) for k, found in self.findings_by_set.items()}
        own = {k: _others(fit.notes) for k, fit in enumerate(batch.selections) if fit is not None}
        failures = {k: _by_wording([text]) for k, text in batch.failures.items()}
        self.facts = summary.of_many(self.setup, sets, batch)
        self.warnings = _others(remarks()) + _grouped(sets, " failed", failures)
        self.warnings += _grouped(sets, "", {k: doubts[k] | _by_wording(own[k]) for k in own})
        self.notes = _grouped(sets, "", notes)
        self.cautions = {k: [*(f"{title}." for title in doubts[k]), *own[k]] for k in own}
        self.cautions |= {k: ["The data are all zero, so u = 0 whatever the weights."] for k in batch.empty}


def _others(notes: Iterable[str]) -> list[str]:
    """Each note once, but for the findings, which the rule has worded for the user of a `Model`.

    That a weight runs to infinity casts no doubt: u is then as smooth as the penalty can make it.
    """
    return [note for note in dict.fromkeys(notes) if not (is_finding(note) or TO_INFINITY in note)]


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
        numbers = ranges.spelt(np.array([*texts]) - 1)
        which = f"Set {first}" if len(texts) == 1 else f"{len(texts)} sets ({numbers})"
        sample = f", such as set {first}" if len(set(texts.values())) > 1 else ""
        sentences.append(f"{which}{verb}{sample}: {text}")
    return sentences
