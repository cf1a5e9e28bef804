"""Abel inversion: the radial profile of an object with an axis of symmetry, from its projection."""

from typing import Any

import numpy as np
from scipy import interpolate

from cvxtikh import operators
from cvxtikh.fields.field import Curve, Defaults, Field
from cvxtikh.fields.headings import POSITION
from cvxtikh.fields.quantities import Spectrum
from cvxtikh.fields.terms import BACKGROUND, NEGATIVE, SOME_EVIDENCE, Change, Prior, Term
from cvxtikh.results import Array

#: The axis is sought within this share of the shorter side, to that share of a pixel.
_REACH = 0.25
_FINENESS = 0.02


def projection(x: Array, r: Array, *, axis: float = 0.0) -> Any:
    """`operators.abel`, about an axis that lies at this x."""
    return operators.abel(x - axis, r)


def radii(curve: Curve) -> Array:
    """The distances of the data from the axis, on the side that has more of them."""
    x = curve.x - curve.options.get("axis", 0.0)
    return max(np.unique(x[x >= 0]), np.unique(np.abs(x[x <= 0])), key=len)


def axis_of_symmetry(spectrum: Spectrum) -> list[Change]:
    """The axis about which the two sides agree best, which is the least-squares one if u is left free."""
    x, first = np.unique(spectrum.x, return_index=True)
    side = min(-x[0], x[-1])
    pixel = float(np.median(np.diff(x)))
    if "axis" in spectrum.values or _REACH * side < pixel:
        return []
    g = interpolate.CubicSpline(x, spectrum.g[first])
    # Several places within each pixel keep the interpolated noise the same for every axis.
    distances = np.linspace(0, (1 - _REACH) * side, 3 * len(x))
    axes = np.arange(-_REACH * side, _REACH * side, _FINENESS * pixel)
    best = min(axes, key=lambda axis: np.sum((g(axis + distances) - g(axis - distances)) ** 2))
    # The score does not count an option that is given as a number, although this one was fitted.
    return [Change({"axis": float(f"{best:.6g}")}, evidence=SOME_EVIDENCE + np.log(len(spectrum.x)))]


FIELD = Field(
    projection,
    x=(POSITION,),
    unknown="r",
    grid=radii,
    density=True,
    defaults=Defaults(("h1",), with_own_penalties=False),
    own_model=Defaults(
        ("h1",),
        prior=Prior(on="u >= 0"),
        terms=(BACKGROUND, Term("axis", axis_of_symmetry), NEGATIVE),
    ),
)
