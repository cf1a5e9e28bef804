"""The panels of a u with several parts."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cvxtikh as ct
from cvxtikh import penalties as pen

T = np.geomspace(0.01, 10, 20)
DECAYS = ct.operators.exponential(np.linspace(0, 5, 30), T)


def test_each_part_is_drawn_on_its_own_grid():
    maps = {"$decays_$": DECAYS, "$image_$": np.eye(30), "offset": np.ones(30)}
    penalties = [pen.apply(pen.l2(), part=name) for name in maps]
    fit = ct.Model(maps, np.arange(30), penalties, shape={"$image_$": (5, 6)}).solve([1, 1, 1])
    figure = ct.plots.solution(fit, truth={"$image_$": np.ones((5, 6))})
    figure.draw_without_rendering()
    line, image, truth = figure.axes
    assert_array_equal(line.lines[0].get_xydata(), np.c_[T, fit.parts["$decays_$"]])
    assert_array_equal(image.images[0].get_array(), fit.parts["$image_$"])
    assert (line.get_xscale(), line.get_ylabel(), truth.get_title()) == (
        "log",
        "$decays_$",
        "truth of $image_$",
    )
    assert line.get_title() == f"offset = {fit.parts['offset'][0]:.4g}"
    with pytest.raises(ct.InputError, match="truth names 'image'"):
        ct.plots.solution(fit, truth={"image": np.ones(30)})


@pytest.mark.parametrize("grid", [2 * T, np.arange(21)])
def test_a_bare_grid_may_cover_the_kernel_or_all_of_u(grid):
    fit = ct.Model(ct.operators.baseline(DECAYS), np.arange(30), [pen.l2()]).solve([1])
    (panel,) = ct.plots.solution(fit, grid=grid).axes
    assert_array_equal(panel.lines[0].get_xydata(), np.c_[grid, fit.u[: len(grid)]])
