"""The rules take a model or refuse it, whatever the draw."""

import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct
from tests.random_models import distance

SLOPES = np.array([1, 0, -2, 0.0])
LOSSES = {
    "logistic": lambda z, g: cp.sum(cp.logistic(z)) - g @ z,
    "margin": lambda z, g: cp.sum(cp.logistic(-cp.multiply(2 * g - 1, z))),
    "squared hinge": lambda z, g: cp.sum_squares(cp.pos(1 - cp.multiply(2 * g - 1, z))),
    "log-linear": lambda z, g: cp.sum(cp.exp(z)) - g @ z,
}


def classifier(seed, loss):
    random = np.random.default_rng(seed)
    X = random.standard_normal((80, 4))
    labels = 1.0 * (random.random(80) < 1 / (1 + np.exp(-X @ SLOPES)))
    return ct.Model(X, labels, [ct.penalties.l1()], fidelity=LOSSES[loss])


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_that_stands_for_no_noise_is_refused_at_every_draw(loss):
    for seed in range(5):
        model = classifier(seed, loss)
        for rule in (ct.choose, ct.auto, ct.reml):
            with pytest.raises(ct.InputError, match="Use balancing"):
                rule(model)


def test_the_remedy_fits_a_logistic_model_by_the_fast_solver_and_without_a_false_alarm():
    fits = [ct.balancing(classifier(seed, "logistic")) for seed in range(5)]
    assert np.median([distance(fit.u, SLOPES) for fit in fits]) < 0.35
    assert not any(fit.notes for fit in fits)
    without_some = classifier(0, "logistic").with_weights(np.arange(80) % 5 > 0)
    assert without_some.solve([1.0]).solver == "cvxtikh-exact"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fidelity_with_a_domain_is_taken_at_every_draw():
    truth = np.repeat([0.2, 2, 0.5], 10)
    for seed in range(3):
        g = np.random.default_rng(seed).gamma(10 * truth) / 10
        model = ct.Model(np.eye(30), g, [ct.penalties.tv()], fidelity=lambda z, g: cp.sum(cp.kl_div(z, g)))
        assert distance(ct.choose(model).u, truth) < distance(g, truth)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_penalty_that_is_not_read_is_not_switched_off_and_a_minor_say_is_noted():
    def squared_norm(u):
        return cp.norm1(u) ** 2

    truth = np.repeat([1.0, 3], 7)
    K = np.delete(np.eye(14), [2, 10], axis=0)
    g = K @ truth + 0.1 * np.random.default_rng(0).standard_normal(12)
    model = ct.Model(K, g, [squared_norm, ct.penalties.tv()])
    fit = ct.choose(model, sigma=0.1)
    assert fit.eta[0] * fit.solution.penalties[0] > 0.1**2
    assert distance(fit.u, truth) < 0.1
    held_low = ct.choose(model, sigma=0.1, fixed={"psi2": 0.2}, bounds={"psi1": (None, 1e-5)})
    assert any("'psi1' has little say" in note for note in held_low.notes)
