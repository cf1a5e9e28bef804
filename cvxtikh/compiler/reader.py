"""Walk a CVXPY expression down to its atoms, and have each read into terms."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cvxtikh.compiler.affine import constant, pulled_back, summands
from cvxtikh.linalg.matrices import SMALL, Matrix, dense, stack
from cvxtikh.results import Array
from cvxtikh.terms import Linear, Term

#: From the reader, an atom and weights w, to the terms of ``sum(w * atom)``.
AtomReader = Callable[["Reader", Any, Array], Iterator[Term]]


class UnreadableError(Exception):
    """The expression is outside the structures that the fast solvers know; the message names the atom."""


class Reader:
    """Reads expressions over one list of variables which, flattened and joined, make x.

    Attributes
    ----------
    size
        The length of x.
    implied
        The constraints that the domains of the atoms read so far impose, and that no term keeps itself.
    """

    def __init__(self, variables: Sequence[cp.Variable], readers: Mapping[type, AtomReader]) -> None:
        self._readers = readers
        self._starts: dict[int, int] = {}
        self._identities: dict[int, Matrix] = {}
        self.implied: list[cp.Constraint] = []
        self.size = 0
        for variable in variables:
            self._starts[variable.id] = self.size
            self.size += variable.size

    def terms(self, expr: cp.Expression) -> list[Term]:
        """The terms whose sum is a scalar convex expression."""
        return _merged(list(self.weighted_sum(expr, np.ones(1))))

    def weighted_sum(self, expr: cp.Expression, weights: Array) -> Iterator[Term]:
        """The terms of ``sum(weights * expr)``."""
        if not weights.any():
            return
        if expr.is_affine():
            A, b = self.affine(expr)
            yield Linear.of(A.T @ weights, float(weights @ b))
        elif isinstance(expr, AffAtom):
            for arg, shares in pulled_back(expr, weights):
                yield from self.weighted_sum(arg, shares)
        elif type(expr) in self._readers:
            yield from self._readers[type(expr)](self, expr, weights)
        else:
            raise UnreadableError(type(expr).__name__)

    def affine(self, expr: cp.Expression) -> tuple[Matrix, Array]:
        """A and b with ``expr = Ax + b``. A is dense for a short x, else sparse or an operator."""
        A, b = self._linearised(expr)
        if A is None:
            return self._zeros(len(b)), b
        if isinstance(A, LinearOperator):
            return A, b
        if self.size <= SMALL:
            return dense(A), b
        A = sparse.csr_array(A)
        if not A.data.all():
            # Its indices may be those of a cached identity.
            A = A.copy()
            A.eliminate_zeros()
        return A, b

    def _linearised(self, expr: cp.Expression) -> tuple[Matrix | None, Array]:
        """As `affine`, with None for the A of a constant."""
        if expr.is_constant():
            return None, constant(expr).ravel()
        if isinstance(expr, cp.Variable):
            return self._identity(expr), np.broadcast_to(0.0, expr.size)
        if not isinstance(expr, AffAtom):
            raise UnreadableError(type(expr).__name__)
        matrices = []
        offset = np.zeros(expr.size)
        for args, maps in summands(expr):
            A, b = self._joined([self._linearised(arg) for arg in args])
            offset += reduce(lambda rows, linear: linear.forward(rows), maps, b)
            if A is not None:
                matrices.append(reduce(lambda rows, linear: linear.forward(rows), maps, A))
        return _total(matrices), offset

    def _joined(self, parts: list[tuple[Matrix | None, Array]]) -> tuple[Matrix | None, Array]:
        if len(parts) == 1:
            return parts[0]
        blocks = [self._zeros(len(b)) if A is None else A for A, b in parts]
        return stack(blocks), np.concatenate([b for _, b in parts])

    def _identity(self, variable: cp.Variable) -> Matrix:
        if variable.id not in self._starts:
            raise UnreadableError("a variable of its own")
        if variable.id not in self._identities:
            eye = np.eye if self.size <= SMALL else partial(sparse.eye_array, format="csr")
            self._identities[variable.id] = eye(variable.size, self.size, k=self._starts[variable.id])
        return self._identities[variable.id]

    def _zeros(self, rows: int) -> Matrix:
        return np.zeros((rows, self.size)) if self.size <= SMALL else sparse.csr_array((rows, self.size))


def _total(matrices: list[Matrix]) -> Matrix:
    if any(isinstance(A, LinearOperator) for A in matrices):
        matrices = [aslinearoperator(A) for A in matrices]
    return sum(matrices[1:], matrices[0])


def _merged(terms: list[Term]) -> list[Term]:
    """Join short terms of one family, so that a sum over many groups is one term."""
    families: dict[Hashable, list[Term]] = defaultdict(list)
    for term in terms:
        is_short = len(term.b) <= SMALL and not isinstance(term.A, LinearOperator)
        families[term.family if is_short else term].append(term)
    return [first.joined(others) if others else first for first, *others in families.values()]
