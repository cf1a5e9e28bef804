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
from cvxtikh.inference.observations import Observations, observations_of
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
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

#: The traces are exact if ``rows^2 columns`` of K over B is at most this: a few tenths of a second.
_MOST_EXACT = MOST_OPERATIONS / 10
#: Otherwise the draws hold about this many entries of x in all, and their number is in that range. A share
#: of d degrees of freedom then errs by ``sqrt(2 / (d draws))`` of itself.
_DRAWN = 2**14
_DRAWS = (2, 64)
#: This share of its diagonal makes a singular matrix definite. The right sides hold nothing but rounding in
#: the directions that it alone controls, and weights that are 20 decades apart still count.
_RIDGE = 1e-24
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
    K, gradient, phi_unit = _data_as_squares(observations, u, variance)
    B, t, owner = _penalties_as_squares(structure, x, solution.eta / phi_unit, variance)
    free, held = _active(structure, x, max(solution.optimality, ACCUMULATED_ROUNDING))
    K, B, gradient = matmul(K, free[: len(u)]), matmul(B, free), free[: len(u)].T @ gradient

    # Each solve gives the way from the mean (of the prior, then given the data) to x, and draws about it.
    draws, is_exact = _draws(B.shape[0] + K.shape[0], len(x))
    prior_pull, noise_pull = B.T @ draws[: len(t)], K.T @ draws[len(t) :]
    from_centre, truths = _solved(np.zeros((0, B.shape[1])), B, held, B.T @ t, prior_pull)
    from_mean, errors = _solved(K, B, held, gradient + B.T @ t, noise_pull - prior_pull)
    dof = float(np.vdot(noise_pull, errors)) + len(solution.parameters)
    new = variance if is_known else _variance(observations, solution, u - (free @ from_mean)[: len(u)], dof)

    # Penalties that are least at different points leave rows at the prior's centre, which do not count. The
    # cross term that this brings may have either sign, and goes to the side where it is positive.
    moved = B @ (from_centre - from_mean)
    cross = 2 * np.bincount(owner, moved * (t - B @ from_centre))
    scale = phi_unit / (variance * observations.phi_unit(new))
    observed = scale * (np.bincount(owner, moved**2) + np.maximum(cross, 0))
    expected = np.bincount(owner, column_squares((B @ (truths + errors)).T)) + scale * np.maximum(-cross, 0)
    is_quadratic = not any(k for k, _ in structure.proximal) and not structure.slopes[1:].any()
    return Balance(observed, expected, new, dof, is_quadratic, is_exact)


def _data_as_squares(observations: Observations, u: Array, variance: float) -> tuple[Matrix, Array, float]:
    """The least squares that stand for the fidelity: a root of K'K, their gradient at u, and `phi_unit`."""
    try:
        phi_unit = observations.phi_unit(variance)
        weights = observations.as_least_squares(u, np.sqrt(variance))[0]
    except InputError as error:
        raise InputError(
            "reml does not know the noise that this fidelity stands for. It takes least squares, Poisson "
            "counts, and sums over the residuals such as Huber and l1; for any other use balancing."
        ) from error
    forward = observations.model.definition.forward
    residual = observations.fitted(u) - observations.data
    if weights is None:
        root = forward.gram.A if forward.gram.root is None else forward.gram.root
        return root, forward.K.T @ residual, phi_unit
    root = scale_rows(weights, forward.K)
    if isinstance(root, np.ndarray) and len(root) > root.shape[1]:
        root = np.linalg.qr(root, mode="r")
    return root, forward.K.T @ (weights**2 * residual), phi_unit


def _penalties_as_squares(
    structure: Structure, x: Array, weights: Array, variance: float
) -> tuple[Matrix, Array, Array]:
    """B and ``Bx + b`` for the prior ``exp(-weights . psi)``, and the penalty that each row belongs to."""
    blocks, rows = [], []
    for weight, penalty in zip(weights, parabolas_of(structure), strict=True):
        A = stack(penalty.blocks)
        z = A @ x + penalty.b
        roots = np.sqrt(variance * penalty.precisions(z, weight))
        blocks.append(scale_rows(roots, A))
        rows.append(roots * z)
    return stack(blocks), np.concatenate(rows), np.repeat(np.arange(len(rows)), [len(z) for z in rows])


def _variance(observations: Observations, solution: Solution, mean: Array, dof: float) -> float:
    """sigma^2 from the residual of the mean, which is the fit itself if the penalties are quadratic."""
    norm = float(np.linalg.norm(observations.fitted(mean) - observations.data))
    estimate = observations.variance(replace(solution, u=mean, residual_norm=norm), dof)
    model = observations.model
    return max(
        estimate,
        observations.least_variance,
        (ACCUMULATED_ROUNDING * model.data_norm) ** 2 / model.data_count,
    )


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
    count = np.clip(_DRAWN // size, *_DRAWS)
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
    diagonal[diagonal == 0] = 1
    if not any(isinstance(A, LinearOperator) for A in (K, G)):
        with suppress(UnaffordableError):
            system = normal_equations(size, [(0, Gram(K))], G)
            found = system.factor(GramSum(np.ones(1), G[:0]), _RIDGE * diagonal, G, None).solve(right)
            return found[:, 0], found[:, 1:]
    # The preconditioner has the penalties as they are, since their weights may be decades apart.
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
