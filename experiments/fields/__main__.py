"""Compare the short command with each field's own tool and with the plain model, in Markdown tables."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Memory
from scipy.stats import gmean

from experiments.fields import recorded, simulated
from experiments.fields.case import Case
from experiments.fields.ours import Run, short_command
from experiments.fields.yardsticks import CACHE, errors_of_others

Row = Sequence[Any]
#: For one case, the errors of each yardstick that could be run.
Others = dict[str, dict[str, float]]
#: A case is lost if our error is over this many times theirs; a smaller difference is a tie.
_TIE = 1.01


def accuracy_rows(runs: list[Run], others: list[Others]) -> Iterator[Row]:
    pairs = defaultdict(list)
    for run, yardsticks in zip(runs, others, strict=True):
        for tool, theirs in yardsticks.items():
            for error in [error for error in run.errors if error in theirs and error != "cover"]:
                pairs[tool, error].append((run.errors[error], theirs[error]))
    for (tool, error), values in pairs.items():
        ours, ratios = np.array(values)[:, 0], np.divide(*np.transpose(values))
        lost = f"{np.sum(ratios > _TIE)} of {len(ratios)}"
        yield error, f"{gmean(ours):.3g}", tool, f"{gmean(ratios):.2f}", lost, f"{ratios.max():.2f}"


def run_rows(runs: list[Run], others: list[Others]) -> Iterator[Row]:
    covers = {tool: _cover(found[tool] for found in others if tool in found) for tool in others[0]}
    theirs = [f"{tool} {cover}" for tool, cover in covers.items() if cover]
    seconds = [run.seconds for run in runs]
    failed = sum(bool(run.failure) for run in runs)
    ours = _cover(run.errors for run in runs)
    warned = _percent(np.mean([bool(run.warnings) for run in runs]))
    yield (
        len(runs),
        failed,
        warned,
        ours,
        ", ".join(theirs),
        f"{np.median(seconds):.1f}",
        f"{max(seconds):.1f}",
    )


def quantity_rows(runs: list[Run], others: list[Others]) -> Iterator[Row]:
    """A quantity that a run does not give, or gives without an interval, counts as not covered."""
    for name in dict.fromkeys(name for run in runs for name in run.case.quantities):
        known = [run for run in runs if name in run.case.quantities]
        given = [run for run in known if name in run.quantities]
        if not given:
            yield name, f"0 of {len(known)}", "", "", ""
            continue
        value, low, high = np.transpose(
            [np.divide(run.quantities[name][:3], run.case.quantities[name]) for run in given]
        )
        covered = np.sum((low <= 1) & (high >= 1)) / len(known)
        error, width = np.median(np.abs(value - 1)), np.median(high - low)
        yield (
            name,
            f"{len(given)} of {len(known)}",
            f"{100 * error:.2g} %",
            _percent(covered),
            f"{100 * width:.3g} %",
        )


def term_rows(runs: list[Run], others: list[Others]) -> Iterator[Row]:
    for name in dict.fromkeys(name for run in runs for name in run.terms):
        tried = [run for run in runs if name in run.terms]
        taken = [
            [run.terms[name] for run in tried if (name in run.case.terms) == has] for has in (False, True)
        ]
        yield name, *(f"{sum(flags)} of {len(flags)}" if flags else "" for flags in taken)


#: Each table's columns after the field, and the function that gives a field's rows.
TABLES = {
    ("error in", "ours", "against", "ours over theirs", "cases lost", "worst ratio"): accuracy_rows,
    ("cases", "failed", "warned", "95 % band holds", "theirs holds", "median CPU s", "most CPU s"): run_rows,
    ("quantity", "given in", "median error", "95 % interval holds", "median width"): quantity_rows,
    ("term", "taken where the data lack it", "taken where they have it"): term_rows,
}


def _percent(share: Any) -> str:
    return f"{100 * share:.0f} %"


def _cover(errors: Iterable[dict[str, float]]) -> str:
    shares = [found["cover"] for found in errors if "cover" in found]
    return _percent(np.mean(shares)) if shares else ""


def print_table(titles: Row, rows: list[Row]) -> None:
    if rows:
        for row in (titles, ["---"] * len(titles), *rows):
            print(f"| {' | '.join(map(str, row))} |")
        print()


def print_case(run: Run, others: Others) -> None:
    """One line on stderr: our errors with the yardsticks' in brackets, the time, terms and warnings."""
    errors = []
    for name, value in run.errors.items():
        theirs = ", ".join(f"{found[name]:.3g}" for found in others.values() if name in found)
        errors.append(f"{name} {value:.3g} [{theirs}]")
    taken = [name for name, is_taken in run.terms.items() if is_taken]
    said = [*(warning.partition(". ")[0] for warning in run.warnings), run.failure]
    print(f"{run.case.name:30}", *errors, f"{run.seconds:.1f} s", *taken, *said, sep="  ", file=sys.stderr)


def measure(cases: Iterable[Case], cache: Memory, each: bool) -> tuple[list[Run], list[Others]]:
    runs, others, absent = [], [], set()
    for case in cases:
        found = errors_of_others(case, cache)
        absent |= {tool for tool, errors in found.items() if errors is None}
        others.append({tool: errors for tool, errors in found.items() if errors is not None})
        runs.append(short_command(case))
        if each:
            print_case(runs[-1], others[-1])
    for tool in absent:
        print(f"{tool} is not installed, and is left out.", file=sys.stderr)
    return runs, others


def cases_by_field(source: str, fields: list[str], draws: int) -> dict[str, Iterator[Case]]:
    if source in simulated.HALVES:
        return {field: simulated.cases(field, source, draws) for field in fields}
    if (folder := recorded.folder()) is None:
        print("CVXTIKH_DATA names no folder with the recorded cases, so they are left out.", file=sys.stderr)
        return {}
    return {field: recorded.cases(folder, field) for field in fields if field in recorded.TOOLS}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--field", nargs="+", choices=simulated.FIELDS, default=[*simulated.FIELDS])
    sources = ["recorded", *simulated.HALVES]
    parser.add_argument(
        "--source", nargs="+", choices=sources, default=sources[:2], help="held-out must be named"
    )
    parser.add_argument("--draws", type=int, default=2, help="for each simulated shape and noise level")
    parser.add_argument("--only", default="", metavar="TEXT", help="keep the cases whose name holds this")
    parser.add_argument("--each", action="store_true", help="also print a line for each case, on stderr")
    parser.add_argument("--cache", type=Path, default=CACHE, help="where the yardsticks' estimates are kept")
    arguments = parser.parse_args(argv)
    cache = Memory(arguments.cache, verbose=0)

    for source in arguments.source:
        results = {
            field: measure((case for case in cases if arguments.only in case.name), cache, arguments.each)
            for field, cases in cases_by_field(source, arguments.field, arguments.draws).items()
        }
        results = {field: result for field, result in results.items() if result[0]}
        if results:
            print(f"## The {source} cases\n")
            for titles, rows_of in TABLES.items():
                rows: list[Row] = [(field, *row) for field in results for row in rows_of(*results[field])]
                print_table(("field", *titles), rows)
            cover = _cover(run.errors for runs, _ in results.values() for run in runs)
            print(
                f"Over all these cases, the band holds {cover} of the truth.\n" if cover else "", flush=True
            )


if __name__ == "__main__":
    main()
