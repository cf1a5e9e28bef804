"""Schwarz's criterion, to compare models of the same data."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from cvxtikh.errors import InputError
from cvxtikh.inference.marginal import balance_at
from cvxtikh.inference.observations import Counts, Observations, Robust, observations_of
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.model.refinement import refined
from cvxtikh.model.whitening import Whitening
from cvxtikh.results import Noise, Selection, Solution

#: A fit does not record how many numbers `auto` fitted to the noise. It is two to five for each way in which
#: the sizes vary, with the choice of that way; and an amplitude and a cut-off for a spectrum.
_PER_VARIATION = 3
_PER_SPECTRUM = 2


def score(model: Model, fit: Selection) -> float:
    """Schwarz's criterion (BIC) for a fit, to compare models of the same data; lower is better.

    For least squares it is ``m log ||r||^2 + dof log m + log det C``, with the weighted residual r and the
    covariance C that the weights stand for. For counts it is ``deviance + dof log m``. The fitted parameters
    of K and the noise that `auto` has learned count in dof. A difference above 10 is strong evidence.

    Models may differ in K, penalties, constraints, weights and covariance. Their scores cannot be compared if
    they differ in their gaps, in their fidelity, or in the weights of counts.

    Parameters
    ----------
    model, fit
        A model, and what any rule returned for it.

    Raises
    ------
    InputError
        If the fit belongs to another model, or the fidelity has no degrees of freedom.
    """
    observations = observations_of(refined(model, fit))
    solution = replace(fit.solution, u=fit.solution.linked)
    dof = _degrees_of_freedom(observations, solution)
    noise = fit.noise or Noise()
    forward = model.definition.forward
    m, kept = model.data_count, observations.model.data_count
    # An outlier is fitted exactly by a parameter of its own, and its place has to be named.
    extra = m - kept + len(fit.local_weights or ())
    extra += _PER_VARIATION * len(noise.varies) + _PER_SPECTRUM * (noise.spectrum is not None)
    places = -2 * (np.log1p(m) + special.betaln(kept + 1, m - kept + 1)) if kept < m else 0.0
    total = observations.score(solution, dof) + dof * np.log(m / kept) + extra * np.log(m) + places
    if not observations.least_variance:
        total += (m - kept) * np.log(observations.misfit(solution, dof))
    if not isinstance(observations, Counts):
        total += (1 + forward.is_complex) * _log_determinant(forward, noise)
    return float(total)


def _degrees_of_freedom(observations: Observations, solution: Solution) -> float:
    """Those of the linearisation at a solution, and one for each parameter."""
    convex = observations.model
    if solution.log_u is not None and convex.structure is not None and not isinstance(observations, Robust):
        # Under quadratic penalties they need no solve, which may fail where u has vanished under a link.
        balance = balance_at(convex, solution, 1.0, is_known=True)
        if balance.is_quadratic and balance.is_exact:
            return balance.dof
    try:
        return observations.sensitivity(solution)[0] + len(solution.parameters)
    except InputError as error:
        raise InputError(
            "The score needs the degrees of freedom, which this fidelity does not have here. Compare the "
            "models under least squares, or under a fidelity that choose takes."
        ) from error


def _log_determinant(forward: Forward, noise: Noise) -> float:
    """That of the covariance of the data that have a weight. Outliers are independent of the others."""
    if isinstance(forward.covariance, Whitening):
        raise InputError("This model holds the noise that auto learned; score the model that auto was given.")
    weights = np.ones(forward.given.shape[0]) if forward.weights is None else forward.weights
    used = np.flatnonzero(weights)
    total = -2 * np.log((weights if noise.sizes is None else weights / noise.sizes)[used]).sum()
    if noise.spectrum is not None:
        total += np.log(noise.spectrum).sum()
    if forward.covariance is not None and forward.covariance.ndim == 2:
        kept = np.setdiff1d(used, noise.outliers)
        C = forward.covariance[kept][:, kept]
        pivots = splu(C.tocsc()).U.diagonal() if sparse.issparse(C) else np.linalg.cholesky(C).diagonal() ** 2
        total += np.log(np.abs(pivots)).sum() - np.log(C.diagonal().real).sum()
    return float(total)
