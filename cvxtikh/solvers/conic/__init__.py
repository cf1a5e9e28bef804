"""CVXPY's own solvers, for any convex model."""

from cvxtikh.solvers.conic.solver import ConicSolver

__all__ = ["ConicSolver"]
