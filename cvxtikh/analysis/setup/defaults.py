"""Where a run takes its field's defaults; and the default weights, penalties and constraint."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import LATEST_VERSION, Call, Description
from cvxtikh.analysis.setup.forward_map import ForwardMap
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Field
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: Values that differ by over this factor span decades. With equal weights, the small ones would not count.
_WIDE = 30


def takes_defaults(description: Description, fields: list[Field]) -> bool:
    """Whether defaults fill the gaps: they do with no penalty, with two kernels, or if the field says so."""
    is_kept = any(field.defaults.with_own_penalties for field in fields)
    return not description.penalties or len(fields) == 2 or is_kept


def with_relative_noise(data: Measurements, draft: Draft, forward: ForwardMap) -> Measurements:
    """The data with uncertainties in proportion to their size, if that is asked for or is the default."""
    section = draft.data
    used = np.s_[:] if data.weights is None else data.weights > 0
    size = np.abs(data.g).ravel()
    # A noise level that the user gives is in the data's unit, which relative weights would change.
    has_level = {"sigma", "delta"} & set(draft.description.rule.options)
    is_open = not (section.says_noise or section.sets or has_level)
    if is_open and draft.takes_defaults and forward.defaults.relative and _is_wide(size[used]):
        draft.fill(relative=True)
        if forward.defaults.prior is None:
            remedy = f"{option(relative=False)} does not"
            draft.say("weights", f"the data span decades, so each is weighted by its size; {remedy}")
    if not draft.data.relative:
        return data
    uncertainty = np.full(size.shape, np.inf)
    uncertainty[used] = size[used]
    if draft.data.relative != "parts":
        return replace(data, uncertainty=uncertainty)
    sizes = np.abs([data.g.real, data.g.imag]).reshape(2, -1)
    if not sizes[:, used].all():
        raise InputError("Noise relative to each part needs complex data, no part of which is zero.")
    return replace(data, covariance=np.where(sizes > 0, sizes, 1).ravel() ** 2)


def fill_penalties(draft: Draft, forward: ForwardMap, data: Measurements) -> None:
    """Give a description that has no penalties those of its kernel's field, and its constraint."""
    draft.fill(penalties=_usual_penalties(forward, data))
    chosen: dict[str, Any] = {"penalty": [call.spelt() for call in draft.description.penalties.values()]}
    if forward.defaults.nonneg and not draft.model.constraints:
        draft.fill(constraints=[Call.model_validate("nonneg")])
        chosen["nonneg"] = True
    free = f", with a free {' and '.join(forward.free_terms)}" * bool(forward.free_terms)
    draft.say("usual", f"{option(**chosen)}{free}; any {option.penalty} replaces these")


def fill_own_model(draft: Draft, forward: ForwardMap, data: Measurements) -> None:
    """Add the constraints that the field knows, and leave nothing for a later run to guess."""
    never_negative = (*forward.defaults.never_negative, *["baseline"] * draft.counts)
    parts = [name for name in forward.free_terms if name in never_negative]
    known = [{"kind": "nonneg", "part": name} for name in parts]
    known += forward.defaults.constraints(Curve(*data.pooled, forward.options), forward.axis.points)
    draft.fill(
        penalties=draft.description.penalties or _usual_penalties(forward, data),
        constraints=[*draft.model.constraints, *map(Call.model_validate, known)],
        baseline=bool(draft.model.baseline),
        format_version=LATEST_VERSION,
    )
    if forward.defaults.relative and not draft.data.says_noise:
        draft.fill(relative=False)


def _usual_penalties(forward: ForwardMap, data: Measurements) -> dict[str, Call]:
    if not forward.defaults.penalties:
        raise InputError(
            f"This K has no usual penalties, so give at least one penalty, such as {option(penalty='h1')}."
        )
    is_weighted = _can_weigh(forward, data) and _is_wide(point_weights(forward, data))
    options = {"operator": "weights"} if is_weighted else {}
    return {kind: Call.model_validate({"kind": kind} | options) for kind in forward.defaults.penalties}


def suit_link(draft: Draft, forward: ForwardMap) -> None:
    """For a link, bring the default penalty, and drop u >= 0, which on log u would mean u >= 1.

    The link leaves the free terms as they are, so their constraints stay.
    """
    if not draft.description.penalties:
        draft.fill(penalties={"smoothness": Call.model_validate("smoothness")})
        draft.say("usual", f"{option(penalty='smoothness')}, on log u; any {option.penalty} replaces it")
    kept = [
        call
        for call in draft.model.constraints
        if call.kind != "nonneg" or call.options.keys() - {"part"} or forward.is_on_free_term(call)
    ]
    if kept != draft.model.constraints:
        draft.fill(constraints=kept)
        draft.say("nonneg", f"left out, since {option(link='log')} keeps u above zero")


def point_weights(forward: ForwardMap, data: Measurements) -> Array:
    """``||W K_j|| / ||K_j||``, scaled to a mean of 1: the mean weight of the data that see each point of u.

    A spectrum spans as many decades as its data do. A penalty on u would see only its largest values, and
    one on these weights times u sees all alike.
    """
    if not _can_weigh(forward, data):
        raise InputError(
            f"operator=weights needs one bundled kernel, and {option.uncertainty} or {option.relative}."
        )
    assert data.weights is not None
    power = np.abs(forward.K.A[:, : len(forward.points)]) ** 2 + np.finfo(float).tiny
    weights = np.sqrt(data.weights**2 @ power / ((data.weights > 0) @ power))
    return weights / weights.mean()


def _can_weigh(forward: ForwardMap, data: Measurements) -> bool:
    has_matrix = isinstance(getattr(forward.K, "A", None), np.ndarray)
    return has_matrix and len(forward.axes) == 1 and data.weights is not None


def _is_wide(sizes: Array) -> bool:
    return bool(0 < _WIDE * sizes.min() < sizes.max())
