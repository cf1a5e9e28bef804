"""The rule `auto`: its stages, its learning of the noise and its local weights."""

from cvxtikh.rules.auto.stages import auto

__all__ = ["auto"]
