"""Dynamic light scattering: the distribution of hydrodynamic radii, weighted by intensity.

By Siegert's relation, the data are ``g2 - 1 = (sum_j u_j exp(-q^2 D_j t))^2``. The coherence factor beta is
left in u, as ``sum(u)^2``.
"""

import re
from typing import Any

import numpy as np
from scipy import constants

from cvxtikh.assess.watershed import labelled
from cvxtikh.fields.field import Condition, Curve, Defaults, Density, Field, Layout, Transform, Unusable, View
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import SIGNAL, TIME, Heading
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.fields.terms import BACKGROUND, Prior
from cvxtikh.files.reading import Table
from cvxtikh.operators.matrix import on_grid
from cvxtikh.operators.relaxations import positive_grid
from cvxtikh.results import Array

#: The default grid starts where the data have fallen by this share, which a mode with 1 % of the intensity
#: brings about. It reaches so many times beyond the lag of the main decay.
_ONSET = 0.02
_REACH = 300
#: A fast mode with less than this share of the intensity is left out of the moments. In the measured file of
#: the tests, one of 0.1 %, as afterpulses make, would raise the polydispersity from 0.04 to 0.8.
_FAINT = 0.02
#: Modes are told apart to so many digits of the highest. Else the border between two would jump about in a
#: flat valley, and with it the slopes from which the intervals come.
_DIGITS = 3
#: The intercept and the level that the data settle on are medians of this share of them, at either end.
_END = 0.1


def unit_rate(
    angle: float, wavelength: float, temperature: float, viscosity: float, refractive_index: float
) -> float:
    """The decay rate ``q^2 D`` of a sphere with a radius of 1 nm, in 1/s.

    ``q = 4 pi n sin(angle / 2) / wavelength``, and by Stokes and Einstein ``D = kT / (6 pi viscosity R)``.
    The arguments are in degrees, nm (in vacuum), K and mPa s.
    """
    q = 4 * np.pi * refractive_index * np.sin(np.deg2rad(angle) / 2) / (wavelength * constants.nano)
    return q**2 * constants.k * temperature / (6 * np.pi * viscosity * constants.milli * constants.nano)


def field_correlation(
    lags: Array,
    radii: Array,
    *,
    angle: float,
    wavelength: float,
    temperature: float,
    viscosity: float,
    refractive_index: float,
) -> Any:
    """``K_ij = exp(-q^2 D_j t_i)``, for lags in seconds and radii in nm."""
    radii = positive_grid(radii, "radii")
    rate = unit_rate(angle, wavelength, temperature, viscosity, refractive_index)
    return on_grid(np.exp(-rate * np.outer(lags, 1 / radii)), radii)


def radius_range(curve: Curve) -> Range:
    """The radii whose decay times run from the onset of the decay to far beyond its main part.

    The grid ends at the onset because faster decays are a detector's afterpulses or noise. However faint,
    they would dominate the moments of the decay rate.
    """
    last = positive_span(curve.x)[1]
    shortest = 2 * _lag_at(curve, 1 - _ONSET)
    longest = min(_REACH * _lag_at(curve, np.exp(-1)), 10 * last)
    rate = unit_rate(**curve.options)
    return Range("log", rate * shortest, rate * longest)


def _lag_at(curve: Curve, share: float) -> float:
    """Where the data fall to this share of their intercept. They are counted, so an outlier does no harm."""
    above = int(np.sum(curve.g.real > share * _ends(curve.x, curve.g)[0]))
    return float(np.sort(curve.x)[max(above - 1, 0)])


def far_level(lags: Array, g: Array) -> float:
    """1 if the data are g2 itself, which starts above 1 and settles near it; 0 for g2 - 1."""
    start, end = _ends(lags, g)
    return float(start > 1 and round(end) == 1)


def _ends(lags: Array, g: Array) -> tuple[float, float]:
    ordered = g.real[np.argsort(lags)]
    count = int(_END * len(g)) + 1
    return float(np.median(ordered[:count])), float(np.median(ordered[-count:]))


def alv_layout(table: Table) -> Layout | None:
    """The columns of an ALV correlator's table: the lag in ms, then g2 - 1 for each angle or channel.

    Of several angles, the one nearest to 90 degrees is taken.
    """
    lines = [line.strip('" \t') for line in table.preamble if line.strip()] or [""]
    if not (lines[0].startswith("ALV") and lines[-1].startswith("Correlation")):
        return None
    angles = {
        int(found[1]) + 1: float(value.replace(",", "."))
        for name, value in table.settings.items()
        if (found := re.match(r"Angle ?\((\d+)\)", name)) and re.fullmatch(r"\d+([.,]\d*)?", value)
    }
    # An idle channel is written as a constant.
    live = [k + 1 for k in table.numeric[1:] if np.ptp(np.asarray(table.values)[:, k]) != 0]
    y = min(live, key=lambda number: abs(angles.get(number, 90) - 90), default=2)
    numbers = range(2, table.values.shape[1] + 1)
    names = [f"g2 - 1 at {angles[k]:g}°" if k in angles else "g2 - 1" for k in numbers]
    return Layout(("lag [ms]", *names), y)


def z_average(spectrum: Spectrum) -> float:
    """``1 / mean(1 / R)``, weighted by intensity: the radius that has the mean decay rate."""
    return 1 / _of_particles(spectrum).mean(1 / spectrum.grid)


def polydispersity(spectrum: Spectrum) -> float:
    """The variance of the decay rates over their squared mean, which the method of cumulants estimates."""
    return _of_particles(spectrum).mean((z_average(spectrum) / spectrum.grid - 1) ** 2)


def _of_particles(spectrum: Spectrum) -> Spectrum:
    """The spectrum from its smallest mode on that is not faint."""
    amounts = spectrum.amounts
    modes = labelled(np.round(amounts / (np.abs(amounts).max() or 1), _DIGITS))
    strong = [k for k in range(modes.max() + 1) if amounts[modes == k].sum() >= _FAINT * amounts.sum()]
    smallest = min(spectrum.grid[np.isin(modes, strong)], default=0)
    return spectrum._replace(amounts=amounts * (spectrum.grid >= smallest))


def _twice(z: Array) -> Array:
    return 2 * z


CONDITIONS = {
    "angle": Condition(Heading("angle", r"(?:\w+[ _])?angle|theta|θ"), "deg", (0.1, 180), "90"),
    "wavelength": Condition(
        Heading("wavelength", r"(?:laser[ _])?wave ?length|lambda|λ"), "nm", (100, 3000), "632.8"
    ),
    "temperature": Condition(
        Heading("temperature", r"(?:sample[ _])?temp(?:erature|\.)?|t"), "K", (150, 700), "25C"
    ),
    "viscosity": Condition(
        Heading("viscosity", r"(?:(?:solvent|dispersant|dynamic)[ _])?visc(?:osity|\.)?|eta|η"),
        "mPa s",
        (0.01, 1e6),
        "0.89",
    ),
    "refractive_index": Condition(
        Heading(
            "refractive index",
            r"(?:(?:solvent|dispersant)[ _])?(?:refr(?:active|action|\.)?[ _-]?index|index of refraction|ri)",
        ),
        "",
        (1, 3),
        "1.332",
    ),
}

FIELD = Field(
    field_correlation,
    x=(TIME,),
    y=(
        Heading("correlation", r"g[ _]?\(?2\)?(?:\(\w+\))?(?: ?[-\u2212] ?1)?|corr[a-z]*(?: \w+)?|acf"),
        SIGNAL,
    ),
    unit="s",
    asks_unit=True,
    layout=alv_layout,
    conditions=CONDITIONS,
    level=far_level,
    transform=Transform(np.square, _twice, np.sqrt),
    unusable=Unusable(lambda lags, g: lags <= 0, "at a lag of zero or less"),
    unknown="R",
    grid_unit=lambda unit: "nm",
    grid=radius_range,
    defaults=Defaults(("smoothness",)),
    own_model=Defaults(("smoothness",), prior=Prior(), last_prior=Prior(), terms=(BACKGROUND,)),
    quantities={
        "radius": Formula(z_average, "nm", least=0),
        "polydispersity": Formula(polydispersity, least=0),
    },
    view=View("g2 - 1", density=Density("intensity(ln R)", normalised=True)),
)
