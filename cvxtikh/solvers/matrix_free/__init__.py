"""Minimise a structure by products alone: ADMM around preconditioned conjugate gradients."""
