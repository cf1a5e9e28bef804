"""The problem to be solved: K, the data and their weights, the penalties and the constraints."""

from cvxtikh.model.convex import Eta, Model, Values

__all__ = ["Eta", "Model", "Values"]
