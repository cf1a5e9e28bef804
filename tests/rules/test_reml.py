"""`reml` against a direct maximisation of the restricted likelihood, and at the edges of its range."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import cvxtikh as ct
from cvxtikh import penalties, problems
from cvxtikh.inference import marginal
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 40
T = np.linspace(0, 1, N)
K = np.exp(-(np.subtract.outer(np.linspace(0, 1, 60), T) ** 2) / (2 * 0.03**2))
U = np.sin(14 * T**2) + 0.5
SIGMA = 0.05
G = K @ U + SIGMA * np.random.default_rng(0).standard_normal(60)
D0, D1, D2 = (np.diff(np.eye(N), order, axis=0) for order in range(3))


def squares(D, centre=0.0):
    return lambda u: cp.sum_squares(D @ (u - centre)) / 2


def deviance(eta, K, g, Ds, sigma=None, centres=None):
    """-2 log(restricted likelihood), and sigma. The prior lives on the row space of the penalties."""
    centres = centres or [np.zeros(K.shape[1])] * len(Ds)
    B = np.vstack([np.sqrt(weight) * D for weight, D in zip(eta, Ds, strict=True)])
    b = np.concatenate([np.sqrt(weight) * D @ c for weight, D, c in zip(eta, Ds, centres, strict=True)])
    basis = linalg.orth(np.vstack(Ds).T)

    def least_and_log_det(A, y):
        Q, R = np.linalg.qr(A)
        return np.sum((y - Q @ (Q.T @ y)) ** 2), 2 * np.log(np.abs(R.diagonal())).sum()

    least, log_det = np.subtract(
        least_and_log_det(np.vstack([K, B]), np.r_[g, b]), least_and_log_det(B @ basis, b)
    )
    contrasts = len(g) - K.shape[1] + basis.shape[1]
    variance = least / contrasts if sigma is None else sigma**2
    return least / variance + contrasts * np.log(variance) + log_det, np.sqrt(variance)


def assert_maximises(fit, K, g, Ds, tolerance=1e-3, **options):
    """SciPy finds nothing better, neither from the fit's weights nor from a start of its own."""

    def f(log_eta):
        return deviance(np.exp(log_eta), K, g, Ds, **options)[0]

    starts = (np.log(fit.eta), np.full(len(Ds), -3.0))
    best = min(optimize.minimize(f, x, bounds=[(-30, 25)] * len(Ds)).fun for x in starts)
    assert f(np.log(fit.eta)) < best + tolerance
    assert fit.delta / np.sqrt(len(g)) == pytest.approx(deviance(fit.eta, K, g, Ds, **options)[1], rel=2e-3)


@pytest.mark.parametrize("sigma", [None, 2 * SIGMA])
@pytest.mark.parametrize("Ds", [[D0], [D2], [D0, D2], [D2, D1[:15]], [D0[:25], D1[15:], D2]], ids=range(5))
def test_one_or_overlapping_penalties_maximise_the_likelihood(Ds, sigma):
    fit = ct.reml(ct.Model(K, G, [squares(D) for D in Ds]), sigma=sigma)
    assert_maximises(fit, K, G, Ds, tolerance=0.01 if "runs to" in str(fit.notes) else 1e-3, sigma=sigma)
    assert fit.delta_source == ("estimated" if sigma is None else "given")


def test_many_weights_take_few_solves():
    Ds = np.array_split(D1, 13)
    fit = ct.reml(ct.Model(K, G, [squares(D) for D in Ds]))
    assert_maximises(fit, K, G, Ds, tolerance=0.03)
    assert len(fit.history) <= 30


def test_penalties_that_are_least_at_different_points():
    centres = [np.cos(5 * T), np.zeros(N)]
    fit = ct.reml(ct.Model(K, G, [squares(D0, centres[0]), squares(D2)]))
    assert_maximises(fit, K, G, [D0, D2], centres=centres)


def test_overlapping_weights_that_are_sixteen_decades_apart():
    Ds = [D2[:12], D1]
    fit = ct.reml(ct.Model(K, G, [squares(D) for D in Ds]), fixed={"psi1": 1e14})
    straight = linalg.null_space(Ds[0])
    assert fit.eta[0] == 1e14
    assert fit.eta[1] == pytest.approx(
        ct.reml(ct.Model(K @ straight, G, [squares(D1 @ straight)])).eta[0], rel=0.01
    )


def test_an_equality_is_as_its_elimination():
    basis = linalg.null_space(np.ones((1, N)))
    g = G - K @ np.full(N, U.mean())
    fit = ct.reml(ct.Model(K, g, [squares(D0)], constraints=[lambda u: cp.sum(u) == 0]))
    assert_maximises(fit, K @ basis, g, [basis])


def test_bounds_that_are_active_are_as_entries_left_out():
    g = G + K @ (np.maximum(U, 0) - U)
    fit = ct.reml(ct.Model(K, g, [squares(D1)], constraints=[ct.constraints.nonneg()]))
    free = fit.u > 0
    assert 0 < free.sum() < N
    assert_maximises(fit, K[:, free], g, [D1[:, free]])


def test_weighted_complex_data_with_parts():
    phases = np.exp(3j * np.linspace(0, 1, 60))
    weights = np.linspace(1, 3, 60)
    g = phases * (K @ U) + 2 + SIGMA * ([1, 1j] @ np.random.default_rng(1).standard_normal((2, 60))) / weights
    parts = {"u": phases[:, None] * K, "offset": np.ones(60)}
    fit = ct.reml(ct.Model(parts, g, [penalties.apply(squares(D2), part="u")], weights=weights))
    whole = weights[:, None] * np.column_stack([*parts.values(), g])
    real = np.vstack([whole.real, whole.imag])
    assert_maximises(fit, real[:, :-1], real[:, -1], [np.pad(D2, ((0, 0), (0, 1)))])


def test_counts_meet_the_equations_of_their_working_model():
    counts = np.random.default_rng(0).poisson(100 * K @ (U + 1))
    fit = ct.reml(ct.Model(100 * K, counts, [squares(D2)], fidelity=ct.fidelities.poisson()), sigma=1)
    roots = (100 * K @ fit.u) ** -0.5
    assert_maximises(fit, roots[:, None] * 100 * K, roots * counts, [D2], sigma=1)


@pytest.mark.parametrize(
    "fidelity", [ct.fidelities.huber(2 * SIGMA), ct.fidelities.l1()], ids=["huber", "l1"]
)
def test_outliers_do_not_count_under_a_robust_fidelity(fidelity):
    g = G + 5 * np.isin(np.arange(60), [7, 30, 44])
    fit = ct.reml(ct.Model(K, g, [squares(D2)], fidelity=fidelity))
    assert distance(fit.u, U) < 2 * distance(ct.reml(ct.Model(K, G, [squares(D2)])).u, U)


def with_own_variable(u):
    slope = cp.Variable(u.size - 1)
    return cp.norm1(cp.diff(u) - slope) + 3 * cp.norm1(cp.diff(slope))


@pytest.mark.parametrize("penalty", [penalties.tv(), with_own_variable], ids=["tv", "tgv"])
def test_other_penalties_are_within_reach_of_the_best_weight(penalty):
    ratios = []
    for seed in range(5):
        p = problems.example1(60, noise=1e-2, seed=seed)
        model = ct.Model(p.K, p.g, [penalty])
        best = min(distance(model.solve([eta]).u, p.u_true) for eta in np.geomspace(1e-6, 1e2, 17))
        ratios.append(distance(ct.reml(model).u, p.u_true) / best)
    assert np.median(ratios) < 2


@pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator], ids=["matrix", "operator"])
def test_an_image_gets_the_weight_of_the_closed_form(kind):
    side = 72
    random = np.random.default_rng(0)
    psf = np.outer([1, 4, 1], [1, 4, 1]) / 36
    blur = ct.operators.convolution(psf, (side, side), boundary="periodic")
    g = blur @ random.standard_normal(side**2) + 0.2 * random.standard_normal(side**2)
    ridge = penalties.apply(lambda z: cp.sum_squares(z) / 2, operator=kind(sparse.eye_array(side**2)))
    fit = ct.reml(ct.Model(blur, g, [ridge], shape=(side, side)), sigma=0.2)
    gains = np.abs(np.fft.fft2(psf, (side, side))) ** 2
    powers = np.abs(np.fft.fft2(g.reshape(side, side), norm="ortho")) ** 2

    def f(log_eta):
        variances = 0.04 * (1 + gains / np.exp(log_eta))
        return np.sum(np.log(variances) + powers / variances)

    assert fit.eta[0] == pytest.approx(np.exp(optimize.minimize_scalar(f, bounds=(-9, 3)).x), rel=0.08)


def test_random_draws_agree_with_exact_traces(monkeypatch):
    model = ct.Model(K, G, [squares(D2[:19]), squares(D2[19:])])
    exact = ct.reml(model)
    monkeypatch.setattr(marginal, "_MOST_EXACT", 0)
    assert ct.reml(model).eta == pytest.approx(exact.eta, rel=0.3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(-8, 8))
def test_the_fit_does_not_depend_on_the_units(log_K, log_u):
    builders = [penalties.h1(), penalties.l1()]
    scaled = ct.reml(ct.Model(10**log_K * K, 10 ** (log_K + log_u) * G, builders))
    assert distance(scaled.u / 10**log_u, ct.reml(ct.Model(K, G, builders)).u) < 1e-3


def test_weights_that_run_to_zero_or_infinity_get_a_note():
    unseen = linalg.null_space(K.T)
    g = K @ T + unseen @ (unseen.T @ G)
    fit = ct.reml(ct.Model(K, g, {"bend": squares(D2)}))
    assert "'bend' the weight runs to infinity" in fit.notes[0] and distance(fit.u, T) < 1e-3
    fit = ct.reml(ct.Model(K, G + 100 * K.sum(axis=1), {"bend": squares(D2), "ends": squares(D2[[0, -1]])}))
    assert "'ends' the weight runs to" in fit.notes[0]


def test_bounds_hold_with_a_note_and_a_weight_may_be_fixed_at_zero():
    model = ct.Model(K, G, {"size": squares(D0), "bend": squares(D2)})
    fit = ct.reml(model, fixed={"size": 0})
    assert fit.eta == pytest.approx([0, ct.reml(ct.Model(K, G, [squares(D2)])).eta[0]], rel=0.01)
    fit = ct.reml(model, bounds={"bend": (50, None)})
    assert fit.eta[1] == 50 and "lower bound" in fit.notes[0]


def test_noise_that_the_likelihood_cannot_see_is_estimated_with_a_note():
    g = np.sin(6 * T) + 0.001 * np.random.default_rng(0).standard_normal(N)
    model = ct.Model(np.eye(N), g, [squares(D1)])
    fit = ct.reml(model)
    assert "cannot tell the noise" in fit.notes[0]
    assert fit.delta == pytest.approx(ct.estimate_noise(model)) and fit.delta_source == "estimated"


def test_an_iteration_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("cvxtikh.rules.reml._MOST_SOLVES", 2)
    assert "not settled" in ct.reml(ct.Model(K, G, [squares(D2)])).notes[0]


@pytest.mark.parametrize("least", [1e-9, 30, np.inf])
def test_failed_solves_are_stepped_back_from_or_raised(least):
    class Failing(ct.Model):
        def solve(self, eta, **options):
            self.calls = getattr(self, "calls", 0) + 1
            if self.calls in (1, 3) or eta[0] < least:
                raise ct.SolveError("It broke.")
            return super().solve(eta, **options)

    model = Failing(K, G, [squares(D2)])
    if least < 1:
        assert_maximises(ct.reml(model), K, G, [D2])
    else:
        with pytest.raises(ct.SelectionError, match="It broke"):
            ct.reml(model)


def test_what_cannot_be_read_is_refused_with_a_remedy():
    with pytest.raises(ct.InputError, match=r"cannot read .* use choose"):
        ct.reml(ct.Model(K, G, [lambda u: cp.normNuc(cp.reshape(u, (5, 8), order="C"))]))
    with pytest.raises(ct.InputError, match="use balancing"):
        ct.reml(ct.Model(K, G, [squares(D2)], fidelity=lambda z, g: cp.norm_inf(z - g)))
    with pytest.raises(ct.InputError, match="not both"):
        ct.reml(ct.Model(K, G, [squares(D2)]), 1, sigma=1)


def test_on_log_u_the_likelihood_of_the_linearisation_is_greatest():
    u = np.exp(-(((T - 0.5) / 0.08) ** 2)) + 0.01
    g = K @ u + 0.2 * (G - K @ U)
    fit = ct.reml(ct.NonlinearModel(K, g, [squares(D2)], link="log"))
    jacobian = K * fit.u
    assert_maximises(fit, jacobian, g - K @ fit.u + jacobian @ np.log(fit.u), [D2])
    assert len(fit.history) <= 12


def test_a_parameter_counts_in_the_noise_and_in_the_score():
    ramp = np.linspace(0, 1, 60)[:, None]
    inner = K[:, 10:30]
    g = inner @ U[10:30] + G - K @ U
    model = ct.NonlinearModel(
        lambda rate: np.exp(-rate * ramp) * inner, g, [penalties.h1()], parameters={"rate": (-1, 1)}
    )
    fit = ct.reml(model)
    held = ct.Model(np.exp(-fit.parameters["rate"] * ramp) * inner, g, [penalties.h1()])
    dof = held.degrees_of_freedom(fit.eta) + 1
    squared = fit.solution.residual_norm**2
    assert fit.delta**2 == pytest.approx(60 * squared / (60 - dof), rel=5e-3)
    assert ct.score(model, fit) == pytest.approx(60 * np.log(squared) + dof * np.log(60))


def test_an_image_whose_fine_solve_fails_keeps_the_coarse_one_with_a_note():
    class Coarse(ct.Model):
        def solve(self, eta, tolerance=None):
            if tolerance is None:
                raise ct.SolveError("It broke.")
            return super().solve(eta, tolerance=tolerance)

    blur = ct.operators.convolution(np.ones((3, 3)), (72, 72))
    g = blur @ np.outer(np.hanning(72), np.hanning(72)).ravel() + np.random.default_rng(0).normal(
        0, 0.1, 72**2
    )
    fit = ct.reml(Coarse(blur, g, [penalties.h1()], shape=(72, 72)))
    assert "accurate only to" in fit.notes[0]
    assert distance(fit.u, ct.reml(ct.Model(blur, g, [penalties.h1()], shape=(72, 72))).u) < 0.01
