import subprocess
import sys
import threading

import cvxpy as cp
import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh import constraints, penalties

PROBLEM = ct.problems.example2(30, noise=0.01)
DATA = PROBLEM.g_exact + PROBLEM.sigma * np.random.default_rng(0).standard_normal((7, 30))


def build(K=PROBLEM.K, g=PROBLEM.g, scale=1.0, upper=50.0, **options):
    psi = {"sparse": lambda u: cp.norm1(scale * u), "small": penalties.l2()}
    return ct.Model(K, g, psi, constraints=[constraints.box(0, upper)], **options)


@pytest.fixture(scope="module")
def alone():
    return ct.solve_many(build(), DATA)


def assert_identical(a, b):
    np.testing.assert_array_equal(a.u, b.u)
    np.testing.assert_array_equal(a.eta, b.eta)


def test_each_set_gets_what_a_model_of_its_own_gives(alone):
    for g, u, eta in zip(DATA, alone.u, alone.eta, strict=True):
        fit = ct.choose(build(g=g))
        np.testing.assert_allclose(u, fit.u, atol=1e-9)
        np.testing.assert_allclose(eta, fit.eta)
    assert len(np.unique(alone.eta[:, 0])) == len(DATA)


def test_options_reach_the_rule():
    batch = ct.solve_many(build(), DATA[:2], ct.discrepancy, delta=2.0, c_m=1.5)
    np.testing.assert_allclose(np.linalg.norm(batch.u @ PROBLEM.K.T - DATA[:2], axis=1), 3, rtol=1e-4)


def test_a_failed_set_is_reported_and_the_rest_go_on(alone):
    data = DATA.copy()
    data[1, 0], data[3, 4] = np.inf, np.nan

    def rule(model):
        return 1 / 0 if model.g[0] == DATA[5, 0] else ct.choose(model)

    with pytest.warns(UserWarning, match="3 of 7 sets failed.*index 1"):
        batch = ct.solve_many(build(), data, rule)
    assert list(batch.failures) == [1, 3, 5]
    for k, words in {1: "infinity", 3: "NaN", 5: "ZeroDivisionError"}.items():
        assert words in batch.failures[k] and batch.selections[k] is None and np.isnan(batch.u[k]).all()
    np.testing.assert_array_equal(batch.u[::2], alone.u[::2])


@pytest.mark.parametrize(
    ("psi", "options", "is_zero"),
    [
        (penalties.h1(), {"constraints": [constraints.nonneg()]}, True),
        (penalties.tgv(), {}, True),
        (penalties.l2(), {"fidelity": ct.fidelities.poisson()}, True),
        (penalties.l2(), {"fidelity": lambda Ku, g: cp.norm1(Ku + 1 - g)}, False),
        (penalties.l2(), {"constraints": [constraints.box(1e-12, 1)]}, False),
        (lambda u: cp.sum_squares(u - 1), {}, False),
    ],
)
def test_a_set_of_zeros_gets_zero_where_that_is_the_minimiser(psi, options, is_zero, recwarn):
    model = ct.Model(np.eye(4), np.ones(4), [psi], weights=[1, 1, 1, 0], **options)
    batch = ct.solve_many(model, [[0, 0, 0, 0], [0, 0, 0, 7]])
    assert batch.selections == (None, None) and np.isnan(batch.eta).all() and not batch.resumed
    if is_zero:
        assert batch.empty == (0, 1) and not batch.failures and not batch.u.any() and not recwarn
    else:
        assert not batch.empty and "all zero" in batch.failures[1] and np.isnan(batch.u).all()


def test_two_workers_give_identical_results(alone):
    with pytest.warns(UserWarning, match="1 of 22"):
        batch = ct.solve_many(
            build(), np.vstack([DATA[::-1], DATA, DATA, np.full(30, np.nan)]), jobs=2, progress=True
        )
    np.testing.assert_array_equal(batch.u[:21], np.vstack([alone.u[::-1], alone.u, alone.u]))
    np.testing.assert_array_equal(batch.eta[7:14], alone.eta)
    assert not batch.selections[0].u.flags.writeable


def test_a_dask_cluster_gives_identical_results(alone):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        assert_identical(ct.solve_many(build(), DATA, scheduler=cluster.scheduler_address), alone)

        def on_a_worker(model):
            distributed.get_worker()
            return ct.choose(model)

        assert_identical(ct.solve_many(build(), DATA, on_a_worker, scheduler=client), alone)
        assert client.status == "running"


def test_an_interrupted_run_resumes(alone, tmp_path, monkeypatch):
    with_data, seen = ct.Model.with_data, []

    def interrupted(model, g):
        if np.array_equal(g, DATA[4]) and not seen:
            seen.append(g)
            raise KeyboardInterrupt
        return with_data(model, g)

    monkeypatch.setattr(ct.Model, "with_data", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ct.solve_many(build(), DATA, checkpoint=tmp_path)
    next(tmp_path.iterdir()).write_text("damaged")
    batch = ct.solve_many(build(g=DATA[2]), DATA, checkpoint=tmp_path)
    assert batch.resumed == 3
    assert_identical(batch, alone)


def test_a_checkpoint_serves_another_process(tmp_path):
    script = f"""if True:
        import cvxtikh as ct, numpy as np
        p = ct.problems.example1(20)
        model = ct.Model(p.K, p.g, [ct.penalties.tgv()], constraints=[ct.constraints.nonneg()])
        rule = lambda model: ct.discrepancy(model, p.delta)
        print(ct.solve_many(model, [p.g], rule, checkpoint={str(tmp_path)!r}).resumed)
    """
    exec(script, {})
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "1\n"


def with_level(delta):
    return lambda model: ct.discrepancy(model, delta)


@pytest.mark.parametrize(
    "change",
    [
        {"model": lambda: build(K=PROBLEM.K * 1.001)},
        {"model": lambda: build(scale=2.0)},
        {"model": lambda: build(upper=60.0)},
        {"model": lambda: build(weights=np.linspace(1, 1.1, 30))},
        {"model": lambda: build(fidelity=ct.fidelities.huber(1.0)), "fails": True},
        {"data": DATA[1:2]},
        {"rule": with_level(2.5)},
        {"rule": lambda model: ct.balanced_discrepancy(model, 2.0)},
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 1 sets failed")
def test_a_checkpoint_of_anything_else_is_ignored(tmp_path, change):
    def solve(model=build, data=DATA[:1], rule=None, fails=False):
        batch = ct.solve_many(model(), data, rule or with_level(2.0), checkpoint=tmp_path)
        assert bool(batch.failures) == fails
        return batch.resumed

    assert [solve(), solve(**change), solve()] == [0, 0, 1]


def test_a_checkpoint_tells_the_rules_options_apart(tmp_path):
    runs = [ct.solve_many(build(), DATA[:1], ct.discrepancy, delta=d, checkpoint=tmp_path) for d in (2, 3, 2)]
    assert [batch.resumed for batch in runs] == [0, 0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA.T}, "transpose"),
        ({"data": DATA[0]}, "sets of 30 values"),
        ({"data": [[1, 2], [3]]}, "as many in each"),
        ({"jobs": 0}, "jobs must"),
        ({"rule": "gcv"}, "function of a model"),
        ({"dleta": 1}, "dleta"),
        ({"rule": lambda model: model.solve([1, 1])}, "not Solution"),
        ({"rule": lambda model, lock: None, "lock": threading.Lock(), "jobs": 2}, "cannot be sent"),
        ({"scheduler": 5}, "No Dask scheduler"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ct.InputError, match=message):
        ct.solve_many(build(), **{"data": DATA} | arguments)
