"""Small-angle scattering: the distribution of distances within a particle."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import POINTS, Range, positive_span
from cvxtikh.fields.headings import Heading
from cvxtikh.files import units


def diameter_range(curve: Curve) -> Range:
    """Up to six radii of gyration, which holds a rod, but at most Shannon's ``pi / min(q)``; in 1 / q's unit.

    By Guinier's law, the intensity has fallen by the factor e at ``q = sqrt(3) / Rg``.
    """
    order = np.argsort(curve.x)
    intensity = curve.g[order].real
    least = positive_span(curve.x)[0]
    fallen = curve.x[order][np.argmax(intensity < np.median(intensity[:5]) / np.e)]
    longest = min(np.pi / least, 6 * np.sqrt(3) / max(fallen, least))
    return Range("lin", longest / POINTS, longest)


FIELD = Field(
    operators.pair_distance,
    x=(Heading("momentum transfer", r"q|s"),),
    with_uncertainty=True,
    unusable=NEGATIVE_X,
    unknown="r",
    grid_unit=units.inverse,
    grid=diameter_range,
    density=True,
    defaults=Defaults(("smoothness",)),
    view=View(log=True, density=Density("p(r)", per_log=False)),
)
