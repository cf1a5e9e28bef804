"""Small-angle scattering: the distribution of distances within a particle."""

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import POINTS, Range, positive_span
from cvxtikh.fields.headings import Heading
from cvxtikh.fields.quantities import Formula, Spectrum, total
from cvxtikh.fields.terms import BACKGROUND, NEGATIVE, STRONG_EVIDENCE, Change, Prior, Term
from cvxtikh.files import units

#: The bulk of p holds this share of ``sum |p|``, and p counts as zero below that share of its height.
_BULK = 0.9
_ZERO = 1e-3
#: A grid reaches this many times as far as p does, so that p comes down to zero by itself.
_ROOM = 1.1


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


def radius_of_gyration(spectrum: Spectrum) -> float:
    """``Rg^2 = integral r^2 p dr / (2 integral p dr)``."""
    return float(np.sqrt(spectrum.mean(spectrum.grid**2) / 2))


def diameter(spectrum: Spectrum) -> float:
    """Dmax: where p first reaches zero after its bulk, or else the end of the grid."""
    p = spectrum.amounts
    bulk = int(np.argmax(np.cumsum(np.abs(p)) > _BULK * np.abs(p).sum()))
    is_zero = np.sign(p[bulk]) * p[bulk:] <= _ZERO * np.abs(p).max()
    return float(spectrum.grid[bulk + is_zero.argmax() if is_zero.any() else -1])


def diameter_ends(spectrum: Spectrum) -> tuple[float, float]:
    """From where the band last keeps p from zero, to as far beyond Dmax: a faint tail cannot be ruled out."""
    if spectrum.band is None:
        return np.nan, np.nan
    value = diameter(spectrum)
    is_sure = (spectrum.band.prod(axis=0) > 0) & (spectrum.grid < value)
    low = float(spectrum.grid[is_sure].max(initial=0))
    return low, max(2 * value - low, _ROOM * value)


def shorter_grid(spectrum: Spectrum) -> list[Change]:
    """A grid that ends just beyond Dmax. Noise further out would weigh on Rg as the square of r."""
    longest = _ROOM * diameter(spectrum)
    return (
        [Change(grid=Range("lin", longest / POINTS, longest))]
        if _ROOM * longest < spectrum.grid.max()
        else []
    )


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
    own_model=Defaults(
        ("smoothness",),
        prior=Prior(on="u >= 0"),
        terms=(BACKGROUND, NEGATIVE),
        # The shorter grid is the simpler model, so it is taken unless the data speak against it.
        refinements=(Term("diameter", shorter_grid, -STRONG_EVIDENCE),),
    ),
    quantities={
        "Rg": Formula(radius_of_gyration, "{grid}"),
        "I0": Formula(lambda spectrum: 4 * np.pi * total(spectrum), "{g}"),
        "Dmax": Formula(diameter, "{grid}", diameter_ends),
    },
    view=View(log=True, density=Density("p(r)", per_log=False)),
)
