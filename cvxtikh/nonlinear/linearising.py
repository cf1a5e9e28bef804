"""The convex model of one step: a tangent of the map, with the penalties and constraints as they are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxtikh.compiler.evaluation import least_value
from cvxtikh.linalg.matrices import Matrix, identity
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.nonlinear.maps import Link, Map
from cvxtikh.results import Array, Solution
from cvxtikh.solvers.line_up import LineUp


@dataclass(frozen=True)
class Point:
    """A value of v that meets the constraints, with phi and psi there.

    Part way along a step, psi is only the bound from above that its convexity gives.
    """

    v: Array
    phi: float
    psi: Array

    def value(self, eta: Array) -> float:
        return self.phi + float(eta[eta > 0] @ self.psi[eta > 0])


class Linearising:
    """Makes the convex models of one `NonlinearModel`, each of which starts where the one before ended."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.link: Link = model.definition.nonlinearity.link
        self._latest: LineUp | None = None

    def convex(self, jacobian: Matrix, offset: Array | None, damping: Any = None) -> Model:
        """The convex model with the mean ``jacobian @ v + offset``. It shares the model's expressions."""
        forward = self.weighted(jacobian)
        linear = replace(
            self._model.definition, forward=forward, offset=offset, damping=damping, nonlinearity=None
        )
        model = object.__new__(Model)
        model._build(linear, self._model.g, self._model)
        model.line_up.skip_retries()
        if self._latest is not None:
            model.line_up.continue_from(self._latest)
        self._latest = model.line_up
        return model

    def gradient(self, jacobian: Matrix, mean: Array) -> Array:
        """That of phi in v; zero for a fidelity that is not read."""
        forward = self.weighted(jacobian)
        z = forward.data(mean)
        if self._model.least_squares:
            return forward.K.T @ (z - forward.data(self._model.g))
        with np.errstate(all="ignore"):
            slopes = sum((term.A.T @ term.gradient(term.at(z)) for term in self._model.fidelity_terms), 0 * z)
        # A start may lie outside the domain, as where a count has the mean zero.
        return forward.K.T @ np.nan_to_num(slopes, posinf=0, neginf=0)

    def fidelity(self, mean: Array) -> tuple[float, float]:
        """phi and the norm of the weighted residual, for any mean; infinite outside the domain."""
        if not np.isfinite(mean).all():
            return np.inf, np.inf
        forward = self._model.definition.forward
        with np.errstate(over="ignore", invalid="ignore"):
            residual = forward.data(mean.ravel() - self._model.g.ravel())
            squares = float(residual @ residual)
        if self._model.least_squares:
            return squares / 2, np.sqrt(squares)
        phi, z = self._phi
        z.save_value(forward.data(mean))
        return float(np.nan_to_num(least_value(phi, z), nan=np.inf, posinf=np.inf)), np.sqrt(squares)

    def weighted(self, K: Matrix) -> Forward:
        """Another K under the model's weights and whitening."""
        forward = self._model.definition.forward
        return Forward(K, forward.weights, forward.is_complex, forward.whitening, forward.gaps)

    def first_guess(self, forward: Map) -> Array:
        """The user's start; or else each linked part is flat, and makes its share of the size of the data."""
        if self._model.definition.nonlinearity.start is not None:
            return self._model.definition.nonlinearity.start
        v = np.zeros(self._model._unknowns)
        linked = [
            part
            for part in self._model.parts.values()
            if self._model.link is not None and self._model.link[part.entries][0]
        ]
        for part in linked:
            flat = np.zeros(self._model._unknowns)
            flat[part.entries] = 1
            size = np.linalg.norm(self._model.definition.forward.data(forward(flat)))
            v[part.entries] = np.log(self._model.data_norm / len(linked) / size) if size else 0
        return v

    def starts(self, forward: Map, after: Solution | None) -> list[Point]:
        """The first guess, moved to where the constraints hold; and the solution `after`."""
        v = self.first_guess(forward)
        if self._model.definition.constraints:
            distance = Forward(identity(len(v)), None, False)
            changes: dict[str, Any] = {
                "offset": 1 - v,
                "fidelity": None,
                "data_shape": None,
                "solver": "auto",
            }
            nearest = object.__new__(Model)
            nearest._build(
                replace(self._model.definition, forward=distance, **changes), np.ones(len(v)), self._model
            )
            v = nearest.solve(np.zeros(len(self._model.names))).u.ravel()
        starts = [(v, self._model._compilation.penalties_at(v))]
        if (near := self._model.definition.nonlinearity.calibration) and near.v is not None:
            starts.append((near.v, self._model._compilation.penalties_at(near.v)))
        starts += [(after.linked.ravel(), after.penalties)] if after else []
        return [
            Point(v, self.fidelity(forward(self.link.u(v)))[0], np.nan_to_num(psi, nan=np.inf))
            for v, psi in starts
        ]

    @cached_property
    def _phi(self) -> tuple[cp.Expression, cp.Variable]:
        data = self._model._form.data
        assert data.fidelity is not None
        z = cp.Variable(len(data.g))
        return data.fidelity(z, data.g), z
