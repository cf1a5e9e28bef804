"""Oscillatory rheology: the relaxation spectrum, from the storage and loss moduli."""

from cvxtikh import operators
from cvxtikh.fields.field import Defaults, Density, Field, View
from cvxtikh.fields.grids import reciprocal_range
from cvxtikh.fields.headings import ANGULAR, FREQUENCY, Heading
from cvxtikh.fields.impedance import OUTSIDE_SWEEP
from cvxtikh.files import units


def _modulus(words: str, marks: str) -> str:
    words_first = rf"(?:shear )?(?:{words})(?:[ _]modulus)?(?: [ge]'+)?(?![ _](?:factor|tan|compl))"
    return rf"[ge](?:{marks})|{words_first}|.*modulus ?\((?:{words}) \w+\)"


FIELD = Field(
    operators.maxwell,
    x=(ANGULAR, FREQUENCY),
    y=(Heading("storage modulus", _modulus("storage|elastic", "'|p|1|[ _]?prime")),),
    imag=Heading("loss modulus", _modulus("loss|viscous", "''|pp|2|[ _]?double[ _]?prime")),
    unit="rad/s",
    unusable=OUTSIDE_SWEEP,
    unknown="tau",
    grid_unit=units.inverse,
    grid=lambda curve: reciprocal_range(curve.x),
    defaults=Defaults(relative=True),
    view=View("moduli", log=True, parts=("storage", "loss"), density=Density("H(tau)", log=True)),
)
