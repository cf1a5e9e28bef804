"""The record that describes a field."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from cvxtikh.fields.grids import Range
from cvxtikh.fields.headings import REAL, SIGNAL, Heading
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.fields.terms import Prior, Term
from cvxtikh.results import Array

if TYPE_CHECKING:  # the readers load SciPy, which the command's help must not wait for
    from cvxtikh.files.reading import Table


class Curve(NamedTuple):
    """One measured signal, and the kernel's options that are known so far; with any origin that x has."""

    x: Array
    g: Array
    options: Mapping[str, Any]
    origin: float | None = None


class Unusable(NamedTuple):
    """The rows that a kernel cannot use, as a function of x and g; and their description in the summary."""

    rows: Callable[[Array, Array], Array]
    what: str


NEGATIVE_X = Unusable(lambda x, g: x < 0, "at a negative x")


class Condition(NamedTuple):
    """An option of a kernel that a file's settings may give, such as the temperature."""

    heading: Heading  # the names of the setting
    unit: str  # the one that the kernel needs, and that a bare number is in
    plausible: tuple[float, float]  # a value outside these ends was meant in another unit
    example: str


class Layout(NamedTuple):
    """What an instrument's table leaves unsaid: its columns' names, and the likeliest column of the data."""

    names: tuple[str, ...]
    y: int | None = None  # counted from 1; None if the names tell


class Transform(NamedTuple):
    """A function that acts on each entry, with its derivative and its inverse."""

    function: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


class Density(NamedTuple):
    """The density that a field draws in place of u."""

    name: str
    per_log: bool = True  # for each unit of the grid's natural logarithm, and not of the grid itself
    log: bool = False  # whether its axis is logarithmic
    normalised: bool = False  # whether it is scaled to an area of 1


class View(NamedTuple):
    """How a field draws its data and its solution."""

    label: str = ""  # of the vertical axis, if not the column's own name
    log: bool = False
    parts: tuple[str, str] | None = None  # what the real and the imaginary part are called
    nyquist: bool = False  # whether complex data are also drawn in the complex plane
    density: Density | None = None


@dataclass(frozen=True)
class Defaults:
    """The model that a field uses unless the user says otherwise.

    Attributes
    ----------
    penalties, nonneg
        The penalties of a run that names none, and whether it keeps u >= 0.
    options
        Estimates the kernel's options from the data.
    origin
        Estimates the x at which the kernel's clock starts.
    baseline
        Whether the data have a background of unknown size.
    relative
        Whether data that span decades have noise in proportion to their size.
    grid
        The grid for this model, if it is not the field's own.
    with_own_penalties
        Whether a run that names its penalties keeps the other defaults. If not, nothing is estimated.
    prior, last_prior
        For a field's own model: the prior under which its terms are tried, and that of the last fit. With
        none, the last fit has the `penalties`, and the rule `auto`.
    terms, refinements
        For the same: what its measurements may have beyond the kernel; and other weights or grids, which
        are tried in the same way.
    never_negative, constraints
        For the same: the free terms that are kept at or above zero; and what is known of the shape of u,
        as a function of the data and the grid that returns constraints as a problem file has them.
    """

    penalties: tuple[str, ...] = ("h1", "l1")
    nonneg: bool = True
    options: Callable[[Curve], Mapping[str, Any]] = lambda curve: {}
    origin: Callable[[Curve], float] = lambda curve: 0.0
    baseline: bool = False
    relative: bool = False
    grid: Callable[[Curve], Range] | None = None
    with_own_penalties: bool = True
    prior: Prior | None = None
    last_prior: Prior | None = None
    terms: tuple[Term, ...] = ()
    refinements: tuple[Term, ...] = ()
    never_negative: tuple[str, ...] = ()
    constraints: Callable[[Curve, Array], Iterable[dict[str, Any]]] = lambda curve, grid: ()


#: The defaults of a K about which nothing is known, such as a plugin's kernel or a matrix.
NO_DEFAULTS = Defaults(penalties=(), with_own_penalties=False)


def _constant(x: Array, options: Mapping[str, Any]) -> float:
    return 1.0


@dataclass(frozen=True)
class Field:
    """A kernel, with what is needed to take an instrument's file to a report. A plugin's has only `kernel`.

    Attributes
    ----------
    kernel
        The function ``(x, grid, **options) -> K``.
    x, y, imag
        The headings that the points, the data and their imaginary part may have; the likeliest first.
    unit, likely_unit
        The unit that the formula needs for x, if any; and a guess at the unit of an x that states none.
    asks_unit
        Whether no unit of x is likelier than another, so that one which is not stated must be given.
    takes_any_x
        Whether the kernel also serves for an x of another dimension, such as a dose or a depth.
    layout
        Recognises an instrument's table that has no header.
    conditions
        The kernel's options that describe the measurement, by name. Each is needed.
    level
        The constant that the data lie above by convention, from x and g. It is taken off them.
    transform
        The function f, if the data are ``f(K u)``. Free terms are added after it.
    with_uncertainty
        Whether the field's files have the uncertainty in the column after the data.
    rises
        Whether the signal is largest at the end, and not at the start.
    unknown, grid_unit
        The name of the grid's variable, and its unit as a function of the unit of x.
    grid
        The default grid: what the data can resolve, and a little more.
    density
        Whether u is a density along the grid, and not an amount at each point.
    baseline
        The shape of a free baseline, as a function of x and the kernel's options.
    term_units
        For a free term that is not in the unit of the data, what to append to that unit.
    option_units
        The unit of each option that may be fitted, where ``{x}`` stands for the unit of x.
    defaults, own_model
        The plain model, which is convex; and the one for a run that gives no penalty, rule or weight.
    quantities
        The numbers that the field publishes, by name.
    rival
        Gives another spectrum, which the data could not tell from the fitted one. The quantities' intervals
        are widened by as much as it would move them.
    doubts
        The field's own reasons to doubt a fit: each a title, what it means, and a remedy.
    is_open_below
        Whether a spectrum is expected to go on below its default grid, where it bears on no quantity.
    signal
        What it calls the part of the data that u explains.
    consistency_test
        What the field calls the test of whether a u of any sign fits the data.
    with_response
        The field that takes this one's place if the instrument's response is given.
    """

    kernel: Callable[..., Any]
    x: tuple[Heading, ...] = ()
    y: tuple[Heading, ...] = (REAL, SIGNAL)
    imag: Heading | None = None
    unit: str | None = None
    likely_unit: Callable[[Array], str | None] = lambda x: None
    asks_unit: bool = False
    takes_any_x: bool = False
    layout: Callable[["Table"], Layout | None] = lambda table: None
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    level: Callable[[Array, Array], float] = lambda x, g: 0.0
    transform: Transform | None = None
    with_uncertainty: bool = False
    rises: bool = False
    unusable: Unusable | None = None
    unknown: str = "grid"
    grid_unit: Callable[[str], str] = str
    grid: Callable[[Curve], Range | Array] | None = None
    density: bool = False
    baseline: Callable[[Array, Mapping[str, Any]], Any] = _constant
    term_units: Mapping[str, str] = field(default_factory=dict)
    option_units: Mapping[str, str] = field(default_factory=dict)
    defaults: Defaults = NO_DEFAULTS
    own_model: Defaults | None = None
    quantities: Mapping[str, Formula] = field(default_factory=dict)
    rival: Callable[[Spectrum], Spectrum] = lambda spectrum: spectrum
    doubts: Callable[[Spectrum], Iterable[tuple[str, str, str]]] = lambda spectrum: ()
    is_open_below: bool = False
    signal: str = "signal"
    consistency_test: str = ""
    view: View = field(default_factory=View)
    with_response: "Field | None" = None
