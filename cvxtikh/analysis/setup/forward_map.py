"""K, and what its columns stand for; and K from a matrix or a point-spread function."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from cvxtikh import operators
from cvxtikh.analysis.data.measure import IsImage, measure
from cvxtikh.analysis.data.measurements import Axis, Measurements
from cvxtikh.analysis.data.selection import in_order_of_x, in_x_range, restricted
from cvxtikh.analysis.data.stated_units import factor_between, unit_in
from cvxtikh.analysis.data.tables import dense, read_named, read_other
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.analysis.description.ranges import sizes
from cvxtikh.analysis.description.sections import Call, File
from cvxtikh.analysis.setup.kernel_function import Parameter
from cvxtikh.errors import InputError
from cvxtikh.fields.field import NO_DEFAULTS, Defaults, Transform, View
from cvxtikh.fields.quantities import Formula
from cvxtikh.files import units
from cvxtikh.files.reading import Table, check_size
from cvxtikh.operators.base import parts_of
from cvxtikh.operators.blur import Boundary
from cvxtikh.operators.psf import Centre, doubt_about_origin
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: A table with at most so many columns holds signals, unless something else shows it to be an image.
_FEW_COLUMNS = 16
#: From so many pixels on, as in a microscope's stack, the defaults have to save time.
_MANY_PIXELS = 100_000
#: A reflecting boundary is then too slow if the margin that the PSF needs multiplies the pixels by this.
_MOST_PADDING = 4
#: Steps that differ by less than this share may be the same, but for rounding in a file.
_SAME_STEP = 0.02


@dataclass(frozen=True)
class ForwardMap:
    """K, and what its columns stand for.

    Attributes
    ----------
    shape
        The shape of u, free terms included.
    text
        What K is, for the summary.
    axes
        The points of u along each axis, if they are known.
    is_spectrum, density
        Whether u is a distribution along its axes; and a density, not an amount at each point.
    view, term_units, defaults, transform, quantities
        As in a `Field`.
    parameters, K_at
        The options that are fitted, and K as a function of them. `K` is its first value.
    options
        Those of a single kernel.
    components
        If u is the amplitudes of discrete components, the parameters that are their places on the axis.
    order
        If u lives where the data do, the indices that take values in the order of the file to that of u.
    """

    K: Any
    shape: tuple[int, ...]
    text: str
    axes: tuple[Axis, ...] = ()
    is_spectrum: bool = False
    density: bool = False
    u_label: str = "u"
    view: View = field(default_factory=View)
    term_units: Mapping[str, str] = field(default_factory=dict)
    defaults: Defaults = NO_DEFAULTS
    quantities: Mapping[str, Formula] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    K_at: Callable[..., Any] | None = None
    transform: Transform | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    components: tuple[str, ...] = ()
    order: Array | None = None

    @property
    def free_terms(self) -> list[str]:
        """The names of the unknowns that follow those on the grid."""
        return list(parts_of(self.K))[1:]

    def is_on_free_term(self, constraint: Call) -> bool:
        """Whether a constraint acts on a free term, and not on the grid."""
        return constraint.options.get("part") in self.free_terms

    @property
    def points(self) -> Any:
        """The points of u: a vector, or a pair. A signal with no grid has its indices, and an image None."""
        if len(self.axes) > 1:
            return tuple(axis.points for axis in self.axes)
        return self.axis.points if len(self.shape) == 1 else None

    @property
    def axis(self) -> Axis:
        """The first axis of u."""
        return self.axes[0] if self.axes else Axis(np.arange(self.shape[0]), "index")

    def as_density(self, u: Array) -> Array | None:
        """A spectrum per unit of each axis, or of its natural logarithm if the axis is logarithmic."""
        if self.components:
            return None
        if self.density or not self.is_spectrum or min(len(axis.points) for axis in self.axes) < 2:
            return u if self.density else None
        scaled = [np.log(axis.points) if axis.is_log else axis.points for axis in self.axes]
        return u / reduce(np.multiply.outer, [np.abs(np.gradient(points)) for points in scaled])


def from_matrix(draft: Draft) -> tuple[ForwardMap, Measurements]:
    assert draft.model.matrix is not None
    table = read_other(draft.model.matrix, draft.data.decimal, "matrix_key")
    K = table.array()
    if K.ndim != 2:
        raise InputError(
            f"{table.source} holds {sizes(K.shape)} values; {option.matrix} needs rows and columns."
        )
    rows, columns = K.shape

    def is_image(shape: tuple[int, ...]) -> bool:
        # Two columns are (x, y), even where together they would fit K.
        return shape[1:] != (2,) and (
            math.prod(shape) == rows or (min(shape) > _FEW_COLUMNS and rows not in shape)
        )

    data = measure(draft, is_image)
    if (size := math.prod(data.shape)) != rows:
        advice = "Transpose the matrix" if size == columns else "K needs one row for each datum"
        raise InputError(
            f"{data.source} gives {size} data, but {table.source} is {rows} x {columns}. {advice}."
        )
    shape = tuple(draft.model.shape or (data.shape if rows == columns else [columns]))
    if math.prod(shape) != columns:
        raise InputError(f"{option.shape} is {sizes(shape)}, but {table.source} has {columns} columns.")
    if len(data.shape) > 1 and shape != data.shape:
        _doubt_shape(shape, data.shape, is_given=bool(draft.model.shape or draft.model.grid))
    kept = in_x_range(data, draft)
    forward = ForwardMap(K if kept.all() else K[kept], shape, f"{table.source}, {rows} x {columns}")
    return _with_grid(forward, draft), restricted(data, kept)


def _doubt_shape(shape: tuple[int, ...], image: tuple[int, ...], is_given: bool) -> None:
    """A matrix does not know the shape of u, and a wrong one makes the wrong pixels neighbours."""
    if not is_given:
        remedy = f"If it is an image, give {option(shape='ROWSxCOLUMNS')}; if not, {option(shape=shape[0])}."
        warnings.warn(f"The data are {sizes(image)}, but u is taken as one signal. {remedy}", stacklevel=1)
    elif shape == image[::-1]:
        remedy = f"The rows come first; if u is laid out as the data are, leave {option.shape} out."
        message = f"{option.shape} is {sizes(shape)}, but the data are {sizes(image)}. {remedy}"
        warnings.warn(message, stacklevel=1)


def from_blur(draft: Draft) -> tuple[ForwardMap, Measurements]:
    """A convolution, or the identity. In both, u lives where the data do."""
    section = draft.model
    is_picture = draft.data.file.suffix.lower() in (".png", ".tif", ".tiff")
    if section.psf:
        K, text, data = _convolution(draft, section.psf, is_picture)
    elif section.kernel and (
        section.kernel.options or section.response or section.baseline or section.kernel2
    ):
        raise InputError("The kernel identity takes no options. Leave them out.")
    else:
        data = _along_x(
            draft, lambda shape: is_picture or min(shape) > _FEW_COLUMNS or [*shape] == section.shape
        )
        K = sparse.eye_array(math.prod(data.shape), format="csr")
        text = "the identity"
    axes = () if data.x is None else (Axis(data.x, data.x_label),)
    # Blurred data that are nowhere negative are taken for light or another amount, so that u >= 0.
    is_amount = draft.counts or bool(section.psf and np.isrealobj(data.g) and not (data.g < 0).any())
    # A second weight triples the solves, and for a stack each takes seconds.
    is_stack = len(data.shape) > 2 and math.prod(data.shape) >= _MANY_PIXELS
    # A curve is seldom flat where it is smooth, so its own model penalises its bending.
    smooth = "smoothness" if section.terms is not None and len(data.shape) == 1 else "h1"
    defaults = Defaults(("tv",) if is_stack else (smooth, "tv"), nonneg=is_amount)
    order = None if data.x is None else np.argsort(np.argsort(data.places))
    return _with_grid(ForwardMap(K, data.shape, text, axes, defaults=defaults, order=order), draft), data


def _along_x(draft: Draft, is_image: IsImage) -> Measurements:
    """The data that are kept, sorted by x, unless a grid gives the rows other points."""
    data = measure(draft, is_image)
    data = restricted(data, in_x_range(data, draft))
    return data if draft.model.grid else in_order_of_x(data, draft)


def read_grid(
    grid: str | File, draft: Draft, name: str, unknowns: int | None = None, unit: str = ""
) -> Array:
    """The points of u, in `unit`. A kernel's grid is limited by the dense square matrix of its solver."""
    read = None
    if isinstance(grid, File):
        listed = read_named(grid, draft.data.decimal)
        read = factor_between(listed.unit, unit, name, draft) * listed.points
    length = ranges.parsed(str(grid), name).length if read is None else read.size
    if unknowns is None:
        check_size((length, length), f"With a grid of {length:,} points, K'K")
    elif length != unknowns:
        raise InputError(f"{name} has {length} points, but u has {unknowns}; give one for each.")
    if read is not None and (read.ndim > 1 or np.iscomplexobj(read)):
        raise InputError(f"The file of {name} must hold one row or one column of real numbers.")
    return ranges.points(str(grid), name) if read is None else read


def _with_grid(forward: ForwardMap, draft: Draft) -> ForwardMap:
    """With a matrix or a blur, a grid only labels u. If it is logarithmic, u is taken for a spectrum."""
    if (given := draft.model.grid) is None:
        return forward
    grid = read_grid(given, draft, option.grid, math.prod(forward.shape))
    if forward.shape != grid.shape:
        raise InputError(f"{option.grid} has {len(grid)} points, but u has shape {sizes(forward.shape)}.")
    axis = Axis(grid, "grid")
    return replace(forward, axes=(axis,), is_spectrum=axis.is_log)


def _convolution(draft: Draft, file: File, is_picture: bool) -> tuple[Any, str, Measurements]:
    section = draft.model
    table = read_other(file, draft.data.decimal, "psf_key")
    psf = np.atleast_1d(dense(table.array(), table.source).squeeze())
    is_signal = psf.ndim == 1 or (psf.shape[1:] == (2,) and len(psf) > 2)
    data = _along_x(draft, lambda shape: is_picture or (not is_signal and shape[1:] != (2,)))
    if is_signal and len(data.shape) > 1:
        # In an image, a single row or column is a blur along that axis.
        psf = dense(table.array(), table.source)
    elif is_signal and psf.ndim > 1:
        points, psf = table.xy()
        _doubt_step(points, table, data)
    if psf.ndim != len(data.shape):
        raise InputError(
            f"{table.source} is {sizes(psf.shape)} but the data are {sizes(data.shape)}; give a "
            "point-spread function with as many axes as the data."
        )
    text = f"blur by {table.source}"
    if section.normalise is not False and not np.isclose(total := psf.sum(), 1, rtol=1e-9, atol=0):
        if abs(total) <= 1e-6 * np.abs(psf).sum():
            raise InputError(
                f"{table.source} sums to 0, so it cannot be scaled to 1. Give {option(normalise=False)}."
            )
        psf = psf / total
        text = f"{text}, divided by its sum {total:.6g}"
    boundary = section.boundary or _default_boundary(draft, psf.shape, data.shape)
    centre = _centre(psf, section.psf_centre, table.source)
    K = operators.convolution(psf, data.shape, boundary=boundary, centre=centre)
    return K, f"{text}; {boundary} boundary", data


def _doubt_step(points: Array | None, table: Table, data: Measurements) -> None:
    """A PSF is laid on the data point by point. Warn if the units of both show that their steps differ."""
    ratio = units.ratio(unit_in(table.names[0]), data.x_unit) if table.names else None
    if ratio is None or points is None or data.x is None:
        return
    own, step = (np.median(np.abs(np.diff(x))) for x in (ratio * points, data.x))
    if not np.isclose(own, step, rtol=_SAME_STEP, atol=0):
        fault = f"The step in {table.source} is {own:.4g} {data.x_unit}, but that of the data {step:.4g}"
        warnings.warn(f"{fault}, so the blur has the wrong width. Sample both alike.", stacklevel=1)


def _default_boundary(draft: Draft, psf: tuple[int, ...], image: tuple[int, ...]) -> Boundary:
    pixels = math.prod(image)
    if pixels < _MANY_PIXELS or np.prod(np.add(image, psf) - 1) < _MOST_PADDING * pixels:
        return "reflect"
    reason = "the PSF is nearly as large as the data"
    if not draft.takes_defaults:
        draft.say("boundary", f"{reason}, so {option(boundary='periodic')} would be several times faster")
        return "reflect"
    draft.fill(boundary="periodic")
    others = f"{option(boundary='zero')} or reflect"
    draft.say("boundary", f"periodic, as {reason}; {others} takes several times as long")
    return "periodic"


def _centre(psf: Array, given: Any, source: str) -> Centre:
    """The index of the PSF's origin. If it is not given and seems not to be the middle, say so now."""
    if given == "fft":
        return "fft"
    if given is not None:
        if len(given) != psf.ndim or np.any(np.array(given) > psf.shape):
            raise InputError(
                f"{option.psf_centre} is {given}, but {source} is {sizes(psf.shape)}; give one of its pixels."
            )
        return [pixel - 1 for pixel in given]
    middle = [length // 2 for length in psf.shape]
    doubt = doubt_about_origin(psf) if psf.any() and np.isrealobj(psf) else None
    if doubt is None:
        return middle
    meant = f"If it is meant as it stands, give {option(psf_centre=_pixel(middle))}."
    if doubt.centre == "fft":
        raise InputError(
            f"The PSF in {source} peaks at its corners, as in FFT order, and not at its centre, so u "
            f"would come out scrambled. Give {option(psf_centre='fft')}. {meant}"
        )
    peak = _pixel(doubt.centre)
    message = (
        f"The PSF in {source} peaks at pixel {peak}, but its centre is taken to be {_pixel(middle)}, so u "
        f"comes out shifted. Give {option(psf_centre=peak)}. {meant}"
    )
    warnings.warn(message, stacklevel=1)
    return middle


def _pixel(index: Any) -> str:
    return ",".join(str(k + 1) for k in index)
