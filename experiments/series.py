"""What ``together`` gains on thirty simulated decays: ``python -m experiments.series``."""

import time

import numpy as np

import cvxtikh as ct
from cvxtikh.results import Array

SETS = 30
DRAWS = 3
NOISE = 0.01
#: The times of the data, and the grid.
T = np.geomspace(1e-3, 10, 100)
MODELS: dict[str, dict] = {
    "the short command": {},
    "`--penalty h1 --nonneg`": {"penalty": "h1", "nonneg": True},
}


def peak(centre: float, width: float = 0.2) -> Array:
    """A peak of area 1, with its centre and its standard deviation in decades."""
    heights = np.exp(-0.5 * ((np.log10(T) - centre) / width) ** 2)
    return heights / heights.sum()


def spectra(random: np.random.Generator) -> dict[str, Array]:
    """Three series: two peaks that drift, two that give way to one, and two at unrelated places."""
    shares = np.linspace(0, 1, SETS)
    places = zip(random.uniform(-2.2, -1.3, SETS), random.uniform(-0.8, 0, SETS), strict=True)
    before, after = 0.6 * peak(-1.7) + 0.4 * peak(-0.5), peak(-1.1, 0.25)
    return {
        "drift": np.array(
            [(0.6 - 0.2 * s) * peak(0.3 * s - 1.7) + (0.4 + 0.2 * s) * peak(-0.5) for s in shares]
        ),
        "jump": np.array([before if share < 0.5 else after for share in shares]),
        "unrelated": np.array([(peak(first) + peak(second)) / 2 for first, second in places]),
    }


def main() -> None:
    """Print the mean relative error alone and together, the same beside the middle, and the seconds."""
    K = np.exp(-T[:, None] / T)
    for name, options in MODELS.items():
        found: dict[tuple[str, bool], list[list[float]]] = {}
        for seed in range(DRAWS):
            random = np.random.default_rng(seed)
            for kind, truth in spectra(random).items():
                g = truth @ K.T + NOISE * random.standard_normal((SETS, len(T)))
                for together in (False, True):
                    start = time.process_time()
                    u = ct.invert((T, g), "exponential", grid=T, band=False, together=together, **options).u
                    errors = np.linalg.norm(u - truth, axis=1) / np.linalg.norm(truth, axis=1)
                    middle = errors[SETS // 2 - 1 : SETS // 2 + 1]
                    row = [errors.mean(), middle.mean(), time.process_time() - start]
                    found.setdefault((kind, together), []).append(row)
        for (kind, together), rows in found.items():
            error, beside, seconds = np.mean(rows, axis=0)
            how = "together" if together else "alone"
            print(
                f"{name}, {kind}, {how}: {error:.3f}; in the middle {beside:.3f}; {seconds:.1f} s", flush=True
            )


if __name__ == "__main__":
    main()
