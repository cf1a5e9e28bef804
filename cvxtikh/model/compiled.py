"""A model's definition and data in the form that the solvers take."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import compress

import cvxpy as cp
import numpy as np

from cvxtikh.compiler.compilation import Compilation
from cvxtikh.compiler.evaluation import least_value, values_kept
from cvxtikh.compiler.fidelity import poisson_term
from cvxtikh.compiler.formulation import DataTerm, Formulation, is_least_squares
from cvxtikh.errors import InputError, SolveError
from cvxtikh.fidelities import under_weights
from cvxtikh.linalg.matrices import single_entries
from cvxtikh.linalg.rough import rough_solution
from cvxtikh.model.definition import Definition
from cvxtikh.model.sharing import SharedPenalties, sharing
from cvxtikh.results import Array
from cvxtikh.solvers.line_up import LineUp
from cvxtikh.tolerances import NEGLIGIBLE_VALUE

#: `typical_penalties` adds noise of this relative size to the crude reconstruction, which may be so smooth
#: that a penalty on differences vanishes there.
_ROUGHENING = 0.01


class Compiled:
    """The CVXPY problem of a model, its terms, and the solvers that can take them.

    Parameters
    ----------
    like
        That of a model that differs only in its map. Its expressions and terms are shared, not made again.

    Attributes
    ----------
    data, offset
        g and the definition's offset, as real, weighted vectors.
    fidelity
        The fidelity for such vectors; None for least squares, however that is spelt.
    """

    def __init__(self, definition: Definition, g: Array, like: "Compiled | None") -> None:
        forward = definition.forward
        self.data = data = definition.real_data(g)
        self.offset = None if definition.offset is None else forward.data(definition.offset)
        self.fidelity: Callable | None = like.fidelity if like else None
        if not like and definition.fidelity is not None and not is_least_squares(definition.fidelity, data):
            self.fidelity = under_weights(definition.fidelity, forward.weights)
        target = data if self.offset is None else data - self.offset
        if self.fidelity is None:
            term = DataTerm(*forward.compress(target), gram=forward.gram)
            target = term.g
        else:
            term = DataTerm(forward.K, data, fidelity=self.fidelity, offset=self.offset)
        builders = (definition.penalties, definition.constraints, definition.shape)
        self.form: Formulation = like.form.with_data(term) if like else Formulation(term, *builders)
        self.rough_solution = rough_solution(term.K, target)
        unit = float(np.sqrt(np.mean(self.rough_solution**2)))
        self.compilation: Compilation = Compilation(
            self.form, unit, definition.layers, like.compilation if like else None
        )
        self._solver = definition.solver
        self._weights = forward.weights
        if not like:
            # A model that no solver can take is refused at once.
            self.line_up = LineUp(self.compilation, self._solver)

    @cached_property
    def line_up(self) -> LineUp:
        """Most linearisations are never solved, and so never need this."""
        return LineUp(self.compilation, self._solver)

    @cached_property
    def background(self) -> Array:
        """What Poisson's fidelity adds to the mean of the data that have a weight; zero for any other."""
        background = np.zeros(len(self.data))
        if self.fidelity is not None and (term := poisson_term(self.compilation.fidelity_terms)):
            rows, columns, factors = single_entries(term.A)
            background[columns] = term.b[rows] / factors
        return (
            background if self._weights is None else background * np.resize(self._weights > 0, len(self.data))
        )

    def residual_norm(self, mean: Array) -> float:
        """The distance of the data from a real, weighted mean and its background."""
        return float(np.linalg.norm(mean + self.background - self.data))

    def phi(self, mean: Array) -> float:
        """The fidelity for any real, weighted mean of the data; infinite outside its domain."""
        with np.errstate(all="ignore"):
            if self.fidelity is None:
                value = float((mean - self.data) @ (mean - self.data)) / 2
            elif terms := self.compilation.fidelity_terms:
                value = sum(term.value(mean) for term in terms)
            else:
                self.phi_expression[1].save_value(mean)
                value = least_value(*self.phi_expression)
        return np.inf if np.isnan(value) else value

    @cached_property
    def phi_expression(self) -> tuple[cp.Expression, cp.Variable]:
        """A fidelity other than least squares, and the variable that stands for the mean in it."""
        assert self.fidelity is not None
        mean = cp.Variable(len(self.data))
        return self.fidelity(mean, self.data), mean

    def psi(self, u: Array, eta: Array | None) -> Array:
        """The penalties at a flat u, each at its least over any variables of its own.

        Variables that penalties share minimise ``eta . psi``; without eta, those penalties count alike.
        """
        form, shared = self.form, sharing(self.form)
        psi = np.zeros(len(shared))
        with values_kept(form.variables[1:]):
            if shared.any():
                weights = np.zeros(len(shared)) if eta is None else eta
                unit = float(np.sqrt(np.mean(u**2))) or self.compilation.unit
                psi[shared] = SharedPenalties(form, u, unit).values(weights[shared])
        form.u.save_value(u.reshape(form.u.shape))
        psi[~shared] = [least_value(expr, form.u) for expr in compress(form.penalties.values(), ~shared)]
        return psi

    def checked_psi(self, psi: Array, u: Array, eta: Array, typical: Callable[[], Array]) -> Array:
        """The penalties that a solver reports at u, made exact; an error if one is truly negative."""
        if self.compilation.size > len(u) and min(eta) == 0:
            # A penalty of weight zero leaves its own variables undetermined.
            psi = self.psi(u, eta)
        if min(psi) >= 0:
            return psi
        for name, value, scale in zip(self.form.penalties, psi, typical(), strict=True):
            if value < -NEGLIGIBLE_VALUE * scale:
                raise InputError(
                    f"The penalty {name!r} is {value:.3g} at the solution, but a penalty must be >= 0; add a "
                    "constant to it, or a constraint."
                )
        return np.maximum(psi, 0)

    def typical_penalties(self, u: Array, unit: float, finish: Callable[[Array], Array]) -> Array:
        """psi near a crude reconstruction u, whose entries have about the size `unit`; always above zero."""
        noise = np.random.default_rng(0).standard_normal(len(u))
        u = finish(u + _ROUGHENING * unit * noise)
        with values_kept(self.form.variables):
            psi = self.compilation.penalties_at(u)
            if (shared := sharing(self.form)).any():
                with suppress(SolveError):
                    typical = SharedPenalties(self.form, u, unit).typical()
                    psi[shared] = np.where(np.isfinite(typical), typical, psi[shared])
        return np.where(np.isfinite(psi) & (psi > 0), psi, unit * len(u))
