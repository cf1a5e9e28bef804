"""The model of data that are a function of K u: ``g = f(K u) + free terms``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxtikh.analysis.setup.builders import Builder
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Transform
from cvxtikh.nonlinear.definition import checked_ranges, first_values
from cvxtikh.nonlinear.model import NonlinearModel
from cvxtikh.operators.base import parts_of
from cvxtikh.results import Array


def transformed_model(
    transform: Transform,
    K: Any,
    g: Array,
    penalties: Mapping[str, Builder],
    *,
    constraints: Sequence[Builder],
    parameters: Mapping[str, Sequence[float]],
    link: str | None,
    shape: tuple[int, ...],
    grid: Array,
    density: bool,
    **options: Any,
) -> NonlinearModel:
    """The model for a kernel's operator, with the arguments of `NonlinearModel`.

    The search starts from a flat u that reaches the largest datum, with the free terms at zero.
    """
    data_of = _Data(transform, K)
    first = data_of.operator(first_values(*checked_ranges(parameters)))
    parts = parts_of(first)
    if not (largest := np.ma.max(g)) > 0:
        raise InputError("No datum is above zero, but this kernel needs a positive signal. Check the column.")
    start = {name: np.zeros(part.size) for name, part in parts.items()}
    start["u"] += transform.inverse(largest) / first.A[:, parts["u"].entries].sum(axis=1).max()
    return NonlinearModel.from_function(
        data_of,
        g,
        {name: partial(_on_flat_u, builder) for name, builder in penalties.items()},
        start=start,
        jacobian=data_of.jacobian,
        parameters=parameters,
        link={"u": link},
        constraints=[partial(_on_flat_u, builder) for builder in constraints],
        grid={"u": grid},
        density={"u": density},
        **options,
    )


@dataclass(frozen=True)
class _Data:
    """The data as a function of the parts of u. K is an operator, or a function that gives one."""

    transform: Transform
    K: Any

    def operator(self, parameters: Mapping[str, float]) -> Any:
        return self.K(**parameters) if parameters else self.K

    def __call__(self, parts: Mapping[str, Array], /, **parameters: float) -> Array:
        blocks = self._blocks(parameters)
        signal = self.transform.function(blocks.pop("u") @ parts["u"])
        return signal + sum(block @ parts[name] for name, block in blocks.items())

    def jacobian(self, parts: Mapping[str, Array], /, **parameters: float) -> Array:
        blocks = self._blocks(parameters)
        blocks["u"] = self.transform.slope(blocks["u"] @ parts["u"])[:, None] * blocks["u"]
        return np.hstack(list(blocks.values()))

    def _blocks(self, parameters: Mapping[str, float]) -> dict[str, Array]:
        K = self.operator(parameters)
        return {name: K.A[:, part.entries] for name, part in parts_of(K).items()}


def _on_flat_u(builder: Callable[[cp.Expression], Any], parts: Mapping[str, cp.Expression]) -> Any:
    """A run's penalties and constraints take u as one vector, whereas this model names its parts."""
    return builder(cp.hstack(list(parts.values())) if len(parts) > 1 else parts["u"])
