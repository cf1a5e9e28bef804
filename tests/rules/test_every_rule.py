"""What every rule must take: gaps, a covariance, constant data and tiny problems; and how one is added."""

import inspect

import numpy as np
import pytest

import cvxtikh as ct
from cvxtikh import penalties, problems, rules
from tests.random_models import distance

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.parametrize("name", rules.NAMES)]

P = problems.phillips(40, noise=1e-2)


def run(name, model, u_true=P.u_true):
    return rules.by_name(name)(model, *[u_true] * (name == "oracle"))


def test_a_file_of_rules_is_exported_and_records_its_options(name):
    rule = getattr(ct, name)
    assert rule is rules.by_name(name)
    fit = run(name, ct.Model(P.K, P.g, [penalties.h1()]))
    parameters = list(inspect.signature(rule).parameters.values())[1:]
    assert fit.rule == name
    assert set(fit.options) == {p.name for p in parameters if p.default is not None} - {"progress"}


def test_gaps_are_as_rows_that_were_never_measured(name):
    gaps = np.isin(np.arange(40), [0, 11, 12, 13, 30])
    shorter = run(name, ct.Model(P.K[~gaps], P.g[~gaps], [penalties.h1()]))
    masked = ct.Model(P.K, np.ma.array(np.where(gaps, 1e9, P.g), mask=gaps), [penalties.h1()])
    weighted = ct.Model(P.K, np.where(gaps, np.nan, P.g), [penalties.h1()], weights=~gaps)
    for model in (masked, weighted):
        assert distance(run(name, model).u, shorter.u) < 5e-3


def test_a_covariance_is_as_whitening_by_hand(name):
    C = 0.7 ** np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    factor = np.linalg.cholesky(C)
    g = P.g_exact + P.sigma * factor @ np.random.default_rng(0).standard_normal(40)
    by_hand = ct.Model(np.linalg.solve(factor, P.K), np.linalg.solve(factor, g), [penalties.h1()])
    assert (
        distance(run(name, ct.Model(P.K, g, [penalties.h1()], covariance=9 * C)).u, run(name, by_hand).u)
        < 5e-3
    )


def test_data_that_the_penalties_leave_free_are_returned(name):
    K = problems.shaw(24).K
    for u, builders in [
        (np.full(24, 3.0), [penalties.h1(), penalties.tv()]),
        (np.linspace(1, 3, 24), [penalties.smoothness()]),
    ]:
        assert distance(run(name, ct.Model(K, K @ u, builders), u).u, u) < 1e-4


@pytest.mark.parametrize("builders", [[penalties.l2()], [penalties.l1(), penalties.l2()]], ids=len)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_tiny_problem_is_solved_or_noted_or_refused(name, n, builders):
    K = np.tril(np.ones((n, n)))
    u = np.arange(1.0, n + 1)
    try:
        fit = run(name, ct.Model(K, K @ u + 0.003 * (-1) ** np.arange(n), builders), u)
    except ct.SelectionError as error:
        assert "choose" in str(error) or "level" in str(error)
    else:
        assert distance(fit.u, u) < 0.05 or any("rests on too few data" in note for note in fit.notes)
