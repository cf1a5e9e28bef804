"""The model: the user's input, checked, and one solve for each eta."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cvxtikh.checks import finite_array, positive
from cvxtikh.compiler.evaluation import assign
from cvxtikh.compiler.fidelity import is_poisson
from cvxtikh.constraints import Constraint
from cvxtikh.errors import InputError
from cvxtikh.fidelities import Fidelity
from cvxtikh.model.compiled import Compiled
from cvxtikh.model.definition import (
    Definition,
    checked_constraints,
    checked_data,
    checked_penalties,
    in_order,
)
from cvxtikh.model.forward import Forward
from cvxtikh.model.monte_carlo import MonteCarlo, Solve
from cvxtikh.model.parts import joined, named_parts, own_parts, with_grids
from cvxtikh.model.solve_method import OWNERS
from cvxtikh.model.tangent import Tangent
from cvxtikh.operators.base import Operator, suspects_of
from cvxtikh.penalties import Penalty
from cvxtikh.results import Array, Derivatives, Selection, Sensitivity, Solution
from cvxtikh.solvers.line_up import LineUp
from cvxtikh.threads import OneThread

#: One weight for each penalty: in their order, or by name.
Eta = ArrayLike | Mapping[str, float]
#: One value for each entry of u: as an array, as one array for each named part, or in a result.
Values = ArrayLike | Mapping[str, ArrayLike] | Solution | Selection


class Model:
    """The problem ``min_{u in C} phi(Ku, g) + sum_i eta_i psi_i(u)``, ready to be solved for any eta.

    A model keeps its last solution to start the next solve from, so it is not to be shared between threads.

    Parameters
    ----------
    K
        An array, a SciPy sparse matrix, or anything with `shape`, `matvec` and `rmatvec`. It may be complex;
        u is real. A mapping ``{"a": K1, "b": K2}`` gives u named parts, with ``g = K1 a + K2 b``; a vector
        there is one column. Penalties and constraints then get a mapping from name to expression.
    g
        The data: a vector, a column or an image, flattened in C order. Masked entries are left out, and so
        is a NaN of weight zero.
    penalties
        A sequence of penalties, or a mapping from name to penalty. A penalty is a function from u to a
        convex, non-negative CVXPY scalar.
    constraints
        Functions from u to a CVXPY constraint or a list of them.
    shape
        The shape of u, as builders receive it and results return it; by default ``(K.shape[1],)``.
        With named parts, a mapping from name to shape, which is by default the one that its K was built for.
    grid, density
        The points of u, as a vector or one for each axis; and whether u is a density along them, and not an
        amount at each. With several parts, mappings from their names. A bundled kernel supplies both.
    weights
        One for each datum, usually ``1 / sigma_i``: ``phi = 1/2 ||weights * (Ku - g)||^2``.
    covariance
        Instead of `weights`: the covariance C of the noise, up to a factor, as a dense or sparse matrix or as
        one variance for each datum. Then ``phi = 1/2 (Ku - g)' C^-1 (Ku - g)``. Complex data may have the
        variances of their real parts, followed by those of their imaginary parts.
    fidelity
        A function from ``(Ku, g)`` to a convex CVXPY scalar; by default least squares.
    solver
        ``"auto"``, or the name of the CVXPY solver to use for every solve.

    Attributes
    ----------
    names
        The names of the penalties, in the order of eta; ``psi1, psi2, ...`` for a sequence.
    parts
        The `Part` of each name: those of a mapping K, or those that a bundled operator knows, or "u" alone.
    shape
        The shape of u; with named parts, u is flat.
    g, weights
        As given, with zeros in the gaps of g. `weights` is flat, or None; it is zero in the gaps, and with a
        covariance it is one over the root of its diagonal.
    data_count
        The number m of real data that have a weight; a complex datum counts twice.
    data_norm
        ``||weights * g||``, or ``sqrt(g' C^-1 g)``.
    rough_solution
        A crude, flat reconstruction by a few steps of least squares, which tells the scale of u.
    least_squares
        Whether phi is ``1/2 ||weights * (Ku - g)||^2``.
    """

    #: For a `NonlinearModel`: the range of each parameter, and which entries of u enter by their logarithms.
    ranges: Mapping[str, tuple[float, float]] = MappingProxyType({})
    link: Array | None = None

    def __init__(
        self,
        K: Any,
        g: ArrayLike,
        penalties: Sequence[Penalty] | Mapping[str, Penalty],
        *,
        constraints: Sequence[Constraint] = (),
        shape: int | Sequence[int] | Mapping[str, int | Sequence[int]] | None = None,
        grid: Any = None,
        density: bool | Mapping[str, bool] | None = None,
        weights: ArrayLike | None = None,
        covariance: Any = None,
        fidelity: Fidelity | None = None,
        solver: str = "auto",
    ) -> None:
        if weights is not None and covariance is not None:
            raise InputError("Give weights or covariance, not both. To leave out data, mask them in g.")
        # SciPy's dictionary of keys is a mapping too.
        by_name = isinstance(K, Mapping) and not sparse.issparse(K)
        matrix, shape, parts, data_shape = named_parts(K, shape) if by_name else own_parts(K, shape)
        parts = with_grids(parts, grid, density, default=None if by_name else next(iter(parts)))
        g, gaps = checked_data(g, weights, matrix.shape[0])
        forward = Forward(matrix, weights, np.iscomplexobj(g), covariance, gaps)
        if forward.whitening is not None and is_poisson(fidelity, forward.K.shape[0]):
            raise InputError(
                "Poisson counts are independent, but this covariance has correlations. Leave it out, or keep "
                "it with the least-squares fidelity."
            )
        named = parts if by_name else None
        builders = (checked_penalties(penalties, named), checked_constraints(constraints, named))
        definition = Definition(forward, *builders, shape, fidelity, solver, parts, by_name, data_shape)
        suspects = K.suspects if isinstance(K, Operator) else suspects_of(*K.values()) if by_name else ()
        self._build(replace(definition, suspects=suspects), g)

    @classmethod
    def defined_by(cls, definition: Definition, g: Array, like: "Model | None" = None) -> Self:
        """The model of a definition and data that were checked before. `like` differs only in its map."""
        model = object.__new__(cls)
        model._build(definition, g, like)
        return model

    def _build(self, definition: Definition, g: Array, like: "Model | None" = None) -> None:
        forward = definition.forward
        self._unknowns = forward.K.shape[1]
        with OneThread(self._unknowns):
            self.compiled: Compiled = Compiled(definition, g, like.compiled if like else None)
        g.flags.writeable = False
        self.definition = definition
        self.g = g
        self.weights = forward.weights
        self.data_count = forward.count
        self.data_norm = float(np.linalg.norm(self.compiled.data))
        self.names = tuple(definition.penalties)
        self.shape = definition.shape
        self.parts = dict(definition.parts)
        self.least_squares = self.compiled.fidelity is None
        self.rough_solution = self.compiled.rough_solution
        compilation = self.compiled.compilation
        self.structure, self.obstacles = compilation.structure, compilation.obstacles
        self.fidelity_terms, self.limits = compilation.fidelity_terms, compilation.limits
        self._last: Solution | None = None

    def rebuilt(self, g: Array | None = None, **changes: Any) -> Self:
        """The same model with other data, or other fields of its `Definition`. Neither is checked again."""
        return self.defined_by(replace(self.definition, **changes), self.g if g is None else g)

    def with_data(self, g: ArrayLike) -> "Model":
        """The same model for other data. The checks and factorisations of K are shared, not repeated.

        A masked array brings its own gaps; any other keeps those of this model.
        """
        forward = self.definition.forward
        if not np.ma.isMaskedArray(g):
            return self.rebuilt(checked_data(g, forward.weights, self.g.size)[0])
        g, gaps = checked_data(g, forward.given_weights, self.g.size)
        if forward.gaps is None or np.any(gaps != forward.gaps):
            forward = forward.reweighted(forward.given_weights, gaps)
        return self.rebuilt(g, forward=forward)

    def with_weights(self, weights: ArrayLike) -> "Model":
        """The same model with other weights. A weight of zero leaves its datum out.

        Masked data stay left out. A covariance keeps its correlation, and the weights replace its variances.
        """
        forward = self.definition.forward
        return self.rebuilt(forward=forward.reweighted(weights, forward.gaps))

    def with_penalties(self, penalties: Sequence[Penalty] | Mapping[str, Penalty]) -> "Model":
        """The same model with other penalties. The checks and factorisations of K are shared."""
        named = self.parts if self.definition.by_name else None
        return self.rebuilt(penalties=checked_penalties(penalties, named))

    def __getstate__(self) -> tuple[Definition, Array]:
        # CVXPY numbers its objects process by process, so a pickle holds the definition and is built anew.
        return self.definition, self.g

    def __setstate__(self, state: tuple[Definition, Array]) -> None:
        self._build(*state)

    def __repr__(self) -> str:
        parts = ", ".join(f"{name} of shape {part.shape}" for name, part in self.parts.items())
        return f"Model({self.g.size} data, {parts}, penalties {', '.join(self.names)})"

    @property
    def problem(self) -> cp.Problem:
        """The DPP problem, in the user's units; ``problem.solve(method="cvxtikh")`` works as `solve` does."""
        OWNERS[id(self.compiled.form.problem)] = self
        return self.compiled.form.problem

    @property
    def line_up(self) -> LineUp:
        """The solvers that can take the model."""
        return self.compiled.line_up

    @property
    def eta(self) -> cp.Parameter:
        """The weights, as the Parameter of `problem`."""
        return self.compiled.form.eta

    @property
    def variable(self) -> cp.Variable:
        """u, as the Variable of `problem`."""
        return self.compiled.form.u

    @property
    def penalties(self) -> Mapping[str, cp.Expression]:
        """Each psi by name, as its expression in `problem`. A solve leaves the variables at its solution."""
        return self.compiled.form.penalties

    def solve(self, eta: Eta, *, tolerance: float | None = None) -> Solution:
        """Minimise J for one eta, starting from the last solution.

        Parameters
        ----------
        eta
            One weight >= 0 for each penalty, in their order or by name.
        tolerance
            The relative error in u at which the matrix-free solver may stop. The other solvers always solve
            to full accuracy.

        Raises
        ------
        SolveError
            If the constraints are infeasible, or no solver could certify its answer.
        """
        eta = self.checked_eta(eta)
        tolerance = None if tolerance is None else positive(tolerance, "tolerance")
        form = self.compiled.form
        self._last = None
        with OneThread(self._unknowns):
            answer = self.line_up.solve(eta, tolerance)
        form.eta.save_value(eta)
        assign(form.variables, answer.x)
        u = answer.x[: self._unknowns]
        phi = float(answer.values[0])
        psi = self.compiled.checked_psi(answer.values[1:], u, eta, lambda: self.typical_penalties)
        terms = zip(eta.tolist(), psi.tolist(), strict=True)
        value = phi + sum(weight * term for weight, term in terms if weight)
        norm = float(np.sqrt(2 * phi)) if self.least_squares else self.compiled.residual_norm(self.mean(u))
        how = (answer.optimality, self.line_up.last.name, answer.status, answer.statistics)
        self._last = Solution(u.reshape(self.shape), eta, phi, psi, value, norm, *how, self.parts)
        return self._last

    def derivatives(self, eta: Eta) -> Derivatives | None:
        """The exact derivatives of u, phi and psi with respect to eta.

        None if some eta_i is zero, or if the solver has no factorisation to take them from.
        """
        eta = self._solved(eta).eta
        with OneThread(self._unknowns):
            slopes = self.line_up.last.derivatives() if eta.all() else None
        if slopes is None:
            return None
        dx, dpsi = slopes
        return Derivatives(dx[: self._unknowns].T.reshape(-1, *self.shape), -eta @ dpsi, dpsi)

    def sensitivity(self, eta: Eta) -> Sensitivity:
        """How the minimiser responds to noise in the data.

        The fast solvers take this from their linear systems. Otherwise it is a seeded Monte Carlo estimate,
        from solves with slightly changed data, which needs the least-squares fidelity.
        """
        return self.scaled_sensitivity(eta, np.ones(self._unknowns))

    def scaled_sensitivity(self, eta: Eta, scales: Array) -> Sensitivity:
        """The same, with the gain of ``scales * u``."""
        solution = self._solved(eta)
        with OneThread(self._unknowns):
            if (known := self.line_up.last.sensitivity(scales)) is not None:
                return Sensitivity(*known)
        if not self.least_squares:
            raise InputError(
                "Degrees of freedom need the least-squares fidelity, or a model that the fast solvers take; "
                "use balancing."
            )
        return self._monte_carlo.sensitivity(solution, self.data_norm)

    def degrees_of_freedom(self, eta: Eta) -> float:
        """The divergence ``sum_i d (Ku)_i / d g_i`` of the fit; see `sensitivity`.

        For Poisson counts, each term is multiplied by the count over its fitted mean.
        """
        return self.sensitivity(eta).degrees_of_freedom

    def predict(self, u: Values) -> Array:
        """``K u`` in the shape and the units of g. Parts that a mapping leaves out count as zero."""
        Ku = self.definition.forward.given @ self.flat(u, all_needed=False)
        return (Ku if self.definition.offset is None else Ku + self.definition.offset).reshape(self.g.shape)

    def mean(self, u: Values) -> Array:
        """The same as the real, weighted vector that the fidelity compares with the data."""
        Ku = self.definition.forward.K @ self.flat(u)
        return Ku if self.compiled.offset is None else Ku + self.compiled.offset

    def linearised(self, solution: Solution) -> "Model":
        """The convex model that agrees with this one near a solution, in the unknown `Solution.linked`."""
        return self

    def at_start(self) -> "Model":
        """The convex model with these penalties and constraints, and the map as it is before any solve."""
        return self

    def vanishes_at_zero(self) -> bool:
        """Whether u = 0 gives data that are all zero."""
        return self.definition.offset is None

    def tangent(self, solution: Solution) -> Tangent:
        """The map and the constraints near a solution, in u itself even under a link."""
        return Tangent(self.definition.forward, self.rough_solution, self.limits)

    def slopes(self, solution: Solution) -> Array:
        """How `mean` changes with each parameter's share of its range while u stays, as one column each."""
        return np.zeros((self.definition.forward.K.shape[0], 0))

    def sensitivity_at(self, solution: Solution) -> Sensitivity:
        """The `sensitivity` of a solution that need not be this model's last."""
        return self.sensitivity(solution.eta)

    def near(self, solution: Solution) -> "Model":
        """The same model, but it and those that are made from it skip the scan for their parameters."""
        return self

    def reset(self) -> None:
        """Forget all earlier solves, so that the next one starts cold."""
        self.line_up.reset()

    def adopt(self, solution: Solution) -> None:
        """Take the weights and the parameters of a rule's result as those for a u that comes without any."""
        self.eta.save_value(solution.eta)

    def split(self, u: ArrayLike) -> dict[str, Array]:
        """The parts of any array like u, by name. Leading axes, as that of a band's two ends, are kept."""
        u = np.asarray(u)
        if u.shape[-len(self.shape) :] == self.shape:
            u = u.reshape(*u.shape[: -len(self.shape)], self._unknowns)
        if u.shape[-1:] != (self._unknowns,):
            raise InputError(
                f"An array of shape {u.shape} cannot be split; give one like u, of {self.shape}."
            )
        return {name: part.of(u) for name, part in self.parts.items()}

    def flat(self, u: Values, name: str = "u", *, all_needed: bool = True) -> Array:
        """One vector from an array like u, or from its parts by name: the inverse of `split`.

        `name` is for the error messages. Unless `all_needed`, parts that are left out count as zero.
        """
        u = u.u if isinstance(u, Solution | Selection) else u
        if isinstance(u, Mapping):
            return joined(self.parts, u, name, all_needed)
        u = finite_array(u, name).ravel()
        if len(u) != self._unknowns:
            raise InputError(
                f"{name} has {len(u)} values, but must have the model's shape {self.shape}; give one for "
                "each entry of u."
            )
        return u

    def evaluate(self, u: Values) -> tuple[float, Array]:
        """phi and the array psi at any u, which may be given as its parts by name.

        A variable that penalties share takes the value that minimises ``eta . psi``. That eta is the result's
        if u is a result, and else that of the model's last solve or rule.
        """
        return self.compiled.phi(self.mean(u)), self.compiled.psi(self.flat(u), self._eta_for(u))

    def _eta_for(self, u: Values) -> Array | None:
        if isinstance(u, Solution | Selection) and len(u.eta) == len(self.names):
            return u.eta
        return self.eta.value

    def checked_eta(self, eta: Eta, name: str = "eta") -> Array:
        """Weights in order or by name, as an array in the order of `names`."""
        eta = finite_array(in_order(eta, self.names, name), name).ravel()
        if len(eta) != len(self.names) or min(eta) < 0:
            raise InputError(
                f"{name} must have one weight >= 0 for each of {', '.join(self.names)}, but is {eta}."
            )
        return eta

    @cached_property
    def typical_penalties(self) -> Array:
        """psi at a crude reconstruction: the scale of each penalty, from which rules place their start."""
        # The modulus keeps u in the domain of an entropy.
        return self.compiled.typical_penalties(self.rough_solution, self.compiled.compilation.unit, np.abs)

    @cached_property
    def _monte_carlo(self) -> MonteCarlo:
        forward = self.definition.forward

        def changed(change: Array) -> Solve:
            return self.with_data(self.g.ravel() + forward.as_given(change)).solve

        return MonteCarlo(forward.K, self.data_count, changed)

    def has_solved(self, eta: Eta) -> bool:
        """Whether the last solve was at eta."""
        last = self._last
        return last is not None and (eta is last.eta or np.array_equal(last.eta, self.checked_eta(eta)))

    def _solved(self, eta: Eta) -> Solution:
        """The solution at eta, which is not solved again if it was the last."""
        return self._last if self._last and self.has_solved(eta) else self.solve(eta)
