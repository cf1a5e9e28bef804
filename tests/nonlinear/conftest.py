import numpy as np
import pytest


class Peak:
    """A peak under a blur that may be shifted and damped."""

    x = np.linspace(0, 1, 30)
    t = np.linspace(0, 1, 60)
    u = 0.05 + np.exp(-(((x - 0.5) / 0.12) ** 2))
    D = np.diff(np.eye(30), 2, axis=0)

    @classmethod
    def K(cls):
        return np.exp(-(((cls.t[:, None] - cls.x) / 0.05) ** 2))

    @classmethod
    def twice(cls, rate=0.0, gain=1.0):
        """Two records of the same u, of which the second is damped and amplified."""
        return np.vstack([cls.K(), gain * np.exp(-rate * cls.t[:, None]) * cls.K()])

    @staticmethod
    def noisy(exact, seed=0, level=0.01):
        return exact + level * np.abs(exact).max() * np.random.default_rng(seed).standard_normal(exact.shape)


@pytest.fixture
def peak():
    return Peak
