"""The model whose map is not linear, or not known exactly: one local solve for each eta."""

from collections.abc import Callable, Mapping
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
    first_values,
)
from cvxtikh.nonlinear.gauss_newton import GaussNewton
from cvxtikh.nonlinear.linearising import Linearising
from cvxtikh.nonlinear.maps import Link, Parameters
from cvxtikh.nonlinear.parameters import MapAt, at_share, share_of
from cvxtikh.nonlinear.scanning import scanned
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
        return cls.defined_by(definition, first.g, first)

    def _build(self, definition: Definition, g: Array, like: Model | None = None) -> None:
        super()._build(definition, g, like)
        self._nonlinearity: Nonlinearity = definition.nonlinearity
        self._link = self._nonlinearity.link
        self.link = self._link.mask
        self.ranges = self._nonlinearity.ranges
        self._calibration = self._nonlinearity.calibration or (None if self.ranges else Calibration({}))
        # The parameters that move in loose solves too.
        self._moving = [*self._nonlinearity.started]
        self._adopted: Parameters | None = None
        self._solver: GaussNewton | None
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
        search of a rule, only the parameters that have a start are fitted.

        Raises
        ------
        SolveError
            If the first-order conditions could not be met.
        """
        eta = self.checked_eta(eta)
        tolerance = None if tolerance is None else positive(tolerance, "tolerance")
        self._last = None
        with OneThread(self._unknowns):
            scans = self.calibration.scans
            is_loose = (tolerance or 0) >= COARSE
            free = self._moving if is_loose else [name for name in self.ranges if name not in scans]
            solution = self._own_solver.solve(eta, tolerance, free)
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
        if not convex.has_solved(solution.eta):
            self._linearising.solve(convex, solution.eta, COARSE)
        own = convex.scaled_sensitivity(solution.eta, self._link.slopes(solution.linked.ravel()))
        return Sensitivity(own.degrees_of_freedom + len(self.ranges), own.gain)

    def predict(self, u: Values) -> Array:
        """The data without noise. Given a result, it takes its parameters; else those of the last one."""
        return self._map_for(u).map(self.flat(u, all_needed=False)).reshape(self.g.shape)

    def mean(self, u: Values) -> Array:
        return self.definition.forward.data(self.predict(u))

    def evaluate(self, u: Values) -> tuple[float, Array]:
        """phi and the array psi at any u, with the parameters that `predict` takes."""
        solution = u.solution if isinstance(u, Selection) else u
        v = solution.linked if isinstance(solution, Solution) else self._link.v(self.flat(u))
        return self.compiled.phi(self.mean(u)), self.compiled.psi(self.flat(v), self._eta_for(u))

    @cached_property
    def typical_penalties(self) -> Array:
        at = self._map_at(first_values(self.ranges, self._nonlinearity.started))
        v = self._linearising.first_guess
        v = v + rough_solution(at.jacobian(v, self._link).K, self.compiled.data - at.mean(self._link.u(v)))
        # A logarithm varies by about one, whatever its size.
        unit = float(np.sqrt(np.mean(v**2))) if self.link is None else 1.0
        return self.compiled.typical_penalties(v, unit, np.abs if self.link is None else np.asarray)

    def linearised(self, solution: Solution) -> Model:
        if solution is self._last and self._solver is not None:
            return self._solver.convex
        return self._linearising.convex(self._map_for(solution), solution.linked.ravel())

    def at_start(self) -> Model:
        return Model.defined_by(replace(self.definition, nonlinearity=None), self.g, self)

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
        forward = self._map_for(solution).jacobian(u, Link(None))
        rough = rough_solution(forward.K, forward.data(self.g) - self.mean(solution) + forward.K @ u)
        return Tangent(forward, rough, exponentiated(in_link.limits, self.link))

    def share(self, name: str, value: float) -> float:
        """Where a value lies in the range of a parameter, from 0 to 1."""
        return share_of(self.ranges[name], value)

    def near(self, solution: Solution) -> Self:
        calibration = Calibration(solution.parameters, solution.scans, solution.linked.ravel())
        nonlinearity = replace(self._nonlinearity, calibration=calibration)
        return self.defined_by(replace(self.definition, nonlinearity=nonlinearity), self.g, self)

    def parameter_interval(self, solution: Solution, name: str, level: float) -> tuple[float, float]:
        """The ends for a parameter of one of this model's solutions; see `interval`."""
        ends = [solution.parameters[name]]
        if name in solution.scans:
            ends += intervals.of_scan(solution.scans[name], level, self.data_count)
        if name not in solution.scans or not intervals.is_sparse(self.structure, solution):
            ends += self._profile(solution, name, level)
        return min(ends), max(ends)

    def quick_interval(self, solution: Solution, name: str, level: float) -> tuple[float, float]:
        """The same; but for a parameter with a start, which is to cost little, that of the linearised map."""
        if name not in self._nonlinearity.started:
            return self.parameter_interval(solution, name, level)
        centre = self.share(name, solution.parameters[name])
        half = special.ndtri((1 + level) / 2) * self._deviation(solution, name)
        return at_share(self.ranges[name], centre - half), at_share(self.ranges[name], centre + half)

    def _deviation(self, solution: Solution, name: str) -> float:
        """The standard deviation of a parameter if the map were linear, as a share of its range, up to 1."""
        observations = observations_of(self)
        rise = observations.phi_unit(observations.variance(solution, 0)) / 2
        return intervals.reach(self._linearising, self._map_for(solution), solution, name, rise)

    def _profile(self, solution: Solution, name: str, level: float) -> list[float]:
        """Where J stays within chance of its least value, under smaller weights, which add less bias."""
        deviation = self._deviation(solution, name)
        model = self.holding(solution.parameters, solution)
        model._moving = intervals.free_beside(None, solution)
        try:
            relaxed = model.solve(solution.eta / _UNDERSMOOTHING, tolerance=COARSE)
        except SolveError:
            relaxed = model.solve(solution.eta, tolerance=COARSE)
        observations = observations_of(model)
        dof = observations.sensitivity(relaxed)[0]
        quantile = special.fdtri(1, max(self.data_count - dof, 1), level)
        rise = quantile * observations.phi_unit(observations.variance(relaxed, dof)) / 2
        relaxed = replace(relaxed, scans=solution.scans)
        return intervals.of_profile(model, relaxed, name, rise, np.sqrt(quantile) * deviation)

    def reset(self) -> None:
        self._solver = self._last = None
        self._linearising = Linearising(self)

    def adopt(self, solution: Solution) -> None:
        super().adopt(solution)
        self._adopted = solution.parameters

    @property
    def calibration(self) -> Calibration:
        """The result of the scan of the parameters, which is made on first use."""
        self._calibration = self._calibration or scanned(self, self._nonlinearity.started)
        return self._calibration

    def slopes(self, solution: Solution) -> Array:
        return self._map_for(solution).derivatives(solution.u.ravel(), [*self.ranges])[0]

    def holding(self, parameters: Parameters, after: Solution | None = None) -> Self:
        """This model with these parameters in its loose solves, which may start from another solution."""
        held = copy(self)
        held.reset()
        held._linearising = self._linearising
        held._calibration = Calibration(parameters, v=after.linked.ravel() if after else None)
        held._moving = []
        return held

    def solver_at(self, parameters: Parameters, after: Solution | None = None) -> GaussNewton:
        return GaussNewton(
            self._linearising, self._map_at(parameters), after.linked.ravel() if after else None
        )

    def __copy__(self) -> Self:
        # Without this, a copy would be built anew, as a pickle is.
        other = object.__new__(type(self))
        vars(other).update(vars(self), typical_penalties=self.typical_penalties)
        return other

    @property
    def _own_solver(self) -> GaussNewton:
        first = self.calibration
        self._solver = self._solver or GaussNewton(self._linearising, self._map_at(first.values), first.v)
        return self._solver

    def _map_at(self, parameters: Parameters) -> MapAt:
        if self._solver is not None and self._solver.at.parameters == parameters:
            return self._solver.at
        return MapAt(self._nonlinearity.map_at, self.ranges, self.definition.forward, parameters)

    def _map_for(self, u: Values) -> MapAt:
        if isinstance(u, Solution | Selection):
            return self._map_at(u.parameters)
        return self._map_at(
            self._adopted or (self._last.parameters if self._last else self.calibration.values)
        )
