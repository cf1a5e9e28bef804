"""CVXPY's own solvers, for any convex model."""
