"""The bootstrap (Efron 1979): the spread of u and eta over noise draws, without the bias."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from cvxtikh.assess.likelihood import checked_level, with_learned_noise
from cvxtikh.batch.many import Batch, solve_many, with_options
from cvxtikh.checks import integer, one_of
from cvxtikh.errors import CvxtikhError, InputError, SelectionError
from cvxtikh.inference.observations import observations_of
from cvxtikh.model import Model
from cvxtikh.model.refinement import as_fitted
from cvxtikh.results import Array, Selection, _Frozen
from cvxtikh.rules import NAMES, Rule, by_name

Noise = Literal["gaussian", "residuals", "poisson"]

#: With more failed draws than this, those that are left are no fair sample.
_MOST_FAILED = 0.25
#: The two ways to give a rule the noise level; one replaces the other.
_LEVELS = {"delta", "sigma"}
#: A rule repeats a fit if u agrees to the accuracy of a solve, or eta to that of a search.
_SAME_U = 1e-3
_SAME_ETA = 0.02


@dataclass(frozen=True, eq=False)
class Bands(_Frozen):
    """The spread of u and eta over noise draws, point by point, without the bias of the regularisation.

    Attributes
    ----------
    u, eta
        The lower and the upper ends, along the first axis: ``lower, upper = bands.u``.
    level
        The share of the draws that lie between the ends.
    draws
        The results for every draw.
    """

    u: Array = field(repr=False)
    eta: Array
    level: float
    draws: Batch = field(repr=False)


def bootstrap(
    model: Model,
    fit: Selection,
    *,
    draws: int = 100,
    level: float = 0.95,
    seed: int = 0,
    noise: Noise | None = None,
    rule: Rule | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Bands:
    """Add fresh noise to the fit ``K u``, run the rule again on each draw, and take quantiles of u and eta.

    This is the spread over noise draws, without the bias of the regularisation. The true u often lies outside
    it, above all at peaks and edges; `band` is the one that holds the truth. Any parameters are fitted anew.

    Parameters
    ----------
    model, fit
        A model, and what a rule returned for it.
    draws, level, seed
        The number of draws, the share of them that a band holds, and the seed of the noise.
    noise
        ``"gaussian"``, at the fit's noise level, is the default for least squares. ``"residuals"`` gives the
        residuals random signs, so that noise of uneven size stays in its place; it is the default for other
        fidelities. Both follow the model's weights or covariance, and the noise that the rule learned.
        ``"poisson"`` draws counts.
    rule, options
        The rule and its options. By default, the fit's rule with the options that it was given.
    jobs, scheduler, checkpoint, progress
        As in `solve_many`.

    Raises
    ------
    SelectionError
        If the rule fails on more than a quarter of the draws.
    """
    whitened = with_learned_noise(model, fit)
    if not isinstance(draws, int | np.integer) or draws < 2:
        raise InputError(f"draws must be a whole number from 2 up, best 100 or more, not {draws!r}.")
    level = checked_level(level)
    random = np.random.default_rng(integer(seed, "seed", at_least=0))
    if noise is None:
        noise = "gaussian" if model.least_squares else "residuals"
    one_of(noise, "noise", get_args(Noise))
    rule = _rule_of(model, fit, options) if rule is None else with_options(rule, options)
    data = _draws(model, fit, whitened, noise, draws, random)
    # Each draw refines the fit's parameters. One that only a scan can place is scanned for again.
    model = model if fit.solution.scans else model.near(fit.solution)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        batch = solve_many(
            model, data, rule, jobs=jobs, scheduler=scheduler, checkpoint=checkpoint, progress=progress
        )
    if batch.failures:
        failed = f"The rule failed on {len(batch.failures)} of {draws} draws of {noise!r} noise"
        reason = batch.failures[min(batch.failures)]
        if len(batch.failures) > _MOST_FAILED * draws:
            raise SelectionError(
                f"{failed}, too many for bands; try another rule or noise. The first: {reason}"
            )
        warnings.warn(f"{failed}, which the bands leave out. The first: {reason}", stacklevel=2)
    if np.isnan(batch.eta).all():
        raise SelectionError(f"The draws of {noise!r} noise are all zero, as is the fit; try another noise.")
    ends = [(1 - level) / 2, (1 + level) / 2]
    return Bands(_quantiles(batch.u, ends), _quantiles(batch.eta, ends), level, batch)


def _quantiles(values: Array, ends: list[float]) -> Array:
    """Over the draws that have a result."""
    return np.quantile(values[~np.isnan(values.reshape(len(values), -1)[:, 0])], ends, axis=0)


def _rule_of(model: Model, fit: Selection, options: Mapping[str, Any]) -> Rule:
    """The rule that made the fit, with the options that it recorded; `options` go before these."""
    if fit.rule not in NAMES:
        raise InputError(f"The fit comes from {fit.rule}; give that function as rule=, with its options.")
    recorded = dict(_options_of_version_1(model, fit) if fit.options is None else fit.options)
    if _LEVELS & options.keys():
        recorded = {name: value for name, value in recorded.items() if name not in _LEVELS}
    rule = with_options(by_name(fit.rule), {**recorded, **options})
    if fit.options is None:
        _check_repeats(rule, model, fit)
    return rule


def _options_of_version_1(model: Model, fit: Selection) -> dict[str, Any]:
    """The two options that a result file of the first release holds."""
    if fit.delta_source == "given":
        return {"delta": fit.delta}
    return {"gamma": fit.gamma} if fit.gamma and fit.delta is None and model.least_squares else {}


def _check_repeats(rule: Rule, model: Model, fit: Selection) -> None:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            again = rule(model.with_data(model.g))
    except CvxtikhError as error:
        outcome = f"fails ({error})"
    else:
        # Where the criterion is flat, eta may differ while u does not.
        same_u = np.linalg.norm(again.u - fit.u) <= _SAME_U * np.linalg.norm(fit.u)
        if same_u or np.allclose(again.eta, fit.eta, rtol=_SAME_ETA, atol=0):
            return
        outcome = f"gives eta = {again.eta}, not the fit's {fit.eta}"
    raise InputError(
        f"This fit does not record its options, and without them {fit.rule} {outcome}. Give bootstrap the "
        "options that made the fit, such as c_m=, direction= or gamma=."
    )


def _draws(
    model: Model, fit: Selection, whitened: Model, kind: Noise, count: int, random: np.random.Generator
) -> Array:
    """Data sets in rows. The noise is drawn where it is white, in `whitened`, and then coloured."""
    forward = whitened.definition.forward
    g = model.g.ravel()
    mean = observations_of(model).expected(fit).ravel()
    if kind == "poisson":
        if forward.is_complex or g.min() < 0:
            raise InputError("Poisson noise needs counts, but the data are negative or complex.")
        data = random.poisson(np.maximum(mean, 0), (count, len(g))).astype(float)
    else:
        # A complex datum is two real ones, with independent noise.
        shape = (count, len(g), 1 + forward.is_complex)
        draw = random.standard_normal(shape) if kind == "gaussian" else random.choice([-1.0, 1.0], shape)
        white = draw.reshape(count, -1, order="F")
        if whitened.weights is not None:
            white *= np.resize(whitened.weights > 0, white.shape[1])
        residual = forward.data(g - mean)
        if kind == "residuals":
            white *= _inflation(model, fit) * residual
        elif fit.delta_source == "given":
            # The rule is told this norm again, so each draw has it.
            white *= fit.delta / np.linalg.norm(white, axis=1, keepdims=True)
        else:
            estimated = fit.delta if model.least_squares else None
            delta = estimated or _inflation(model, fit) * np.linalg.norm(residual)
            white *= delta / np.sqrt(whitened.data_count)
        data = mean + np.array([forward.as_given(row) for row in white])
    # Outliers that the rule set aside stay as they were measured, for it to find again.
    return data if whitened.weights is None else np.where(whitened.weights > 0, data, g)


def _inflation(model: Model, fit: Selection) -> float:
    """The residual is smaller than the noise by what the fit has absorbed: ``sqrt(m / (m - dof))``."""
    model = as_fitted(model, fit)
    dof = model.sensitivity_at(fit.solution).degrees_of_freedom if model.least_squares else 0.0
    return float(np.sqrt(model.data_count / max(model.data_count - dof, 1)))
