"""Small-angle scattering: the distribution of distances within a particle."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import POINTS, Range, positive_span
from cvxtikh.fields.headings import Heading
from cvxtikh.fields.quantities import Formula, Spectrum, total
from cvxtikh.fields.terms import BACKGROUND, NEGATIVE, Change, Prior, Term
from cvxtikh.files import units
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: The bulk of p holds this share of ``sum |p|``, and p counts as zero below that share of its height.
_BULK = 0.9
_ZERO = 1e-3
#: The lengths of grid that are tried are powers of this, from the end of the bulk to two steps beyond Dmax.
_STEP = 1.06
#: The score prefers a grid that cuts off a faint tail of p, so the last one is this many times as long.
_ROOM = 1.12
#: The first data stray if so many lie on one side of the fit, each by this share of it, and by that many
#: times the median residual of the first quarter of the curve.
_STRAYS = 3
_STRAY_SHARE = 0.05
_STRAY_SIZE = 5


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


def zero_at_ends(curve: Curve, r: Array) -> list[dict[str, Any]]:
    """p is held at zero at r = 0, and at the end of its grid."""
    places = np.flatnonzero((r == 0) | (r == r.max())) + 1
    return [{"kind": "box", "lower": 0, "upper": 0, "part": places.tolist()}]


def radius_of_gyration(spectrum: Spectrum) -> float:
    """``Rg^2 = integral r^2 p dr / (2 integral p dr)``."""
    return float(np.sqrt(spectrum.mean(spectrum.grid**2) / 2))


def diameter(spectrum: Spectrum) -> float:
    """Dmax: where p first reaches zero after its bulk, or else the end of the grid."""
    spectrum = spectrum.rising()
    p = spectrum.amounts
    bulk = _end_of_bulk(spectrum)
    is_zero = np.sign(p[bulk]) * p[bulk:] <= _ZERO * np.abs(p).max()
    return float(spectrum.grid[bulk + is_zero.argmax() if is_zero.any() else -1])


def diameter_ends(spectrum: Spectrum) -> tuple[float, float]:
    """From where the band last keeps p from zero, to as far beyond Dmax: a faint tail cannot be ruled out."""
    if spectrum.band is None:
        return np.nan, np.nan
    value = diameter(spectrum)
    is_sure = (spectrum.band.prod(axis=0) > 0) & (spectrum.grid < value)
    reach = max(value - spectrum.grid[is_sure].max(initial=0), (_ROOM - 1) * value)
    return float(value - reach), float(value + reach)


def diameters(spectrum: Spectrum) -> list[Change]:
    """Grids of other lengths. Noise beyond Dmax would weigh on Rg as the square of r."""
    if not spectrum.amounts[spectrum.grid > 0].any():
        return []
    spectrum = spectrum.rising()
    ends = (spectrum.grid[_end_of_bulk(spectrum)], min(diameter(spectrum), 2 * _resolved(spectrum)))
    first, last = np.log(ends) / np.log(_STEP)
    lengths = _STEP ** np.arange(int(first) + 2, int(last) + 3)
    return [
        Change(grid=Range("lin", 0, r), last_grid=Range("lin", 0, _ROOM * r), evidence=0) for r in lengths
    ]


def doubts(spectrum: Spectrum) -> Iterator[tuple[str, str, str]]:
    """I0 is a square; it and Rg rest on the first data; and those determine distances up to ``pi / q``."""
    if total(spectrum) < 0:
        yield (
            "The intensity at q = 0 is negative",
            "No particle scatters so, whatever its contrast.",
            "Check the sign of the data, and the subtraction of the buffer.",
        )
    if _start_strays(spectrum):
        yield (
            "The data at the smallest q stray from the fit",
            "Aggregates raise them, and repulsion or the beamstop lowers them. Rg and I0 are those of the "
            "rest of the curve, and their intervals do not allow for that.",
            f"Dilute or filter the sample, or leave these data out with {option.x_range}.",
        )
    if diameter(spectrum) > (resolved := _resolved(spectrum)):
        yield (
            "The particle is too large for the data",
            f"Dmax exceeds pi / q of the first datum, {resolved:.3g}, so it and Rg may be far off.",
            "Measure to a smaller q, or remove aggregates from the sample.",
        )


def _start_strays(spectrum: Spectrum) -> bool:
    """Whether the first data leave the fit together. It may have taken them for noise, and said nothing."""
    order = np.argsort(spectrum.x)
    residual = (spectrum.g - spectrum.fitted).real[order]
    usual = np.median(np.abs(residual[: max(len(order) // 4, _STRAYS)]))
    least = np.maximum(_STRAY_SHARE * np.abs(spectrum.fitted[order[:_STRAYS]]), _STRAY_SIZE * usual)
    return bool(np.all(np.sign(residual[0]) * residual[:_STRAYS] > least))


def _resolved(spectrum: Spectrum) -> float:
    return np.pi / positive_span(spectrum.x)[0]


def _end_of_bulk(spectrum: Spectrum) -> int:
    sizes = np.abs(spectrum.amounts)
    return int(np.argmax(np.cumsum(sizes) > _BULK * sizes.sum()))


FIELD = Field(
    operators.pair_distance,
    x=(Heading("momentum transfer", r"q|s", measured_in=("1/m", "rad/m")),),
    with_uncertainty=True,
    unusable=NEGATIVE_X,
    unknown="r",
    grid_unit=units.inverse,
    grid=diameter_range,
    density=True,
    defaults=Defaults(("smoothness",)),
    own_model=Defaults(
        ("smoothness",),
        grid=lambda curve: diameter_range(curve)._replace(first=0),
        prior=Prior(on="u >= 0"),
        # The p of a long particle bends sharply at its thickness, and hardly at all further out. In the
        # trials, so supple a p could stand in for a background.
        last_prior=Prior(order=3, on="u >= 0", stretches=3),
        terms=(BACKGROUND, NEGATIVE),
        refinements=(Term("diameter", diameters),),
        constraints=zero_at_ends,
    ),
    quantities={
        "Rg": Formula(radius_of_gyration, "{grid}", least=0),
        "I0": Formula(lambda spectrum: 4 * np.pi * total(spectrum), "{g}"),
        "Dmax": Formula(diameter, "{grid}", diameter_ends),
    },
    doubts=doubts,
    view=View(log=True, density=Density("p(r)", per_log=False)),
)
