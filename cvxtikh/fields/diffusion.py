"""Diffusion coefficients, from the attenuation of an NMR signal with the b-value."""

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Defaults, Density, Field, View
from cvxtikh.fields.grids import reciprocal_range
from cvxtikh.fields.headings import Heading
from cvxtikh.fields.quantities import OF_DECAYS
from cvxtikh.fields.terms import Prior, offset
from cvxtikh.files import units

FIELD = Field(
    operators.diffusion,
    x=(Heading("b-value", r"b[ _-]?(?:val[a-z]*|factor)|b", measured_in=("s/m^2", "rad^2 s/m^2")),),
    takes_any_x=True,
    unusable=NEGATIVE_X,
    unknown="D",
    grid_unit=units.inverse,
    grid=lambda curve: reciprocal_range(curve.x),
    defaults=Defaults(),
    own_model=Defaults(prior=Prior(), terms=(offset(0),)),
    quantities=OF_DECAYS,
    view=View(density=Density("f(ln D)")),
)
