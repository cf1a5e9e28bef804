"""How well parameters of K are fitted: ``python -m experiments.nonlinear``. Name tables to get only those."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cvxtikh as ct
from cvxtikh import constraints, operators, penalties
from cvxtikh.results import Array
from experiments.rules.running import in_parallel, print_table

Random = np.random.Generator


def blur(shape: tuple[int, ...], width: float) -> Any:
    """A Gaussian blur."""
    offsets = np.indices((2 * round(4 * width) + 1,) * len(shape)) - round(4 * width)
    psf = np.exp(-(offsets**2).sum(axis=0) / (2 * width**2))
    return operators.convolution(psf / psf.sum(), shape, boundary="zero")


def steps(random: Random) -> Array:
    """128 values in three to six flat stretches."""
    cuts = np.sort(random.choice(np.arange(8, 120, 6), random.integers(4, 8), replace=False))
    return np.r_[0, random.uniform(0, 2, len(cuts) - 1), 0][np.searchsorted(cuts, np.arange(128))]


def scene(random: Random, side: int = 128) -> Array:
    """Flat discs and rectangles that overlap."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    image = np.zeros((side, side))
    for k in range(8):
        (a, b), (p, q) = random.uniform(-0.5, 0.5, 2), random.uniform(0.08, 0.35, 2)
        inside = np.hypot(x - a, y - b) < p if k % 2 else (abs(x - a) < p) & (abs(y - b) < q)
        image[inside] = random.uniform(0.2, 1)
    return image


def noisy(exact: Array, level: float, random: Random) -> Array:
    return exact + level * np.abs(exact).max() * random.standard_normal(exact.shape)


def quietly(model: ct.Model) -> ct.Selection:
    with warnings.catch_warnings(action="ignore"):
        return ct.choose(model)


def width_outcome(truth: Callable[[Random], Array], level: float, seed: int) -> tuple[float, ...]:
    """The relative error of the width, whether its interval holds it, the error of u, and the seconds."""
    random = np.random.default_rng(seed)
    u = truth(random)
    width = random.uniform(2, 5) if u.ndim == 1 else random.uniform(1.5, 3)
    K = partial(blur, u.shape)
    g = noisy(K(width) @ u, level, random)
    start = time.process_time()
    model = ct.NonlinearModel(K, g, [penalties.tv()], parameters={"width": (1, 8 / u.ndim)}, shape=u.shape)
    fit = quietly(model)
    seconds = time.process_time() - start
    low, high = ct.interval(model, fit, "width")
    known = quietly(ct.Model(K(width), g, [penalties.tv()], shape=u.shape))
    ratio = float(np.linalg.norm(fit.u - u) / np.linalg.norm(known.u - u))
    return abs(fit.parameters["width"] / width - 1), low <= width <= high, ratio, seconds


def widths(name: str, truth: Callable[[Random], Array], levels: tuple[float, ...], draws: int) -> None:
    rows = []
    for level in levels:
        cases = [(truth, level, 100 + seed) for seed in range(draws)]
        error, covered, ratio, seconds = np.transpose(in_parallel(name, width_outcome, cases))
        errors = f"{np.median(error):.1%}", f"{error.max():.1%}"
        held = f"{covered.sum():.0f} of {draws}"
        rows.append([f"{name}, {level:.1%} noise", *errors, held, np.median(ratio), np.median(seconds)])
    columns = ["median error", "worst", "interval holds it", "error of u over that with the width known", "s"]
    print_table(["a blur's width, with TV", *columns], rows)


def axis_outcome(first_angle: float, seed: int) -> tuple[float, ...]:
    """The errors of u with the axis taken as central, fitted and known; and the error of the axis."""
    random = np.random.default_rng(seed)
    u = scene(random, 32)
    angles = np.arange(first_angle, 180, 6)

    def K(axis: float) -> Any:
        return operators.parallel_beam(u.shape, angles, detectors=48, detector_offset=axis)

    g = noisy(K(1.5) @ u, 0.01, random)
    options: dict[str, Any] = {"constraints": [constraints.nonneg()], "shape": u.shape}
    fitted = quietly(ct.NonlinearModel(K, g, [penalties.tv()], parameters={"axis": (-5, 5)}, **options))
    central, known = (quietly(ct.Model(K(axis), g, [penalties.tv()], **options)) for axis in (0, 1.5))
    errors = (float(np.linalg.norm(fit.u - u) / np.linalg.norm(u)) for fit in (central, fitted, known))
    return *errors, abs(fitted.parameters["axis"] - 1.5)


def axes() -> None:
    """With rays along the pixels' edges, K jumps at the true axis, which no search can then find exactly."""
    rows = []
    for title, first_angle in {"from 3 degrees": 3, "from 0 degrees": 0}.items():
        outcomes = in_parallel("CT", axis_outcome, [(first_angle, seed) for seed in range(4)])
        central, fitted, known, off = np.transpose(outcomes)
        errors = [f"{np.median(error):.3f}" for error in (central, fitted, known)]
        rows.append([f"30 views {title}", *errors, float(max(fitted / known)), f"{off.max():.3f}"])
    columns = ["axis ignored", "fitted", "known", "worst ratio of the last two", "worst error of the axis"]
    print_table(["error of a CT slice", *columns], rows)


def deer(random: Random) -> tuple[ct.NonlinearModel, dict[str, float]]:
    t, r = np.linspace(-0.2, 4, 200), np.linspace(2, 6, 60)
    true = {"rate": random.uniform(0.05, 0.4), "zero_time": random.uniform(-0.05, 0.1)}
    u = np.exp(-(((r - random.uniform(3, 4.5)) / random.uniform(0.2, 0.5)) ** 2))

    def K(rate: float, zero_time: float) -> Any:
        return operators.dipolar(t - zero_time, r, depth=0.4, rate=rate)

    ranges = {"rate": (0.0, 1.0), "zero_time": (-0.1, 0.2)}
    g = noisy(K(**true) @ u, 0.01, random)
    positive = [constraints.nonneg()]
    return ct.NonlinearModel(K, g, [penalties.smoothness()], parameters=ranges, constraints=positive), true


def lifetimes(random: Random) -> tuple[ct.NonlinearModel, dict[str, float]]:
    t, tau = np.linspace(0, 20, 250), np.geomspace(0.4, 10, 30)
    true = {"shift": random.uniform(-0.3, 0.3)}
    u = np.exp(-((np.log(tau / random.uniform(1, 4)) / 0.4) ** 2))
    K = partial(operators.reconvolution, t, tau, np.exp(-(((t - 2) / 0.25) ** 2)))
    g = random.poisson(K(**true) @ (1e4 * u / u.sum()) + 5)
    options: dict[str, Any] = {"constraints": [constraints.nonneg()], "fidelity": ct.fidelities.poisson(5)}
    return ct.NonlinearModel(K, g, [penalties.h1()], parameters={"shift": (-0.5, 0.5)}, **options), true


def echo(random: Random) -> tuple[ct.NonlinearModel, dict[str, float]]:
    true = {"delay": random.uniform(5, 30)}
    x = np.arange(128)

    def K(delay: float) -> Array:
        return np.exp(-((x[:, None] - x) ** 2) / 8) + np.exp(-((x[:, None] - x - delay) ** 2) / 8) / 2

    g = noisy(K(**true) @ steps(random), 0.01, random)
    return ct.NonlinearModel(K, g, [penalties.tv()], parameters={"delay": (4, 35)}), true


def interval_outcome(setting: Callable[[Random], Any], seed: int) -> dict[str, tuple[bool, float]]:
    """For each parameter, whether its 95 % interval holds the truth, and its share of the range."""
    model, true = setting(np.random.default_rng(seed))
    fit = quietly(model)
    ends = {name: ct.interval(model, fit, name) for name in true}
    return {
        k: (low <= true[k] <= high, (high - low) / np.ptp(model.ranges[k])) for k, (low, high) in ends.items()
    }


def intervals(draws: int = 60) -> None:
    rows = []
    for title, setting in {"DEER": deer, "photon counts": lifetimes, "an echo, with TV": echo}.items():
        outcomes = in_parallel(title, interval_outcome, [(setting, seed) for seed in range(draws)])
        for name in outcomes[0]:
            covered, share = np.transpose([outcome[name] for outcome in outcomes])
            rows.append([f"{title}: `{name}`", f"{covered.mean():.0%}", f"{np.median(share):.1%}"])
    print_table([f"95 % interval, {draws} draws", "holds the truth", "median share of the range"], rows)


TABLES: dict[str, Callable[[], None]] = {
    "signals": partial(widths, "128 values", steps, (0.002, 0.01, 0.03), 20),
    "images": partial(widths, "128 x 128", scene, (0.01,), 5),
    "axis": axes,
    "intervals": intervals,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
