"""Compile a whole formulation into a `Structure`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TypeVar

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxtikh.compiler.constraints import LinearConstraints, cvxpy_dual, spelt_out
from cvxtikh.compiler.evaluation import assign, evaluate
from cvxtikh.compiler.fidelity import read_fidelity
from cvxtikh.compiler.formulation import Formulation
from cvxtikh.compiler.scope import Scope
from cvxtikh.linalg.matrices import Matrix, matmul, stack
from cvxtikh.parts import Shape
from cvxtikh.results import Array
from cvxtikh.terms import Gram, Intervals, Linear, Squares, Structure, Term

T = TypeVar("T", bound=Term)


class Compilation:
    """What could be read of a formulation.

    x holds u, the penalties' own variables, and the lifted variables of the penalties and of the fidelity.

    Attributes
    ----------
    structure
        The terms, or None if there are `obstacles`.
    obstacles
        What could not be read, in words.
    is_read
        For each penalty, whether it could be read.
    fidelity_terms
        The terms of a fidelity other than least squares, if they are functions of ``Ku`` alone.
    limits
        The linear constraints, as far as they were read.
    """

    def __init__(
        self, form: Formulation, unit: float, layers: Shape | None, like: "Compilation | None"
    ) -> None:
        """`like` has read these very penalties and constraints, and this fidelity if it has one."""
        self.formulation = form
        self.unit = unit
        self._spelt: list[list[cp.Constraint]]
        self._scope: Scope
        self._domains: list[Intervals]
        if like is None:
            self._spelt = [spelt_out(constraint) for constraint in form.constraints]
            penalties = {f"the penalty {name!r}": psi for name, psi in form.penalties.items()}
            self._scope = Scope(form.variables, unit, penalties, [c for cs in self._spelt for c in cs])
            # The bounds that a penalty such as the entropy implies should hold exactly too, at any eta.
            self._domains = [row for psi in penalties.values() for row in self._scope.domain_rows(psi)]
        else:
            self._spelt, self._scope, self._domains = like._spelt, like._scope, like._domains
        scope = self._scope
        K, g, floor, phi, offset, damping, gram = form.data
        self.obstacles = list(scope.obstacles)
        self.is_read = np.array([bool(terms) for terms in scope.functions])
        self.size = scope.size
        rows = list(scope.rows)
        self.fidelity_terms: list[Term] = []
        self._fidelity: Scope | None = like._fidelity if like else None
        if phi is None:
            fidelity: list[Term] = [Squares(_widened(K, self.size), -g, gram or Gram(K))]
            fidelity += [Linear.of(np.zeros(self.size), floor)] if floor else []
        else:
            # The fidelity is read as a function of Ku, so that K may be an operator.
            data = self._fidelity = self._fidelity or read_fidelity(phi, g)
            self.fidelity_terms = data.functions[0] if data.size == len(g) else []
            self.obstacles += data.obstacles
            self.size += data.size - len(g)
            K = _widened(K, self.size)
            if self.size > scope.size:
                K = stack([K, sparse.eye_array(self.size, format="csr")[scope.size :]])
            fidelity = [_composed(term, K, offset) for term in data.functions[0]]
            rows = [self._in_x(term) for term in rows] + [_composed(term, K, offset) for term in data.rows]

        if damping is not None:
            fidelity.append(Squares(_widened(damping[0], self.size), damping[1]))
        has_same_rows = like and phi is None and like.formulation.data.fidelity is None
        self.limits: LinearConstraints = (
            like.limits if like and has_same_rows else LinearConstraints(rows, self._domains, self.size)
        )
        self.structure = None
        if not self.obstacles:
            functions = [fidelity, *([self._in_x(term) for term in function] for function in scope.functions)]
            limits = (self.limits.general, self.limits.lower, self.limits.upper)
            self.structure = Structure(functions, *limits, form.u.shape, unit, layers)

    def penalties_at(self, u: Array) -> Array:
        """Each penalty at u, with the variables that u leaves out at zero: a cheap, rough scale."""
        form = self.formulation
        start = np.pad(u, (0, sum(variable.size for variable in form.variables) - len(u)))
        if self.structure is None:
            assign(form.variables, start)
            return np.array([evaluate(psi).item() for psi in form.penalties.values()])
        x = self._scope.completed(start)
        with np.errstate(all="ignore"):
            return np.array([sum(term.value(x) for term in function) for function in self._scope.functions])

    def duals(self, general: Sequence[Array], nu: Array) -> Iterator[Array]:
        """CVXPY's dual of each of the formulation's constraints, from a solver's multipliers."""
        duals = self.limits.duals(general, nu)
        for constraint, parts in zip(self.formulation.constraints, self._spelt, strict=True):
            yield cvxpy_dual(constraint, list(islice(duals, len(parts))))

    def _in_x(self, term: T) -> T:
        return term if term.A.shape[1] == self.size else replace(term, A=_widened(term.A, self.size))


def _composed(term: T, K: Matrix, offset: Array | None) -> T:
    """A term of z as one of x, where ``z = Kx + offset``."""
    if offset is not None:
        term = replace(term, b=term.at(np.pad(offset, (0, K.shape[0] - len(offset)))))
    return term.composed(K)


def _widened(K: Matrix, size: int) -> Matrix:
    """K with zero columns for the further variables."""
    if K.shape[1] == size:
        return K
    if isinstance(K, np.ndarray):
        return np.pad(K, ((0, 0), (0, size - K.shape[1])))
    return matmul(K, sparse.eye_array(K.shape[1], size, format="csr"))
