"""A program at one eta: its gradient, its Newton matrix and the residuals that certify a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxtikh.linalg.inverses import Factor
from cvxtikh.linalg.matrices import GramSum, largest, scale_rows, stack
from cvxtikh.results import Array
from cvxtikh.solvers.exact.program import Program
from cvxtikh.solvers.exact.smooth_rows import Expansion
from cvxtikh.tolerances import TINY

#: An x below this share of its expected size counts as zero, where relative errors mean nothing.
_LEAST_SCALE = 1e-6
#: An entry of x on which the squares hardly depend is scaled as if it had this share of the median curvature.
_LEAST_CURVATURE = 1e-3
#: The Newton matrix is damped by this share of the size of the gradient's terms, per unit of x: 1e8 times
#: their rounding error. That stops the error from moving x where the minimiser is not unique, and is too
#: small to matter elsewhere.
DAMPING = 1e-8
#: For an exact fit the damping vanishes, and this share of the curvature keeps the matrix regular.
_LEAST_SHIFT = 1e-22


@dataclass
class Work:
    """The running counts of one solve."""

    iterations: int = 0
    factorisations: int = 0
    products: int = 0


@dataclass(frozen=True)
class Point:
    """A primal and dual point with its active set.

    `side` is 0 in the active rows, which are at their kink and whose y is free; elsewhere y is at its upper
    (1) or lower (-1) end, or on the surface of its ball (1). `smooth` holds the z and the multipliers of the
    smooth terms, as the point and the gradient of their last model.
    """

    x: Array
    y: Array
    side: Array
    smooth: Expansion | None = None


@dataclass(frozen=True)
class Result:
    """The minimiser of an instance, its certificate and the last factorisation of the Newton matrix M.

    `augmentation` is the part of D that stands for active rows, if any. `tied` is true if the minimiser is
    not unique.
    """

    instance: "Instance"
    point: Point
    optimality: float
    factor: Factor
    augmentation: Array | None = None
    tied: bool = False

    def response(self, right: Array) -> Array:
        """``M^-1 right`` on the directions that the active set leaves free."""
        solution = self._separable_response(right)
        if len(C := self.instance.couplings):
            solution += self._coupling_response @ self.coupled(C @ solution)
        return solution

    def coupled(self, along: Array) -> Array:
        """``C dx`` with the couplings C in M, given its value without them; by Woodbury's formula."""
        C = self.instance.couplings
        return np.linalg.solve(np.eye(len(C)) - C @ self._coupling_response, along)

    @cached_property
    def _coupling_response(self) -> Array:
        return self._separable_response(self.instance.couplings.T)

    def _separable_response(self, right: Array) -> Array:
        p = self.instance.program
        solution = self.factor.solve(right)
        if self.augmentation is not None:
            # Two updates of their multipliers keep the active rows at their kinks.
            for _ in range(2):
                right = right - p.A_transposed @ (self.augmentation[:, None] * (p.A @ solution))
                solution = self.factor.solve(right)
        return solution


@dataclass
class Curvature:
    """The block-diagonal D in the Newton matrix ``Q'wQ + A'DA``.

    It is ``diag(d)``, except that in each ball it is `radial` along the unit vector `direction`.
    """

    d: Array
    direction: Array | None = None
    radial: Array | None = None

    def times(self, program: Program, z: Array) -> Array:
        result = self.d * z
        if self.direction is not None and self.radial is not None:
            along = program.dot(self.direction, z[program.count :]) * (self.radial - self.d[program.leader])
            result[program.count :] += along[program.group] * self.direction
        return result


class Instance:
    """A program with the `weights` ``(1, *eta)``, and a quadratic `model` in place of its smooth terms."""

    def __init__(self, program: Program, weights: Array, work: Work, model: Expansion | None = None) -> None:
        self.program = p = program
        self.weights = weights
        self.work = work
        self.model = model
        self.w = weights[p.square_owner]
        self.q = p.q
        self.c = weights.dot(p.slopes)
        if model is not None and p.smooth is not None:
            # As in iteratively reweighted least squares, the gradient enters as a residual; but where the
            # curvature is too small for that, it stays a slope.
            size = np.abs(model.z) + TINY
            residual = model.gradient / (model.curvature + np.abs(model.gradient) / size + TINY)
            self.w[p.square_count :] = model.curvature
            self.q = np.concatenate([p.q[: p.square_count], p.smooth.s - model.z + residual])
            self.c += (model.gradient - model.curvature * residual) @ p.smooth.S

    @cached_property
    def lower(self) -> Array:
        return self.weights[self.program.owner] * self.program.lower

    @cached_property
    def upper(self) -> Array:
        return self.weights[self.program.owner] * self.program.upper

    @cached_property
    def smoothing(self) -> Array:
        return self.program.smoothing / self.weights[self.program.owner]

    @cached_property
    def diagonal(self) -> Array:
        """The curvature along each entry of x."""
        p = self.program
        curvature = self.weights @ p.curvatures
        typical = np.sort(curvature)[p.size // 2] or curvature.max() or 1.0
        diagonal = np.where(curvature > 0, np.maximum(curvature, _LEAST_CURVATURE * typical), typical)
        if self.model is not None and p.smooth is not None:
            diagonal += self.model.curvature @ p.smooth.S_squared
        return diagonal

    @cached_property
    def steps(self) -> Array:
        """For each row, the diagonal estimate of ``A H^-1 A'``: by how much z gives way to a unit of y.

        It is the natural step of the row's prox, and the scale of all the regularisation in the methods.
        """
        p = self.program
        steps = p.A_squared @ (1 / self.diagonal)
        if p.groups:
            steps[p.count :] = np.bincount(p.group, steps[p.count :])[p.group]
        return steps if steps.all() else np.where(steps > 0, steps, 1 / np.median(self.diagonal))

    @cached_property
    def couplings(self) -> Array:
        """The rows C for which the Hessian of the model is ``Q'wQ - C'C``."""
        rows = self.program.smooth
        if self.model is None or rows is None or not len(self.model.couplings):
            return np.zeros((0, self.program.size))
        return self.model.couplings @ rows.S

    @cached_property
    def _constant(self) -> tuple[GramSum, Array | float]:
        """``Q'wQ``, with the smooth rows that have one entry set apart as a diagonal."""
        rows = self.program.smooth
        if self.model is None or rows is None:
            return GramSum(self.weights, np.zeros((0, self.program.size))), 0.0
        d = self.model.curvature
        diagonal = np.bincount(rows.single_column, d[rows.single] * rows.single_entry**2, self.program.size)
        return GramSum(self.weights, scale_rows(np.sqrt(d[rows.general_rows]), rows.general)), diagonal

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """``r = Qx + q``, ``z = Ax + b``, and the gradient of the quadratic part."""
        p = self.program
        self.work.products += 2
        r = p.Q @ x + self.q
        return r, p.A @ x + p.b, p.Q_transposed @ (self.w * r) + self.c

    def factor(
        self,
        curvature: Curvature,
        x: Array,
        r: Array,
        y: Array,
        free: Array | None = None,
        damping: float = DAMPING,
    ) -> Factor:
        """Factorise the Newton matrix over the `free` entries of x."""
        p = self.program
        d = curvature.d
        misfit = np.sqrt((self.w * r) @ r / max(len(r), 1))
        terms = np.sqrt(self.diagonal) * misfit + np.abs(y).sum() / max(len(y), 1)
        diagonal = damping / max(largest(x), p.unit) * terms + _LEAST_SHIFT * self.diagonal
        if len(p.diagonal_rows):
            diagonal += np.bincount(p.diagonal_columns, d[p.diagonal_rows], p.size)
        root = np.sqrt(d[p.general_rows])
        if curvature.direction is not None and curvature.radial is not None:
            first = len(root) - len(p.group)
            gather = p.gather(curvature.direction)
            along = scale_rows(np.sqrt(curvature.radial) - np.sqrt(d[p.leader]), gather @ p.general[first:])
            rows = scale_rows(root, p.general)
            G = stack([rows[:first], rows[first:] + gather.T.tocsr() @ along])
        elif not len(root):
            G = p.general
        elif root.all():
            G = scale_rows(root, p.general)
        else:
            kept = root.nonzero()[0]
            G = scale_rows(root[kept], p.general[kept])
        self.work.factorisations += 1
        constant, singles = self._constant
        return p.system.factor(constant, diagonal + singles, G, free)

    def project(self, y: Array) -> Array:
        """The nearest dual that lies in its intervals and balls."""
        p = self.program
        nearest = np.minimum(np.maximum(y, self.lower), self.upper)
        if p.groups:
            tail = y[p.count :]
            radius = self.upper[p.leader]
            nearest[p.count :] = tail * (radius / np.maximum(np.sqrt(p.dot(tail, tail)), radius))[p.group]
        return nearest

    def energy(self, x: Array, y: Array, r: Array, z: Array) -> float:
        """The size of the terms of J, against which gaps and residuals are measured."""
        return float((self.w * r) @ r + abs(y @ z) + abs(self.c @ x))

    def kkt_residual(self, x: Array, y: Array, at: tuple[Array, Array, Array]) -> float:
        """The larger of the relative residuals of the two optimality conditions."""
        r, z, quadratic = at
        scale = scale_of(x, self.program)
        y = self.project(y)
        gradient = quadratic + self.program.A_transposed @ y
        energy = self.energy(x, y, r, z) + (_LEAST_SCALE * scale) ** 2 * self.diagonal.sum()
        stationarity = np.sqrt(gradient @ (gradient / self.diagonal) / energy)
        mismatch = (y - self.project(y + (z - self.smoothing * y) / self.steps)) * self.steps
        return float(np.maximum(stationarity, largest(mismatch) / scale))

    def backward_error(self, x: Array, y: Array) -> float:
        """The residual of stationarity, relative to the subgradient of the weakest penalty."""
        p = self.program
        y = self.project(y)
        r, _, quadratic = self.at(x)
        subgradients = [
            p.Q_transposed @ ((p.square_owner == k) * self.w * r)
            + p.A_transposed @ ((p.owner == k) * y)
            + self.weights[k] * p.slopes[k]
            for k in self.weights.nonzero()[0][1:]
        ]
        return largest(quadratic + p.A_transposed @ y) / (min(map(largest, subgradients), default=0.0) + TINY)


def scale_of(x: Array, program: Program) -> float:
    """The size against which changes in x are measured."""
    return max(largest(x), _LEAST_SCALE * program.unit)
