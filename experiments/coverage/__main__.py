"""Print how often bands and intervals hold the truth, and how often the peaks are right, in Markdown."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track

import cvxtikh as ct
from experiments.coverage.settings import NOISES, NONLINEAR, OTHERS, Setting, image
from experiments.coverage.spectra import SPECTRA, Instrument

#: The noise draws for each kind of spectrum.
_DRAWS = 20


class Outcome(NamedTuple):
    """The shares covered and the relative widths in one problem; sums have widths only with u >= 0."""

    covered_95: float
    width_95: float
    covered_68: float
    width_68: float
    sums_covered: list[bool]
    sum_widths: list[float]


def outcome(setting: Setting, seed: int) -> Outcome:
    model, u_true, rule = setting(seed)
    fit = rule(model)
    u = u_true.ravel()
    error = np.linalg.norm(fit.u.ravel()[: len(u)] - u)
    bands = []
    for level in (0.95, 0.68):
        low, high = (end.ravel()[: len(u)] for end in ct.band(model, fit, level=level))
        bands.append(float(np.mean(((low <= u) & (u <= high))[u > u.max() / 10])))
        bands.append(float(np.linalg.norm(high - low) / error))
    # The total, the first half, and a fifth of the grid around the maximum.
    t = np.linspace(0, 1, len(u))
    masks = np.array([t >= 0, t < 0.5, np.abs(t - t[u.argmax()]) < 0.1])
    low, high = np.transpose([ct.interval(model, fit, np.pad(a, (0, fit.u.size - len(u)))) for a in masks])
    covered = (low <= masks @ u) & (masks @ u <= high)
    widths = (high - low) / u.sum() if model.definition.constraints or model.link is not None else []
    return Outcome(bands[0], bands[1], bands[2], bands[3], list(covered), list(widths))


def peak_counts(instrument: Instrument, seed: int) -> list[bool]:
    """Whether one peak is split, whether it gives one required peak, and whether two give two."""
    found = []
    for count in (1, 2):
        model, grid = instrument(count, np.random.default_rng(seed))
        found.append(ct.peaks(model, ct.auto(model), grid))
    required = [sum(bool(peak.required) for peak in peaks) for peaks in found]
    return [len(found[0]) > 1, required[0] == 1, required[1] == 2]


def _quietly(measure: Callable[[Any, int], Any], subject: Any, seed: int) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return measure(subject, seed)
    except ct.SelectionError:
        return None


def measured(
    measure: Callable[[Any, int], Any], subjects: Mapping[str, Any], seeds: range
) -> Iterator[tuple[str, list[Any]]]:
    """The results for each subject, without the problems in which the rule raised."""
    for name, subject in subjects.items():
        jobs = Parallel(-1, return_as="generator")(delayed(_quietly)(measure, subject, s) for s in seeds)
        results = track(jobs, name, len(seeds), console=Console(stderr=True), transient=True)
        yield name, [result for result in results if result is not None]


def coverage_row(name: str, outcomes: list[Outcome]) -> None:
    covered_95, width_95, covered_68, width_68, sums_covered, sum_widths = zip(*outcomes, strict=True)
    row(
        name,
        len(outcomes),
        percent(np.mean(covered_95)),
        f"{np.median(width_95):.1f}",
        percent(np.mean(covered_68)),
        f"{np.median(width_68):.1f}",
        percent(np.mean(sums_covered)),
        percent(np.median(np.concatenate(sum_widths))),
        sum(covered[0] for covered in sums_covered),
    )


def percent(share: Any) -> str:
    return f"{100 * share:.0f} %"


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true", help="use the half that was tuned on")
    parser.add_argument("--cases", type=int, default=24, help="the problems for each row")
    arguments = parser.parse_args()
    seeds = range(0 if arguments.development else 1, 2 * arguments.cases, 2)

    header(
        "fit", "problems", "95 % band", "width", "68 % band", "width", "95 % interval", "width", "totals held"
    )
    pooled = []
    for name, outcomes in measured(outcome, NOISES, seeds):
        coverage_row(name, outcomes)
        pooled += outcomes
    coverage_row("**`auto`, all kinds**", pooled)
    for name, outcomes in measured(outcome, OTHERS | NONLINEAR, seeds):
        coverage_row(name, outcomes)
    for name, outcomes in measured(outcome, {"`choose`, images": image}, seeds[: len(seeds) // 4]):
        coverage_row(name, outcomes)

    print()
    header("data", "draws", "one peak is split", "one peak: one required", "two peaks: two required")
    for name, counts in measured(peak_counts, SPECTRA, seeds[:_DRAWS]):
        row(name, len(counts), *np.sum(counts, axis=0))


if __name__ == "__main__":
    main()
