"""The cone program that CVXPY compiles for a solver, and its rescaling.

Solvers' tolerances and regularisation assume that the primal and the dual solution are of size one, which
small noise or SI units make untrue by many decades. Sizes are taken per variable and per constraint, which
leaves every cone as it is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.results import Array

#: Sizes pass from u to the variables that share a row with it, and so on; atoms seldom nest deeper than this.
_DEPTH = 8
#: An observed size of x, or of the objective, is taken to be at least this share of its first guess, because
#: a variable that is zero at one solution need not be zero at the next.
_LEAST_X = 1e-7
_LEAST_VALUE = 1e-20


@dataclass(frozen=True)
class Sizes:
    """The expected sizes of x, of the dual and of the objective."""

    x: Array
    dual: Array
    value: float


class ConeProgram:
    """``minimise x'Px / 2 + c.x`` with ``b - Ax`` in a cone, from the data of a solver's interface.

    Attributes
    ----------
    vacuous
        The rows whose b was infinite; it is zero here, and they are kept from the solver.
    """

    def __init__(self, data: dict[str, Any], solver: str) -> None:
        self._data = data
        # The keys under which the interface keeps c, and each block of A and b.
        self._slope = "q" if "F" in data else "c"
        pairs = [("A", "b"), ("F", "G") if "F" in data else ("G", "h")]
        self._blocks = [(A, b) for A, b in pairs if data.get(A) is not None]
        if self._slope not in data or not self._blocks or data.get("dualized"):
            raise unchecked(solver)
        self.c = data[self._slope]
        blocks = [sparse.csc_array(data[key]) for key, _ in self._blocks]
        self.A = blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csc")
        self.P = sparse.csc_array(data["P"] if data.get("P") is not None else (len(self.c), len(self.c)))
        b = np.concatenate([data[key] for _, key in self._blocks])
        self.vacuous = b == np.inf
        self.b = np.where(self.vacuous, 0, b)

        problem = data["param_prob"]
        self._columns = problem.var_id_to_col
        self._variable = np.searchsorted(sorted(self._columns.values()), np.arange(len(self.c)), "right") - 1
        sizes = [constraint.size for constraint in problem.constraints]
        self._constraint = np.repeat(np.arange(len(sizes)), sizes)

    @property
    def has_slow_cones(self) -> bool:
        """Whether there are cones in which each further digit costs an interior-point method much time.

        In linear and second-order cones, one cheap iteration near the end gains about two digits.
        """
        dims = self._data["dims"]
        return bool(dims.exp or dims.psd or dims.p3d or dims.pnd)

    @cached_property
    def magnitudes(self) -> Matrix:
        """``|A|``, entry by entry."""
        return _with_entries(self.A, np.abs(self.A.data))

    @cached_property
    def _squares(self) -> Matrix:
        return _with_entries(self.A, self.A.data**2)

    def scaled(self, sizes: Sizes) -> dict[str, Any]:
        """The solver's data for a solution and an objective of size one."""
        data = self._data
        rows = np.where(self.vacuous, 0, sizes.dual / sizes.value)
        scaled = {**data, self._slope: self.c * sizes.x / sizes.value}
        if data.get("P") is not None:
            scaled["P"] = _rescaled(self.P, sizes.x / sizes.value, sizes.x)
        A = _rescaled(self.A, rows, sizes.x)
        b = rows * self.b + self.vacuous
        start = 0
        for matrix, side in self._blocks:
            block = slice(start, start := start + len(data[side]))
            scaled[matrix] = A if len(self._blocks) == 1 else A[block]
            scaled[side] = b[block]
        for key in ("lower_bounds", "upper_bounds"):
            if data.get(key) is not None:
                scaled[key] = data[key] / sizes.x
        return scaled

    def rough_sizes(self, u: cp.Variable, unit: float) -> Sizes:
        """Before any solve: u has its unit, and each other variable the size of the rows that it is in."""
        x = np.zeros(len(self.c))
        x[self._columns[u.id] :][: u.size] = unit
        present = self._squares != 0
        for _ in range(_DEPTH):
            rows = self._row_sizes(x)
            norms = np.bincount(self._variable, (rows > 0) @ self._squares)[self._variable]
            reached = np.bincount(self._variable, rows**2 @ present)[self._variable]
            x = np.where(x > 0, x, np.sqrt(np.divide(reached, norms, out=np.zeros_like(x), where=norms > 0)))
            if x.all():
                break
        x[x == 0] = unit
        rows = self._row_sizes(x)
        value = float(x @ (self.P.diagonal() * x) + np.abs(self.c) @ x) / len(x) or 1.0
        return Sizes(x, value / np.where(rows > 0, rows, 1), value)

    def observed_sizes(self, x: Array, dual: Array, objective: float, rough: Sizes) -> Sizes:
        sizes = np.maximum(_typical(x, self._variable), _LEAST_X * rough.x)
        value = rough.value
        if np.isfinite(objective):
            value = max(abs(objective) / len(x), _LEAST_VALUE * rough.value)
        rows = self._row_sizes(sizes)
        # The dual of an empty row, such as that of a count of zero, may have any size.
        dual = dual * (self.magnitudes @ sizes + np.abs(self.b) > 0)
        least = value / np.where(rows > 0, rows, 1)
        return Sizes(sizes, np.maximum(_typical(dual, self._constraint), least), value)

    def _row_sizes(self, x: Array) -> Array:
        return _typical(np.sqrt(self._squares @ x**2 + self.b**2), self._constraint)


def unchecked(solver: str) -> InputError:
    return InputError(f"The answers of solver={solver!r} cannot be checked; use 'auto' or 'CLARABEL'.")


def _with_entries(A: Matrix, entries: Array) -> Matrix:
    return sparse.csc_array((entries, A.indices, A.indptr), shape=A.shape)


def _rescaled(A: Matrix, rows: Array, columns: Array) -> Matrix:
    return _with_entries(A, A.data * rows[A.indices] * np.repeat(columns, np.diff(A.indptr)))


def _typical(values: Array, block: Array) -> Array:
    """The root mean square of each block, repeated for its members."""
    return np.sqrt(np.bincount(block, values**2) / np.maximum(np.bincount(block), 1))[block]
