"""`score` against closed forms, and how often it prefers the model that made the data."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft, sparse, special

import cvxtikh as ct
from cvxtikh import penalties

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

M, N = 120, 30
X, T = np.linspace(0, 1, M), np.linspace(0.3, 0.7, N)
K = np.exp(-(np.subtract.outer(X, T) ** 2) / (2 * 0.03**2))
U = np.exp(-(((T - 0.5) / 0.08) ** 2))
RIDGE = [lambda u: cp.sum_squares(u) / 2]
BANDED = sum(0.4 ** abs(k) * np.eye(M, k=k) for k in (-1, 0, 1))
SEEDS = range(10)


def noise(seed):
    return 0.05 * np.random.default_rng(seed).standard_normal(M)


def closed_form(K, g, C, eta):
    """The criterion of ridge regression under the covariance C, for real or complex data."""
    factor = np.linalg.cholesky(C)
    whole = np.linalg.solve(factor, np.column_stack([K, g]))
    whole = np.vstack([whole.real, whole.imag]) if np.iscomplexobj(g) else whole
    A, y = whole[:, :-1], whole[:, -1]
    hat = A @ np.linalg.solve(A.T @ A + eta * np.eye(N), A.T)
    m = len(y)
    log_det = m / len(g) * np.linalg.slogdet(C)[1]
    return m * np.log(np.sum((y - hat @ y) ** 2)) + np.trace(hat) * np.log(m) + log_det


@pytest.mark.parametrize("phase", [1, np.exp(2j * X)], ids=["real", "complex"])
@pytest.mark.parametrize(
    ("options", "C"),
    [
        ({}, np.eye(M)),
        ({"weights": 1 + 3 * X}, np.diag((1 + 3 * X) ** -2)),
        ({"covariance": 7 * BANDED}, BANDED),
        ({"covariance": sparse.csr_array(BANDED * np.outer(1 + X, 1 + X))}, BANDED * np.outer(1 + X, 1 + X)),
    ],
    ids=["plain", "weights", "dense", "sparse"],
)
def test_least_squares_with_gaps_meets_the_closed_form(options, C, phase):
    kept = np.arange(M) % 11 > 0
    A = np.reshape(phase, (-1, 1)) * K
    g = A @ U + noise(0)
    model = ct.Model(A, np.ma.array(g, mask=~kept), RIDGE, **options)
    fit = ct.gcv(model)
    eta = fit.eta[0] * (7 if C is BANDED else 1)
    assert ct.score(model, fit) == pytest.approx(closed_form(A[kept], g[kept], C[kept][:, kept], eta))


def test_counts_meet_the_closed_form():
    counts = np.random.default_rng(0).poisson(20 * K @ U + 2)
    model = ct.Model(20 * K, counts, RIDGE, fidelity=ct.fidelities.poisson(background=2))
    fit = ct.choose(model)
    means = 20 * K @ fit.u + 2
    curvature = 400 * K.T @ ((counts / means**2)[:, None] * K)
    dof = np.trace(np.linalg.solve(curvature + fit.eta[0] * np.eye(N), curvature))
    assert ct.score(model, fit) == pytest.approx(2 * special.kl_div(counts, means).sum() + dof * np.log(M))


def test_learned_noise_pays_for_its_parameters_and_its_outliers():
    g = K @ U + noise(0)
    kept = ~np.isin(np.arange(M), [5, 60])
    sizes, spectrum = 1 + X, np.linspace(1.5, 0.5, M - 2)
    cosines = fft.dct(np.eye(M - 2), norm="ortho", axis=0)
    C = np.outer(sizes[kept], sizes[kept]) * (cosines.T @ (spectrum[:, None] * cosines))
    by_hand = ct.Model(K[kept], g[kept], RIDGE, covariance=C)
    fit = ct.gcv(by_hand)
    learned = replace(fit, noise=ct.Noise(1, sizes, ("with position",), spectrum, np.flatnonzero(~kept)))
    log_det = np.linalg.slogdet(C)[1] + 2 * np.log(sizes[~kept]).sum()
    parameters = by_hand.degrees_of_freedom(fit.eta) + 2 + 3 + 2
    expected = 2 * M * np.log(fit.solution.residual_norm) + log_det + parameters * np.log(M)
    expected += 2 * np.log(special.comb(M, 2))
    assert ct.score(ct.Model(K, g, RIDGE), learned) == pytest.approx(expected)


@pytest.mark.parametrize("counts", [False, True], ids=["gaussian", "counts"])
@pytest.mark.parametrize("has_baseline", [False, True])
def test_a_baseline_is_preferred_just_when_the_data_have_one(has_baseline, counts):
    options = {"fidelity": ct.fidelities.poisson(background=10)} if counts else {}
    smooth = [penalties.apply(penalties.h1(), part="u")]
    right = 0
    for seed in SEEDS:
        mean = K @ U + 0.05 * has_baseline
        g = np.random.default_rng(seed).poisson(60 * mean + 10) if counts else mean + noise(seed)
        models = [ct.Model(parts, g, smooth, **options) for parts in ({"u": K}, {"u": K, "base": np.ones(M)})]
        without, with_it = (ct.score(model, ct.choose(model)) for model in models)
        right += (with_it < without) == has_baseline
    assert right >= 9


@pytest.mark.parametrize("is_uneven", [False, True])
def test_weights_are_preferred_just_when_the_noise_has_them(is_uneven):
    sizes = 10**X
    right = 0
    for seed in SEEDS:
        g = K @ U + noise(seed) * sizes**is_uneven
        models = [ct.Model(K, g, RIDGE, weights=weights) for weights in (None, 1e3 / sizes)]
        even, uneven = (ct.score(model, ct.reml(model)) for model in models)
        right += (uneven < even) == is_uneven
    assert right >= 9


def test_a_fit_of_auto_wins_by_its_outliers_and_keeps_its_score_in_a_file(tmp_path):
    model = ct.Model(K, K @ U + noise(0) + np.isin(np.arange(M), [9, 70]), [penalties.h1()])
    fit = ct.auto(model)
    ct.save(fit, tmp_path / "fit.npz")
    assert ct.score(model, ct.load(tmp_path / "fit.npz")) == pytest.approx(ct.score(model, fit))
    assert ct.score(model, fit) < ct.score(model, ct.choose(model)) - 10


def test_a_foreign_fit_and_a_fidelity_without_dof_are_refused():
    g = K @ U + noise(0)
    with pytest.raises(ct.InputError, match="another model"):
        ct.score(ct.Model(K, g + noise(1), RIDGE), ct.gcv(ct.Model(K, g, RIDGE)))
    model = ct.Model(K, g, RIDGE, fidelity=lambda z, g: cp.norm_inf(z - g))
    with pytest.raises(ct.InputError, match="under least squares"):
        ct.score(model, ct.balancing(model))
