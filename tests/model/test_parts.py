"""Named parts, against models that are stacked by hand and against plain CVXPY."""

import json
import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxtikh as ct
from cvxtikh import operators as ops
from cvxtikh import penalties as pen
from cvxtikh.constraints import nonneg
from cvxtikh.rules.auto.local_weights import local_weights

X = np.linspace(0, 10, 60)
BLUR = np.exp(-(np.subtract.outer(X, X) ** 2) / 0.3)
WAVES = np.cos(np.outer(X, np.arange(1, 6)) / 4)
TRUTH = {"lines": 2.0 * np.isin(np.arange(60), (20, 41)), "waves": np.linspace(0.5, 0.1, 5), "offset": [3.0]}
MAPS = {"lines": BLUR, "waves": WAVES, "offset": np.ones(60)}
STACKED = np.c_[BLUR, WAVES, np.ones(60)]
G = STACKED @ np.concatenate(list(TRUTH.values())) + 0.02 * np.random.default_rng(0).standard_normal(60)


def lines_on_waves(lines="lines", waves="waves", K=MAPS, **options):
    penalties = {"few": pen.apply(pen.l1(), part=lines), "small": pen.apply(pen.l2(), part=waves)}
    return ct.Model(K, G, penalties, constraints=[pen.apply(nonneg(), part=lines)], **options)


def by_hand():
    return lines_on_waves(np.s_[:60], np.s_[60:65], STACKED)


@pytest.fixture(scope="module")
def fitted():
    model = lines_on_waves(grid={"lines": X}, density={"lines": True})
    return model, ct.choose(model)


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
@pytest.mark.parametrize("first", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("second", [np.asarray, sparse.coo_matrix, aslinearoperator])
def test_any_kinds_of_map_give_the_minimiser_of_plain_cvxpy(first, second, phase):
    random = np.random.default_rng(0)
    A, B, c, g = (random.standard_normal(shape) for shape in [(30, 12), (30, 5), 30, 30])

    def steps(image):
        return cp.norm1(image[1:] - image[:-1])

    model = ct.Model(
        {"image": first(A), "b": second(phase * B), "c": c},
        g,
        [lambda u: steps(u["image"]), pen.apply(pen.l2(), part="b", prior=1)],
        constraints=[lambda u: u["c"] >= cp.sum(u["b"])],
        shape={"image": (3, 4)},
    )
    image, b, level = cp.Variable((3, 4)), cp.Variable(5), cp.Variable(1)
    real = A @ cp.vec(image, order="C") + np.real(phase) * B @ b + c[:, None] @ level - g
    phi = (cp.sum_squares(real) + cp.sum_squares(np.imag(phase) * B @ b)) / 2
    cp.Problem(cp.Minimize(phi + steps(image) + cp.sum_squares(b - 1)), [level >= cp.sum(b)]).solve(
        "CLARABEL"
    )
    solution = model.solve([1, 2])
    assert list(solution.parts) == ["image", "b", "c"]
    for found, variable in zip(solution.parts.values(), (image, b, level), strict=True):
        assert_allclose(found, variable.value, atol=1e-5, strict=True)
    assert_array_equal(solution.u, np.concatenate([part.ravel() for part in solution.parts.values()]))


def test_the_stacked_map_is_of_the_kind_of_its_blocks():
    def stacked(*blocks):
        model = ct.Model(dict(zip("ab", blocks, strict=True)), np.ones(2000), [lambda u: cp.norm1(u["a"])])
        return model.definition.forward.K

    assert isinstance(stacked(np.ones((2000, 3)), np.arange(2000)), np.ndarray)
    assert sparse.issparse(stacked(sparse.eye_array(2000), np.ones(2000)))
    assert isinstance(stacked(ops.convolution([1, 2, 1], 2000), np.ones(2000)), LinearOperator)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_two_images_are_solved_matrix_free_as_they_are_exactly(boundary):
    shape = (30, 28)
    blur = ops.convolution(np.outer([1, 2, 1], [1, 2, 1]) / 16, shape, boundary=boundary)
    random = np.random.default_rng(0)
    scene = np.pad(np.ones((14, 12)), 8) + 3 * (random.random(shape) < 0.01)
    g = blur @ scene + 0.01 * random.standard_normal(shape)
    penalties = [pen.apply(pen.tv(isotropic=False), part="cartoon"), pen.apply(pen.l2(), part="texture")]
    found = ct.Model({"cartoon": blur, "texture": blur}, g, penalties).solve([0.01, 0.1])
    matrix = sparse.csr_array(np.round(blur @ np.eye(scene.size), 12))
    shapes = {"cartoon": shape, "texture": shape}
    exact = ct.Model(dict.fromkeys(shapes, matrix), g, penalties, shape=shapes).solve([0.01, 0.1])
    assert (found.solver, exact.solver) == ("cvxtikh-matrix-free", "cvxtikh-exact")
    assert np.linalg.norm(found.u - exact.u) < 2e-4 * np.linalg.norm(exact.u)
    assert found.parts["texture"].shape == shape
    if boundary == "reflect":
        # The cosine basis diagonalises every term, so K is needed only to learn that.
        assert found.statistics.products < 20


def test_an_offset_beside_a_large_image_is_found():
    scene = np.pad(np.ones((24, 24)), 20)
    blur = ops.convolution(np.ones((5, 5)) / 25, scene.shape)
    g = blur @ scene + 0.3 + 0.01 * np.random.default_rng(0).standard_normal(scene.shape)
    model = ct.Model({"image": blur, "offset": np.ones(g.size)}, g, [pen.apply(pen.tv(), part="image")])
    solution = model.solve([0.01])
    assert solution.solver == "cvxtikh-matrix-free"
    assert solution.parts["offset"] == pytest.approx([0.3], abs=0.01)
    # The offset is free, so at the minimiser the residual has no mean.
    assert abs(np.mean(model.predict(solution.parts) - g)) < 1e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "rule", [ct.choose, ct.auto, ct.gcv, ct.upre, ct.balancing, ct.balanced_discrepancy, ct.quasi_optimality]
)
def test_a_rule_chooses_as_it_does_for_the_model_stacked_by_hand(rule):
    named, stacked = (
        model.with_penalties([pen.apply(penalty, part=lines) for penalty in (pen.l1(), pen.l2())])
        for model, lines in [(lines_on_waves(), "lines"), (by_hand(), np.s_[:60])]
    )
    rule = partial(rule, adapt=False) if rule is ct.auto else rule
    assert_allclose(rule(named).u, rule(stacked).u, atol=1e-6)


def test_local_weights_are_averaged_over_the_shape_of_the_part():
    def size(image):
        return cp.sum_squares(cp.vec(image, order="C"))

    alone = ct.Model(np.eye(60), G, [size], shape=(6, 10))
    maps = {"other": np.eye(65)[:, 60:], "image": np.eye(65)[:, :60]}
    beside = ct.Model(maps, np.r_[G, G[:5]], [pen.apply(size, part="image")], shape={"image": (6, 10)})
    for model in (alone, beside):
        model.solve([1])
    assert_allclose(local_weights(beside, "psi1", 20, None), local_weights(alone, "psi1", 20, None))


def test_a_fit_of_auto_is_rebuilt_from_a_file_and_a_pickle(tmp_path):
    model = lines_on_waves(grid={"lines": X}, density={"lines": True})
    fit = ct.auto(model)
    assert fit.local_weights
    loaded = ct.load(ct.save(fit, tmp_path))
    again = ct.refined(pickle.loads(pickle.dumps(model)), loaded).solve(loaded.eta)
    for name, values in fit.parts.items():
        assert_array_equal(loaded.parts[name], values)
        assert_allclose(again.parts[name], values, atol=1e-6)
    lines = loaded.solution.layout["lines"]
    assert lines.density and np.array_equal(lines.grid, X)


def test_a_file_stays_in_the_released_version(fitted, tmp_path):
    named, plain = (
        json.loads(ct.save(fit, tmp_path, force=True).read_text())
        for fit in (fitted[1], ct.choose(by_hand()))
    )
    assert named["format_version"] == plain["format_version"] == 1
    assert named.keys() - plain.keys() == {"parts"} and named["shape"] == plain["shape"]


def test_mappings_stand_for_vectors(fitted):
    model, fit = fitted
    flat = np.concatenate(list(TRUTH.values()))
    assert_allclose(model.predict(TRUTH), STACKED @ flat)
    assert_allclose(model.predict({"waves": TRUTH["waves"]}), WAVES @ TRUTH["waves"])
    assert_allclose(model.evaluate(TRUTH)[1], [4, TRUTH["waves"] @ TRUTH["waves"] / 2])
    assert_allclose(ct.oracle(model, TRUTH).eta, ct.oracle(by_hand(), flat).eta)
    mean = {"lines": BLUR.mean(axis=0), "waves": WAVES.mean(axis=0), "offset": 1}
    assert_allclose(ct.interval(model, fit, mean), ct.interval(by_hand(), fit, STACKED.mean(axis=0)))


def test_bands_and_batches_split_into_parts(fitted, tmp_path):
    model, fit = fitted
    band = ct.band(model, fit)
    assert_allclose(band, ct.band(by_hand(), fit), atol=1e-8)
    assert_array_equal(model.split(band)["waves"], np.array(band)[:, 60:65])
    assert model.split(ct.bootstrap(model, fit, draws=4).u)["offset"].shape == (2, 1)
    batch = ct.solve_many(model, [G], checkpoint=tmp_path)
    assert_allclose(model.split(batch.u)["lines"][0], fit.parts["lines"], atol=1e-6)
    resumed = ct.solve_many(model, [G], checkpoint=tmp_path)
    assert resumed.resumed == 1 and list(resumed.selections[0].parts) == list(MAPS)
    assert ct.solve_many(lines_on_waves(grid={"lines": 2 * X}), [G], checkpoint=tmp_path).resumed == 0


def test_new_penalties_get_the_parts_too(fitted):
    model = fitted[0].with_penalties([lambda u: cp.sum_squares(u["lines"] - u["offset"])])
    assert model.evaluate(TRUTH)[1] == pytest.approx([58 * 9 + 2])


@given(st.lists(array_shapes(max_side=3), min_size=1, max_size=4))
def test_split_and_flat_undo_each_other(shapes):
    shapes = {f"p{k}": shape for k, shape in enumerate(shapes)}
    maps = {name: np.ones((2, np.prod(shape))) for name, shape in shapes.items()}
    model = ct.Model(maps, [1, 2], [pen.apply(pen.l2(), part="p0")], shape=shapes)
    u = np.arange(float(*model.shape))
    assert {name: part.shape for name, part in model.split(u).items()} == shapes
    assert_array_equal(model.flat(model.split(u)), u)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"penalties": [pen.l1()]}, r"'psi1'.*apply\(\.\.\., part='lines'\)"),
        ({"penalties": [pen.tv()]}, "Pick a part"),
        ({"constraints": [nonneg()]}, r"constraints\[0\].*Pick a part"),
        ({"penalties": [lambda u: cp.norm1(u["line"])]}, "'waves' of shape.*KeyError: 'line'"),
        ({"penalties": [pen.apply(pen.l1(), part="line")]}, "'lines', 'waves', 'offset', not 'line'"),
        ({"K": STACKED}, "u comes as one array"),
        ({"K": {}}, "one or more names"),
        ({"K": {"lines": BLUR, "waves": WAVES[1:]}}, r"K\['waves'\] has 59 rows"),
        ({"K": {"lines": BLUR, "waves": 0 * WAVES}}, r"K\['waves'\] is all zero"),
        ({"shape": (6, 10)}, "shape must be a mapping"),
        ({"shape": {"waves": (2, 3)}}, r"5 columns of K\['waves'\]"),
        ({"grid": {"wave": X}}, "grid names 'wave'"),
        ({"grid": {"waves": X}}, "60 points, but waves has shape"),
        ({"density": {"lines": "yes"}}, "True or False"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ct.InputError, match=message):
        ct.Model(**{"K": MAPS, "g": G, "penalties": [pen.apply(pen.l1(), part="lines")]} | change)


def test_bad_values_by_name_are_refused(fitted):
    for values, message in [({"lines": 1}, "lacks waves, offset"), (TRUTH | {"waves": [1, 2]}, "has shape")]:
        with pytest.raises(ct.InputError, match=message):
            fitted[0].evaluate(values)
    with pytest.raises(ct.InputError, match="cannot be split"):
        fitted[0].split(X)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_of_parts_that_only_cvxpy_solves_has_an_interval():
    x = np.linspace(0, 1, 40)
    g = 2 * x + 1 + 0.01 * np.random.default_rng(0).standard_normal(40)
    model = ct.Model(
        {"line": np.c_[x, x**2], "offset": np.ones(40)},
        g,
        [lambda u: cp.norm1(u["line"]) ** 2],
        fidelity=ct.fidelities.huber(0.05),
    )
    low, high = ct.interval(model, ct.balancing(model, gamma=100), {"offset": 1})
    assert 0.95 < low < 1 < high < 1.05
