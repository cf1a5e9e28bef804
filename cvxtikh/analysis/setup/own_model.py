"""A field's own model: its terms are tried, and the one that lowers the score most is taken, until none does.

What is taken goes into the description as ordinary keys, so the problem file repeats the last fit without the
trials.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from cvxtikh.analysis.description.sections import Call, Description
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.trial import Trial, keys_of
from cvxtikh.errors import InputError
from cvxtikh.fields.grids import Range
from cvxtikh.fields.terms import Change, Term
from cvxtikh.files.reading.choices import listing
from cvxtikh.progress import Progress
from cvxtikh.spelling import option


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
    """The best trial, the terms that it has, and by how much each term lowered the score; NaN with no fit.

    A term that the user has ordered is taken first, whatever its score.
    """
    taken: set[str] = set()
    gains: dict[str, float] = {}
    known: dict[str, Trial] = {}
    while best.score < math.inf:
        leaders = {}
        for term in terms:
            trials = [known.setdefault(repr((t.keys, t.prior)), t) for t in best.with_term(term, given)]
            if trials and term.name not in taken:
                gains[term.name] = math.nan
            is_ordered = orders.get(term.name) and term.name not in taken
            trials = [trial for trial in trials if is_ordered or trial.evidence < math.inf]
            if trials := [trial for trial in trials if trial.score < math.inf]:
                leaders[term] = min(trials, key=lambda trial: trial.score)
                count.advance()
        now = {term: trial.gain_over(best) for term, trial in leaders.items()}
        new = [term for term in leaders if term.name not in taken]
        gains |= {term.name: now[term] for term in new}
        ordered = [term for term in new if orders.get(term.name)]
        better = [
            term
            for term, trial in leaders.items()
            if now[term] > trial.evidence and trial.explains(best) and not trial.fits_only_the_grid(best)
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
    verdicts = []
    for name, is_taken in tried.items():
        change = "" if math.isnan(gains[name]) else f" (score {round(-gains[name]):+d})"
        verdicts.append(f"{name} is {'not ' * (not is_taken)}taken{change}")
    name, is_taken = next(iter(tried.items()))
    return f"{', '.join(verdicts)}; to overrule one, give as in {option(term='no-' * is_taken + name)}"
