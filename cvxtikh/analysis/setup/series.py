"""A series: sets that are each read as if they were alone, and then given one description and one grid."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.data.columns import ROLES
from cvxtikh.analysis.data.measurements import Measurements, Sets
from cvxtikh.analysis.data.splitting import Source, name_of_labels, settle_sweeps, sources_of
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.sections import File, Reading, SetSection
from cvxtikh.analysis.setup.forward_map import ForwardMap
from cvxtikh.analysis.setup.kernel_map import from_kernel
from cvxtikh.errors import InputError
from cvxtikh.fields import Field
from cvxtikh.files import units
from cvxtikh.spelling import option

#: Reads one data set and makes its K, and fills into the draft what it guesses.
Read = Callable[[Draft], tuple[ForwardMap, Measurements]]


class _Set(NamedTuple):
    """One set, with the draft and the K that it would have alone."""

    draft: Draft
    forward: ForwardMap
    data: Measurements


def read_sets(draft: Draft, field: Field | None, read: Read) -> tuple[ForwardMap, Measurements]:
    """K and the data, be they one set or many. `field` is that of the kernel, if K is one kernel."""
    if field and not draft.data.sets and not draft.data.is_split:
        settle_sweeps(draft, field)
    elif draft.data.split == "auto":
        draft.fill(split=None)
    if draft.data.other_files or draft.data.is_split:
        return _series(draft, field, read)
    if (draft.data.only or draft.model.together) and not draft.data.sets:
        name = option.only if draft.data.only else option.together
        raise InputError(
            f"{name} has no meaning for one data set. Give several files, {option.split} or {option.sets}."
        )
    forward, data = read(draft)
    _check_count(draft.data.each, len(data.sets.numbers) if data.sets else 0)
    if data.sets and (draft.data.relative or draft.data.each):
        # Each set then has weights or keys of its own, and so its own model.
        return forward, data.as_series(with_gaps=bool(draft.data.gaps))
    return forward, data


def _series(draft: Draft, field: Field | None, read: Read) -> tuple[ForwardMap, Measurements]:
    sources = sources_of(draft, field)
    numbers = ranges.positions(draft.data.only or "1-", len(sources), option.only) + 1
    sources = [sources[number - 1] for number in numbers]
    found, faults = _read_each(sources, draft.data.each, read)
    strongest = max(found.values(), key=lambda each: each.data.strength)
    _share(draft, strongest, [found.get(k) for k in range(len(sources))])
    draft.guesses += _guesses({int(numbers[k]): each.draft for k, each in found.items()})
    members = tuple(found[k].data if k in found else None for k in range(len(sources)))
    labels = np.array([each.label for each in sources])
    sets = Sets(numbers, labels, faults, members, name_of_labels(sources, draft))
    source = found[min(found)].data.source
    if others := draft.data.other_files:
        source += f" and {ranges.counted(len(others), 'other file')}"
    data = replace(strongest.data, g=strongest.data.g[None], source=source, sets=sets)
    if field is None:
        _refuse_other_points(strongest, found)
        return strongest.forward, data
    _cover(draft, list(found.values()))
    return from_kernel(draft, field, data), data


def _check_count(sections: list[SetSection] | None, count: int) -> None:
    if sections and len(sections) != count:
        raise InputError(
            f"each has {len(sections)} entries under [data], but there are {count} sets. Give one for each "
            "set, or leave it out."
        )


def _read_each(
    sources: list[Source], sections: list[SetSection] | None, read: Read
) -> tuple[dict[int, _Set], dict[int, str]]:
    """The sets that could be read, in the units of the first; and why the others could not."""
    _check_count(sections, len(sources))
    found: dict[int, _Set] = {}
    errors: dict[int, InputError] = {}
    for k, (_, draft) in enumerate(sources):
        if sections:
            draft.fill(**sections[k].keys_for(draft.model.kernel))
        try:
            found[k] = _in_units_of(found[min(found)], draft, read) if found else _read(draft, read)
        except InputError as error:
            # A mistyped path is better told at once than after all the other sets are solved.
            if isinstance(draft.data.file, Path) and not draft.data.file.exists():
                raise
            errors[k] = error
    if not found:
        raise errors[0]
    return found, {k: str(error) for k, error in errors.items()}


def _in_units_of(first: _Set, draft: Draft, read: Read) -> _Set:
    """Read a set, with its x and its g in the units of the first set."""
    own = _read(draft, read)
    data, wanted = own.data, first.data
    ratio = _ratio(data, data.x_unit, wanted, wanted.x_unit) if own.forward.is_spectrum else 1
    if ratio != 1:
        # The grid, the origin and the kernel's options follow the unit of x, so the set is read again.
        factor = ratio * units.without_factor(own.draft.data.x_unit or "")[0]
        draft.fill(x_unit=f"{factor:.12g} {wanted.x_unit}")
        draft.say("unit", f"x is converted from {data.x_unit} to {wanted.x_unit}")
        own = _read(draft, read)
        data = own.data
    ratio = _ratio(data, data.y_unit, wanted, wanted.y_unit)
    if ratio != 1:
        own.draft.say("unit", f"the data are converted from {data.y_unit} to {wanted.y_unit}")
    uncertainty = None if data.uncertainty is None else ratio * data.uncertainty
    labels: dict[str, Any] = {"y_label": wanted.y_label, "y_unit": wanted.y_unit}
    return own._replace(data=replace(data, g=ratio * data.g, uncertainty=uncertainty, **labels))


def _read(draft: Draft, read: Read) -> _Set:
    """Read a set, and leave the draft as it is."""
    own = replace(draft, guesses=[*draft.guesses])
    return _Set(own, *read(own))


def _ratio(data: Measurements, unit: str, other: Measurements, wanted: str) -> float:
    """The factor from the unit of one set to that of another; 1, with a warning, if there is none."""
    ratio = 1 if unit == wanted else units.ratio(unit, wanted)
    if ratio is None:
        warnings.warn(
            f"{data.source} has {unit or 'no unit'} where {other.source} has {wanted or 'no unit'}, and the "
            "two are taken to be the same. If they are not, write the units into the headers.",
            stacklevel=1,
        )
    return ratio or 1


def _share(draft: Draft, strongest: _Set, found: list[_Set | None]) -> None:
    """Take the description of the strongest set, but list under ``each`` the keys in which sets differ."""
    given = draft.description
    draft.description = strongest.draft.description
    draft.fill(file=given.data.file, other_files=given.data.other_files)
    readings = [{key: getattr(s.draft.data, key) for key in Reading.model_fields} if s else {} for s in found]
    options = [_numeric_options(each.draft) if each else {} for each in found]
    own_keys, own_options = _differing(readings), _differing(options)
    draft.fill(**{key: getattr(given.data, key) for keys in own_keys for key in keys})
    reaches = [each.reach for each in given.data.each] if given.data.each else _reaches(found)
    each = [
        SetSection.model_construct(**keys, options=numbers or None, reach=reach)
        for keys, numbers, reach in zip(own_keys, own_options, reaches, strict=True)
    ]
    draft.fill(each=each if any([*own_keys, *own_options, *reaches]) else None)


def _reaches(found: list[_Set | None]) -> list[float | None]:
    """For a density in space, where each set's own grid ends, unless the common grid ends there too.

    Further out, the set's data cannot hold u down, and any noise there would swell its moments.
    """
    ends = [float(each.forward.axis.points.max()) if each and each.forward.density else 0.0 for each in found]
    return [end if 0 < end < max(ends) else None for end in ends]


def _numeric_options(draft: Draft) -> dict[str, float | str]:
    """The kernel's options that are numbers or ranges. Others may change the free terms, which are shared."""
    options = draft.model.kernel.options if draft.model.kernel else {}
    return {name: value for name, value in options.items() if isinstance(value, float | str)}


def _differing(mappings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of each mapping, the items on which not all agree. Empty mappings have no say."""
    filled = [mapping for mapping in mappings if mapping]
    keys = {key for mapping in filled for key in mapping if mapping[key] != filled[0].get(key)}
    # The columns are valid only together: an imaginary part, for one, needs its real part.
    keys |= set(ROLES) if keys & set(ROLES) else set()
    return [{key: value for key, value in mapping.items() if key in keys} for mapping in mappings]


def _guesses(drafts: Mapping[int, Draft]) -> list[tuple[str, str]]:
    """Each kind of guess once, from the drafts by the number of their set."""
    kinds: dict[tuple[str, int], dict[int, str]] = defaultdict(dict)
    for number, draft in drafts.items():
        for k, (heading, text) in enumerate(draft.guesses):
            kinds[heading, [earlier for earlier, _ in draft.guesses[:k]].count(heading)][number] = text
    guesses = []
    for (heading, _), texts in kinds.items():
        (first, text), *others = texts.items()
        if len(texts) < len(drafts) or len(set(texts.values())) > 1:
            numbers = (
                ranges.spelt(np.array([number - 1 for number, _ in others], dtype=int)) if others else ""
            )
            text = f"in set {first}, {text}" + f" (and the like in {numbers})" * bool(others)
        guesses.append((heading, text))
    return guesses


def _cover(draft: Draft, found: list[_Set]) -> None:
    """Give the draft a grid that covers the grids of all the sets."""
    grids = [each.forward.axis.points for each in found]
    widest = max(found, key=lambda each: np.ptp(each.forward.axis.points))
    given = {str(each.draft.model.grid) for each in found}
    if all(np.array_equal(grid, grids[0]) for grid in grids):
        return
    if all(map(ranges.is_range, given)):
        spans = [ranges.parsed(text, option.grid) for text in sorted(given)]
        first, last = min(span.first for span in spans), max(span.last for span in spans)
        draft.fill(grid=spans[0]._replace(first=first, last=last).rounded())
        return
    # These grids are the field's own points, such as the distances of the data, and are not rounded.
    axis = widest.forward.axis
    ends = (min(grid.min() for grid in grids), max(grid.max() for grid in grids))
    points = (np.geomspace if axis.is_log else np.linspace)(*ends, max(map(len, grids)))
    draft.fill(grid=File(file=InMemory("grid", points)))


def _refuse_other_points(strongest: _Set, found: Mapping[int, _Set]) -> None:
    """Only a single kernel can be evaluated at the points of each set. Any other K is shared."""
    for other in found.values():
        pairs = zip(other.forward.axes, strongest.forward.axes, strict=False)
        is_same = other.data.shape == strongest.data.shape
        is_same = is_same and all(np.array_equal(a.points, b.points) for a, b in pairs)
        if other.data.x2 and is_same:
            is_same = all(map(np.array_equal, other.data.points, strongest.data.points))
        if not is_same:
            raise InputError(
                f"The sets differ in their points, but this K ({strongest.forward.text}) needs the same in "
                "each. Solve them one by one."
            )
