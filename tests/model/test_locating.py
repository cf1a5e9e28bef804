"""What bundled operators know of u, and how peaks and diagnose find the part that is meant."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cvxtikh as ct
from cvxtikh import operators as ops
from cvxtikh import penalties as pen
from cvxtikh.constraints import nonneg
from cvxtikh.model.locating import located, shape_under

T = np.geomspace(0.01, 10, 40)
TIMES = np.linspace(0, 5, 80)
DECAYS = ops.exponential(TIMES, T)


def model_of(K, penalty=None, **options):
    return ct.Model(K, np.ones(K.shape[0]), [penalty or pen.l2()], **options)


def bump(s, t):
    return np.exp(-((s - t) ** 2) / 0.1)


@pytest.mark.parametrize(
    ("K", "density", "free"),
    [
        (DECAYS, False, {}),
        (ops.recovery(TIMES, T), False, {}),
        (ops.diffusion(TIMES, T), False, {}),
        (ops.maxwell(TIMES, T), False, {}),
        (ops.dipolar(TIMES, T), False, {}),
        (ops.reconvolution(TIMES, T, bump(TIMES, 1)), False, {}),
        (ops.integral(bump, TIMES, T, weights=1), False, {}),
        (ops.integral(bump, TIMES, T), True, {}),
        (ops.abel(TIMES, T), True, {}),
        (ops.mask(TIMES > 1) @ (2 * ops.pair_distance(TIMES, T)), True, {}),
        (ops.debye(TIMES, T, series=["inductance", "resistance"]), False, {"inductance": 1, "resistance": 1}),
        (ops.baseline(ops.baseline(-DECAYS), np.c_[TIMES, TIMES**2]), False, {"baseline": 1, "baseline2": 2}),
    ],
)
def test_a_kernel_knows_its_grid_and_its_free_terms(K, density, free):
    model = model_of(K, lambda u: cp.sum_squares(u - np.ones(K.shape[1])))
    assert_array_equal(model.parts["u"].grid, T)
    assert model.parts["u"].density == density
    assert {name: len(values) for name, values in model.solve([1]).parts.items()} == {"u": 40} | free


def test_two_kernels_make_a_plane():
    K = ops.kron(ops.integral(bump, TIMES[:9], T[:7]), DECAYS)
    part = model_of(ops.baseline(K)).parts["u"]
    assert part.shape == (7, 40) and np.array_equal(part.grid[1], T)
    assert_allclose(part.cells, np.outer(np.gradient(T[:7]), np.ones(40)))


@pytest.mark.parametrize("per_log", [False, True])
def test_the_area_of_a_density_is_its_integral(per_log):
    t = np.geomspace(0.5, 6, 70)
    K = ops.integral(bump, np.linspace(0, 7, 90), t, weights=np.log(t[1] / t[0]) if per_log else None)
    # Areas of 2 and 1 over t; the same distribution over log t is t times as high.
    density = (2 * bump(t, 1.8) + bump(t, 4)) / np.sqrt(0.1 * np.pi) * (t if per_log else 1)
    g = K @ density + 0.002 * np.random.default_rng(0).standard_normal(90)
    model = ct.Model(K, g, [pen.h1()], constraints=[nonneg()])
    fit = ct.choose(model)
    for grid in (None, t, 10 * t):
        found = [peak for peak in ct.peaks(model, fit, grid) if peak.required]
        assert_allclose([(peak.area, peak.share) for peak in found], [(2, 2 / 3), (1, 1 / 3)], rtol=0.01)
        assert_allclose([peak.interval for peak in found], [(2, 2), (1, 1)], rtol=0.05)


def test_a_map_beside_another_part_has_its_peaks_tested():
    x = np.linspace(0, 3, 12)
    blur = bump(np.linspace(0, 3, 20)[:, None], x)
    hum = np.sin(np.arange(400.0) ** 2)
    U = np.outer(bump(x, 0.8), bump(x, 0.8)) + np.outer(bump(x, 2.2), bump(x, 2.2))
    g = (blur @ U @ blur.T).ravel() + hum + 0.01 * np.random.default_rng(0).standard_normal(400)
    model = ct.Model(
        {"hum": hum, "map": ops.kron(blur, blur)},
        g,
        [pen.apply(pen.l2(), part="map")],
        constraints=[pen.apply(nonneg(), part="map")],
        grid={"map": (x, x)},
    )
    found = [peak.position for peak in ct.peaks(model, ct.choose(model)) if peak.required]
    assert_allclose(found, [(0.8, 0.8), (2.2, 2.2)], atol=0.05)


@pytest.mark.parametrize(("before", "after"), [(0, 2), (2, 0), (1, 12)])
@pytest.mark.parametrize(
    "penalty", [pen.h1(), pen.tgv(), lambda u: cp.norm1(u) ** 2, lambda u: cp.norm1(cp.cumsum(u))]
)
def test_free_columns_that_were_stacked_by_hand_are_left_out(before, after, penalty):
    K = np.c_[np.ones((80, before)), DECAYS.A, np.ones((80, after))]
    model = model_of(K, pen.apply(penalty, operator=np.eye(40, K.shape[1], before)))
    assert located(model, T).entries == slice(before, before + 40)
    with pytest.raises(ct.InputError, match="grid has 39 points"):
        located(model, T[1:])


def test_each_penalty_knows_the_shape_of_its_part():
    penalties = {"edges": pen.apply(pen.tv(), part="image"), "size": pen.apply(pen.l2(), part="decays")}
    model = ct.Model({"image": np.eye(80), "decays": DECAYS}, TIMES, penalties, shape={"image": (8, 10)})
    assert [shape_under(model, name) for name in penalties] == [(8, 10), (40,)]


def test_a_part_must_be_named_where_several_could_be_meant():
    model = ct.Model(
        {"a": DECAYS, "b": DECAYS, "c": np.ones(80)}, np.ones(80), [pen.apply(pen.l2(), part="a")]
    )
    assert located(model, name="b").entries == slice(40, 80)
    for name, message in [(None, "'a' and 'b' could be meant"), ("c", "c has no grid"), ("d", "not 'd'")]:
        with pytest.raises(ct.InputError, match=message):
            located(model, name=name)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_edge_of_the_grid_is_found_in_a_part_that_is_not_the_first():
    g = np.exp(-TIMES / 12) + np.exp(-TIMES / 0.3) + 0.001 * np.random.default_rng(0).standard_normal(80)
    model = ct.Model(
        {"hum": np.sin(40 * TIMES), "decays": DECAYS},
        g,
        [pen.apply(pen.l2(), part="decays")],
        constraints=[pen.apply(nonneg(), part="decays")],
    )
    findings = map(str, ct.diagnose(model, ct.choose(model)))
    assert any("of 'decays' lies at the end near 10" in finding for finding in findings)
