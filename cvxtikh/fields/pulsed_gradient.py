"""Diffusion coefficients, from the attenuation of an NMR signal with the strength of a pulsed gradient."""

from typing import Any

from cvxtikh import operators
from cvxtikh.fields.field import Defaults, Density, Field, View
from cvxtikh.fields.grids import reciprocal_range
from cvxtikh.fields.headings import Heading
from cvxtikh.fields.quantities import OF_DECAYS
from cvxtikh.fields.terms import Prior, offset
from cvxtikh.results import Array


def stejskal_tanner(
    G: Array, D: Array, duration: float, separation: float, gyromagnetic_ratio: float | None = None
) -> Any:
    """``exp(-b D)`` with ``b = (gamma G duration)^2 (separation - duration / 3)``, in SI units."""
    nucleus = {} if gyromagnetic_ratio is None else {"gyromagnetic_ratio": gyromagnetic_ratio}
    return operators.diffusion(operators.b_values(G, duration, separation, **nucleus), D)


FIELD = Field(
    stejskal_tanner,
    x=(Heading("gradient", r"grad[a-z]*(?:[ _]strength)?|gz?", "T/m"),),
    unit="T/m",
    unknown="D",
    grid_unit=lambda unit: "m²/s",
    grid=lambda curve: reciprocal_range(operators.b_values(curve.x, **curve.options)),
    defaults=Defaults(),
    own_model=Defaults(prior=Prior(), terms=(offset(0),)),
    quantities=OF_DECAYS,
    view=View(density=Density("f(ln D)")),
)
