"""The rule `auto`: its stages, its refits under a learned noise and its local weights."""

from cvxtikh.rules.auto.stages import auto

__all__ = ["auto"]
