"""The exact solver, for structures whose Newton matrix can be factorised."""

from cvxtikh.linalg.inverses import UnaffordableError
from cvxtikh.solvers.exact.solver import ExactSolver
from cvxtikh.solvers.exact.truncated import TruncatedSolver

__all__ = ["ExactSolver", "TruncatedSolver", "UnaffordableError"]
