"""`refined` is the model that a fit of `auto` minimises, and local weights suit any penalty that is read."""

import json
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft

import cvxtikh as ct
from cvxtikh import penalties
from cvxtikh.compiler.reweighting import sites
from cvxtikh.model.refinement import with_local_weights
from cvxtikh.rules.auto.local_weights import local_weights
from tests.blurred import autoregressive, named, tall, white
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

K = tall(300, 40)[0]
row = np.arange(300)
G = K @ np.repeat([0, 1, 0.3, 0], 10) + np.where(row < 150, 0.001, 0.008) * autoregressive(0, 0.8, 300)
G[20] += 0.3


def model(g=G, **options):
    return ct.Model(K, g, {"tv": lambda u: cp.norm1(cp.diff(u))}, **options)


@pytest.fixture(scope="module")
def fit():
    fit = ct.auto(model())
    assert fit.local_weights and len(fit.noise.outliers)
    assert fit.noise.sizes is not None and fit.noise.spectrum is not None
    return fit


def test_the_fit_minimises_the_refined_model_also_after_saving(fit, tmp_path):
    file = ct.save(fit, tmp_path)
    for copy in (fit, ct.load(file), pickle.loads(pickle.dumps(fit))):
        assert distance(ct.refined(model(), copy).solve(copy.eta).u, fit.u) < 1e-9
        assert str(copy.noise) == str(fit.noise)


def test_anyone_can_write_that_model_out_in_cvxpy(fit):
    noise = fit.noise
    kept = np.delete(row, noise.outliers)
    W = (
        fft.dct(np.eye(len(kept)), axis=0, norm="ortho")
        / np.sqrt(noise.spectrum)[:, None]
        / noise.sizes[kept]
    )
    u = cp.Variable(40)
    tv = fit.local_weights["tv"][0] @ cp.abs(cp.diff(u))
    J = cp.sum_squares(W @ (K[kept] @ u - G[kept])) / 2 + fit.eta[0] * tv
    cp.Problem(cp.Minimize(J / fit.solution.value)).solve("CLARABEL")
    assert distance(u.value, fit.u) < 1e-4


def test_only_a_file_with_learned_noise_or_local_weights_is_of_version_2(fit):
    plain = replace(fit, noise=ct.Noise(), local_weights={})
    fits = [plain, replace(plain, noise=fit.noise), replace(plain, local_weights=fit.local_weights)]
    assert [ct.files.storage.encode(each)["format_version"] for each in fits] == [1, 2, 2]


@pytest.mark.parametrize(
    "change", [{"local_weights": {"tv": [[1, -1]]}}, {"noise": {"level": 1, "outliers": [-1]}}, {"noise": 3}]
)
def test_damaged_noise_or_weights_are_refused(fit, tmp_path, change):
    file = ct.save(fit, tmp_path)
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(ct.InputError, match="damaged"):
        ct.load(file)


def test_another_rules_model_is_the_users_own():
    own = model()
    assert ct.refined(own, ct.choose(own)) is own


def test_a_fit_of_another_model_is_refused(fit):
    for other, cause in [
        (model(G + 0.01 * white(1, 300)), "the data or their weights differ"),
        (ct.Model(K, G, named("h1")), "has the penalties tv"),
        (ct.Model(K[:290], G[:290], named("tv")), "another number of data"),
        (ct.Model(K, G, {"tv": cp.norm1}), "local weights do not suit"),
        (ct.Model(K, G, {"tv": lambda u: 2 * cp.norm1(cp.diff(u))}), "another value"),
    ]:
        with pytest.raises(ct.InputError, match=cause):
            ct.refined(other, fit)


A = np.random.default_rng(0).standard_normal((12, 12))
ANY_SHAPE = {
    "l1": penalties.l1(),
    "h1": penalties.h1(),
    "tv": penalties.tv(),
    "smoothness": penalties.smoothness(),
    "own sum": lambda u: cp.sum(cp.huber(u, 0.2)) + 3 * cp.sum_squares(u),
    "linear": cp.sum,
}
VECTOR = {
    "operator": lambda u: cp.norm1(A @ u - 1),
    "norm": lambda u: cp.norm2(cp.diff(u)),
    "groups": lambda u: cp.sum(cp.norm(cp.reshape(u, (4, 3), order="C"), 2, axis=1)),
    "form": lambda u: cp.quad_form(u, cp.psd_wrap(A @ A.T)),
    "entropy": lambda u: cp.sum(cp.kl_div(u, np.full(12, 0.1))),
    "one side": lambda u: cp.sum(cp.pos(cp.diff(u))),
    "power": lambda u: cp.sum(cp.abs(u) ** 1.5),
}
CASES = [(name, shape) for name in ANY_SHAPE for shape in [(12,), (6, 5), (4, 5, 4)]]


@pytest.mark.parametrize(("name", "shape"), CASES + [(name, (12,)) for name in VECTOR])
def test_local_weights_stiffen_a_penalty_but_least_at_its_feature(name, shape):
    n = np.prod(shape)
    g = 0.05 + 0.01 * white(0, n) + (np.arange(n) == 3)
    psi = (ANY_SHAPE | VECTOR)[name]
    plain = ct.Model(np.eye(n), g, {name: psi}, shape=shape, constraints=[ct.constraints.nonneg()])
    u = plain.solve([1e-5]).u
    weights = local_weights(plain, name, n / 2, None)
    every = np.concatenate([w.ravel() for w in weights])
    assert every.min() == pytest.approx(1) and 1 < every.max() <= 21 + 1e-9

    adapted = with_local_weights(plain, {name: weights})
    assert adapted.structure is not None and adapted.evaluate(u)[1] > plain.evaluate(u)[1]
    ones = tuple(np.ones(site.shape) for site in sites(plain.penalties[name], n))
    assert with_local_weights(plain, {name: ones}).evaluate(u)[1] == pytest.approx(plain.evaluate(u)[1])
