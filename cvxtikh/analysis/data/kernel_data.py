"""The data as a kernel needs them: on its clock, real or complex, and without the rows that it cannot use."""

from dataclasses import replace

import numpy as np

from cvxtikh.analysis.data.complex_columns import with_checked_columns
from cvxtikh.analysis.data.measure import measure
from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.data.points import in_kernel_unit, read_response
from cvxtikh.analysis.data.selection import in_x_range, restricted
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.errors import InputError
from cvxtikh.fields import FIELDS, Field, field_of, headings
from cvxtikh.fields.field import NO_DEFAULTS, Curve
from cvxtikh.fields.headings import matches
from cvxtikh.results import Array
from cvxtikh.spelling import option
from cvxtikh.tolerances import ACCUMULATED_ROUNDING


def read_for_kernel(draft: Draft, field: Field, kind: str) -> Measurements:
    """The data, with the kernel's options that hold an instrument's response."""
    was_named = draft.data.x is not None
    raw = _with_points(measure(draft, field=field), draft, field, kind)
    if draft.takes_defaults and not was_named:
        _refuse_other_quantity(raw.x_label, kind, field)
    if draft.takes_defaults and field.imag and not np.iscomplexobj(raw.g):
        raise InputError(
            f"The kernel {kind} needs complex data, but {raw.source} gives only real ones. Give "
            f"{option.y} and {option.imag}, or {option.modulus} and {option.phase}."
        )
    data = in_kernel_unit(raw, draft, field, was_named)
    if given := draft.model.response:
        data = replace(data, options=read_response(given, raw, data, draft))
    is_present = ~np.isnan(data.g) if data.sets is None else np.ones(data.shape, dtype=bool)
    whole = restricted(data, is_present)
    data = _rotated(restricted(data, is_present & in_x_range(raw, draft)), draft, field)
    data = _from_origin(data, whole, draft, field)
    data = _above_level(_usable(data, draft, field), draft, field)
    return with_checked_columns(data, draft, field) if field.imag else data


def _with_points(data: Measurements, draft: Draft, field: Field, kind: str) -> Measurements:
    length = data.shape[0]
    if data.x is not None:
        return data
    if draft.takes_defaults and (data.channel_width or draft.model.response):
        draft.fill(x=f"lin:0:{length - 1}:{length}")
        return replace(data, x=np.arange(length, dtype=float), x_label="channel")
    remedy = f", or {option.half} for rows about an axis" if headings.POSITION in field.x else ""
    raise InputError(
        f"The kernel {kind} needs the points of the data. Give {option.x}, as a column or as a range "
        f"such as lin:0:1:{length}{remedy}."
    )


def _refuse_other_quantity(name: str, kind: str, field: Field) -> None:
    """Refuse to take a column for x whose name shows that it is something else."""
    if not field.x or matches((*field.x, headings.POSITION), name):
        return
    needs = f"The kernel {kind} needs a {field.x[0].name}, but the column {name!r} seems to be"
    if headings.LOGARITHM.matches(name):
        raise InputError(f"{needs} a logarithm. Give the values themselves, with {option.x}.")
    if takers := [other.replace("_", "-") for other in FIELDS if matches(field_of(other).x, name)]:
        kernels = " or ".join(option(kernel=other) for other in takers)
        raise InputError(f"{needs} for {kernels}. Give that, or name the column with {option.x}.")


def _rotated(data: Measurements, draft: Draft, field: Field) -> Measurements:
    """For a real kernel, the two channels of a receiver are turned until the signal lies in one."""
    is_real_kernel = field.defaults is not NO_DEFAULTS and field.imag is None
    if draft.data.rotate is None and draft.takes_defaults and is_real_kernel and np.iscomplexobj(data.g):
        x, g = data.pooled
        has_offset = field.defaults.prior is not None and _has_offset(g)
        # This angle and its opposite leave the least in the imaginary part. Take the one with g > 0.
        turn = np.exp(0.5j * np.angle(np.sum((g - has_offset * g.mean()) ** 2)))
        positive = g[x.argmax()] if field.rises else g[np.abs(g).argmax()]
        degrees = round(float(np.angle(turn * np.sign((positive / turn).real), deg=True)), 2)
        draft.fill(rotate=degrees)
        remedy = f"{option.rotate} says otherwise"
        offset = ", beside a constant in the other channel" * has_offset
        draft.say("phase", f"the signal lies at {degrees:g} degrees{offset}, and is made real; {remedy}")
    if draft.data.rotate is None:
        return data
    return replace(data, g=(data.g * np.exp(-1j * np.deg2rad(draft.data.rotate))).real)


def _has_offset(g: Array) -> bool:
    """Whether Schwarz's criterion prefers a line in the complex plane that misses zero to one through it."""
    through, beside = (np.sum(np.abs(z) ** 2) - np.abs(np.sum(z**2)) for z in (g, g - g.mean()))
    return bool(through > beside * len(g) ** (1 / len(g)) + ACCUMULATED_ROUNDING * np.sum(np.abs(g) ** 2))


def _from_origin(data: Measurements, whole: Measurements, draft: Draft, field: Field) -> Measurements:
    """The data on the kernel's clock. If only a tail is kept, the `whole` record shows where that starts."""
    assert draft.model.kernel is not None
    is_open = draft.data.origin is None and draft.takes_defaults
    find = field.defaults.origin
    kept, all_rows = (Curve(*each.pooled, draft.model.kernel.options) for each in (data, whole))
    if is_open and (origin := find(kept) or (np.isrealobj(whole.g) and find(all_rows))):
        draft.fill(origin=origin)
        rise = f"; {option.response} fits the rise too" * bool(field.with_response)
        draft.say("origin", f"x counts from the peak, at {origin:.4g}; {option.origin} says otherwise{rise}")
    return replace(data, x=kept.x - draft.data.origin) if draft.data.origin else data


def _above_level(data: Measurements, draft: Draft, field: Field) -> Measurements:
    """The data without the constant that one of the field's conventions adds, unless one is given."""
    x, pooled = data.pooled
    level = field.level(x, pooled * len(x) / data.g.size) if draft.model.background is None else 0
    if not level:
        return data
    draft.say("level", f"the data tend to {level:g}, which is taken off; {option.background} says otherwise")
    return replace(data, g=data.g - level)


def _usable(data: Measurements, draft: Draft, field: Field) -> Measurements:
    if field.unusable is None or not (unusable := field.unusable.rows(*data.pooled)).any():
        return data
    if unusable.all():
        raise InputError(
            f"{data.source} has only rows {field.unusable.what}. Check {option.x} and {option.y}."
        )
    count = ranges.counted(int(unusable.sum()), "row")
    draft.say("left out", f"{count} {field.unusable.what}: {ranges.spelt(np.sort(data.places[unusable]))}")
    return data.taken(np.flatnonzero(~unusable))
