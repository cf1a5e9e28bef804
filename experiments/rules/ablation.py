"""What each stage and guard of `auto` earns: ``python -m experiments.rules.ablation``.

Each is switched off in turn, by patching a name in the package. The table gives the change in the geometric
mean of the error, and in the number of problems with over four times the oracle's error.
"""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np

import cvxtikh as ct
from experiments.rules.kinds import BAD, cases
from experiments.rules.remembering import remembering
from experiments.rules.running import geometric_mean, in_parallel, print_table
from experiments.rules.suite import FAMILIES, case


def _first(argument: Any, *others: Any) -> Any:
    return argument


def _second(first: Any, argument: Any, *others: Any) -> Any:
    return argument


#: What is switched off, and the values that do so, by their names below ``cvxtikh``.
SWITCHES: dict[str, dict[str, Any]] = {
    "learning the noise": {"rules.auto.stages.with_learned_noise": _first},
    "sizes": {"tuning.noise.learning.with_sizes": _first},
    "correlation": {"tuning.noise.learning.with_spectrum": _first},
    "outliers": {"tuning.noise.outliers._MOST": 0},
    "the second prior": {"tuning.noise.sample._MUCH_WORK": 0},
    "powers of the prior": {"tuning.noise.noise_likelihood._POWERS": np.ones(1)},
    "repeating a move": {"tuning.noise.learning._repeated": lambda move, likelihood: move(likelihood)},
    "the likelihood's level": {"rules.auto.proposals._CONTRADICTION": np.inf},
    "sizes from differences": {"tuning.noise.sizes._FOLLOWED": 0},
    "refusing a spectrum that absorbs the signal": {"tuning.noise.spectrum._FEW": 0},
    "refusing noise that swallows signal": {"rules.auto.proposals._swallows_signal": lambda *_: False},
    "local weights": {"rules.auto.stages._ROUNDS": 0},
    "their second round": {"rules.auto.stages._ROUNDS": 1},
    "their averaging under a square": {"rules.auto.local_weights._averaged": _first},
    "learning the noise again": {"rules.auto.stages._with_noise_learned_again": _second},
    "`choose`: the level of correlated noise": {"tuning.fits._MARGIN": np.inf},
    "`choose`: the level from differences": {"tuning.noise_level._CONTRADICTION": np.inf},
    "`choose`: each penalty alone, for the pilot": {"tuning.fits._MINOR_SHARE": 1},
    "`choose`: each penalty alone, for the risk": {"tuning.risk._MOST_DOF": 0},
}


@contextmanager
def switched_off(patches: dict[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in patches.items():
            stack.enter_context(mock.patch(f"cvxtikh.{name}", value))
        yield


def measure(seed: int, kind: str, family: str) -> list[float]:
    """The error of `auto` over the oracle's: as it is, and then under each of the `SWITCHES`."""
    c = case(seed, kind, family)
    least = c.least_error()
    ratios = []
    with remembering(), warnings.catch_warnings(action="ignore"):
        for patches in [{}, *SWITCHES.values()]:
            with switched_off(patches):
                ratios.append(float(np.linalg.norm(ct.auto(c.model).u - c.u_true)) / least)
    return ratios


def report(outcomes: np.ndarray) -> None:
    """`outcomes` has the results of `measure`, with axes for the family, the problem and the switch."""
    whole = outcomes[..., 0]
    for family, ratios in zip(FAMILIES, whole, strict=True):
        bad = f"{np.sum(ratios > BAD)} of {len(ratios)} above {BAD}"
        print(f"{family}: a geometric mean of {geometric_mean(ratios):.2f}; {bad}")
    print()
    rows = []
    for k, name in enumerate(SWITCHES, 1):
        changes = outcomes[..., k] / whole
        means = [f"{geometric_mean(part) - 1:+.1%}" for part in (*changes, changes)]
        more = np.count_nonzero(outcomes[..., k] > BAD) - np.count_nonzero(whole > BAD)
        rows.append([name, *means, f"{more:+d}", changes.max()])
    print_table(["without", *FAMILIES, "both", f"above {BAD}", "largest factor"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true", help="use the half that was tuned on")
    parser.add_argument(
        "--cases", type=int, default=12, help="the problems for each family and kind of noise"
    )
    arguments = parser.parse_args()
    draws = cases(0 if arguments.development else 1, arguments.cases)
    outcomes = in_parallel("Ablation", measure, [(*draw, family) for family in FAMILIES for draw in draws])
    report(np.reshape(outcomes, (len(FAMILIES), len(draws), -1)))


if __name__ == "__main__":
    main()
