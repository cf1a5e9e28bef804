"""The checks end every rule, so they must take any model, and must not depend on its units."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxtikh as ct
from cvxtikh import constraints, fidelities, penalties
from experiments.diagnostics import __main__ as experiment
from experiments.diagnostics import wrong_K

PENALTIES = [
    penalties.l2(),
    penalties.l1(),
    penalties.tv(),
    penalties.h1(),
    lambda u: cp.norm_inf(cp.vec(u, order="C")),
    lambda u: cp.log_sum_exp(cp.hstack([cp.vec(u, order="C"), -cp.vec(u, order="C")])),
]


def findings(model, eta):
    solution = model.solve(eta)
    step = ct.Step(solution.eta, solution.fidelity, solution.penalties, 0.0)
    delta = solution.residual_norm
    return ct.diagnose(model, ct.Selection(solution, "choose", model.names, (step, step), delta, "estimated"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_any_model_is_checked_without_an_error(seed):
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    shape = one_of((2,), (3,), (25,), (5, 4), (2, 9), (3, 3, 3))
    data_shape = one_of((1,), (3,), (30,), (24, 1), (6, 5), (2, 15))
    m = np.prod(data_shape)
    K = random.random((m, np.prod(shape))) * (random.random((m, 1)) > one_of(0, 0.3))
    K[0] = 1
    g = (
        K @ random.random(K.shape[1])
        + one_of(0, 0.01, 1) * random.random(m)
        + one_of(0, 0, 50) * np.eye(m)[-1]
    )
    nonneg = [constraints.nonneg()]
    K, g, options = one_of(
        (K, g, {}),
        (K, -g, {"constraints": nonneg}),
        (K, g, {"constraints": [constraints.fixed_sum(1)]}),
        (K * (1 + 2j), g * (1 + 1j), {}),
        (K, g, {"weights": np.r_[1, random.integers(0, 3, m - 1)]}),
        (K, g, {"covariance": np.eye(m) + 0.5}),
        (K, g, {"fidelity": fidelities.l1()}),
        (K, np.ceil(g), {"fidelity": fidelities.poisson(background=0.1), "constraints": nonneg}),
    )
    form = one_of(np.asarray, np.asarray, sparse.csr_array, aslinearoperator)
    model = ct.Model(form(K), g.reshape(data_shape), [one_of(*PENALTIES)], shape=shape, **options)
    for finding in findings(model, one_of(1e-4, 0.1, 100)):
        assert np.isfinite(finding.figure) and " nan" not in str(finding)
        assert all(0 <= index < m for index in finding.data)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(-12, 12), st.integers(-6, 6), st.sampled_from([1e-6, 0.1, 30.0]), st.booleans())
def test_the_findings_do_not_depend_on_the_units(blur, of_g, of_K, eta, is_spoilt):
    g = blur.y + 0.02 * blur.noise() * np.where(is_spoilt & (blur.t > 0.7), 10, 1)
    g[20] += is_spoilt
    plain = findings(blur.model(g), eta)
    scaled = findings(ct.Model(10.0**of_K * blur.K, 10.0**of_g * g, [penalties.h1()]), 100.0**of_K * eta)
    assert [(f.title, f.data) for f in scaled] == [(f.title, f.data) for f in plain]
    assert [f.figure for f in scaled] == pytest.approx([f.figure for f in plain], rel=1e-3)


def test_the_experiment_counts_notes_and_wrong_results(capsys, monkeypatch):
    monkeypatch.setattr(experiment, "FAMILIES", {"Hansen's": experiment.from_hansen})
    monkeypatch.setattr(wrong_K, "FAULTS", {"a peak": wrong_K.FAULTS["missing: a stray peak"]})
    experiment.main(["--cases", "2", "--faults", "1", "--jobs", "1"])
    rows = capsys.readouterr().out.splitlines()
    assert len([row for row in rows if row.startswith("| `")]) == 7 and rows[2].endswith("of 2 |")
    assert rows[-1].startswith("| all |") and rows[-1].endswith("of 1 |")
