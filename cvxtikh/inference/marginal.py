"""Both sides of the equations at which the restricted likelihood is stationary (Wood and Fasiolo 2017).

Near a fit, and within the constraints that are active there, let the penalties be ``||Bx + b||^2 / 2``, with
the weights inside B. As a prior they have the precision ``S = B'B / sigma^2``. Let t be ``Bx + b`` at the
mean of x given the data, and t_i its rows of penalty i. The likelihood is stationary in eta_i if

    ||t_i||^2 / sigma^2 = tr(S^- S_i) - tr((K'K / sigma^2 + S)^-1 S_i).

The right side is the penalty's share of the degrees of freedom. It is also what the left side is on average,
for an x drawn from the prior and data drawn from x. It is computed as that average (Garcia-Cortes et al.
1992), which is a sum of squares however far apart the weights are. Unit vectors in place of the random draws
make it exact.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from cvxtikh.errors import InputError, SolveError
from cvxtikh.inference.observations import observations_of
from cvxtikh.inference.prior import parabolas_of
from cvxtikh.linalg.conjugate_gradients import conjugate_gradients
from cvxtikh.linalg.inverses import MOST_OPERATIONS, UnaffordableError
from cvxtikh.linalg.matrices import (
    MOST_ENTRIES,
    Gram,
    GramSum,
    Matrix,
    column_squares,
    identity,
    matmul,
    scale_rows,
    stack,
    take_rows,
)
from cvxtikh.linalg.normal_equations import normal_equations
from cvxtikh.model import Model
from cvxtikh.results import Array, Solution
from cvxtikh.terms import Structure
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, ROUNDING

#: The traces are exact if ``rows^2 columns`` of K over B is at most this: a few tenths of a second.
_MOST_EXACT = MOST_OPERATIONS / 10
#: Otherwise the draws hold about this many entries of x in all, and there are at least so many draws. A share
#: of d degrees of freedom then errs by ``sqrt(2 / (d draws))`` of itself.
_DRAWN = 2**14
_FEWEST_DRAWS = 2
#: An active constraint is a square this much stiffer than any other.
_STIFFNESS = 1e6
#: Conjugate gradients end with a step that gains less than this share of all steps, or fail after so many.
_LAST_GAIN = 1e-7
_MOST_STEPS = 3000


@dataclass(frozen=True)
class Balance:
    """The equations at one fit.

    Attributes
    ----------
    observed, expected
        Their left and their right sides, one for each penalty, for noise of the `variance`.
    variance
        sigma^2, as given or else ``||Kx - g||^2 / (m - dof)``.
    dof
        The degrees of freedom, with those that no penalty controls.
    is_quadratic, is_exact
        Whether the penalties are their own parabolas; whether the traces are exact, not from random draws.
    """

    observed: Array
    expected: Array
    variance: float
    dof: float
    is_quadratic: bool
    is_exact: bool


def balance_at(model: Model, solution: Solution, variance: float, is_known: bool) -> Balance:
    """The equations at a solution. Unless the variance `is_known`, it is estimated anew."""
    model = model.linearised(solution)
    structure = model.structure
    if structure is None:
        raise InputError(
            f"reml reads the penalties as a prior, but cannot read {', '.join(model.obstacles)}. Write the "
            "model with atoms that the fast solvers take, or use choose or balancing."
        )
    u = solution.linked.ravel()
    x = u if structure.size == len(u) else model.line_up.solve(solution.eta, None).x
    observations = observations_of(model)
    forward = model.definition.forward
    try:
        phi_unit = observations.phi_unit(variance)
        weights = observations.as_least_squares(u, np.sqrt(variance))[0]
    except InputError as refusal:
        raise InputError(
            "reml does not know the noise that this fidelity stands for. It takes least squares, Poisson "
            "counts, and sums over the residuals such as Huber and l1; for any other use balancing."
        ) from refusal
    residual = observations.fitted(u) - observations.data
    if weights is None:
        K = forward.gram.A if forward.gram.root is None else forward.gram.root
    else:
        K, residual = scale_rows(weights, forward.K), weights**2 * residual
    pull = forward.K.T @ residual

    blocks, rows = [], []
    for eta, penalty in zip(solution.eta, parabolas_of(structure), strict=True):
        A = stack(penalty.blocks)
        z = A @ x + penalty.b
        roots = np.sqrt(variance * penalty.precisions(z, eta / phi_unit))
        blocks.append(scale_rows(roots, A))
        rows.append(roots * z)
    owner = np.repeat(np.arange(len(rows)), [len(z) for z in rows])
    free, held = _active(structure, x, max(solution.optimality, ACCUMULATED_ROUNDING))
    K, B, t = matmul(K, free[: len(u)]), matmul(stack(blocks), free), np.concatenate(rows)

    draws, is_exact = _draws(B.shape[0] + K.shape[0], len(x))
    prior_pull, noise_pull = B.T @ draws[: len(t)], K.T @ draws[len(t) :]
    to_centre, truth = _solved(np.zeros((0, B.shape[1])), B, held, B.T @ t, prior_pull)
    to_mean, error = _solved(K, B, held, free[: len(u)].T @ pull + B.T @ t, noise_pull - prior_pull)
    dof = float(np.vdot(noise_pull, error)) + len(solution.parameters)
    new = variance
    if not is_known:
        mean = u - (free @ to_mean)[: len(u)]
        residual_norm = float(np.linalg.norm(observations.fitted(mean) - observations.data))
        new = observations.variance(replace(solution, u=mean, residual_norm=residual_norm), dof)
        new = max(new, observations.least_variance, (ROUNDING * model.data_norm) ** 2)
    # Penalties that are least at different points leave rows at the prior's centre, which do not count. The
    # cross term that this brings may have either sign, and goes to the side where it is positive.
    moved = B @ (to_centre - to_mean)
    cross = 2 * np.bincount(owner, moved * (t - B @ to_centre))
    scale = phi_unit / (variance * observations.phi_unit(new))
    observed = scale * (np.bincount(owner, moved**2) + np.maximum(cross, 0))
    expected = np.bincount(owner, column_squares((B @ (truth + error)).T)) + scale * np.maximum(-cross, 0)
    is_quadratic = not any(k for k, _ in structure.proximal) and not structure.slopes[1:].any()
    return Balance(observed, expected, new, dof, is_quadratic, is_exact)


def _active(structure: Structure, x: Array, accuracy: float) -> tuple[Matrix, Matrix]:
    """The columns of the identity that no bound holds, and over them the other constraints' active rows."""
    is_free = (structure.lower < x) & (x < structure.upper)
    free = identity(len(x))[:, np.flatnonzero(is_free)]
    held = [free[:0]]
    for term in (term.equilibrated() for term in structure.constraints):
        is_equality = np.isinf(term.lower) & np.isinf(term.upper)
        is_active = is_equality | (np.abs(term.at(x)) <= accuracy * np.abs(x).max())
        held.append(matmul(take_rows(term.A, np.flatnonzero(is_active)), free))
    return free, stack(held)


def _draws(rows: int, size: int) -> tuple[Array, bool]:
    """Columns W with ``WW' = I``, exactly or on average, and which. They are the same at every eta."""
    if rows**2 * size <= _MOST_EXACT and rows**2 <= MOST_ENTRIES:
        return np.eye(rows), True
    count = min(max(_DRAWN // size, _FEWEST_DRAWS), 64)
    return np.random.default_rng(0).choice([-1, 1], (rows, count)) / np.sqrt(count), False


def _solved(K: Matrix, B: Matrix, held: Matrix, vector: Array, columns: Array) -> tuple[Array, Array]:
    """``(K'K + B'B)^-`` times a vector and a matrix, within the null space of the `held` rows."""
    size = len(vector)
    if not size:
        return vector, columns
    right = np.column_stack([vector, columns])
    of_data, of_prior = _diagonal(K), _diagonal(B)
    diagonal = of_data + of_prior
    G = stack([B, held * np.sqrt(_STIFFNESS * (diagonal.max() or 1))]) if held.shape[0] else B
    # The right sides have nothing but rounding in the directions that this ridge alone controls.
    diagonal[diagonal == 0] = 1
    if not any(isinstance(A, LinearOperator) for A in (K, G)):
        with suppress(UnaffordableError):
            system = normal_equations(size, [(0, Gram(K))], G)
            found = system.factor(GramSum(np.ones(1), G[:0]), 1e-24 * diagonal, G, None).solve(right)
            return found[:, 0], found[:, 1:]
    near = B.T @ B if sparse.issparse(B) else sparse.diags_array(of_prior)
    near = sparse.csc_array(near + sparse.diags_array(of_data + ACCUMULATED_ROUNDING * diagonal))
    factor = splu(near, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    gains = []

    def enough(gain: Array) -> bool:
        gains.append(gain)
        return bool(np.all(gain <= _LAST_GAIN * np.sum(gains, axis=0)))

    def times(X: Array) -> Array:
        return K.T @ (K @ X) + G.T @ (G @ X)

    found = conjugate_gradients(times, factor.solve, np.zeros(right.shape), right, _MOST_STEPS, enough)
    if len(gains) == _MOST_STEPS:
        raise SolveError("The traces of the likelihood did not converge; give operators as matrices.")
    return found[:, 0], found[:, 1:]


def _diagonal(A: Matrix) -> Array:
    """The diagonal of ``A'A``; for an operator, an estimate of its mean."""
    if not isinstance(A, LinearOperator):
        return column_squares(A)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[1])
    return np.full(len(signs), np.sum((A @ signs) ** 2) / len(signs))
