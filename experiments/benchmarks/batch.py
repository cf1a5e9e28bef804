"""Many data sets: two workers against one."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import cvxtikh as ct
from experiments.benchmarks.measure import Row, seconds, timed


def rows(sets: int = 400) -> Iterator[Row]:
    """A simulated well log: decays of 1000 echoes, whose two peaks drift from set to set."""
    T, random = np.geomspace(1e-4, 10, 100), np.random.default_rng(0)
    K = ct.operators.exponential(np.linspace(5e-4, 0.5, 1000), T)
    centres = np.array([-2.3, -1.0]) + 0.2 * random.standard_normal((sets, 1, 2))
    u = np.exp(-(((np.log10(T)[:, None] - centres) / 0.25) ** 2)).sum(axis=2)
    data = (K @ u.T).T + 0.1 * random.standard_normal((sets, K.shape[0]))
    model = ct.Model(
        K, data[0], [ct.penalties.h1(), ct.penalties.l1()], constraints=[ct.constraints.nonneg()]
    )

    # The time for two includes starting the workers, as a user's does.
    (alone, one), (shared, two) = (timed(partial(ct.solve_many, model, data, jobs=jobs)) for jobs in (1, 2))
    figures = f"one worker: {seconds(alone)}; two: {seconds(shared)}"
    yield Row(f"choose for {sets} decays", figures, f"{alone / shared:.2f}x", "1.6x", alone >= 1.6 * shared)
    same = np.all(one.u == two.u, axis=1) & np.all(one.eta == two.eta, axis=1)
    yield Row(
        "its results with two workers", "", f"{same.sum()} of {sets} identical", "all", bool(same.all())
    )
