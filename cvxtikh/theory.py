"""The paper's functionals, for checking its theorems and drawing its pictures."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import finite_array, positive
from cvxtikh.compiler.evaluation import least_value
from cvxtikh.compiler.formulation import scalar
from cvxtikh.errors import InputError
from cvxtikh.model import Eta, Model, Values
from cvxtikh.model.definition import in_order

__all__ = ["augmented_functional", "bregman_distance", "phi_gamma", "value_function"]


def value_function(model: Model, eta: Eta) -> float:
    """``F(eta) = min_u phi(u) + eta . psi(u)``."""
    return model.solve(eta).value


def phi_gamma(model: Model, eta: Eta, gamma: float) -> float:
    """``Phi_gamma(eta) = F(eta)^(gamma + n) / prod(eta)``; its critical points solve the balancing system."""
    solution = model.solve(eta)
    if not solution.eta.all():
        raise InputError(f"Phi_gamma divides by eta, which must be positive, not {solution.eta}.")
    power = positive(gamma, "gamma") + len(solution.eta)
    return float(np.exp(power * np.log(solution.value) - np.log(solution.eta).sum()))


def augmented_functional(
    model: Model,
    u: Values,
    tau: float,
    lambda_: Eta,
    *,
    gamma: float,
    beta: float = 0.0,
    beta_0: float = 0.0,
) -> float:
    """``J(u, tau, lambda)``, with ``alpha = 1`` and ``alpha_0 = gamma`` as in `balancing`:

    ``tau phi + lambda . psi + sum(beta lambda - log lambda) + beta_0 tau - gamma log tau``.

    u may be a result, whose parameters are then taken too.
    """
    tau = positive(tau, "tau")
    precisions = finite_array(in_order(lambda_, model.names, "lambda_"), "lambda_").ravel()
    if len(precisions) != len(model.names) or precisions.min() <= 0:
        raise InputError(f"lambda_ must have one positive number for each of {', '.join(model.names)}.")
    phi, psi = model.evaluate(u)
    prior = precisions @ (psi + beta) - np.log(precisions).sum()
    return float(tau * (phi + beta_0) - positive(gamma, "gamma") * np.log(tau) + prior)


def bregman_distance(
    psi: Callable[[cp.Expression], cp.Expression], u: ArrayLike, u_true: ArrayLike, xi: ArrayLike
) -> float:
    """``psi(u) - psi(u_true) - <xi, u - u_true>`` for a subgradient xi of the penalty psi at `u_true`."""
    u = finite_array(u, "u")
    u_true = finite_array(u_true, "u_true")
    xi = finite_array(xi, "xi")
    if not u.shape == u_true.shape or xi.size != u.size:
        raise InputError(
            f"u, u_true and xi must have one shape, not {u.shape}, {u_true.shape} and {xi.shape}."
        )
    variable = cp.Variable(u.shape)
    expr = scalar("psi", psi, variable)
    values = []
    for point in (u, u_true):
        variable.value = point
        values.append(least_value(expr, variable))
    return values[0] - values[1] - float(np.vdot(xi, u - u_true))
