"""K from a field's kernel, or from the product of two."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cvxtikh.analysis.data.measure import measure_plane
from cvxtikh.analysis.data.measurements import Axis, Measurements, labelled
from cvxtikh.analysis.data.points import in_kernel_unit, second_axis
from cvxtikh.analysis.data.tables import read_values
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.sections import File
from cvxtikh.analysis.setup.builders import bound
from cvxtikh.analysis.setup.forward_map import ForwardMap, read_grid
from cvxtikh.analysis.setup.kernel_function import (
    KernelFunction,
    Parameter,
    ends_of,
    first_value,
    meant_as_ranges,
    product,
    takes_text,
)
from cvxtikh.errors import InputError
from cvxtikh.fields.field import NO_DEFAULTS, Curve, Field
from cvxtikh.fields.grids import Range
from cvxtikh.files.reading import check_size
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: The points along each axis of a default grid in two dimensions, where the work grows with their square.
_PLANE_POINTS = 50


def from_kernel(draft: Draft, field: Field, data: Measurements) -> ForwardMap:
    """The K of one signal, or of many."""
    section = draft.model
    assert section.kernel is not None
    is_known = field.defaults is not NO_DEFAULTS
    # A photon counter always has dark counts, which add a constant.
    has_baseline = field.defaults.baseline or (is_known and draft.counts and not field.density)
    if draft.takes_defaults and has_baseline and not section.says_background:
        draft.fill(baseline=True)
    K_at, axis, text = _factor(
        draft, field, "kernel", Curve(*data.pooled, data.options, draft.data.origin), data
    )
    K = K_at()
    u_label = f"{labelled('u', data.y_unit * (not field.density))}, {_meaning(field)}"
    return ForwardMap(
        K,
        (K.shape[1],),
        text + f"; u is {_meaning(field)}" * is_known,
        (axis,),
        is_spectrum=True,
        density=field.density,
        view=field.view._replace(log=True) if draft.counts else field.view,
        u_label=u_label if is_known else "u",
        term_units=field.term_units,
        defaults=field.defaults,
        transform=field.transform,
        K_at=K_at,
        parameters=K_at.parameters,
        options=K_at.options,
        quantities=field.quantities,
    )


def from_two_kernels(draft: Draft, first: Field, second: Field) -> tuple[ForwardMap, Measurements]:
    """``K U = K1 U K2'``, with the first kernel along the rows of the data."""
    if first.transform or second.transform:
        raise InputError(f"{option.kernel2} needs two kernels whose data are linear in u. Leave it out.")
    data = in_kernel_unit(measure_plane(draft), draft, first, was_named=True)
    assert data.x is not None
    x2 = second_axis(data, draft, first, second)
    if second.unknown in (first.unknown, first.unknown.removesuffix("1")):
        second = replace(second, unknown=f"{second.unknown}2")
    K1, rows, text1 = _factor(draft, first, "kernel", Curve(data.x, np.nanmean(data.g, axis=1), {}), data)
    along_columns = Curve(x2.points, np.nanmean(data.g, axis=0), {})
    K2, columns, text2 = _factor(
        draft, second, "kernel2", along_columns, replace(data, x_unit=x2.unit), K1.parameters
    )
    K = product(K1, K2)
    forward = ForwardMap(
        K,
        K.image_shape,
        f"{text1}; times the {text2}; u is {_meaning(first)}",
        (rows, columns),
        is_spectrum=True,
        u_label=f"u, {_meaning(first)}",
        defaults=first.defaults,
        K_at=partial(product, K1, K2),
        parameters={**K1.parameters, **K2.parameters},
    )
    return forward, replace(data, x2=x2)


def _factor(
    draft: Draft, field: Field, key: str, curve: Curve, data: Measurements, taken: Collection[str] = ()
) -> tuple[KernelFunction, Axis, str]:
    """K, the grid and the summary's line for ``kernel`` or ``kernel2``; the draft gets what is estimated.

    A fitted option is called by its own name, with a 2 after it if that is `taken` or names a part of u.
    """
    call = getattr(draft.model, key)
    grid_key = key.replace("kernel", "grid")
    files = {k: read_values(v, draft.data.decimal) for k, v in call.options.items() if isinstance(v, File)}
    options = {**call.options, **files, **curve.options}
    # The options are checked before anything is estimated with them.
    bound("kernel", call.kind, field.kernel, options)
    x_unit = data.x_unit or field.unit or ""
    unit = field.grid_unit(x_unit)
    texts = meant_as_ranges(field.kernel, options)
    if texts and field.defaults is NO_DEFAULTS:
        grid = _grid(draft, field, grid_key, curve, unit)
        if takes_text(field.kernel, curve.x, grid, options):
            draft.say("kernel", f"{call.kind} takes {', '.join(texts)} as text, and so no range is fitted")
            texts = {}
    ranges = {name: ends_of(text, name, call.kind) for name, text in texts.items()}
    used = data.weights > 0 if draft.takes_defaults and data.weights is not None and not data.x2 else np.s_[:]
    # An option that has a start counts as known, and one that is to be scanned does not.
    started = {name: first_value(ends) for name, ends in ranges.items() if len(ends) == 3}
    known = {name: value for name, value in options.items() if name not in texts} | started
    seen = Curve(curve.x[used], curve.g[used], known, curve.origin)
    estimates = field.defaults.options(seen) if draft.takes_defaults else {}
    if found := {name: _rounded(value) for name, value in estimates.items() if name not in options}:
        draft.fill(**{key: call.model_copy(update={"options": call.options | found})})
        if field.defaults.prior is None:
            spelt = call.model_copy(update={"options": found}).spelt()
            source = "the sum of the sets" if draft.data.sets else "the data"
            draft.say("kernel", f"{option(**{key: spelt})}, to suit {source}")
        texts = meant_as_ranges(field.kernel, found)
        ranges |= {name: ends_of(text, name, call.kind) for name, text in texts.items()}
    options |= found | {name: first_value(ends) for name, ends in ranges.items()}
    grid = _grid(draft, field, grid_key, seen._replace(options=options), unit)
    check_size((len(grid), len(grid)), f"With a grid of {len(grid):,} points, K'K")
    check_size((len(curve.x), len(grid)), "The kernel's matrix")
    parameters: dict[str, Parameter] = {}
    for own, ends in ranges.items():
        name = own
        while name in (*taken, *parameters, "u", "baseline"):
            name += "2"
        parameters[name] = Parameter(own, ends, x_unit and field.option_units.get(own, "").format(x=x_unit))
    baseline = field.baseline if draft.model.baseline else None
    K = KernelFunction(field.kernel, curve.x, grid, options, baseline, parameters)
    K.check_ends()
    span = f"from {grid[0]:.4g} to {grid[-1]:.4g} {unit}".rstrip()
    text = f"{call.kind} kernel; {field.unknown} has {len(grid)} points {span}"
    return K, Axis(grid, field.unknown, unit), text


def _rounded(value: Any) -> Any:
    """An estimated option, with as many digits as a person could type."""
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _grid(draft: Draft, field: Field, key: str, curve: Curve, unit: str) -> Array:
    if getattr(draft.model, key) is None:
        if field.grid is None:
            raise InputError(
                f"This kernel needs the points of u. Give {getattr(option, key)}, such as log:1e-4:10:100."
            )
        own = field.defaults.grid if draft.takes_defaults else None
        default = (own or field.grid)(curve)
        if not isinstance(default, Range):
            return default
        if not draft.takes_defaults:
            return default.points()
        length = _PLANE_POINTS if draft.model.kernel2 else default.length
        draft.fill(**{key: default._replace(length=length).rounded()})
    return read_grid(getattr(draft.model, key), draft, getattr(option, key), unit=unit)


def _meaning(field: Field) -> str:
    return "a density" if field.density else "an amount at each point"
