"""The likelihood of a noise model, against that of a dense Gaussian."""

import numpy as np
import pytest
from scipy import fft, optimize

import cvxtikh as ct
from cvxtikh.model.forward import Forward
from cvxtikh.tuning.noise.noise_likelihood import NoiseLikelihood
from cvxtikh.tuning.noise.sample import Sample

M = 24


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_is_that_of_the_gaussian_with_the_signal_integrated_out(seed):
    random = np.random.default_rng(seed)
    B = random.standard_normal((M, 5)) * np.logspace(2, 0, 5)
    sizes = random.uniform(0.5, 2, M)
    spectrum = 0.2 + np.exp(-np.arange(M) / 5)
    root = sizes[:, None] * fft.idct(np.diag(np.sqrt(spectrum)), axis=0, norm="ortho")
    y = B @ random.standard_normal(5) + root @ random.standard_normal(M)
    sample = Sample(Forward(np.column_stack([B, y]), None, False), np.ones(M), np.zeros(M, bool), 1.0)
    likelihood = NoiseLikelihood(sample, ct.Noise(sizes=sizes, spectrum=spectrum), size_parameters=3)

    U, strengths, _ = np.linalg.svd(np.linalg.solve(root, B), full_matrices=False)

    def cost(logarithms, power):
        variance, crossing = np.exp(logarithms)
        C = variance * root @ (np.eye(M) + U * (strengths / crossing) ** (2 * power) @ U.T) @ root.T
        return np.linalg.slogdet(C)[1] + y @ np.linalg.solve(C, y)

    least = min(optimize.minimize(cost, [0, 1], (p,), "Nelder-Mead").fun for p in (1, 1.4, 2, 3))
    assert likelihood.cost == pytest.approx(least + 5 * np.log(M), abs=0.05)
