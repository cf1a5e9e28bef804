"""Bad input to a NonlinearModel names its cause."""

import numpy as np
import pytest

import cvxtikh as ct

L2 = [ct.penalties.l2()]
G = np.arange(1.0, 5)
EYE = np.eye(4)


@pytest.mark.parametrize(
    ("K", "options", "words"),
    [
        (lambda a: a * EYE, {}, "give the range"),
        (EYE, {"parameters": {"a": (1, 2)}}, "one function of a"),
        (lambda a: a * EYE, {"parameters": [1, 2]}, "map each name"),
        (lambda a: a * EYE, {"parameters": {"a": (2, 1)}}, "low < high"),
        (lambda a: a * EYE, {"parameters": {"a": (1, np.inf)}}, r"parameters\['a'\]"),
        (lambda b: b * EYE, {"parameters": {"a": (1, 4)}}, "a=2.*unexpected keyword"),
        (lambda a: np.eye(3), {"parameters": {"a": (1, 4)}}, "a=2.*3 rows"),
        (EYE, {"link": "logit"}, "link must be 'log'"),
        (EYE, {"link": {"v": "log"}}, "link names 'v'"),
    ],
)
def test_bad_arguments(K, options, words):
    with pytest.raises(ct.InputError, match=words):
        ct.NonlinearModel(K, G, L2, **options)


@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan * EYE, "NaN"), (lambda: np.eye(4, 5), "shape")],
)
def test_a_kernel_that_fails_in_part_of_its_range_is_named_with_the_value(fault, words):
    model = ct.NonlinearModel(lambda a: fault() if a == 4 else EYE + a, G, L2, parameters={"a": (1, 4)})
    with pytest.raises(ct.InputError, match=f"K failed at a=4.*{words}"):
        ct.choose(model)


@pytest.mark.parametrize(
    ("F", "options", "words"),
    [
        (EYE, {}, "must be functions"),
        (lambda u: u[:3], {}, r"u=\[1\. 1\. 1\. 1\.\].*shape \(3,\)"),
        (lambda u: np.sqrt(-u), {}, r"NaN or infinity at u=\[1\."),
        (lambda u: u[9], {}, r"u=\[1\..*IndexError"),
        (lambda u: G, {}, "does not change"),
        (np.exp, {"jacobian": lambda u: EYE}, "not the derivative"),
        (np.exp, {"jacobian": lambda u: np.eye(3)}, "jacobian failed.*shape"),
        (np.exp, {"start": np.zeros(4), "link": "log"}, "start is u and not its logarithm"),
        (np.exp, {"shape": (2, 3)}, "start has 4 values"),
    ],
)
def test_bad_functions(F, options, words):
    with pytest.raises(ct.InputError, match=words):
        ct.NonlinearModel.from_function(F, G, L2, **{"start": np.ones(4)} | options)


def test_a_function_cannot_change_the_iterate():
    def F(u):
        u *= 2
        return u

    np.testing.assert_allclose(ct.NonlinearModel.from_function(F, G, L2, start=np.ones(4)).solve(0).u, G / 2)


def test_there_is_no_one_cvxpy_problem():
    with pytest.raises(ct.InputError, match="refined"):
        _ = ct.NonlinearModel(EYE, G, L2, link="log").problem
