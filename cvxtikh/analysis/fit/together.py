"""All the sets as one model, with a penalty on how u changes from each set to the next.

Each set has been fitted alone. That fit gives its noise and its kernel's fitted options, which are held, and
so reduces its data to ``chi^2_k = ||R_k u_k - h_k||^2``. It also gives the set's weights eta_ik. With v for
u, or for log u under a link, the joint model minimises::

    sum_k chi^2_k / 2  +  sum_i c_i sum_k eta_ik psi_i(v_k)  +  eta sum_k change(v_(k+1) - v_k) / step_k

The last term is the prior of a random walk over the steps between the labels, and leaves the free terms
alone. `reml` chooses its weight together with the factors c_i.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

from cvxtikh import penalties
from cvxtikh.analysis.data.measurements import Sets
from cvxtikh.analysis.description.sections import Call, listed
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess.likelihood import Likelihood, noise_norm, with_learned_noise
from cvxtikh.batch import Batch
from cvxtikh.diagnostics import is_finding
from cvxtikh.errors import CvxtikhError, InputError
from cvxtikh.inference.observations import observations_of
from cvxtikh.model import Model
from cvxtikh.nonlinear.model import NonlinearModel
from cvxtikh.results import Array, Selection
from cvxtikh.rules.reml import reml
from cvxtikh.spelling import option
from cvxtikh.tuning.box import Bounds

_ALONG = "along the series"
#: The most unknowns of a set, whose cube sets the work of the banded factorisation; and of all the sets,
#: which admits 200 on a default grid.
_MOST_OF_A_SET = 250
_MOST_UNKNOWNS = 21_000
#: A set's weights scatter by chance, and so move towards their medians over so many sets. They move by at
#: most this factor, since a set that is unlike its neighbours needs other weights.
_NEIGHBOURS = 7
_SCATTER = 3
#: A step is a jump if its change is this many times the median.
_JUMP = 25
#: The first fit finds the largest jumps, and the second those that its weak weight had hidden.
_MOST_FITS = 3


class _Alone(NamedTuple):
    """A set's own fit, with its model under the noise that it learned, and the `phi_unit` of that noise."""

    model: Model
    fit: Selection
    likelihood: Likelihood
    phi_unit: float


def check_size_of_series(setup: Setup) -> None:
    """Refuse, before any set is solved, a series that is too large to be solved together."""
    if not (setup.description.model.together and setup.data.sets):
        return
    count, unknowns = len(setup.data.sets.numbers), math.prod(setup.model.shape)
    if unknowns > _MOST_OF_A_SET or count * unknowns > _MOST_UNKNOWNS:
        raise InputError(
            f"{option.together} takes up to {_MOST_OF_A_SET} unknowns a set and {_MOST_UNKNOWNS:,} in all, "
            f"but there are {count} sets of {unknowns}. Give a coarser {option.grid}, or fewer sets with "
            f"{option.only}, or leave out {option.together}."
        )


def solved_together(setup: Setup, sets: Sets, batch: Batch, progress: bool) -> tuple[Setup, Batch]:
    """The batch with each set's share of the joint fit in place of its own, and a setup that says so.

    If the joint fit fails, both are returned as they are, with a warning.
    """
    solved = {k: fit for k, fit in enumerate(batch.selections) if fit is not None}
    order = sorted(solved, key=lambda k: sets.positions[k])
    try:
        if len(order) < 2:
            raise InputError("It takes two or more sets that can be solved.")
        alone = [_alone(setup.model_of(k), solved[k]) for k in order]
        weights, bounds = _own_weights(alone, setup.description.rule)
        builders = _Builders([each.model for each in alone], weights, _steps(sets.positions[order]))
        joint, jumps = _fitted(alone, builders, bounds, progress)
    except CvxtikhError as error:
        warnings.warn(f"Each set was solved alone, since {option.together} failed. {error}", stacklevel=1)
        return setup, batch
    selections = list(batch.selections)
    u, eta = batch.u.copy(), batch.eta.copy()
    for place, k in enumerate(order):
        fit = selections[k] = _share_of(alone[place], joint, place, weights[place])
        u[k], eta[k] = fit.u, fit.eta
    said = ("together", _described(joint, sets, [sets.numbers[order[k : k + 2]] for k in jumps]))
    return replace(setup, guesses=[*setup.guesses, said]), replace(
        batch, selections=tuple(selections), u=u, eta=eta
    )


def _fitted(
    alone: Sequence[_Alone], builders: "_Builders", bounds: Bounds, progress: bool
) -> tuple[Selection, Array]:
    """The joint fit, and the steps that it takes for jumps.

    A random walk would smear a jump over its neighbours, and get a weak weight everywhere on its account.
    So a step whose change is far above the median is lengthened in proportion, and the fit is repeated.
    """
    given = builders.steps
    for _ in range(_MOST_FITS):
        model = _joint(alone, builders)
        # The rule's warnings are its notes, which the selection keeps.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            joint = reml(model, sigma=1.0, bounds=bounds, progress=progress)
        jumps = np.flatnonzero(builders.steps > given)
        parts = {name: cp.Constant(v) for name, v in model.split(joint.solution.linked).items()}
        changes = np.array([change.value for change in builders.changes(parts)])
        excess = changes / (np.median(changes) or np.inf)
        if excess.max() <= _JUMP:
            break
        builders = replace(builders, steps=builders.steps * np.where(excess > _JUMP, excess, 1))
    return joint, jumps


def _alone(model: Model, fit: Selection) -> _Alone:
    model = with_learned_noise(model, fit)
    delta = noise_norm(model, fit)
    likelihood = Likelihood.of(model, replace(fit, delta=delta), model.tangent(fit.solution), is_held=True)
    return _Alone(model, fit, likelihood, observations_of(model).phi_unit(delta**2 / model.data_count))


def _steps(positions: Array) -> Array:
    """The distances between neighbours, with a median of 1. Sets with one label count as the closest pair."""
    steps = np.diff(positions).astype(float)
    apart = steps[steps > 0] if steps.any() else np.ones(1)
    return np.maximum(steps, apart.min()) / np.median(apart)


def _own_weights(alone: Sequence[_Alone], rule: Call) -> tuple[Array, dict[str, tuple[float, float]]]:
    """The weights eta_ik in units of the noise, with a row for each set; and the bounds of each factor c_i.

    Sets that have nothing in common need the weights that they have alone. N equal sets need 1/N of them,
    since their sum counts each penalty N times. Under a link the likelihood favours so small a factor that
    peaks turn into spikes, so there it stays 1. Weights that the user has fixed or bounded stay as they are.
    """
    model = alone[0].model
    given = {*rule.options.get("fixed", ()), *rule.options.get("bounds", ())}
    is_given = np.array([rule.kind == "fixed" or name in given for name in model.names])
    own = np.array([each.fit.eta / each.phi_unit for each in alone])
    medians = ndimage.median_filter(own, (_NEIGHBOURS, 1), mode="reflect")
    weights = np.where(is_given, own, np.clip(medians, own / _SCATTER, own * _SCATTER))
    least = np.where(is_given | (model.link is not None), 1, 1 / len(alone))
    # A penalty that no set uses is switched off by its factor, since a sum of nothing is no penalty.
    is_used = np.count_nonzero(weights, axis=0) > 0
    bounds = zip(model.names, least * is_used, is_used.astype(float), strict=True)
    return np.where(is_used, weights, 1), {name: (low, high) for name, low, high in bounds}


@dataclass(frozen=True)
class _Builders:
    """The penalties and the constraints of the joint model, as functions of its parts by name."""

    models: Sequence[Model]
    weights: Array
    steps: Array

    def own(self, index: int, parts: Mapping[str, cp.Expression]) -> Any:
        """The weighted sum over the sets of the penalty with this index."""
        name = self.models[0].names[index]
        terms = [model.definition.penalties[name](v) for model, v in self._each(parts)]
        return sum(eta * term for eta, term in zip(self.weights[:, index], terms, strict=True) if eta)

    def along(self, parts: Mapping[str, cp.Expression]) -> Any:
        return sum(self.changes(parts))

    def changes(self, parts: Mapping[str, cp.Expression]) -> list[cp.Expression]:
        """For each step, the squares of the change in u, or of the bending of the change in log u.

        The squares of the change in log u itself would reward spikes, which move the data most for a given
        change. Its bending also leaves each set's scale free.
        """
        first = self.models[0]
        change = penalties.l2() if first.link is None else penalties.smoothness()
        v = [parts[f"u {k}"].reshape(first.parts["u"].shape, order="C") for k in range(len(self.models))]
        return [change(v[k + 1] - v[k]) / step for k, step in enumerate(self.steps)]

    def constraints(self, parts: Mapping[str, cp.Expression]) -> list[cp.Constraint]:
        built = [each(v) for model, v in self._each(parts) for each in model.definition.constraints]
        return [constraint for each in built for constraint in listed(each)]

    def _each(self, parts: Mapping[str, cp.Expression]) -> Iterator[tuple[Model, cp.Expression]]:
        """Each set's model, and its unknown as that model's builders take it."""
        for k, model in enumerate(self.models):
            v = cp.hstack([parts[f"{name} {k}"] for name in model.parts])
            yield model, v.reshape(model.shape, order="C")


def _joint(alone: Sequence[_Alone], builders: _Builders) -> Model:
    """The model whose parts are those of each set in turn: "u 0", "baseline 0", "u 1" and so on."""
    first = alone[0].model
    K = sparse.block_diag([each.likelihood.R for each in alone], format="csc")
    size = math.prod(first.shape)
    columns, links = {}, {}
    for k in range(len(alone)):
        for name, part in first.parts.items():
            columns[f"{name} {k}"] = K[:, k * size : (k + 1) * size][:, part.entries]
            if first.link is not None and first.link[part.entries].all():
                links[f"{name} {k}"] = "log"
    own = {name: partial(builders.own, index) for index, name in enumerate(first.names)}
    return (partial(NonlinearModel, link=links) if links else Model)(
        columns,
        np.concatenate([each.likelihood.h for each in alone]),
        own | {_ALONG: builders.along},
        constraints=[builders.constraints] if first.definition.constraints else [],
    )


def _share_of(alone: _Alone, joint: Selection, place: int, weights: Array) -> Selection:
    """One set's entries of the joint fit, as a fit of that set's own model."""
    model, fit = alone.model, alone.fit
    u, v = (each.reshape(-1, *model.shape)[place] for each in (joint.u, joint.solution.linked))
    eta = joint.eta[:-1] * weights * alone.phi_unit
    solution = replace(fit.solution, u=u, log_u=None if model.link is None else v, eta=eta)
    phi, psi = model.evaluate(solution)
    solution = replace(
        solution,
        fidelity=phi,
        penalties=psi,
        value=phi + float(eta @ psi),
        residual_norm=model.compiled.residual_norm(model.mean(solution)),
        optimality=joint.solution.optimality,
        solver=joint.solution.solver,
        status=joint.solution.status,
    )
    local_weights: Any = None if fit.local_weights is None else {}
    return replace(fit, solution=solution, history=(), notes=(), local_weights=local_weights, if_white=None)


def _described(joint: Selection, sets: Sets, jumps: list[Array]) -> str:
    """The summary's line. Of the rule's notes it keeps the facts, since their remedies are no options."""
    unknown = "u" if joint.solution.log_u is None else "the shape of log u"
    text = (
        f"a penalty on how {unknown} changes between the sets" + ", spaced by their labels" * sets.has_values
    )
    text += f", whose weight reml chose as {joint.eta[-1]:.3g}"
    if jumps:
        text += "; it is relaxed for a jump between sets " + ", ".join(f"{a} and {b}" for a, b in jumps)
    on_own = [repr(name) for name in joint.names[:-1]]
    notes = [note for note in joint.notes if not (is_finding(note) or any(name in note for name in on_own))]
    return ". ".join([text, *(note.partition(". ")[0] for note in notes)])
