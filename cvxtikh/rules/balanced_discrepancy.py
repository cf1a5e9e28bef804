"""The balanced discrepancy principle (Ito, Jin and Takeuchi), for n penalties:

phi(u) = (c_m delta)^2 / 2,      eta_1 psi_1(u) = ... = eta_n psi_n(u).
"""

from itertools import islice

import numpy as np

from cvxtikh.checks import positive
from cvxtikh.model import Eta, Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.tuning.balance import balanced_root, default_start
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.methods.broyden import broyden
from cvxtikh.tuning.noise_level import noise_level, require_least_squares
from cvxtikh.tuning.ray import close_enough
from cvxtikh.tuning.search import Search, checked_weights

#: Algorithm 1 as printed is given up after so many iterations.
_ITERATIONS = 100


def balanced_discrepancy(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    eta0: Eta | None = None,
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
        Where to start, in order or by name. The root does not depend on it.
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
    options = {"delta": delta, "sigma": sigma, "c_m": c_m, "eta0": eta0, "safeguard": safeguard}
    with Search(model, "balanced_discrepancy", progress, **options) as search:
        require_least_squares(search)
        start = None if eta0 is None else checked_weights(model, eta0, "eta0")
        c_m = positive(c_m, "c_m")
        noise = noise_level(Fits(search), delta, sigma)
        method = balanced_root if safeguard else _as_printed
        return search.selection(method(search, (c_m * noise.delta) ** 2 / 2, start), **noise.fields)


def _as_printed(search: Search, phi: float, start: Array | None) -> Solution:
    """Algorithm 1, in eta itself: ``T_i = phi - delta^2 / 2 + sum_j eta_j psi_j - n eta_i psi_i``."""
    reason = f"it did not converge in {_ITERATIONS} iterations"

    def T(eta: Array) -> Array | None:
        nonlocal reason
        if not np.all(eta > 0) or not np.isfinite(eta).all() or (solution := search.solve(eta)) is None:
            reason = f"it stepped to eta = {eta}, where there is no solution"
            return None
        terms = eta * solution.penalties
        imbalance = np.ptp(terms) / terms.max() if terms.any() else 1.0
        search.record(solution, max(abs(solution.fidelity / phi - 1), imbalance))
        return solution.fidelity - phi + terms.sum() - len(terms) * terms

    for _ in islice(broyden(T, default_start(search.model, phi) if start is None else start), _ITERATIONS):
        if search.last is not None and close_enough(search.history[-1].criterion, search.last):
            return search.last
    raise search.error(
        f"Algorithm 1 as printed failed: {reason}. Start closer to the root, or use safeguard=True."
    )
