"""The balancing principle (Ito, Jin and Takeuchi), for n penalties and any fidelity:

    gamma eta_i (psi_i(u) + beta) = phi(u) + beta_0      for every i.

These are the stationarity conditions of the augmented functional, with ``alpha = 1`` and ``alpha_0 = gamma``.
The wanted solution is a local minimiser of Phi_gamma, which the paper's Algorithm 2 converges to.
"""

import numpy as np

from cvxtikh.checks import number, positive
from cvxtikh.model import Eta, Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.tuning.balance import balanced_root
from cvxtikh.tuning.criterion import fidelity_scale
from cvxtikh.tuning.equations import LogEquations
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.methods.scan import lowest_dip
from cvxtikh.tuning.noise_level import noise_level
from cvxtikh.tuning.search import COARSE, Search, checked_weights

#: The default starts of Algorithm 2: each ``eta_i psi_i`` as a share of the fidelity of u = 0.
_STARTS = (1e-2, 1e-5, 1e-8, 1e-11)
#: It has run away once ``eta . psi`` leaves this range of such shares, or phi is below that share.
_RANGE = (1e-20, 1e10)
_LEAST_FIDELITY = 1e-22
_ITERATIONS = 500
#: Broyden's method is first tried after so many iterations, if the equations hold to this in logarithms.
_PATIENCE = 5
_NEAR = 0.5
#: Cross-validation has so many folds, and scans up to so many half decades, ending a few past its minimum.
_FOLDS = 5
_STEPS = 24
_STEPS_PAST = 3


def balancing(
    model: Model,
    gamma: float | None = None,
    *,
    eta0: Eta | None = None,
    beta: float = 0.0,
    beta_0: float = 0.0,
    progress: bool = False,
) -> Selection:
    """Choose eta so that every ``gamma eta_i psi_i`` equals phi; no noise level is needed.

    The result also has `gamma`, ``tau = gamma / (phi + beta_0)`` and ``lambda_ = 1 / (psi + beta)``. The
    criterion in the history is the largest relative error of the equations.

    Parameters
    ----------
    gamma
        The ratio of the fidelity to each weighted penalty. No one value suits all noise levels, so by default
        it is calibrated: it is the gamma at which the fit is as close as the noise allows. For least squares
        that level comes from `estimate_noise`, and for other fidelities from cross-validation. The solution
        at that level is returned even where it is a saddle of Phi_gamma, as happens for a wide K.
    eta0
        Where to start, in order or by name.
    beta, beta_0
        The rates of the Gamma priors on lambda and tau, in the units of psi and phi.
    progress
        Whether to show a progress bar.

    Raises
    ------
    SelectionError
        If the iteration runs away to zero or infinity, as it does for a gamma that does not suit the data.
    """
    with Search(model, "balancing", progress, gamma=gamma, eta0=eta0, beta=beta, beta_0=beta_0) as search:
        n = len(model.names)
        shift = np.array([number(beta_0, "beta_0", at_least=0), *[number(beta, "beta", at_least=0)] * n])
        starts = [] if eta0 is None else [checked_weights(model, eta0, "eta0")]
        fields = {}
        if gamma is None:
            if model.least_squares:
                noise = noise_level(Fits(search))
                fields = noise.fields
                phi = noise.delta**2 / 2
            else:
                phi = _cross_validated_fidelity(search)
            anchor = balanced_root(search, phi, starts[0] if starts else None)
            if search.suits_all_weights(anchor):
                return search.selection(anchor, **fields)
            terms = anchor.eta * (anchor.penalties + shift[1:])
            gamma = float((anchor.fidelity + shift[0]) / np.exp(np.log(terms).mean()))
            search.forget_criteria()
            solution = _equations(search, gamma, shift).solve(anchor.eta) or _iterate(
                search, gamma, shift, [anchor.eta]
            )
        else:
            gamma = positive(gamma, "gamma")
            solution = _iterate(search, gamma, shift, starts)
        tau = gamma / (solution.fidelity + shift[0])
        lambda_ = 1 / (solution.penalties + shift[1:])
        return search.selection(solution, gamma=gamma, tau=float(tau), lambda_=lambda_, **fields)


def _equations(search: Search, gamma: float, shift: Array) -> LogEquations:
    n = len(shift) - 1
    return LogEquations(search, np.column_stack([-np.ones(n), np.eye(n)]), np.full(n, -np.log(gamma)), shift)


def _iterate(search: Search, gamma: float, shift: Array, starts: list[Array]) -> Solution:
    """Algorithm 2 from the user's start, then from ever smaller ones, until one does not run away."""
    ends = []
    size = fidelity_scale(search.model)
    typical = search.model.typical_penalties
    lost = np.full(len(typical), np.inf)
    for start in [*starts, *np.outer(_STARTS, size / typical)]:
        if isinstance(end := _fixed_point(search, gamma, shift, start, size, lost), Solution):
            return end
        if end == "infinity" and start @ typical < lost @ typical:
            lost = start
        ends.append(end)
        if end == "zero" and len(ends) > len(starts):
            break
    towards = ends[0]
    raise search.error(
        f"With gamma = {gamma:.3g} the balancing iteration runs away towards eta = {towards}: Phi_gamma "
        f"has no local minimum within reach. Use a {'smaller' if towards == 'zero' else 'larger'} gamma, or "
        "leave it out to have it calibrated."
    )


def _fixed_point(
    search: Search, gamma: float, shift: Array, eta: Array, size: float, lost: Array
) -> Solution | str:
    """Iterate ``eta_i = (phi + sum_{j != i} eta_j psi_j) / ((gamma + n - 1) psi_i)``.

    Returns the limit, or where it ran away to. From the weights `lost` it is known to run away to infinity.
    """
    equations = _equations(search, gamma, shift)
    first = eta
    typical = search.model.typical_penalties
    patience = _PATIENCE
    for k in range(_ITERATIONS):
        if np.all(eta >= lost):
            return "infinity"
        count = len(search.history)
        residual = equations(np.log(eta))
        solution = search.last
        if residual is None or solution is None:
            return "infinity" if len(search.history) > count or eta @ typical > size else "zero"
        if equations.met():
            return solution
        if (
            not _RANGE[0] < eta @ typical / size < _RANGE[1]
            or solution.fidelity + shift[0] < _LEAST_FIDELITY * size
        ):
            break
        if k >= patience and np.abs(residual).max() < _NEAR:
            # The iteration is linear, and slow for a small gamma. Broyden's method finishes it, provided that
            # the root attracts the iteration, as a minimum of Phi_gamma does and a saddle does not.
            patience = 2 * k
            root = equations.solve(eta)
            if (
                root
                and equations.jacobian is not None
                and np.linalg.eigvals(equations.jacobian).real.min() > 0
            ):
                return root
        psi = solution.penalties + shift[1:]
        eta = (solution.fidelity + shift[0] + eta @ psi - eta * psi) / ((gamma + len(eta) - 1) * psi)
    return "infinity" if eta @ typical > first @ typical else "zero"


def _cross_validated_fidelity(search: Search) -> float:
    """phi at the multiple of the typical weights that best predicts data that were left out."""
    model = search.model
    fold = np.random.default_rng(0).permutation(model.g.size) % _FOLDS
    weights = 1.0 if model.weights is None else model.weights
    parts = [search.on(model.with_weights(weights * (fold != k))) for k in range(_FOLDS)]
    top = fidelity_scale(search.model) / model.typical_penalties

    def left_out(k: int) -> float:
        solutions = [part.solve(top * 10 ** (-k / 2), COARSE) for part in parts]
        return sum(np.inf if s is None else model.evaluate(s)[0] - s.fidelity for s in solutions)

    dip, scores = lowest_dip(left_out, _STEPS, _STEPS_PAST)
    failure = next((part.failure for part in parts if part.failure), None)
    cut_short = dip is None and np.isinf(scores[-1]) and failure is not None
    if cut_short or (solution := search.solve(top * 10 ** (-np.argmin(scores) / 2))) is None:
        raise search.error(f"gamma could not be calibrated; give it. {failure or search.failure}")
    return solution.fidelity
