"""The alternating direction method of multipliers (Boyd et al., 2011), in cycles that tune its rho.

Squares stay in the step in x; every other term is split off. With nothing to split, what remains is the
method of conjugate gradients.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from cvxtikh.errors import InfeasibleError
from cvxtikh.linalg.conjugate_gradients import MOST_STEPS
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.first_rho import TYPICAL, first_rho, mean_curvature
from cvxtikh.solvers.matrix_free.linear import System
from cvxtikh.solvers.matrix_free.normal import Normal
from cvxtikh.solvers.matrix_free.splits import Split
from cvxtikh.terms import Structure, Term
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, TINY

#: A small rho moves x along flat valleys and a large one settles the kinks, so a cycle first divides rho by a
#: factor and then multiplies it. Each change upsets the iteration for a while, so the factor is the square
#: root of the iterations in a half cycle, and at most this.
_WIDEST_SWING = 5.0
#: A half cycle has at least `_SHORTEST` iterations, and `_GROWTH` times all those before it, so that rho
#: changes ever more seldom.
_SHORTEST = 3
_GROWTH = 1 / 7
#: From this many iterations in a half cycle, choosing the preconditioner anew is cheap beside them.
_LONG = 8
#: A step in x stops once about this share of the possible decrease is left.
_INEXACT = 0.05
#: The same where no term is split off, so that the step in x is the whole method.
_NEARLY_EXACT = 1e-4
#: rho stays within this factor of its first guess.
_RANGE = 1e4
#: The largest factor on rho that one cycle may apply, or that a solve may inherit from the last.
_INHERITED = 10.0
#: A cycle moves log(rho) this share of the way to its best value. The whole way would hide the error from the
#: estimate that is reported as `optimality`.
_DAMPING = 0.7
#: Among more than `_FEW` penalties, each rho stays within this factor of their median.
_FEW = 3
_SPREAD = 5.0
#: Constraints count as infeasible if any x that meets them is this many times larger than the iterate.
_OUT_OF_REACH = 1e4


@dataclass(frozen=True)
class Cycle:
    """The state at the end of a cycle.

    Attributes
    ----------
    iterations, steps
        The iterations of ADMM in this solve so far, and the steps of its conjugate gradients.
    primal
        The largest gap between x and a copy of it, in the units of x.
    dual
        The gradient of the Lagrangian, relative to the largest of a penalty. Relative to that of the
        fidelity, it would look small at low noise long before x is right.
    """

    x: Array
    iterations: int
    steps: int
    primal: float
    dual: float


class Admm:
    """The terms of a structure, analysed once, and the primal and dual state of the last solve."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._probe = np.random.default_rng(0).standard_normal(structure.size)
        self._slopes = structure.slopes.copy()
        self._squares = [(owner, self._normal(term.A)) for owner, term in structure.squares]
        for (owner, normal), (_, square) in zip(self._squares, structure.squares, strict=True):
            self._slopes[owner] += normal.adjoint(square.b)
        #: The split terms, each with its mean curvature.
        self._splits: dict[Split, float] = {}
        self._fidelities: list[tuple[Term, Split]] = []
        for owner, given in structure.proximal:
            # Rows of one length let one rho suit them all. Those of K are not rescaled, since all data have
            # the same noise level.
            term = given.equilibrated() if owner else given
            split = self._split(term, owner)
            self._splits[split] = mean_curvature(term, structure.unit, split.row_length)
            if not owner:
                self._fidelities.append((term, split))
        self._constraints = [self._split(term.equilibrated(), 0) for term in structure.constraints]
        bounded = np.isfinite(structure.lower) | np.isfinite(structure.upper)
        if bounded.any():
            normal = self._normal(sparse.diags_array(1.0 * bounded, format="csr"))
            self._constraints.append(Split(self._clipped, normal, np.zeros(structure.size), 0))
        self.x = np.zeros(structure.size)

    @property
    def products(self) -> int:
        """The number of products with K or its adjoint so far."""
        normals = [*self._squares, *((split.owner, split.normal) for split in self._splits)]
        return sum(normal.products for owner, normal in normals if not owner)

    def multipliers(self) -> tuple[list[Array], Array]:
        """The duals of the constraints and of the bounds, as `Solver.multipliers` describes them."""
        duals = [split.y for split in self._constraints] + [np.zeros(len(self.x))]
        for k, term in enumerate(self._structure.constraints):
            # A product shows by what factor each row was equilibrated.
            given = term.A @ self._probe
            duals[k] *= self._constraints[k].normal.forward(self._probe) / np.where(given, given, np.inf)
        count = len(self._structure.constraints)
        return duals[:count], duals[count]

    def fidelity(self) -> list[tuple[Term, Normal, Array]]:
        """Each term of phi that is not linear, with its products and its present z."""
        pairs = zip(self._structure.squares, self._squares, strict=True)
        squares = [(term, normal, term.at(self.x)) for (owner, term), (_, normal) in pairs if not owner]
        return [*squares, *((term, split.normal, split.z) for term, split in self._fidelities)]

    def at_rest(self) -> "Admm":
        """Another iteration on the same matrices, with no offsets and at x = 0, for `linearise`."""
        other = copy(self)
        other._splits = {split.at_rest(): curvature for split, curvature in self._splits.items()}
        other._constraints = [split.at_rest() for split in self._constraints]
        other.x = np.zeros(len(self.x))
        return other

    def linearise(self, base: "Admm", right: Array, size: float) -> None:
        """Seek the change in the solution of `base`, over `size`, as J is lowered by ``size right . x``."""
        self._slopes = np.zeros(base._slopes.shape)
        self._slopes[0] = -right
        fidelities = [split for _, split in base._fidelities]
        mine = [*self._splits, *self._constraints]
        for split, other in zip(mine, [*base._splits, *base._constraints], strict=True):
            # A fidelity that grows linearly might have no minimum once a finite slope is added, so it gets
            # the least step that rounding allows.
            split.prox = other.difference_quotient(0.0 if other in fidelities else size)
            split.tuning = other.tuning

    def cycles(self, weights: Array) -> Iterator[Cycle]:
        """Iterate for ever on the sum of phi and the penalties with these weights."""
        descent = -weights @ self._slopes
        guesses = first_rho(weights, self._squares, self._splits, self._constraints)
        splits = list(guesses)
        for split, guess in guesses.items():
            split.tuning = np.clip(split.tuning, 1 / _INHERITED, _INHERITED)
            split.set(weights[split.owner], split.tuning * guess)
        iterations = 0
        steps = 0
        system = None
        while True:
            start = self.x
            duals = [split.y for split in splits]
            gradients = []
            _keep_together({split: guess for split, guess in guesses.items() if split.owner})
            length = max(_SHORTEST, int(_GROWTH * iterations)) if splits else 1
            swing = min(np.sqrt(length), _WIDEST_SWING)
            for factor in (1 / swing, swing) if splits else (1.0,):
                for split, guess in guesses.items():
                    split.set(weights[split.owner], factor * split.tuning * guess)
                terms = [(weights[owner], normal) for owner, normal in self._squares]
                terms += [(split.rho, split.normal) for split in splits]
                system = System(terms, self._probe, self.x, system if splits else None, keep=length < _LONG)
                effort = (_INEXACT, MOST_STEPS) if splits else (_NEARLY_EXACT, MOST_STEPS + steps)
                for _ in range(length):
                    self.x = system.solve(sum((split.right_side() for split in splits), descent), *effort)
                    for split in splits:
                        split.update(self.x)
                iterations += length
                steps += system.steps
                gradient = sum((s.rho * s.normal.adjoint(s.gap) for s in splits), system.residual)
                gradients.append(norm(gradient))
            self._refuse_infeasible()
            primal = max((float(norm(split.gap)) / split.row_length for split in splits), default=0.0)
            # Take the smaller gradient of the two half cycles. A large rho magnifies harmless ripples in it,
            # whereas a real distance from the minimiser shows at any rho.
            yield Cycle(self.x, iterations, steps, primal, min(gradients) / self._largest_gradient(weights))
            for split, y in zip(splits, duals, strict=True):
                # ADMM is fastest where x and y have equally far to go, as rho measures it (Xu et al., 2017).
                wanted = norm(split.y - y) / norm(split.normal.forward(self.x - start)) / guesses[split]
                change = np.clip(np.nan_to_num(wanted / split.tuning, nan=1), 1 / _INHERITED, _INHERITED)
                split.tuning = np.clip(split.tuning * change**_DAMPING, 1 / _RANGE, _RANGE)

    def _normal(self, A: Matrix) -> Normal:
        return Normal(A, self._structure.shape, self._probe, self._structure.layers)

    def _split(self, term: Term, owner: int) -> Split:
        return Split(term.prox, self._normal(term.A), term.b, owner)

    def _clipped(self, x: Array, step: float) -> Array:
        """The prox of the bounds."""
        return np.clip(x, self._structure.lower, self._structure.upper)

    def _largest_gradient(self, weights: Array) -> float:
        """The length of the largest gradient of a penalty; if all vanish, the rounding in the fidelity's."""
        gradients = weights[1:, None] * self._slopes[1:]
        for owner, normal in self._squares:
            if owner:
                gradients[owner - 1] += weights[owner] * normal(self.x)
        sizes = [norm(gradients, axis=1).max(), ACCUMULATED_ROUNDING * norm(self._slopes[0]), TINY]
        for split in self._splits:
            if not split.owner:
                typical = TYPICAL * self._structure.unit * self._splits[split]
                length = split.row_length * np.sqrt(split.normal.diagonal.sum())
                sizes.append(ACCUMULATED_ROUNDING * typical * length)
            elif weights[split.owner]:
                sizes.append(norm(split.normal.adjoint(split.y)))
        return float(max(sizes))

    def _refuse_infeasible(self) -> None:
        """Farkas's test: a feasible x has ``(sum A'y).x <= sum y.(z - b)``, which may be out of reach."""
        slope = norm(sum(split.normal.adjoint(split.y) for split in self._constraints))
        limit = sum(split.y @ (split.z - split.b) for split in self._constraints)
        if -limit > _OUT_OF_REACH * slope * (norm(self.x) + self._structure.unit * np.sqrt(len(self.x))):
            raise InfeasibleError("The constraints are infeasible: no u meets them all. Remove or widen one.")


def _keep_together(guesses: dict[Split, float]) -> None:
    """Limit the spread of rho over many penalties, such as the bands of a wavelet transform.

    A band whose rows are all at their kinks drives its rho up without end, and one with no such row drives it
    down. No preconditioner then suits the step in x.
    """
    if len(guesses) > _FEW:
        median = np.median([split.tuning * guess for split, guess in guesses.items()])
        for split, guess in guesses.items():
            split.tuning = np.clip(split.tuning, median / (_SPREAD * guess), _SPREAD * median / guess)
