"""A small problem whose K has a parameter: damped oscillations, with an unknown rate of decay."""

import numpy as np

import cvxtikh as ct

GRID = np.linspace(0, 1, 20)
TIMES = np.linspace(0, 1, 50)
TRUTH = np.exp(-(((GRID - 0.5) / 0.17) ** 2)) + 0.01
RATE = 0.7
SIGMA = 0.03


def kernel(rate=RATE):
    return np.exp(-rate * TIMES)[:, None] * (1 + np.cos(25 * np.outer(TIMES, GRID + 0.5)))


def noise(seed=0):
    return SIGMA * np.random.default_rng(seed).standard_normal(len(TIMES))


def measured(seed=0):
    return kernel() @ TRUTH + noise(seed)


def with_rate(g=None, ends=(0, 2), K=kernel, **options):
    g = measured() if g is None else g
    return ct.NonlinearModel(K, g, [ct.penalties.h1()], parameters={"rate": ends}, grid=GRID, **options)


def on_log_u(g=None, K=None, **options):
    g = measured() if g is None else g
    K = kernel() if K is None else K
    return ct.NonlinearModel(K, g, [ct.penalties.smoothness()], link="log", grid=GRID, **options)


def saturating(F=lambda u: np.tanh(kernel() @ u / 10), start=0.3, **options):
    g = F(TRUTH) + noise() / 10
    start = np.full(len(GRID), start)
    return ct.NonlinearModel.from_function(F, g, [ct.penalties.h1()], start=start, grid=GRID, **options)
