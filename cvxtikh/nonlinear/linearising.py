"""The convex problem of one step: a tangent of the map, with the penalties and constraints as they are.

Its unknown is v, followed by the parameters that are free, each as its share of its range. So a parameter is
one more column of the Jacobian, with two bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxtikh.compiler.compilation import Compilation
from cvxtikh.compiler.formulation import DataTerm, Formulation
from cvxtikh.linalg.matrices import SMALL, Matrix, identity, scale_rows
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.nonlinear.maps import Link
from cvxtikh.nonlinear.parameters import MapAt
from cvxtikh.operators.columns import side_by_side
from cvxtikh.parts import Part
from cvxtikh.results import Array, Solution
from cvxtikh.solvers.line_up import LineUp
from cvxtikh.solvers.protocol import Answer
from cvxtikh.terms import Linear, Smooth
from cvxtikh.tolerances import ROUNDING, TINY

#: A step of this share of a parameter's range costs one in chi-square. That holds a parameter still if the
#: data do not see it, as they do not see the time of an echo whose amplitude is zero.
_REACH = 0.3
#: Beside a linked part, a free one starts with this share of the data, so that no count has the mean zero.
_FREE_SHARE = 1e-3


@dataclass(frozen=True)
class Point:
    """A map and a v that meets the constraints, with the real, weighted mean, phi and psi there.

    Part way along a step, psi is only the bound from above that its convexity gives.
    """

    at: MapAt
    v: Array
    mean: Array
    phi: float
    psi: Array

    def value(self, eta: Array) -> float:
        return self.phi + float(eta[eta > 0] @ self.psi[eta > 0])


class Care(NamedTuple):
    """What makes a step slower, but safe where a plain one has failed.

    Attributes
    ----------
    takes_phi_whole
        Whether a smooth phi enters as it is, with its domain, and not as its parabola.
    ridge
        What a step of one in an entry of log u costs, in chi-square (Levenberg 1944). It holds the entries
        that neither the data nor the penalties see, as happens where u has vanished.
    """

    takes_phi_whole: bool = False
    ridge: float = 0.0


@dataclass(frozen=True)
class Step:
    """The minimiser of the convex problem at a point.

    Attributes
    ----------
    answer, solver
        What was found, with the parameters taken out of x, and by which solver.
    v, shares
        Where the step ends: v, and the shares of the free parameters.
    value, decrease, rounding
        What J would be if the map were its tangent, by how much it would fall, and the rounding error of J.
    chance
        By how much J changes if chi-square changes by one.
    """

    answer: Answer
    solver: str
    v: Array
    shares: Array
    value: float
    decrease: float
    rounding: float
    chance: float


class Linearising:
    """Poses and solves the convex problems of one `NonlinearModel`. Each starts where the last one ended."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.link: Link = model.definition.nonlinearity.link
        self._compiled = model.compiled
        self._size = len(model.rough_solution)
        # The shares enter x times this, since the solvers measure errors against the largest entry of x.
        self._unit = model.compiled.compilation.unit if self.link.mask is None else 1.0
        # The first compilation and the last solvers, for each number of free parameters.
        self._compilations = {0: model.compiled.compilation}
        self._latest: dict[int, LineUp] = {}
        # The map at which the derivatives in the parameters are taken.
        self._differenced: MapAt

    def renew_derivatives(self, at: MapAt, stale: float) -> bool:
        """Take those in the parameters here, if one has moved by over this share since; and say if so."""
        is_stale = not hasattr(self, "_differenced") or self._differenced.distance(at) > stale
        if is_stale:
            self._differenced = at
        return is_stale

    def point(self, at: MapAt, v: Array, psi: Array | None = None) -> Point:
        mean = at.mean(self.link.u(v))
        if psi is None:
            psi = np.nan_to_num(self._compiled.compilation.penalties_at(v), nan=np.inf)
        return Point(at, v, mean, self._compiled.phi(mean) if np.isfinite(mean).all() else np.inf, psi)

    def convex(self, at: MapAt, v: Array) -> Model:
        """The `Model` that agrees with the map at v, in its value and its derivatives."""
        forward = at.jacobian(v, self.link)
        is_linear = at.map.is_linear and self.link.mask is None
        offset = None if is_linear else at.map(self.link.u(v)) - forward.given @ v
        linear = replace(self.model.definition, forward=forward, offset=offset, nonlinearity=None)
        return Model.defined_by(linear, self.model.g, self.model)

    def solve(self, convex: Model, eta: Array, tolerance: float | None) -> Solution:
        """The solution of such a model, from where the last convex problem ended."""
        if convex.line_up is not self._latest.get(0):
            self._continued(convex.line_up, 0).skip_retries()
        return convex.solve(eta, tolerance=tolerance)

    def step(
        self, point: Point, eta: Array, tolerance: float | None, free: Sequence[str], care: Care
    ) -> Step:
        """The step in v and the `free` parameters."""
        v, data = point.v, self._compiled.data
        gradient, roots = self._expansion(point.mean)
        roots = None if care.takes_phi_whole else roots
        is_squares = self._compiled.fidelity is None or roots is not None
        K, target, floor = self._tangent(point, gradient, roots, is_held=not free)
        energy = target @ target / 2 + (floor if roots is None else 0) if is_squares else abs(point.phi)
        chance = energy / self.model.data_count if np.isfinite(energy) else 1.0

        # The positive part of what the second derivatives of the map add to the diagonal of phi's Hessian.
        x, damping = v, np.zeros(len(v))
        if self.link.mask is not None:
            pull = K.T @ (-target if is_squares else gradient)
            damping = (np.maximum(pull, 0) + 2 * chance * care.ridge) * self.link.mask
        if free:
            slopes, bends = self._differenced.derivatives(self.link.u(v), free)
            K = _beside(K, (slopes if roots is None else scale_rows(roots, slopes)) / self._unit)
            x = np.append(v, self._unit * point.at.shares(free))
            own = np.maximum(gradient @ bends, 0) + 2 * chance / _REACH**2
            damping = np.append(damping, own / self._unit**2)

        if is_squares:
            term = _as_squares(K, K @ x + target, floor)
        else:
            term = DataTerm(K, data, fidelity=self._compiled.fidelity, offset=point.mean - K @ x)
        line_up = self._line_up(_damped(term, x, damping), x, self.model.definition.solver)
        # Under a link, a ridge is a quicker remedy for a failed solve than another solver is.
        line_up.skip_retries(always=self.link.mask is not None and not care.ridge)
        answer = line_up.solve(eta, tolerance)
        value = answer.values[0] + eta[eta > 0] @ answer.values[1:][eta > 0]
        of_parameters = np.s_[len(v) : len(x)]
        return Step(
            answer=replace(answer, x=np.delete(answer.x, of_parameters)),
            solver=line_up.last.name,
            v=answer.x[: len(v)],
            shares=answer.x[of_parameters] / self._unit,
            value=value,
            decrease=point.value(eta) - value,
            rounding=ROUNDING * (abs(value) + np.abs(gradient) @ np.abs(point.mean)),
            chance=chance,
        )

    @cached_property
    def first_guess(self) -> Array:
        """The user's start; or else each linked part is flat, and makes its share of the size of the data."""
        model = self.model
        if model.definition.nonlinearity.start is not None:
            return model.definition.nonlinearity.start
        v = np.zeros(self._size)
        if self.link.mask is None:
            return v
        count = sum(self.link.mask[part.entries][0] for part in model.parts.values())
        for part in model.parts.values():
            flat = np.zeros(self._size)
            flat[part.entries] = 1
            if size := np.linalg.norm(model.definition.forward.K @ flat):
                level = model.data_norm / count / size
                v[part.entries] = np.log(level) if self.link.mask[part.entries][0] else _FREE_SHARE * level
        return v

    @cached_property
    def start(self) -> Array:
        """The nearest v to the first guess at which the constraints hold."""
        v = self.first_guess
        if not self.model.definition.constraints:
            return v
        line_up = self._line_up(DataTerm(identity(len(v)), v), v, "auto")
        return line_up.solve(np.zeros(len(self.model.names)), None).x[: len(v)]

    def _expansion(self, mean: Array) -> tuple[Array, Array | None]:
        """The gradient of phi in the mean, which is zero if phi is not read; and roots of its curvature.

        There are roots only if phi is smooth, finite here, and a sum over the data, and is not least squares.
        """
        data, terms = self._compiled.data, self.model.fidelity_terms
        if self._compiled.fidelity is None:
            return mean - data, None
        with np.errstate(all="ignore"):
            gradient = sum((term.A.T @ term.gradient(term.at(mean)) for term in terms), 0 * mean)
            if not np.isfinite(gradient).all():
                return np.nan_to_num(gradient, posinf=0, neginf=0), None
            if not self._curved:
                return gradient, None
            curvature = sum(squared.T @ term.curvature(term.at(mean)) for term, squared in self._curved)
        # Where phi is nearly straight, as for a count of zero, no step is longer than the mean and one count.
        least = np.abs(gradient) / (np.abs(mean) + np.abs(data[data != 0]).min())
        return gradient, np.sqrt(np.maximum(curvature, least)) if np.isfinite(curvature).all() else None

    @cached_property
    def _curved(self) -> list[tuple[Smooth, Matrix]]:
        """The terms of phi that are not linear, each with its matrix squared, if all are smooth sums."""
        terms = [term for term in self.model.fidelity_terms if not isinstance(term, Linear)]
        smooth = [(term, term.A * term.A) for term in terms if isinstance(term, Smooth) and term.separable]
        return smooth if len(smooth) == len(terms) else []

    def _tangent(
        self, point: Point, gradient: Array, roots: Array | None, is_held: bool
    ) -> tuple[Matrix, Array, float]:
        """K, h and c such that a step d in v gives ``phi = 1/2 ||Kd - h||^2 + c``, where phi is squares."""
        at, target, floor = point.at, -gradient, 0.0
        if at.map.is_linear:
            K = at.forward.K
            if is_held and self._compiled.fidelity is None:
                # K is factorised once, and the link only scales its columns.
                K, target, floor = at.forward.compress(target)
            K = self.link.chained(K, point.v)
        else:
            K = at.jacobian(point.v, self.link).K
        if roots is None:
            return K, target, floor
        target = target / (roots + TINY)
        return scale_rows(roots, K), target, point.phi - float(target @ target) / 2

    def _line_up(self, term: DataTerm, x: Array, solver: str) -> LineUp:
        count = len(x) - self._size
        definition = self.model.definition
        if count:
            parts = {**definition.parts, "": Part(slice(self._size, len(x)), (count,))}
            definition = replace(definition, shape=x.shape, parts=parts)
        like = self._compilations.get(count)
        form = like.formulation.with_data(term) if like else self._with_parameters(term, len(x))
        size = float(np.sqrt(np.mean(x[: self._size] ** 2)))
        unit = (size or self._unit) if self.link.mask is None else max(size, 1)
        compilation = Compilation(form, unit, definition.layers, like)
        self._compilations.setdefault(count, compilation)
        return self._continued(LineUp(compilation, solver), count)

    def _with_parameters(self, term: DataTerm, size: int) -> Formulation:
        definition = self.model.definition

        def on_v(builder: Any, x: cp.Expression) -> Any:
            return builder(x[: self._size].reshape(definition.shape, order="C"))

        def within_ranges(x: cp.Expression) -> list[cp.Constraint]:
            return [x[self._size :] >= 0, x[self._size :] <= self._unit]

        penalties = {name: partial(on_v, psi) for name, psi in definition.penalties.items()}
        constraints = [partial(on_v, constraint) for constraint in definition.constraints]
        return Formulation(term, penalties, [*constraints, within_ranges], (size,))

    def _continued(self, line_up: LineUp, count: int) -> LineUp:
        if count in self._latest:
            line_up.continue_from(self._latest[count])
        self._latest[count] = line_up
        return line_up


def _beside(K: Matrix, columns: Array) -> Matrix:
    both = side_by_side([K, columns], {}, None)
    return getattr(both, "A", both)


def _damped(term: DataTerm, x: Array, damping: Array) -> DataTerm:
    """The term plus ``1/2 sum damping (step)^2``, for the step from x."""
    rows = np.flatnonzero(damping)
    roots = np.sqrt(damping[rows])
    return (
        term._replace(damping=(scale_rows(roots, identity(len(x))[rows]), -roots * x[rows]))
        if len(rows)
        else term
    )


def _as_squares(K: Matrix, g: Array, floor: float) -> DataTerm:
    """A small matrix goes in as it is: for a single solve, compressing it would cost more than it saves."""
    if isinstance(K, np.ndarray) and K.shape[1] <= SMALL:
        return DataTerm(K, g, floor)
    forward = Forward(K, None, False)
    K, g, rest = forward.compress(g)
    return DataTerm(K, g, floor + rest, gram=forward.gram)
