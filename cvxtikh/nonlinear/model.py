"""The model whose map is not linear, or not known exactly: one local solve for each eta."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cvxtikh.checks import positive
from cvxtikh.errors import InputError, SolveError
from cvxtikh.inference.observations import observations_of
from cvxtikh.linalg.rough import rough_solution
from cvxtikh.model import Eta, Model, Values
from cvxtikh.model.definition import Definition
from cvxtikh.model.tangent import Tangent, exponentiated
from cvxtikh.nonlinear import definition as arguments
from cvxtikh.nonlinear import intervals
from cvxtikh.nonlinear.definition import (
    Calibration,
    GivenRanges,
    Nonlinearity,
    Penalties,
    at_share,
    first_values,
    share_of,
)
from cvxtikh.nonlinear.gauss_newton import GaussNewton
from cvxtikh.nonlinear.linearising import Linearising
from cvxtikh.nonlinear.maps import DIFFERENCE_STEP, Link, Map, Parameters
from cvxtikh.nonlinear.refining import refined_parameters
from cvxtikh.nonlinear.scanning import are_nearby, scanned
from cvxtikh.results import Array, Derivatives, Selection, Sensitivity, Solution
from cvxtikh.threads import OneThread
from cvxtikh.tuning.search import COARSE

#: A parameter's interval is taken at weights this many times smaller than the fit's. At the fit's own, the
#: bias of a response's shift was 0.6 standard deviations, and its 95 % interval held it in 86 % of 120 draws.
_UNDERSMOOTHING = 4


class NonlinearModel(Model):
    """A `Model` whose K has parameters to be fitted, whose penalties act on log u, or whose map is any F(u).

    It goes wherever a `Model` does. Each solve linearises the map, solves the convex model that results, and
    repeats that until the first-order conditions of the non-linear problem hold. The result is a local
    minimum; if none is reached, the solve raises `SolveError`.

    Parameters
    ----------
    K
        As in `Model`; with `parameters`, a function of their names that returns such a K.
    g, penalties
        As in `Model`.
    parameters
        The range of each argument of K, as in ``{"width": (1, 3)}``. Such a range is scanned before the
        first solve. With a start, as in ``{"rate": (0, 0.1, 5)}``, the parameter is instead fitted with u
        from there. A result has the values as ``fit.parameters``, and `interval` gives their
        uncertainty.
    link
        With ``"log"``, the penalties and the constraints get log u, and u is positive. Results still hold u.
        It applies to all named parts, but not to a bundled kernel's free terms; ``{"a": "log"}`` picks parts.
    **options
        The keywords of `Model`.

    Attributes
    ----------
    ranges
        The two ends of each range in `parameters`.
    """

    def __init__(
        self,
        K: Any,
        g: ArrayLike,
        penalties: Penalties,
        *,
        parameters: GivenRanges | None = None,
        link: str | Mapping[str, str | None] | None = None,
        **options: Any,
    ) -> None:
        definition, first = arguments.of_kernel(K, g, penalties, parameters, link, options)
        self._build(definition, first.g, first)

    @classmethod
    def from_function(
        cls,
        F: Callable[..., ArrayLike],
        g: ArrayLike,
        penalties: Penalties,
        *,
        start: Values,
        jacobian: Callable[..., Any] | None = None,
        parameters: GivenRanges | None = None,
        link: str | Mapping[str, str | None] | None = None,
        **options: Any,
    ) -> Self:
        """The model ``g = F(u)``.

        Parameters
        ----------
        F
            A smooth function from u to the data without noise. Any `parameters` are passed to it by name.
        start
            Where the search for u begins; it also gives u its shape. A mapping gives u named parts, and F
            then receives such a mapping too.
        jacobian
            A function like F that returns its derivatives, with a row for each datum and a column for each
            entry of the flat u: an array, a sparse matrix or an operator. By default they are taken by
            differences, at two calls of F for each entry of u.
        g, penalties, parameters, link, **options
            As in `NonlinearModel`.
        """
        definition, first = arguments.of_function(F, g, penalties, start, jacobian, parameters, link, options)
        model = object.__new__(cls)
        model._build(definition, first.g, first)
        return model

    def _build(self, definition: Definition, g: Array, like: Model | None = None) -> None:
        super()._build(definition, g, like)
        self._nonlinearity: Nonlinearity = definition.nonlinearity
        self._link = self._nonlinearity.link
        self.link = self._link.mask
        self.ranges = self._nonlinearity.ranges
        self._calibration = self._nonlinearity.calibration if self.ranges else Calibration({})
        self._adopted: Parameters | None = None
        # The solvers of the last solve, of the scan's parameters, and of those last refined, with their eta.
        self._solver: GaussNewton | None
        self._calibrated: GaussNewton | None
        self._refined: tuple[Array, GaussNewton] | None
        self.reset()

    def __repr__(self) -> str:
        fitted = f", parameters {', '.join(self.ranges)}" * bool(self.ranges)
        return f"Nonlinear{super().__repr__()[:-1]}{fitted}{', on log u' * (self.link is not None)})"

    @property
    def problem(self) -> NoReturn:
        """There is none; `refined` gives the convex model at a fit, which has one."""
        raise InputError("A NonlinearModel is no one CVXPY problem. Take that of refined(model, fit).")

    def solve(self, eta: Eta, *, tolerance: float | None = None) -> Solution:
        """A local minimum of J for one eta, from the best of the last few solutions.

        `tolerance` is the relative change of u at which the iteration may stop. From 1e-3 up, as in the
        search of a rule, the parameters are not refined.

        Raises
        ------
        SolveError
            If the first-order conditions could not be met.
        """
        eta = self.checked_eta(eta)
        tolerance = None if tolerance is None else positive(tolerance, "tolerance")
        self._last = None
        with OneThread(self._unknowns):
            solver = self._solver_for(eta)
            solution = solver.solve(eta, tolerance)
            scans = self.calibration.scans
            free = [name for name in self.ranges if name not in scans]
            if free and (tolerance or 0) < COARSE:
                solver, solution = refined_parameters(self, solver, solution, free)
                self._refined = (eta, solver)
        self._solver = solver
        self._adopted = None
        self._last = replace(solution, scans=scans)
        return self._last

    def derivatives(self, eta: Eta) -> Derivatives | None:
        """None, since those of a linearisation are not exact."""
        return None

    def sensitivity(self, eta: Eta) -> Sensitivity:
        """That of the linearisation at the solution, with one more degree of freedom for each parameter."""
        return self.sensitivity_at(self._solved(eta))

    def sensitivity_at(self, solution: Solution) -> Sensitivity:
        convex = self.linearised(solution)
        if convex._last is None:
            convex.solve(solution.eta, tolerance=COARSE)
        own = convex._sensitivity(solution.eta, self._link.slopes(solution.linked.ravel()))
        return Sensitivity(own.degrees_of_freedom + len(self.ranges), own.gain)

    def predict(self, u: Values) -> Array:
        """The data without noise. Given a result, it takes its parameters; else those of the last one."""
        return self._map_for(u)(self.flat(u, all_needed=False)).reshape(self.g.shape)

    def mean(self, u: Values) -> Array:
        return self.definition.forward.data(self.predict(u))

    def evaluate(self, u: Values) -> tuple[float, Array]:
        """phi and the array psi at any u, with the parameters that `predict` takes."""
        solution = u.solution if isinstance(u, Selection) else u
        v = solution.linked if isinstance(solution, Solution) else self._link.v(self.flat(u))
        return self._linearising.fidelity(self.predict(u))[0], super().evaluate(v)[1]

    @cached_property
    def typical_penalties(self) -> Array:
        forward = self._nonlinearity.map_at(first_values(self.ranges, self._nonlinearity.started))
        v = self._linearising.first_guess(forward)
        weighted = self._linearising.weighted(forward.jacobian(v, self._link))
        v = v + rough_solution(weighted.K, weighted.data(self.g.ravel() - forward(self._link.u(v))))
        # A logarithm varies by about one, whatever its size.
        unit = float(np.sqrt(np.mean(v**2))) if self.link is None else 1.0
        return self._penalties_near(v, unit, np.abs if self.link is None else np.asarray)

    def linearised(self, solution: Solution) -> Model:
        if solution is self._last and self._solver is not None:
            return self._solver.convex
        return self.solver_at(solution.parameters).linearised(solution.linked.ravel())

    def at_start(self) -> Model:
        return self._linearising.convex(self.definition.forward.given, None)

    def vanishes_at_zero(self) -> bool:
        places = (
            {name: at_share(ends, share) for name, ends in self.ranges.items()} for share in (0, 0.5, 1)
        )
        return not any(self._nonlinearity.map_at(place)(np.zeros(self._unknowns)).any() for place in places)

    def tangent(self, solution: Solution) -> Tangent:
        in_link = self.linearised(solution).tangent(solution)
        if self.link is None:
            return in_link
        u = solution.u.ravel()
        forward = self._linearising.weighted(self._map_for(solution).jacobian(u, Link(None)))
        rough = rough_solution(forward.K, forward.data(self.g) - self.mean(solution) + forward.K @ u)
        return Tangent(forward, rough, exponentiated(in_link.limits, self.link))

    def share(self, name: str, value: float) -> float:
        """Where a value lies in the range of a parameter, from 0 to 1."""
        return share_of(self.ranges[name], value)

    def near(self, solution: Solution) -> Self:
        calibration = Calibration(solution.parameters, solution.scans, solution.linked.ravel())
        return self.rebuilt(nonlinearity=replace(self._nonlinearity, calibration=calibration))

    def parameter_interval(self, solution: Solution, name: str, level: float) -> tuple[float, float]:
        """The ends for a parameter of one of this model's solutions; see `interval`."""
        ends = [solution.parameters[name]]
        if name in solution.scans:
            ends += intervals.of_scan(solution.scans[name], level, self.data_count)
        if name not in solution.scans or not intervals.is_sparse(self.structure, solution):
            ends += self._profile(solution, name, level)
        return min(ends), max(ends)

    def _profile(self, solution: Solution, name: str, level: float) -> tuple[float, float]:
        """Where J stays within chance of its least value, under smaller weights, which add less bias."""
        model = self.near(solution)
        with suppress(SolveError):
            solution = model.solve(solution.eta / _UNDERSMOOTHING)
        observations = observations_of(model)
        dof = observations.sensitivity(model._solved(solution.eta))[0]
        quantile = special.fdtri(1, max(self.data_count - dof, 1), level)
        rise = quantile * observations.phi_unit(observations.variance(solution, dof)) / 2
        return intervals.of_profile(model, solution, name, rise)

    def reset(self) -> None:
        self._solver = self._calibrated = self._refined = self._last = None
        self._linearising = Linearising(self)

    def adopt(self, solution: Solution) -> None:
        self._adopted = solution.parameters

    @property
    def calibration(self) -> Calibration:
        """The result of the scan of the parameters, which is made on first use."""
        self._calibration = self._calibration or scanned(self, self._nonlinearity.started)
        return self._calibration

    def slopes(self, solution: Solution) -> Array:
        columns = []
        for name, ends in self.ranges.items():
            share = np.clip(share_of(ends, solution.parameters[name]), DIFFERENCE_STEP, 1 - DIFFERENCE_STEP)
            values = (at_share(ends, share + sign * DIFFERENCE_STEP) for sign in (1, -1))
            moved = (replace(solution, parameters={**solution.parameters, name: value}) for value in values)
            columns.append(np.subtract(*map(self.mean, moved)) / (2 * DIFFERENCE_STEP))
        return np.column_stack(columns) if columns else super().slopes(solution)

    def holding(self, parameters: Parameters, after: Solution | None = None) -> Self:
        """This model with these parameters in its loose solves, which may start from another solution."""
        held = copy(self)
        held.reset()
        held._linearising = self._linearising
        held._calibration = Calibration(parameters)
        held._calibrated = self.solver_at(parameters, after)
        return held

    def solver_at(self, parameters: Parameters, after: Solution | None = None) -> GaussNewton:
        return GaussNewton(self._linearising, self._nonlinearity.map_at(parameters), parameters, after)

    def __copy__(self) -> Self:
        # Without this, a copy would be built anew, as a pickle is.
        other = object.__new__(type(self))
        vars(other).update(vars(self), typical_penalties=self.typical_penalties)
        return other

    def _solver_for(self, eta: Array) -> GaussNewton:
        if self._refined is not None and are_nearby(eta, self._refined[0]):
            return self._refined[1]
        self._calibrated = self._calibrated or self.solver_at(self.calibration.values)
        return self._calibrated

    def _map_for(self, u: Values) -> Map:
        if isinstance(u, Solution | Selection):
            parameters = u.parameters
        else:
            parameters = self._adopted or (self._last.parameters if self._last else self.calibration.values)
        is_at_hand = self._solver is not None and self._solver.parameters == parameters
        return self._solver.forward if self._solver and is_at_hand else self._nonlinearity.map_at(parameters)
