"""`reml`: with many weights, against `choose` with one; and on log u, against `auto` on u."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
import skimage.data
from scipy import sparse
from skimage.transform import resize

import cvxtikh as ct
from cvxtikh.penalties import Penalty
from cvxtikh.results import Array
from cvxtikh.rules import Rule
from experiments.benchmarks.measure import Row, best_times, error, seconds, timed
from experiments.photograph import gaussian
from experiments.rules.running import geometric_mean

DRAWS = 8

GRID = np.linspace(0, 1, 100)
_TIMES = np.logspace(-4, 1, 100)
KERNELS = {
    "decays": np.exp(-np.geomspace(1e-4, 30, 200)[:, None] / _TIMES),
    "a blur": np.exp(-(np.subtract.outer(np.linspace(0, 1, 150), GRID) ** 2) / (2 * 0.05**2)),
    "impedance": 1 / (1 + 1j * np.logspace(-2, 5, 70)[:, None] * _TIMES),
}
#: The centre, the half-width and the height of each peak.
PEAKS = [
    [(0.5, 0.03, 1)],
    [(0.3, 0.03, 1), (0.65, 0.04, 0.6)],
    [(0.2, 0.025, 0.5), (0.5, 0.03, 1), (0.78, 0.025, 0.7)],
]
SHAPES = [lambda s: np.exp(-(s**2) / 2), lambda s: 1 / np.cosh(1.5 * s)]
NOISES = (1e-2, 1e-3)


def rows() -> Iterator[Row]:
    yield from _regions()
    yield from _bands()
    yield from _logarithms()


def regional(count: int, seed: int, n: int = 300) -> tuple[ct.Model, Array]:
    """A blurred signal that is rough in some places and flat in others, with a weight for each region."""
    t = np.linspace(0, 1, n)
    u = np.sin(40 * t**3) * (t > 0.3) + np.exp(-(((t - 0.15) / 0.02) ** 2))
    K = np.exp(-(np.subtract.outer(t, t) ** 2) / (2 * 0.01**2))
    g = K @ u + 0.02 * np.abs(K @ u).max() * np.random.default_rng(seed).standard_normal(n)
    regions = np.array_split(np.diff(np.eye(n), axis=0), count)
    return ct.Model(K, g, [ct.penalties.apply(cp.sum_squares, operator=D) for D in regions]), u


def _regions() -> Iterator[Row]:
    for count in (1, 10, 30):
        problems = [regional(count, seed) for seed in range(DRAWS)]
        fits = [ct.reml(model) for model, _ in problems]
        solves = [len(fit.history) for fit in fits]
        mean = np.mean([error(fit.u, u) for fit, (_, u) in zip(fits, problems, strict=True)])
        figures = f"{DRAWS} draws: error {mean:.3f}, a median of {np.median(solves):g} solves"
        target = ("at most 60", max(solves) <= 60) if count == 30 else ()
        yield Row(f"reml, {count} quadratic weights", figures, f"at most {max(solves)} solves", *target)


def haar_bands(side: int, levels: int) -> list[sparse.csr_array]:
    """The orthogonal Haar transform of an image: three bands a level, without the coarsest sums."""
    bands = []
    sums = sparse.eye_array(side)
    for _ in range(levels):
        pairs = sparse.eye_array(sums.shape[0] // 2)
        sums, differences = (sparse.kron(pairs, [[1, sign]]) @ sums / np.sqrt(2) for sign in (1, -1))
        factors = [(sums, differences), (differences, sums), (differences, differences)]
        bands += [sparse.kron(down, across, format="csr") for down, across in factors]
    return bands


def _bands() -> Iterator[Row]:
    bands = haar_bands(64, 4)
    each = [ct.penalties.apply(cp.norm1, operator=band) for band in bands]
    together = [ct.penalties.apply(cp.norm1, operator=sparse.vstack(bands, format="csr"))]
    row, column = np.indices((64, 64))
    shapes = (np.maximum(abs(row - 20), abs(column - 26)) < 12) + 0.5 * (np.hypot(row - 46, column - 40) < 11)
    images = {
        "photograph": skimage.data.camera(),
        "phantom": skimage.data.shepp_logan_phantom(),
        "shapes": shapes,
    }
    for name, image in images.items():
        u = resize(image, (64, 64))
        for width, noise in ((0, 0.1), (1, 0.02), (2, 0.01)):
            work = f"reml, l1 on 12 wavelet bands of 64 x 64, {name}, blur {width}, noise {noise:.0%}"
            yield _against_one_weight(work, u, width, noise, each, together)


def _against_one_weight(
    work: str, u: Array, width: float, noise: float, each: list[Penalty], together: list[Penalty]
) -> Row:
    K = ct.operators.convolution(gaussian(width), u.shape) if width else sparse.eye_array(u.size)
    g = K @ u.ravel() + noise * u.max() * np.random.default_rng(0).standard_normal(u.size)
    errors = {}

    def run(rule: Rule, penalties: list[Penalty]) -> None:
        errors[rule] = error(rule(ct.Model(K, g, penalties, shape=u.shape)).u, u)

    mine, theirs = best_times(lambda: run(ct.reml, each), lambda: run(ct.choose, together), rounds=2)
    ratio = errors[ct.reml] / errors[ct.choose]
    figures = f"{seconds(mine)}; choose with one weight: {seconds(theirs)}"
    result = f"{ratio:.2f} times its error, in {mine / theirs:.1f} times its time"
    return Row(work, figures, result, "at most 1, and 20", ratio <= 1 and mine <= 20 * theirs)


def peaked(K: Array) -> Iterator[tuple[Array, Array]]:
    """Data and their truth, for each set of narrow peaks, each shape and each noise, in two draws."""
    for seed, (peaks, shape, noise, _) in enumerate(product(PEAKS, SHAPES, NOISES, range(2))):
        u = np.sum([height * shape((GRID - centre) / width) for centre, width, height in peaks], axis=0)
        real, imaginary = np.random.default_rng(seed).standard_normal((2, len(K)))
        yield K @ u + noise * np.abs(K @ u).max() * (real + 1j * imaginary if np.iscomplexobj(K) else real), u


def on_log_u(K: Array, g: Array) -> ct.Selection:
    return ct.reml(ct.NonlinearModel(K, g, [ct.penalties.smoothness(order=2)], link="log"))


def on_u(K: Array, g: Array) -> ct.Selection:
    return ct.auto(
        ct.Model(K, g, [ct.penalties.h1(), ct.penalties.l1()], constraints=[ct.constraints.nonneg()])
    )


def _logarithms() -> Iterator[Row]:
    for name, K in KERNELS.items():
        ratios, times = [], []
        for g, u in peaked(K):
            (mine, fit), (theirs, rival) = (timed(partial(rule, K, g)) for rule in (on_log_u, on_u))
            ratios.append(error(fit.u, u) / error(rival.u, u))
            times.append((mine, theirs))
        mine, theirs = np.mean(times, axis=0)
        ratio = geometric_mean(np.array(ratios))
        figures = f"{seconds(mine)}; auto on u: {seconds(theirs)}"
        result = f"{ratio:.2f} times its error in {len(ratios)} problems, at worst {max(ratios):.1f}"
        work = f"reml on log u, narrow peaks, {name}"
        yield Row(work, figures, result, "at most 0.8, and no slower", ratio <= 0.8 and mine <= theirs)
