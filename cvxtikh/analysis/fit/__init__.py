"""Solving a model, and what is found out about its solution."""
