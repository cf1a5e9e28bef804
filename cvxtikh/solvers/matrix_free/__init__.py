"""Minimise a structure by products alone: ADMM around preconditioned conjugate gradients."""

from cvxtikh.solvers.matrix_free.solver import MatrixFreeSolver

__all__ = ["MatrixFreeSolver"]
