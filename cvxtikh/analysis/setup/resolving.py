"""The one step from a description, with all that it leaves open, to a model and a rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cvxtikh import penalties
from cvxtikh.analysis.data.kernel_data import read_for_kernel
from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import LATEST_VERSION, AssessSection, Call, Description, SetSection
from cvxtikh.analysis.setup.arguments import Arguments
from cvxtikh.analysis.setup.builders import Builder, Builders
from cvxtikh.analysis.setup.defaults import (
    fill_own_model,
    fill_penalties,
    suit_link,
    takes_defaults,
    with_relative_noise,
)
from cvxtikh.analysis.setup.forward_map import ForwardMap, from_blur, from_matrix
from cvxtikh.analysis.setup.kernel_map import from_kernel, from_two_kernels
from cvxtikh.analysis.setup.polarity import with_signs
from cvxtikh.analysis.setup.series import read_sets
from cvxtikh.analysis.setup.transformed import transformed_model
from cvxtikh.errors import InputError
from cvxtikh.fields import Field
from cvxtikh.inference.observations import Counts, observations_of
from cvxtikh.model import Model
from cvxtikh.nonlinear.model import NonlinearModel
from cvxtikh.results import Array
from cvxtikh.rules import Rule
from cvxtikh.spelling import option


class Recipe(NamedTuple):
    """The fields, the functions and the data as they were read, from which a `Setup` can be made again."""

    fields: list[Field]
    builders: Builders
    takes_defaults: bool
    data: Measurements


@dataclass(frozen=True)
class Setup:
    """A description with its files read and its functions built. For many sets, model.g is a stand-in.

    Attributes
    ----------
    description
        With all that was chosen for the user filled in; `guesses` says it in words.
    model
        Its part "u" is the solution on the grid. Any other parts are free terms, of one number each.
    counts
        Whether the data are Poisson counts.
    recipe
        What the setup was made from.
    terms
        Each term of the field that was tried, and whether it was taken.
    """

    description: Description
    data: Measurements
    forward: ForwardMap
    model: Model
    rule: Rule
    truth: Array | None
    guesses: list[tuple[str, str]]
    counts: bool
    recipe: Recipe
    terms: dict[str, bool] = field(default_factory=dict)

    def remade(self, data: Measurements | None = None, **keys: Any) -> "Setup":
        """The setup for other data or other keys, with no data read. Only one kernel's K is made anew."""
        draft = Draft(self.description, self.recipe.takes_defaults, self.counts, [*self.guesses])
        draft.fill(**keys)
        data = data or self.recipe.data
        fields = self.recipe.fields
        forward = from_kernel(draft, fields[0], data) if len(fields) == 1 else self.forward
        return _assembled(draft, forward, self.recipe._replace(data=data))

    def with_forward(self, forward: ForwardMap, **keys: Any) -> "Setup":
        """The setup for another K, and with other keys in its description."""
        draft = Draft(self.description, self.recipe.takes_defaults, self.counts)
        draft.fill(**keys)
        return _assembled(draft, forward, self.recipe)

    @property
    def assess(self) -> AssessSection:
        return self.description.assess or AssessSection()

    @property
    def chosen(self) -> list[str]:
        return [f"{heading}: {text}" for heading, text in self.guesses]

    def of_set(self, index: int) -> "Setup":
        """The ordinary setup of one of many sets; or the only one."""
        if self.data.sets is None:
            return self
        # What the field's defaults chose is in the description, and no set may choose again for itself.
        recipe = self.recipe._replace(data=self.recipe.data.of_set(index), takes_defaults=False)
        if not self.data.sets.members:
            data = self.data.of_set(index)
            model = self.model.with_data(np.ma.masked_invalid(data.g) if np.isnan(data.g).any() else data.g)
            return replace(self, data=data, model=model, recipe=recipe)
        if index not in self._members:
            each = self.description.data.each
            keys = self._keys_of(each[index]) if each else {}
            self._members[index] = replace(self, recipe=recipe).remade(**keys)
        return self._members[index]

    @property
    def strongest(self) -> int:
        """The index of the set that has the most signal; a single set has the index 0."""
        sets = self.data.sets
        sound = [k for k in range(len(sets.numbers)) if k not in sets.faults] if sets else []
        return max(sound, key=lambda k: self.data.of_set(k).strength, default=0)

    def model_of(self, index: int) -> Model:
        """The model of one of many sets; or the only one."""
        return self.of_set(index).model

    def with_reaches(self, reaches: Sequence[float | None]) -> "Setup":
        """The setup of many sets, in which the u of each is zero beyond its own point of the grid."""
        section, data = self.description.data, self.recipe.data
        each = [
            own.model_copy(update={"reach": reach and float(f"{reach:.4g}")})
            for own, reach in zip(section.each or [SetSection()] * len(reaches), reaches, strict=True)
        ]
        return self.remade(data.as_series(bool(section.gaps)), each=each)

    def _keys_of(self, own: SetSection) -> dict[str, Any]:
        """The keys of one set of a series, with the constraint that keeps its u within its reach."""
        section = self.description.model
        keys = own.keys_for(section.kernel)
        beyond = np.flatnonzero(self.forward.axis.points > (own.reach or np.inf))
        if len(beyond) and not section.link:
            zero = {"kind": "box", "lower": 0, "upper": 0, "part": ranges.spelt(beyond, len(beyond))}
            keys["constraints"] = [*section.constraints, Call.model_validate(zero)]
        return keys

    @cached_property
    def _members(self) -> dict[int, "Setup"]:
        return {}


def resolve(description: Description, builders: Builders) -> Setup:
    """Read the files, choose what the description leaves open, and build the model."""
    fidelity = description.model.fidelity
    # Counts are read differently, but only a built model shows whether a plugin's fidelity is for counts.
    may_count = fidelity is not None and (fidelity.kind == "poisson" or builders.is_plugged(fidelity.kind))
    setup = _built(description, builders, may_count)
    if may_count and not isinstance(observations_of(setup.model), Counts):
        # A field's own model needs a likelihood, which any other fidelity of a plugin may lack.
        plain = description.model.model_copy(update={"terms": None})
        return _built(description.model_copy(update={"model": plain}), builders, counts=False)
    return setup


def _built(description: Description, builders: Builders, counts: bool) -> Setup:
    fields = builders.fields(description.model)
    if description.model.terms is not None:
        fields = [replace(each, defaults=each.own_model or each.defaults) for each in fields]
    draft = Draft(description, takes_defaults(description, fields), counts)
    only = fields[0] if len(fields) == 1 else None
    forward, data = read_sets(draft, only, partial(_forward_and_data, fields=fields))
    return _assembled(draft, forward, Recipe(fields, builders, draft.takes_defaults, data))


def _assembled(draft: Draft, forward: ForwardMap, recipe: Recipe) -> Setup:
    data, builders = recipe.data, recipe.builders
    level = draft.model.background
    if level is not None and not draft.counts:
        data = replace(data, g=data.g - level)
        draft.say("background", f"{level:g} is taken off the data")
    if draft.model.magnitudes:
        data = with_signs(data, forward)
    data = with_relative_noise(data, draft, forward)
    if draft.model.terms is not None and forward.defaults.prior:
        fill_own_model(draft, forward, data)
    elif draft.model.link:
        suit_link(draft, forward)
    elif not draft.description.penalties:
        fill_penalties(draft, forward, data)
    draft.fill(terms=None)
    if forward.parameters or draft.description.has_newer_keys:
        draft.fill(format_version=LATEST_VERSION)
    description = draft.description
    section = description.model
    arguments = Arguments(forward, data, description.data.decimal)

    def restricted(role: str, call: Call) -> Builder:
        own, applied = arguments.split(call)
        built = builders.build(role, call.kind, own)
        return penalties.apply(built, **applied) if applied else built

    truth = arguments.truth(description.data.truth) if description.data.truth else None
    implied = {"u_true": truth} if description.rule.kind == "oracle" else {}
    if implied and truth is None:
        raise InputError(f"The rule oracle needs the true solution. Give {option.truth}.")
    rule = builders.build("rule", description.rule.kind, implied | arguments.of(description.rule))
    g = np.ones(data.shape, data.g.dtype) if data.sets else data.g
    weights = data.weights
    if data.covariance is not None and weights is not None:
        g = np.ma.masked_where(weights.reshape(g.shape) == 0, g)
        weights = None
    ends = {name: each.ends for name, each in forward.parameters.items()}
    kind = partial(NonlinearModel, parameters=ends, link=section.link) if ends or section.link else Model
    if forward.transform:
        kind = partial(transformed_model, forward.transform, parameters=ends, link=section.link)
    model = kind(
        forward.K_at if ends else forward.K,
        g,
        {name: restricted("penalty", call) for name, call in description.penalties.items()},
        constraints=[restricted("constraint", call) for call in section.constraints],
        shape=forward.shape,
        grid=forward.points if forward.is_spectrum else None,
        density=forward.density,
        weights=weights,
        covariance=data.covariance,
        fidelity=_fidelity(draft, arguments, builders),
        solver=section.solver,
    )
    return Setup(description, data, forward, model, rule, truth, draft.guesses, draft.counts, recipe)


def _forward_and_data(draft: Draft, fields: list[Field]) -> tuple[ForwardMap, Measurements]:
    """Each way to give K reads the data in its own way."""
    section = draft.model
    if section.kernel2 and fields:
        forward, data = from_two_kernels(draft, *fields)
    elif section.kernel and fields:
        data = read_for_kernel(draft, fields[0], section.kernel.kind)
        forward = from_kernel(draft, fields[0], data)
    else:
        forward, data = (from_matrix if section.matrix else from_blur)(draft)
        for key in ("x_unit", "origin", "rotate"):
            if getattr(draft.data, key) is not None:
                raise InputError(f"{getattr(option, key)} has no meaning for this K. Leave it out.")
    if section.shape and tuple(section.shape) != forward.shape:
        raise InputError(
            f"{option.shape} is {ranges.sizes(section.shape)}, but u has shape {ranges.sizes(forward.shape)}."
        )
    return forward, data


def _fidelity(draft: Draft, arguments: Arguments, builders: Builders) -> Builder | None:
    """The fidelity. That of counts adds the known background to K u."""
    call = draft.model.fidelity
    if call is None:
        return None
    own = arguments.of(call, math.prod(arguments.data.shape))
    level = draft.model.background if draft.counts else None
    if level is not None and builders.is_plugged(call.kind):
        # Ku reaches a fidelity multiplied by the weights.
        weighted = level * (1 if arguments.data.weights is None else arguments.data.weights)
        return partial(_over_background, builders.build("fidelity", call.kind, own), weighted)
    own |= {} if level is None else {"background": level}
    return builders.build("fidelity", call.kind, own)


def _over_background(fidelity: Builder, background: Any, Ku: Any, g: Array) -> Any:
    return fidelity(Ku + background, g)
