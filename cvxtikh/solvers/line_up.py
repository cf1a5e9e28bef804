"""Line up the solvers that can take a model, and try them in turn."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from cvxtikh.compiler.compilation import Compilation
from cvxtikh.errors import InfeasibleError, InputError, SolveError
from cvxtikh.linalg.inverses import UnaffordableError
from cvxtikh.linalg.matrices import MOST_ENTRIES
from cvxtikh.results import Array
from cvxtikh.solvers.conic.solver import ConicSolver
from cvxtikh.solvers.exact.solver import ExactSolver
from cvxtikh.solvers.exact.truncated import TruncatedSolver
from cvxtikh.solvers.matrix_free.solver import MatrixFreeSolver
from cvxtikh.solvers.protocol import Answer, Solver
from cvxtikh.terms import Structure

_log = logging.getLogger(__name__)

#: Beyond these sizes of u and of a sparse K, CVXPY's solvers take many minutes for one solve.
_MOST_UNKNOWNS = 200_000
_MOST_SPARSE_ENTRIES = 3e6
#: Beyond these sizes of x and of K, a second attempt with Clarabel would turn a failure into a long wait.
_RETRY_UNKNOWNS = 10_000
_RETRY_ENTRIES = 1e6
#: On an image, the exact solver takes some 30 factorisations. If each has more operations than this and K is
#: sparse, the matrix-free solver is about ten times faster to the tolerance of a search for eta.
_SLOW_FACTORISATION = 3e7
#: A solve to this tolerance or a looser one is part of a search for eta.
_SEARCH_TOLERANCE = 1e-3


class LineUp:
    """The solvers of one model.

    Attributes
    ----------
    solvers
        In the order in which they are tried. The first may serve only to a loose tolerance.
    last
        The one that gave the last answer.
    """

    def __init__(self, compilation: Compilation, solver: str) -> None:
        self._compilation = compilation
        self._name = solver
        self.reset()
        for obstacle in compilation.obstacles:
            _log.info("The fast solvers cannot take %s.", obstacle)

    def reset(self) -> None:
        """Forget all earlier solves."""
        self._accurate = self._automatic() if self._name == "auto" else [self._named(self._name)]
        self.solvers = [*self._for_searches(self._accurate[0]), *self._accurate]
        self.last = self.solvers[0]

    def skip_retries(self, always: bool = False) -> None:
        """Let a loose solve, or any, fail where the fast solvers do, for a search that can step back."""
        for solvers in (self.solvers, self._accurate)[: 1 + always]:
            solvers[:] = [solver for solver in solvers if not isinstance(solver, ConicSolver)] or solvers

    def continue_from(self, other: "LineUp") -> None:
        """Let each solver start where its like ended, for the same penalties and a similar K."""
        for mine, theirs in product(self.solvers, other.solvers):
            if type(mine) is type(theirs):
                mine.continue_from(theirs)

    def solve(self, eta: Array, tolerance: float | None) -> Answer:
        """The first certified answer."""
        if self._compilation.limits.infeasible:
            raise InfeasibleError(
                "The constraints are infeasible: no u within its bounds meets them. Remove or widen one."
            )
        start = time.perf_counter()
        failures = []
        for solver in self.solvers if (tolerance or 0) >= _SEARCH_TOLERANCE else self._accurate:
            try:
                answer = solver.solve(eta, tolerance)
            except InfeasibleError:
                raise
            except SolveError as error:
                _log.info("%s failed at eta = %s: %s", solver.name, eta, error)
                failures.append(f"{solver.name}: {error}")
                continue
            self.last = solver
            statistics = replace(answer.statistics, seconds=time.perf_counter() - start)
            _log.debug("%s solved at eta = %s to %.1e; %s", solver.name, eta, answer.optimality, statistics)
            return replace(answer, statistics=statistics)
        remedy = "use larger weights, or add a penalty such as l2 that makes the minimiser unique"
        if self._name != "auto" and self._compilation.structure is not None:
            remedy = "use solver='auto'"
        raise SolveError(f"No accurate minimiser was found at eta = {eta} ({'; '.join(failures)}); {remedy}.")

    def duals(self) -> dict[int, Array]:
        """CVXPY's dual of each constraint at the last answer, by the constraint's id."""
        if isinstance(self.last, ConicSolver):
            return self.last.duals()
        multipliers = self.last.multipliers()
        assert multipliers is not None
        constraints = self._compilation.formulation.constraints
        return dict(zip([c.id for c in constraints], self._compilation.duals(*multipliers), strict=True))

    def _automatic(self) -> list[Solver]:
        compilation = self._compilation
        structure = compilation.structure
        K = compilation.formulation.data.K
        entries = K.nnz if sparse.issparse(K) else np.prod(K.shape)
        if structure is not None:
            truncated = TruncatedSolver.of(structure) if _factorisable(structure) else None
            fast = [*filter(None, [truncated]), self._exact() or MatrixFreeSolver(structure)]
            retry = entries <= _RETRY_ENTRIES and structure.size <= _RETRY_UNKNOWNS and structure.has_matrices
            return [*fast, ConicSolver("CLARABEL", compilation, repeat=True)] if retry else fast
        most = _MOST_SPARSE_ENTRIES if sparse.issparse(K) else MOST_ENTRIES
        if entries > most or compilation.size > _MOST_UNKNOWNS:
            raise InputError(
                f"Only CVXPY's solvers can take {' and '.join(compilation.obstacles)}, and K ({K.shape[0]} x "
                f"{K.shape[1]}) is too large for them. Write it with the atoms that the manual lists as "
                "fast, or use a coarser grid."
            )
        return [ConicSolver("CLARABEL", compilation)]

    def _for_searches(self, first: Solver) -> list[Solver]:
        structure = self._compilation.structure
        is_slow = isinstance(first, ExactSolver) and first.operations > _SLOW_FACTORISATION
        is_sparse = sparse.issparse(self._compilation.formulation.data.K)
        if is_slow and is_sparse and structure and len(structure.shape) > 1:
            return [MatrixFreeSolver(structure)]
        return []

    def _named(self, name: str) -> Solver:
        if not isinstance(name, str) or name.upper() not in _installed():
            raise InputError(
                f"solver={name!r} is not installed; use 'auto' or one of {', '.join(_installed())}."
            )
        K = self._compilation.formulation.data.K
        if isinstance(K, LinearOperator) and np.prod(K.shape) > MOST_ENTRIES:
            raise InputError(
                f"solver={name!r} needs K as a matrix, and the operator K ({K.shape[0]} x {K.shape[1]}) is "
                "too large to write out; use solver='auto'."
            )
        return ConicSolver(name.upper(), self._compilation, referee=self._exact())

    def _exact(self) -> Solver | None:
        structure = self._compilation.structure
        if structure is not None and _factorisable(structure):
            with suppress(UnaffordableError):
                return ExactSolver(structure)
        return None


def _factorisable(structure: Structure) -> bool:
    """Whether every term has a matrix; a square may instead be an operator of low rank."""
    others = [*(term for _, term in structure.proximal), *structure.constraints]
    has_roots = all(term.gram.root is not None for _, term in structure.squares)
    return has_roots and not any(isinstance(term.A, LinearOperator) for term in others)


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()
