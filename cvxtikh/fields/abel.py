"""Abel inversion: the radial profile of an object with an axis of symmetry, from its projection."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import Curve, Defaults, Field
from cvxtikh.fields.headings import POSITION
from cvxtikh.results import Array


def radii(curve: Curve) -> Array:
    """The distances of the data from the axis, on the side that has more of them."""
    return max(np.unique(curve.x[curve.x >= 0]), np.unique(np.abs(curve.x[curve.x <= 0])), key=len)


FIELD = Field(
    operators.abel,
    x=(POSITION,),
    unknown="r",
    grid=radii,
    density=True,
    defaults=Defaults(("h1",), with_own_penalties=False),
)
