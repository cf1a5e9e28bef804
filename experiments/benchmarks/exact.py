"""The exact solver against plain CVXPY, scikit-learn and skglm, and against itself at ten times the size."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

import cvxtikh as ct
from cvxtikh.problems import Problem, example1, example2, example3
from cvxtikh.results import Array
from experiments.benchmarks.careful_script import SETTINGS, CarefulScript
from experiments.benchmarks.measure import Row, best_times, error, in_own_process, seconds, timed

SMALL_CASES = [(example, noise) for example in (example1, example2) for noise in (5e-2, 5e-6)]


def rows() -> Iterator[Row]:
    yield from whole_job()
    yield from warm_solves()
    yield from elastic_net_paths()
    yield inner_solves()
    yield from long_signals()


def _model(problem: Problem) -> ct.Model:
    return ct.Model(problem.K, problem.g, problem.penalties)


def _label(problem: Problem, noise: float) -> str:
    return f"Example {problem.name[-1]} at {noise:.0e}"


def _fastest(jobs: dict[str, Callable[[], Array]], reference: Array, accuracy: float) -> str:
    """The name of the fastest job that is accurate."""
    times = {}
    for name, job in jobs.items():
        try:
            time, u = timed(job)
        except (cp.SolverError, np.linalg.LinAlgError, TypeError, ValueError):
            continue
        if error(u, reference) <= accuracy:
            times[name] = min(time, timed(job)[0]) if time < 0.5 else time
    return min(times, key=times.__getitem__)


def _name(settings: dict[str, Any]) -> str:
    return f"{settings['solver']} {min(v for v in settings.values() if isinstance(v, float)):.0e}"


def whole_job() -> Iterator[Row]:
    def ours(problem: Problem) -> Array:
        return ct.balanced_discrepancy(_model(problem), problem.delta).u

    def script(problem: Problem, settings: dict[str, Any], start: float) -> Array:
        return CarefulScript(problem, settings).balanced_discrepancy(np.full(2, start * problem.delta**2))

    ratios = []
    for example, noise in [*SMALL_CASES, (example3, 1e-2)]:
        problem = example(noise=noise)
        jobs: dict[str, Callable[[], Array]] = {
            f"{_name(settings)} from {start} delta^2": partial(script, problem, settings, start)
            for settings in SETTINGS
            for start in (0.01, 1.0)
        }
        peer = _fastest(jobs, ours(problem), 1e-5)
        mine, theirs = best_times(partial(ours, problem), jobs[peer], rounds=5 if example is example3 else 15)
        ratios.append(theirs / mine)
        figures = f"{seconds(mine)}; {peer}: {seconds(theirs)}"
        yield Row(
            f"whole choice, {_label(problem, noise)}", figures, f"{ratios[-1]:.1f}x", "4x", ratios[-1] >= 4
        )
    mean = float(np.exp(np.log(ratios).mean()))
    yield Row("whole choice, geometric mean", "", f"{mean:.1f}x", "10x", mean >= 10)


def warm_solves() -> Iterator[Row]:
    """Twenty values of eta, each weight drawn within 20 % of the balanced discrepancy choice."""

    def sweep(solve: Callable[[Array], Array], etas: Array) -> Array:
        return np.array([solve(eta) for eta in etas])

    for example, noise in SMALL_CASES:
        model = _model(problem := example(noise=noise))
        etas = ct.balanced_discrepancy(model, problem.delta).eta * np.random.default_rng(0).uniform(
            0.8, 1.2, (20, 2)
        )
        ours = partial(sweep, lambda eta, model=model: model.solve(eta).u, etas)  # type: ignore[misc]
        jobs: dict[str, Callable[[], Array]] = {
            _name(settings): partial(sweep, CarefulScript(problem, settings).solve, etas)
            for settings in SETTINGS
        }
        peer = _fastest(jobs, ours(), 1e-5)
        mine, theirs = (time / len(etas) for time in best_times(ours, jobs[peer], rounds=10))
        figures = f"{seconds(mine)}; {peer}: {seconds(theirs)}"
        yield Row(
            f"warm solve, {_label(problem, noise)}",
            figures,
            f"{theirs / mine:.0f}x",
            "20x",
            theirs >= 20 * mine,
        )


def elastic_net_paths() -> Iterator[Row]:
    """Fifty points from 100 times the balanced discrepancy choice down to it, each within 1e-6."""
    import skglm
    from sklearn.linear_model import enet_path

    def ours(problem: Problem, etas: Array) -> Array:
        model = _model(problem)
        return np.array([model.solve(eta).u for eta in etas])

    def by_sklearn(K: Any, g: Array, alphas: Array, ratio: float, tol: float) -> Array:
        return enet_path(K, g, l1_ratio=ratio, alphas=alphas, tol=tol, max_iter=100_000)[1].T

    def by_skglm(K: Any, g: Array, alphas: Array, ratio: float, tol: float) -> Array:
        net = skglm.ElasticNet(l1_ratio=ratio, fit_intercept=False, tol=tol, max_iter=200)
        return net.path(K, g, alphas)[1].T

    for example, noise in ((example2, 5e-2), (example3, 1e-2)):
        problem = example(noise=noise)
        etas = np.outer(np.logspace(2, 0, 50), ct.balanced_discrepancy(_model(problem), problem.delta).eta)
        reference = ours(problem, etas)
        K = sparse.csc_matrix(problem.K) if sparse.issparse(problem.K) else np.asfortranarray(problem.K)
        arguments = K, problem.g, etas.sum(axis=1) / len(problem.g), etas[0, 0] / etas[0].sum()
        for name, peer in (("scikit-learn", by_sklearn), ("skglm", by_skglm)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # The loosest tolerance that is accurate at every point; finding it also compiles skglm.
                for tol in np.logspace(-5, -15, 11):
                    if (worst := max(map(error, peer(*arguments, tol), reference))) <= 1e-6:
                        break
                mine, theirs = best_times(
                    partial(ours, problem, etas), partial(peer, *arguments, tol), rounds=5
                )
            figures = f"{seconds(mine)}; {name} (error {worst:.0e}): {seconds(theirs)}"
            yield Row(
                f"elastic-net path, {_label(problem, noise)}",
                figures,
                f"{theirs / mine:.1f}x",
                "1x",
                mine < theirs,
            )


def inner_solves() -> Row:
    noises = (5e-2, 5e-3, 5e-4, 5e-5, 5e-6)
    cases = [
        example(noise=noise, seed=seed)
        for example in (example1, example2)
        for noise in noises
        for seed in range(10)
    ]
    cases += [example3(seed=seed) for seed in range(10)]
    counts = [len(ct.balanced_discrepancy(_model(problem), problem.delta).history) for problem in cases]
    median = float(np.median(counts))
    figures = f"{min(counts)} to {max(counts)} over {len(counts)} problems"
    return Row("inner solves for a choice", figures, f"median {median:g}", "7", median <= 7)


def denoise(n: int) -> float:
    """The time to build an H1-TV denoising model and solve it from cold."""
    t = np.linspace(0, 1, n)
    g = np.sin(6 * t) + (t > 0.3) - (t > 0.7) + 0.1 * np.random.default_rng(0).standard_normal(n)
    penalties = [ct.penalties.h1(), ct.penalties.tv()]
    return best_times(lambda: ct.Model(sparse.eye_array(n), g, penalties).solve([1.0, 0.3]), rounds=3)[0]


def long_signals() -> Iterator[Row]:
    (short, _), (long, memory) = (in_own_process(denoise, n) for n in (100_000, 1_000_000))
    figures = f"{seconds(short)} and {seconds(long)}"
    yield Row(
        "H1-TV denoising, n = 1e5 to 1e6", figures, f"{long / short:.1f}x", "at most 15x", long <= 15 * short
    )
    yield Row("its memory at n = 1e6", "", f"{memory:.0f} MB", "under 2000 MB", memory < 2000)
