"""Read expressions and constraints over one set of variables, checking each against CVXPY's own value."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import cvxpy as cp
import numpy as np

from cvxtikh.compiler.atoms import READERS
from cvxtikh.compiler.constraints import is_linear, read_constraint, spelt_out
from cvxtikh.compiler.domains import domain
from cvxtikh.compiler.evaluation import assign, evaluate, values_kept
from cvxtikh.compiler.lifting import Lifting
from cvxtikh.compiler.reader import Reader, UnreadableError
from cvxtikh.results import Array
from cvxtikh.terms import Intervals, Term
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

#: The attributes of a variable that are linear constraints.
_LINEAR_ATTRIBUTES = {"nonneg", "nonpos", "bounds"}


class Scope:
    """Expressions over some variables, lifted and then read.

    Attributes
    ----------
    size
        The length of x: the variables, followed by those that lifting adds.
    functions
        The terms of each expression; none for one that could not be read.
    rows
        The terms of each constraint, followed by those of the constraints that the expressions imply.
    obstacles
        What could not be read, in words.
    """

    def __init__(
        self,
        variables: Sequence[cp.Variable],
        unit: float,
        expressions: dict[str, cp.Expression],
        constraints: Sequence[cp.Constraint] = (),
    ) -> None:
        self._variables = variables
        self._lifting = Lifting()
        self.obstacles: list[str] = []
        lifted = {label: self._lifting(expr) for label, expr in expressions.items()}
        sides = [self._lifting(c.expr) if is_linear(c) else None for c in constraints]
        self._reader = Reader([*variables, *(v for v, _ in self._lifting.definitions)], READERS)
        self.size = self._reader.size
        # The point at which readings are checked. Its sizes span two decades, to reach both branches of a
        # Huber function.
        random = np.random.default_rng(0)
        count = sum(variable.size for variable in variables)
        self._probe = unit * random.standard_normal(count) * 10 ** random.uniform(-1, 1, count)

        # A variable that the user made outside a penalty also belongs to other models, which need its value.
        with values_kept(variables):
            self.functions = [self._terms(label, expr, lifted[label]) for label, expr in expressions.items()]
            self.rows = [row for pair in zip(constraints, sides, strict=True) for row in self._rows(*pair)]
            implied = [*self._lifting.constraints, *self._reader.implied, *self._declared()]
            for constraint in (part for whole in implied for part in spelt_out(whole)):
                self.rows += self._rows(constraint, None)

    def completed(self, start: Array) -> Array:
        """x, from the values of the variables; the lifted ones take those of their definitions."""
        assign(self._variables, start)
        values = [start]
        for variable, expr in self._lifting.definitions:
            variable.save_value(evaluate(expr).reshape(variable.shape))
            values.append(variable.value.ravel())
        return np.concatenate(values)

    def domain_rows(self, expr: cp.Expression) -> Iterator[Intervals]:
        """The linear constraints of an expression's domain."""
        for constraint in filter(cp.Constraint.variables, domain(expr)):
            with suppress(UnreadableError):
                _refuse_symbols(constraint)
                yield read_constraint(self._reader, constraint)

    def _terms(self, label: str, expr: cp.Expression, lifted: cp.Expression) -> list[Term]:
        with self._noting(label):
            _refuse_symbols(expr)
            terms = self._reader.terms(lifted)
            # The modulus of the probe is in the domain of most logarithms, if the probe itself is not.
            for probe in (self._probe, np.abs(self._probe)):
                x = self.completed(probe)
                with np.errstate(all="ignore"):
                    values = np.array([term.value(x) for term in terms])
                if _agree(evaluate(expr), values.sum(), np.abs(values).sum()):
                    break
            return terms
        return []

    def _rows(self, constraint: cp.Constraint, lifted: cp.Expression | None) -> list[Intervals]:
        with self._noting("a constraint"):
            _refuse_symbols(constraint)
            term = read_constraint(self._reader, constraint, lifted)
            z = term.at(self.completed(self._probe))
            with np.errstate(invalid="ignore"):
                sides = np.concatenate([evaluate(side).ravel() for side in constraint.args])
                _agree(evaluate(constraint.expr).ravel(), z, np.abs(sides[np.isfinite(sides)]).max(initial=0))
            return [term]
        return []

    def _declared(self) -> Iterator[cp.Constraint]:
        for variable in self._variables:
            declared = {key for key, on in variable.attributes.items() if on is not None and on is not False}
            if declared - _LINEAR_ATTRIBUTES:
                self.obstacles.append(f"a variable declared {' and '.join(sorted(declared))}")
            elif declared:
                yield from variable.domain

    @contextmanager
    def _noting(self, label: str) -> Iterator[None]:
        try:
            yield
        except UnreadableError as error:
            self.obstacles.append(f"{label} (which holds {error})")


def _refuse_symbols(item: cp.Expression | cp.Constraint) -> None:
    if item.parameters():
        raise UnreadableError("a Parameter")
    if any(leaf.is_complex() for leaf in (*item.constants(), *item.variables())):
        raise UnreadableError("complex numbers")


def _agree(actual: Array, read: Array, scale: float) -> bool:
    """Whether the values are finite, so that they could be compared; raises if they differ."""
    finite = np.isfinite(actual) & np.isfinite(read)
    if np.any(np.abs(np.where(finite, actual, 0) - np.where(finite, read, 0)) > ACCUMULATED_ROUNDING * scale):
        raise UnreadableError("an expression whose value differs from what was read")
    return bool(finite.all())
