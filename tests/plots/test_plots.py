import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import cvxtikh as ct
from cvxtikh import penalties, plots

# Older Matplotlib calls pyparsing by names that are deprecated.
pytestmark = pytest.mark.filterwarnings("error", "ignore:The weight of", "ignore:'.*deprecated.* use '")

PROBLEM = ct.problems.example2(24, noise=1e-2)
#: Mathtext would choke on the first, and set the second in italics.
NAMES = ("$a_{$", "from $1 to $2", "_third")
RULES = (
    "balanced_discrepancy",
    "balancing",
    "choose",
    "discrepancy",
    "gcv",
    "l_curve",
    "quasi_optimality",
    "upre",
)


def model_with(count):
    terms = (penalties.l2(), penalties.l1(), penalties.h1())
    return ct.Model(PROBLEM.K, PROBLEM.g, dict(zip(NAMES[:count], terms, strict=False)))


def drawn(figure):
    figure.savefig(BytesIO(), dpi=30)
    return figure


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def image(ax):
    return ax.images[0].get_array()


@pytest.fixture(scope="module")
def model():
    return model_with(2)


@pytest.fixture(scope="module")
def fit(model):
    return ct.balanced_discrepancy(model, PROBLEM.delta)


def test_matplotlib_loads_only_when_plots_are_used_and_pyplot_never():
    script = """
import sys, cvxtikh as ct
assert "matplotlib" not in sys.modules and not hasattr(ct, "plot")
figure = ct.plots.solution(ct.Model([[1, 0], [0, 1]], [1, 2], [ct.penalties.l2()]).solve(1))
assert figure._repr_png_().startswith(b"\\x89PNG") and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_signal_is_drawn_in_the_order_of_its_grid(fit):
    grid = PROBLEM.grid[::-1]
    (ax,) = drawn(plots.solution(fit, grid=grid, truth=PROBLEM.u_true, band=(fit.u - 1, fit.u + 2))).axes
    assert_array_equal(line(ax, "solution").get_xydata(), np.column_stack([grid, fit.u])[::-1])
    assert_array_equal(line(ax, "truth").get_ydata(), PROBLEM.u_true[::-1])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], [fit.u.min() - 1, fit.u.max() + 2])


@pytest.mark.parametrize(
    ("grid", "scale"),
    [
        (np.geomspace(1e-3, 10, 24), "log"),
        (np.geomspace(1e4, 10, 24).round(), "log"),
        (np.linspace(1, 100, 24), "linear"),
        (np.linspace(1000, 1001, 24), "linear"),
        (np.arange(24), "linear"),
    ],
)
def test_a_geometric_grid_gets_a_log_axis(fit, grid, scale):
    assert plots.solution(fit, grid=grid).axes[0].get_xscale() == scale


def test_images_share_a_scale_and_a_volume_shows_its_middle(fit):
    u = np.arange(24.0).reshape(3, 2, 4)
    volume = replace(fit.solution, u=u)
    shown, truth, width = drawn(plots.solution(volume, truth=2 * u, band=(u, 1.5 * u))).axes
    assert_array_equal([image(shown), image(truth), image(width)], [u[1], 2 * u[1], u[1] / 2])
    assert shown.images[0].get_clim() == truth.images[0].get_clim() == (8, 30)
    assert shown.get_title() == "solution [1, :, :]"


def test_an_image_takes_a_grid_for_each_axis_and_a_column_is_a_signal(fit):
    picture = replace(fit.solution, u=fit.u.reshape(4, 6))
    (ax,) = drawn(plots.solution(picture, grid=(np.arange(4), np.geomspace(1, 1e6, 6)))).axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert plots.solution(replace(fit.solution, u=fit.u[:, None])).axes[0].lines
    with pytest.raises(ct.InputError, match="one for each axis"):
        plots.solution(picture, grid=np.arange(24))


def test_residuals_are_weighted_and_leave_out_data_of_weight_zero():
    weights = np.arange(24.0)
    model = model_with(1).with_weights(weights)
    found = model.solve(0.1)
    (ax,) = drawn(plots.residuals(model, found)).axes
    expected = weights * (PROBLEM.g - PROBLEM.K @ found.u)
    assert_allclose(line(ax, "weighted residual").get_ydata(), [np.nan, *expected[1:]])
    (ax,) = drawn(plots.fit(model, found, x=PROBLEM.grid)).axes
    assert_allclose(line(ax, "data").get_ydata(), [np.nan, *PROBLEM.g[1:]])
    assert_allclose(line(ax, "fit").get_ydata(), PROBLEM.K @ found.u)


def test_the_real_and_the_imaginary_residuals_each_take_their_own_variance():
    K, g = (1 + 2j) * PROBLEM.K, (1 + 2j) * PROBLEM.g
    deviations = np.array([np.linspace(1, 2, 24), np.geomspace(0.01, 10, 24)])
    model = ct.Model(K, g, [ct.penalties.l2()], covariance=deviations.ravel() ** 2)
    found = model.solve(0.1)
    (ax,) = drawn(plots.residuals(model, found)).axes
    residual = g - K @ found.u
    assert_allclose(line(ax, "weighted residual, real").get_ydata(), residual.real / deviations[0])
    assert_allclose(line(ax, "weighted residual, imaginary").get_ydata(), residual.imag / deviations[1])


@pytest.mark.parametrize("phase", [1, 1 + 2j])
def test_complex_data(phase):
    K, g = PROBLEM.K * (1 + 1j), PROBLEM.g * phase
    model = ct.Model(K, g, [penalties.l2()])
    found = model.solve(0.1)
    assert_allclose(line(plots.fit(model, found).axes[0], "fit, imaginary").get_ydata(), (K @ found.u).imag)
    residual = g - K @ found.u
    assert_allclose(line(plots.residuals(model, found).axes[0], "residual, real").get_ydata(), residual.real)
    model = model.with_data(g.reshape(4, 6))
    assert_allclose(image(drawn(plots.fit(model, found)).axes[0]).ravel(), np.abs(g))
    assert_allclose(image(drawn(plots.residuals(model, found)).axes[1]).ravel(), residual.imag)


@pytest.mark.parametrize(
    ("rule", "count"),
    [*((rule, 1) for rule in RULES), ("balancing", 2), ("choose", 2), ("upre", 2), ("choose", 3)],
)
def test_the_criterion_marks_the_choice(rule, count):
    fit = getattr(ct, rule)(model_with(count))
    axes = drawn(plots.criterion(fit)).axes
    (marked,) = line(axes[0], "choice").get_xydata()
    if rule in ("balanced_discrepancy", "balancing", "discrepancy"):
        step = fit.history[int(marked[0]) - 1]
        assert_array_equal(step.eta, fit.eta)
        assert marked[1] < 1e-5
    elif count == 2:
        assert_array_equal(marked, fit.eta)
        assert axes[0].get_ylabel().endswith(NAMES[1])
    else:
        assert [line(ax, "choice").get_xdata()[0] for ax in axes] == list(fit.eta)
        assert marked[1] in [step.criterion for step in fit.history]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    "values", [[np.nan, np.inf, 1e6, 0.0, -2.0], [np.inf, 0.0, 1e6, 3.0, 0.0], [1.0] * 5, [np.nan] * 5]
)
def test_a_criterion_may_be_undefined_negative_or_flat(fit, count, values):
    etas = [np.full(count, 10.0**-k) for k in range(5)]
    history = tuple(ct.Step(eta, 1.0, eta, value) for eta, value in zip(etas, values, strict=True))
    odd = ct.Selection(replace(fit.solution, eta=etas[-1]), "gcv", NAMES[:count], history)
    ax = drawn(plots.criterion(odd)).axes[0]
    shown = ax.lines[0].get_ydata() if count == 1 else ax.collections[0].get_array()
    assert sorted(shown) == sorted(value for value in values if np.isfinite(value))
    if count == 1:
        assert all(ax.get_ylim()[0] <= value <= ax.get_ylim()[1] for value in shown)


def test_the_labels_of_a_flat_criterion_differ(fit):
    history = tuple(
        replace(step, criterion=3017 + k / len(fit.history)) for k, step in enumerate(fit.history)
    )
    figure = plots.criterion(replace(fit, rule="choose", history=history))
    figure.draw_without_rendering()
    labels = [label.get_text() for label in figure.axes[0].child_axes[0].get_yticklabels()]
    assert len(set(labels)) == len(labels) > 2


def test_the_l_curve_falls_and_marks_the_corner():
    fit = ct.l_curve(model_with(1))
    (ax,) = drawn(plots.l_curve(fit)).axes
    phi, psi = ax.lines[0].get_data()
    assert np.all(np.diff(phi) >= -1e-9 * phi[1:])
    assert np.all(np.diff(psi) <= 1e-9 * psi[1:])
    assert_array_equal(line(ax, "choice").get_xydata(), [[fit.solution.fidelity, *fit.solution.penalties]])


def test_the_curves_of_the_eta_plane_cross_at_the_balanced_discrepancy_point(model):
    fit, best = ct.balanced_discrepancy(model, PROBLEM.delta, c_m=1.3), ct.oracle(model, PROBLEM.u_true)
    (ax,) = drawn(plots.eta_plane(model, fit, truth=PROBLEM.u_true, oracle=best)).axes
    errors, discrepancy, balance = ax.collections
    for curve in (discrepancy, balance):
        decades = np.log10(curve.get_paths()[0].vertices / fit.eta)
        assert np.linalg.norm(decades, axis=1).min() < 0.2
    least = np.linalg.norm(best.u - PROBLEM.u_true) / np.linalg.norm(PROBLEM.u_true)
    assert errors.levels[0] == pytest.approx(least, rel=0.1)
    assert_array_equal(line(ax, "oracle").get_xydata(), [best.eta])


def test_every_plot_draws_on_the_users_axes_and_changes_no_setting(model, fit):
    settings = dict(matplotlib.rcParams)
    figure = Figure(figsize=(12, 8))
    axes = figure.subfigures(1, 2)[0].subplots(2, 3).ravel()
    results = [
        plots.solution(fit, ax=axes[0]),
        plots.fit(model, fit, ax=axes[1]),
        plots.residuals(model, fit, ax=axes[2]),
        plots.criterion(fit, ax=axes[3]),
        plots.eta_plane(model, fit, points=4, ax=axes[4]),
        plots.l_curve(fit, ax=axes[5]),
    ]
    assert results == [drawn(figure)] * 6
    assert all(ax.has_data() for ax in axes[:5])
    assert [panel.has_data() for panel in axes[5].child_axes] == [True, True]
    assert dict(matplotlib.rcParams) == settings


def test_bad_arguments_are_named(model, fit):
    for message, plot in {
        "grid has 3 points": lambda: plots.solution(fit, grid=[1, 2, 3]),
        "truth has 2 values": lambda: plots.solution(fit, truth=[1, 2]),
        "band must be a pair": lambda: plots.solution(fit, band=fit.u),
        "x has 1 points": lambda: plots.fit(model, fit, x=[1]),
        "result of a rule": lambda: plots.criterion(fit.solution),
        "two positive weights": lambda: plots.eta_plane(model_with(1), ct.gcv(model_with(1))),
    }.items():
        with pytest.raises(ct.InputError, match=message):
            plot()


def test_the_label_of_u_can_be_replaced_by_a_formula():
    p = ct.problems.example1(20)
    ax = ct.plots.solution(ct.Model(p.K, p.g, p.penalties).solve([1, 1])).axes[0]
    assert ax.set_ylabel("$u$").get_parse_math()
