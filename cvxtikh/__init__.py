"""Multi-parameter Tikhonov regularisation: any convex penalties in CVXPY, their weights chosen for you."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from cvxtikh import constraints, fidelities, operators, penalties, problems, theory
from cvxtikh.batch import Bands, Batch, bootstrap, solve_many
from cvxtikh.errors import CvxtikhError, InputError, SelectionError, SolveError
from cvxtikh.model import Model
from cvxtikh.results import Derivatives, Selection, Sensitivity, Solution, Step
from cvxtikh.rules.balanced_discrepancy import balanced_discrepancy
from cvxtikh.rules.balancing import balancing
from cvxtikh.rules.choose import choose
from cvxtikh.rules.discrepancy import discrepancy, discrepancy_curve
from cvxtikh.rules.gcv import gcv
from cvxtikh.rules.l_curve import l_curve
from cvxtikh.rules.noise import estimate_noise
from cvxtikh.rules.oracle import oracle
from cvxtikh.rules.quasi_optimality import quasi_optimality
from cvxtikh.rules.upre import upre
from cvxtikh.storage import load, save

__all__ = [
    "Bands",
    "Batch",
    "CvxtikhError",
    "Derivatives",
    "InputError",
    "Model",
    "Selection",
    "SelectionError",
    "Sensitivity",
    "Solution",
    "SolveError",
    "Step",
    "balanced_discrepancy",
    "balancing",
    "bootstrap",
    "choose",
    "constraints",
    "discrepancy",
    "discrepancy_curve",
    "estimate_noise",
    "fidelities",
    "gcv",
    "l_curve",
    "load",
    "operators",
    "oracle",
    "penalties",
    "problems",
    "quasi_optimality",
    "save",
    "solve_many",
    "theory",
    "upre",
]


def __getattr__(name: str) -> _ModuleType:
    # Matplotlib is slow to import, so `plots` is loaded when first used.
    if name == "plots":
        return _import_module("cvxtikh.plots")
    raise AttributeError(f"module 'cvxtikh' has no attribute {name!r}")
