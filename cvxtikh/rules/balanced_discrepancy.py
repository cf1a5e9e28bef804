"""The paper's balanced discrepancy principle, for n penalties:

phi(u) = (c_m delta)^2 / 2,      eta_1 psi_1(u) = ... = eta_n psi_n(u).
"""

from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import positive
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.rules.discrepancy import along_ray, close_enough
from cvxtikh.rules.equations import LogEquations
from cvxtikh.rules.landscape import Landscape
from cvxtikh.rules.noise import noise_level
from cvxtikh.rules.trail import Trail, checked_weights
from cvxtikh.search.broyden import broyden

#: From a start whose equations are out by more than this, in logarithms, the default start is the better one.
_HOPELESS = 10.0


def balanced_discrepancy(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    eta0: ArrayLike | None = None,
    safeguard: bool = True,
    progress: bool = False,
) -> Selection:
    """Choose eta so that ``||Ku - g|| = c_m delta`` and all ``eta_i psi_i`` are equal.

    With one penalty this is Morozov's principle. The criterion in the history is the largest relative error
    of the equations.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated.
    c_m
        A safety factor on delta.
    eta0
        Where to start. The root does not depend on it.
    safeguard
        If False, run the paper's Algorithm 1 exactly as printed, which fails from most starts.
    progress
        Whether to show a progress bar.

    Raises
    ------
    SelectionError
        If no eta attains delta, in which case the message gives the attainable bound, or none balances the
        penalties.
    """
    with Trail(model, "balanced_discrepancy", progress) as trail:
        start = None if eta0 is None else checked_weights(model, eta0, "eta0")
        c_m, noise = positive(c_m, "c_m"), noise_level(Landscape(trail), delta, sigma)
        method = balanced_root if safeguard else _as_printed
        return trail.selection(method(trail, (c_m * noise.delta) ** 2 / 2, start), **noise.fields)


def _default_start(model: Model, phi: float) -> Array:
    # At the root, eta_i psi_i lies between about delta^2 and delta ||g||: take the geometric mean.
    ratio = model.data_norm / np.sqrt(2 * phi) if model.least_squares else 4.0
    return np.sqrt(ratio) * phi / 2 / model.typical_penalties


def balanced_root(trail: Trail, phi: float, start: Array | None = None, accuracy: float = 0.0) -> Solution:
    """The solution with this fidelity and balanced penalties, by Broyden's method in log(eta)."""
    n = len(trail.model.names)
    # In terms of log(phi, eta_1 psi_1, ..., eta_n psi_n): the discrepancy, then each term against the first.
    rows = np.eye(n, n + 1, 1)
    rows[:, 1] -= 1
    rows[0, 0] = 1
    equations = LogEquations(trail, rows, np.log(phi) * rows[:, 0], accuracy=accuracy)
    default = _default_start(trail.model, phi)
    if start is not None and (root := equations.solve(start, _HOPELESS)):
        return root
    if root := equations.solve(default):
        return root

    # Slower but surer: return to the discrepancy curve, where every root lies, and move along it.
    eta = default if trail.best is None else trail.best.eta
    for _ in range(8):
        solution = along_ray(trail, eta, phi)
        if n == 1:
            return solution
        if root := equations.solve(solution.eta):
            return root
        terms = np.log(np.maximum(solution.eta * solution.penalties, 1e-30 * phi))
        if (vanished := terms < terms.max() - 25).any():
            eta = solution.eta * np.where(vanished, 0.03, 1)
        else:
            eta = solution.eta * np.exp(np.clip(terms.mean() - terms, -3, 3))
    terms = solution.eta * solution.penalties
    raise trail.error(
        f"No eta on the discrepancy curve balances the penalties: eta * psi is {terms} at eta = "
        f"{solution.eta}, and that of {trail.model.names[terms.argmin()]!r} stays too small. Leave that "
        "penalty out, or use choose, or discrepancy with a direction."
    )


def _as_printed(trail: Trail, phi: float, start: Array | None) -> Solution:
    """Algorithm 1, in eta itself: ``T_i = phi - delta^2 / 2 + sum_j eta_j psi_j - n eta_i psi_i``."""
    reason = "it did not converge in 100 iterations"

    def T(eta: Array) -> Array | None:
        nonlocal reason
        if not np.all(eta > 0) or not np.isfinite(eta).all() or (solution := trail.solve(eta)) is None:
            reason = f"it stepped to eta = {eta}, where there is no solution"
            return None
        terms = eta * solution.penalties
        imbalance = np.ptp(terms) / terms.max() if terms.any() else 1.0
        trail.judge(solution, max(abs(solution.fidelity / phi - 1), imbalance))
        return solution.fidelity - phi + terms.sum() - len(terms) * terms

    for _ in islice(broyden(T, _default_start(trail.model, phi) if start is None else start), 100):
        if trail.last is not None and close_enough(trail.history[-1].criterion, trail.last):
            return trail.last
    raise trail.error(
        f"Algorithm 1 as printed failed: {reason}. Start closer to the root, or use safeguard=True."
    )
