"""The comparison with each field's own tool: its cases are what they claim, and its tables add up."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.fields import __main__ as command
from experiments.fields import distances, ours, recorded, relaxations, simulated
from experiments.fields.case import Estimate, errors


def exact(field, shape):
    measure, shapes, _ = simulated.FIELDS[field]
    return measure(shape, shapes[shape], 0.0, np.random.default_rng(0))


@pytest.mark.parametrize(("alpha", "beta", "tolerance"), [(0.85, 1, 1e-6), (0.8, 0.6, 1e-4), (1, 0.5, 0.04)])
def test_the_spectrum_of_havriliak_and_negami_gives_their_impedance(alpha, beta, tolerance):
    omega = np.logspace(-3, 3, 13)
    amounts = relaxations.havriliak_negami(0, alpha, beta) * np.gradient(relaxations.S)
    Z = 1 / (1 + 1j * np.outer(omega, np.exp(relaxations.S))) @ amounts
    assert_allclose(Z, (1 + (1j * omega) ** alpha) ** -beta, atol=tolerance)


@pytest.mark.parametrize(
    ("shape", "square"),
    [("sphere", 3 / 20), ("rod", (1 / 8 + 36 / 12) / 37), ("dumbbell", (3 / 20 + 0.7**2) / 2.4**2)],
)
def test_a_particle_has_its_radius_of_gyration_and_its_intensity(shape, square):
    case = exact("pair-distance", shape)
    assert case.quantities["Rg"] == pytest.approx(np.sqrt(square) * case.quantities["Dmax"], rel=1e-3)
    intensity = 4 * np.pi * np.trapezoid(np.sinc(np.outer(case.x, case.grid) / np.pi) * case.truth, case.grid)
    assert_allclose(intensity, case.data, atol=1e-3 * case.quantities["I0"])


def test_the_halves_share_no_shape_and_repeat():
    tuning, again, held_out = (
        [*simulated.cases("dipolar", half, 1)] for half in ("tuning", *simulated.HALVES)
    )
    assert len({case.name for case in tuning + held_out}) == 2 * len(distances.SPIN_PAIRS)
    assert_allclose(tuning[0].data, again[0].data)


def test_a_line_that_is_moved_by_a_decade_is_that_far_from_the_truth():
    case = exact("exponential", "single")
    moved = errors(case, Estimate(case.resampled(10 * case.grid, case.truth)))
    assert moved == pytest.approx({"lines": np.sqrt(2), "lines, earth mover's": 1})


def test_a_failed_run_is_counted():
    case = exact("dipolar", "narrow")
    run = ours.short_command(replace(case, data=np.full(case.data.size, np.nan)))
    assert run.failure
    assert run.errors["all"] == 1
    assert run.errors["cover"] == 0


def test_the_command_prints_its_tables(tmp_path, capsys):
    command.main(["--field", "debye", "--only", "three ZARC 0.001 #0", "--cache", str(tmp_path)])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    accuracy, runs, *_ = (row for row in rows if row[0] == "debye")
    assert 0 < float(accuracy[2]) < 0.4
    assert accuracy[3] == "plain model"
    assert runs[1:3] == ["1", "0"]


@pytest.mark.skipif(recorded.folder() is None, reason="CVXTIKH_DATA does not hold the specialists' cases")
def test_log_H_is_compared_where_the_recorded_errors_were():
    with np.load(recorded.folder() / "maxwell.npz") as file:
        for i, case in enumerate(recorded.cases(recorded.folder(), "maxwell")):
            counted = file[f"counted_{i}"]
            assert errors(case, Estimate(case.truth * counted))["log H"] == 0
            assert errors(case, Estimate(case.truth * ~counted))["log H"] == pytest.approx(2)
