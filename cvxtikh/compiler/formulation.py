"""Call the user's builders, check what they return, and pose the CVXPY problem."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import Gram, Matrix
from cvxtikh.operators.product import product
from cvxtikh.results import Array

Builder = Callable[..., Any]


class DataTerm(NamedTuple):
    """``fidelity(Ku + offset, g)``; or with no fidelity, ``1/2 ||Ku - g||^2 + floor``.

    A `damping` adds ``1/2 ||Au + b||^2`` for the pair (A, b). `gram` is that of K, if it is at hand.
    """

    K: Matrix
    g: Array
    floor: float = 0.0
    fidelity: Builder | None = None
    offset: Array | None = None
    damping: tuple[Matrix, Array] | None = None
    gram: Gram | None = None


class Formulation:
    """``minimise phi(Ku + offset, g) + eta . psi(u)`` subject to the constraints, in the user's units."""

    def __init__(
        self,
        data: DataTerm,
        penalties: Mapping[str, Builder],
        constraints: Sequence[Builder],
        shape: tuple[int, ...],
    ) -> None:
        self.data = data
        self.u = cp.Variable(shape, name="u")
        self.eta = cp.Parameter(len(penalties), nonneg=True, name="eta")
        self.penalties = {
            name: scalar(f"The penalty {name!r}", psi, self.u) for name, psi in penalties.items()
        }
        self.constraints = [c for k, build in enumerate(constraints) for c in _constraints(k, build, self.u)]
        self.variables = self._variables()

    def _variables(self) -> list[cp.Variable]:
        found = (v for item in (*self.penalties.values(), *self.constraints) for v in item.variables())
        return list({v.id: v for v in (self.u, *found)}.values())

    def with_data(self, data: DataTerm) -> "Formulation":
        """Another data term, with the very same variables, penalties and constraints."""
        other = copy(self)
        other.data = data
        for name in ("phi", "problem"):
            vars(other).pop(name, None)
        return other

    def restricted(self, names: Sequence[str], constraints: list[cp.Constraint]) -> "Formulation":
        """Only the penalties of these names, under other constraints."""
        other = self.with_data(self.data)
        other.eta = cp.Parameter(len(names), nonneg=True, name="eta")
        other.penalties = {name: self.penalties[name] for name in names}
        other.constraints = constraints
        other.variables = other._variables()
        return other

    @cached_property
    def phi(self) -> cp.Expression:
        """Built on first use, as `problem` is: the fast solvers need only the penalties."""
        K, g, floor, fidelity, offset, damping, _ = self.data
        Ku = product(K, self.u)
        if fidelity is None:
            phi = cp.sum_squares(Ku - g) / 2 + floor
        else:
            phi = scalar("The fidelity", fidelity, Ku if offset is None else Ku + offset, g)
        return phi if damping is None else phi + cp.sum_squares(product(damping[0], self.u) + damping[1]) / 2

    @cached_property
    def problem(self) -> cp.Problem:
        weighted = (self.eta[i] * psi for i, psi in enumerate(self.penalties.values()))
        return cp.Problem(cp.Minimize(sum(weighted, self.phi)), self.constraints)


def scalar(label: str, builder: Builder, *arguments: Any) -> cp.Expression:
    """What a penalty or a fidelity builds, checked to be a convex scalar."""
    expr = _built(label, builder, *arguments)
    if not isinstance(expr, cp.Expression):
        hint = "call it, as in penalties.tv()" if callable(expr) else "build it from CVXPY atoms, not NumPy's"
        raise InputError(
            f"{label} must return a CVXPY expression, but returned {type(expr).__name__}; {hint}."
        )
    if expr.size != 1:
        raise InputError(f"{label} must be a scalar, but has shape {expr.shape}; wrap it in cp.sum.")
    if expr.parameters():
        raise InputError(
            f"{label} holds a CVXPY Parameter, so eta times it is not DPP; use a constant instead."
        )
    if not expr.is_convex() or expr.is_complex():
        raise InputError(
            f"{label} is not convex and real by CVXPY's rules (its curvature is {expr.curvature.lower()}); "
            "compose it of convex atoms such as cp.norm1, cp.sum_squares and cp.huber, and check that their "
            "factors, such as the counts in g @ cp.log(Ku), are not negative."
        )
    if expr.is_constant():
        raise InputError(f"{label} does not depend on u; build it from its argument.")
    _check_leaves(label, expr)
    return cp.sum(expr) if expr.ndim else expr


def is_least_squares(fidelity: Builder, g: Array) -> bool:
    """Whether a fidelity is ``1/2 ||Ku - g||^2``, however it is spelt."""
    Ku = cp.Variable(len(g))
    expr = scalar("The fidelity", fidelity, Ku, g)
    r = np.random.default_rng(0).standard_normal(len(g)) * np.abs(g).max() * 10
    Ku.value = g + r
    quadratic = expr.is_quadratic() and len(expr.variables()) == 1
    return bool(quadratic and np.isclose(expr.value, r @ r / 2, rtol=1e-12, atol=0))


def _constraints(position: int, builder: Builder, u: cp.Variable) -> list[cp.Constraint]:
    label = f"constraints[{position}]"
    built = _built(label, builder, u)
    constraints = list(built) if isinstance(built, list | tuple) else [built]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"{label} must return CVXPY constraints, as lambda u: u >= 0 and constraints.nonneg() do, "
                f"but returned {type(constraint).__name__}."
            )
        if not constraint.is_dcp(dpp=True):
            raise InputError(f"{label} is not convex by CVXPY's rules; write it as convex <= concave.")
        _check_leaves(label, constraint, infinite=True)
    return constraints


def _built(label: str, builder: Builder, *arguments: Any) -> Any:
    if not callable(builder):
        raise InputError(
            f"{label} must be a function of u, such as lambda u: ..., not {type(builder).__name__}."
        )
    try:
        return builder(*arguments)
    except InputError as error:
        raise InputError(f"{label} cannot be built. {error}") from error
    except Exception as error:
        raise InputError(
            f"{label} failed on an argument of shape {arguments[0].shape} ({type(error).__name__}: {error}). "
            "Check its shapes, that it uses CVXPY atoms, and that a bundled one is called, as in "
            "penalties.tv(). An operator W goes into penalties.apply(..., operator=W)."
        ) from error


def _check_leaves(label: str, item: Any, infinite: bool = False) -> None:
    if any(leaf.attributes["integer"] or leaf.attributes["boolean"] for leaf in item.variables()):
        raise InputError(f"{label} has an integer variable, so it is not convex; give it bounds instead.")
    for leaf in item.constants():
        values = leaf.value.data if hasattr(leaf.value, "nnz") else leaf.value
        if np.isnan(values).any() or (not infinite and np.isinf(values).any()):
            raise InputError(f"{label} holds NaN or infinity; remove these values from its arrays.")
