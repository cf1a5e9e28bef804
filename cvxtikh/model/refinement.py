"""The model that a result of a rule minimises: the user's, with the learned noise and the local weights."""

from collections.abc import Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from cvxtikh.compiler.reweighting import Reweighted
from cvxtikh.errors import InputError
from cvxtikh.model.convex import Model
from cvxtikh.model.forward import Forward
from cvxtikh.model.whitening import Spectral
from cvxtikh.results import Array, Noise, Selection

#: The residual and the penalties at a fit's u must match the recorded ones to this relative error, which
#: allows for an operator in single precision; or, if they should be zero, to that share of their scale.
_RELATIVE = 1e-4
_ABSOLUTE = 1e-6

#: The last whitening of each forward map, and the noise it was made for. The diagnostics, the band and the
#: peaks of one fit all ask for it, and share its factorisation.
_WHITENED: WeakKeyDictionary[Forward, tuple[list[bytes | None], Forward]] = WeakKeyDictionary()


def refined(model: Model, fit: Selection) -> Model:
    """The ordinary `Model` that a fit minimises: ``refined(model, fit).solve(fit.eta).u`` is ``fit.u``.

    Its CVXPY problem holds any noise and local weights that the rule has learned; if there are none, it is
    the model itself. For a `NonlinearModel` it is the linearisation at the fit, with the
    parameters held there; under a link its unknown is log u.

    Raises
    ------
    InputError
        If the fit was made for another model: other penalties, another K or other data.
    """
    model = as_fitted(model, fit)
    convex = model.linearised(fit.solution)
    # A linearisation shares its variables with its model, until it is built anew.
    return model if convex is model else convex.rebuilt()


def as_fitted(model: Model, fit: Selection) -> Model:
    """The same as `refined`, but a `NonlinearModel` stays one."""
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a Model, not {type(model).__name__}.")
    if not isinstance(fit, Selection):
        raise InputError(f"fit must be the result of a rule, such as auto, not {type(fit).__name__}.")
    if fit.names != model.names:
        raise _foreign(f"it has the penalties {', '.join(fit.names)}, not {', '.join(model.names)}")
    if fit.u.shape != model.shape:
        raise _foreign(f"its u has shape {fit.u.shape}, not {model.shape}")
    if fit.noise is not None:
        _check_noise(model, fit.noise)
        model = with_noise(model, fit.noise)
    if fit.local_weights:
        try:
            model = with_local_weights(model, fit.local_weights)
        except InputError as error:
            raise _foreign("its local weights do not suit these penalties") from error
    if fit.parameters.keys() != model.ranges.keys() or (fit.solution.log_u is None) != (model.link is None):
        raise _foreign("it has other parameters, or another link")
    _check_values(model, fit)
    return model


def with_noise(model: Model, noise: Noise) -> Model:
    """The model in which this noise is white, and its outliers are left out."""
    if noise.is_white:
        return model
    forward = model.definition.forward
    arrays = (noise.sizes, noise.spectrum, noise.outliers)
    key = [None if array is None else array.tobytes() for array in arrays]
    if forward not in _WHITENED or _WHITENED[forward][0] != key:
        _WHITENED[forward] = (key, whitened(forward, noise))
    return model.rebuilt(forward=_WHITENED[forward][1])


def whitened(forward: Forward, noise: Noise) -> Forward:
    """A forward map under its own weights and covariance, and then under those of the noise."""
    weights = np.ones(forward.given.shape[0]) if forward.weights is None else forward.weights.copy()
    weights[noise.outliers] = 0
    if noise.sizes is not None:
        weights /= noise.sizes
    whitening = forward.covariance
    if noise.spectrum is not None:
        first = None if whitening is None else whitened(forward, replace(noise, spectrum=None)).whitening
        whitening = Spectral(noise.spectrum, weights > 0, first)
    return Forward(forward.given, weights, forward.is_complex, whitening, forward.gaps)


def with_local_weights(model: Model, weights: Mapping[str, tuple[Array, ...]]) -> Model:
    """The model with these weights in the penalties that they name."""
    penalties = {
        name: Reweighted(psi, weights[name]) if name in weights else psi
        for name, psi in model.definition.penalties.items()
    }
    return model.rebuilt(penalties=penalties)


def _check_noise(model: Model, noise: Noise) -> None:
    kept = np.ones(model.g.size, bool) if model.weights is None else model.weights > 0
    if (
        noise.outliers.max(initial=0) >= len(kept)
        or (noise.sizes is not None and len(noise.sizes) != len(kept))
        or (noise.spectrum is not None and len(noise.spectrum) != np.delete(kept, noise.outliers).sum())
    ):
        raise _foreign("its noise was learned from another number of data")


def _check_values(model: Model, fit: Selection) -> None:
    u = fit.solution.linked.ravel()
    mean = model.mean(fit)
    residual = model.compiled.residual_norm(mean)
    # Older result files hold the residual of counts without their background.
    either = [residual, float(np.linalg.norm(mean - model.compiled.data))]
    if not np.isclose(either, fit.solution.residual_norm, _RELATIVE, _ABSOLUTE * model.data_norm).any():
        raise _foreign(
            f"its u leaves a residual of {residual:.4g} here, not {fit.solution.residual_norm:.4g}, so K, "
            "the data or their weights differ"
        )
    # Callers drop a fit's local weights to get the model of its noise alone, in which psi has other values.
    knows_psi = fit.noise is None or fit.local_weights is not None
    if knows_psi and model.structure is not None and model.structure.size == len(u):
        psi = model.structure.values(u)[1:]
        same = np.isclose(psi, fit.solution.penalties, _RELATIVE, _ABSOLUTE * model.typical_penalties)
        if not (same := same | ~np.isfinite(psi)).all():
            raise _foreign(f"the penalty {model.names[same.argmin()]!r} has another value at its u")


def _foreign(evidence: str) -> InputError:
    return InputError(
        f"This fit belongs to another model: {evidence}. Pass the model that the rule was given."
    )
