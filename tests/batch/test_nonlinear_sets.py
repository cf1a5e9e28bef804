import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cvxtikh as ct
from cvxtikh.batch.fingerprint import fingerprint, setting
from tests.batch.example import plain
from tests.traces import TRUTH, kernel, measured, noise, on_log_u, saturating, with_rate


def test_each_set_gets_its_own_parameters_here_in_workers_and_from_a_checkpoint(tmp_path):
    rates = [0.4, 1.1]
    data = [kernel(rate) @ TRUTH + noise() for rate in rates]
    options = {"rule": plain, "eta": 1e-3}
    here = ct.solve_many(with_rate(link="log"), data, checkpoint=tmp_path, **options)
    assert [each.parameters["rate"] for each in here.selections] == pytest.approx(rates, abs=0.03)
    resumed = ct.solve_many(with_rate(link="log"), data, checkpoint=tmp_path, **options)
    assert resumed.resumed == 2
    for other in (resumed, ct.solve_many(with_rate(link="log"), data, jobs=2, **options)):
        for a, b in zip(here.selections, other.selections, strict=True):
            assert a.parameters == b.parameters
            assert_array_equal(a.solution.log_u, b.solution.log_u)


def test_the_fingerprint_covers_the_map_the_ranges_the_link_and_the_start_but_not_the_data():
    # Each differs from another only where the first linearisation cannot show it.
    models = [
        with_rate(),
        with_rate(ends=(-1, 3)),
        with_rate(link="log"),
        with_rate(K=lambda rate: kernel(rate**2)),
        saturating(lambda u: kernel() @ u, jacobian=lambda u: kernel()),
        saturating(lambda u: kernel() @ u, jacobian=lambda u: kernel(), start=0.5),
        saturating(lambda u: kernel() @ u + 1, jacobian=lambda u: kernel()),
    ]
    prints = [fingerprint(setting(model)) for model in models]
    assert len(set(prints)) == len(models)
    used = with_rate(measured(1), link="log")
    used.solve([1e-3])
    assert fingerprint(setting(used)) == prints[2]


@pytest.mark.parametrize(
    ("build", "is_empty"),
    [
        (with_rate, True),
        (on_log_u, True),
        (saturating, True),
        (lambda: on_log_u(constraints=[lambda v: v >= -9]), False),
        (lambda: on_log_u().with_penalties([ct.penalties.l2()]), False),
        (lambda: saturating(lambda u: np.exp(-kernel() @ u / 10)), False),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 1 sets failed")
def test_a_set_of_zeros_is_empty_only_if_zero_is_its_solution(build, is_empty):
    batch = ct.solve_many(build(), np.zeros((1, 50)))
    assert (batch.empty, list(batch.failures)) == (((0,), []) if is_empty else ((), [0]))
