"""The ablation of `auto` patches names that exist, and its remembered solves change no result."""

import numpy as np
import pytest

import cvxtikh as ct
from experiments.rules.ablation import SWITCHES, switched_off
from experiments.rules.remembering import remembering
from experiments.rules.suite import case
from tests.random_models import distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_switch_is_undone_and_remembered_solves_give_the_same_answer():
    model = case(0, "outliers", "laboratory").model
    plain = ct.auto(model)
    with remembering():
        fits = {}
        for name, patches in SWITCHES.items():
            with switched_off(patches):
                if name in ("outliers", "learning the noise", "local weights"):
                    fits[name] = ct.auto(model)
        again = ct.auto(model)
    assert distance(again.u, plain.u) < 1e-6
    np.testing.assert_array_equal(again.noise.outliers, plain.noise.outliers)
    assert len(plain.noise.outliers) and not len(fits["outliers"].noise.outliers)
    assert fits["learning the noise"].noise.is_white and not fits["local weights"].local_weights
