"""Oscillatory rheology: the relaxation spectrum, from the storage and loss moduli."""

from cvxtikh import operators
from cvxtikh.fields.field import Defaults, Density, Field, View
from cvxtikh.fields.grids import reciprocal_range
from cvxtikh.fields.headings import ANGULAR, FREQUENCY, Heading
from cvxtikh.fields.impedance import KRAMERS_KRONIG, OUTSIDE_SWEEP
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.fields.terms import Change, Prior, Term
from cvxtikh.files import units


def _modulus(words: str, marks: str) -> str:
    words_first = rf"(?:shear )?(?:{words})(?:[ _]modulus)?(?: [ge]'+)?(?![ _](?:factor|tan|compl))"
    return rf"[ge](?:{marks})|{words_first}|.*modulus ?\((?:{words}) \w+\)"


def viscosity(spectrum: Spectrum) -> float:
    """``sum u tau``: the viscosity at zero shear. For a solid, it is that of the part that relaxes."""
    return float(spectrum.amounts @ spectrum.grid)


def equilibrium_modulus(spectrum: Spectrum) -> float:
    """The storage modulus that a solid keeps at rest."""
    return float(spectrum.values.get("baseline", 0.0))


def below_storage(spectrum: Spectrum) -> tuple[float, float] | None:
    """A model with no equilibrium modulus leaves room for any up to the least G'."""
    return None if "baseline" in spectrum.values else (0.0, float(spectrum.fitted.real.min()))


def weights(spectrum: Spectrum) -> list[Change]:
    """Noise that is even, that goes with ``|G*|``, or with G' and G'' each by itself."""
    return [Change(relative=False), Change(relative=True), Change(relative="parts")]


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
    own_model=Defaults(
        relative=True,
        prior=Prior(order=3),
        last_prior=Prior(order=3),
        terms=(Term("solid", lambda spectrum: [Change(baseline=True)]),),
        refinements=(Term("weights", weights),),
        never_negative=("baseline",),
    ),
    quantities={
        "viscosity": Formula(viscosity, "{g} {grid}", least=0),
        "equilibrium_modulus": Formula(equilibrium_modulus, "{g}", below_storage),
    },
    # Every material has modes that are faster than a rheometer, and they add nothing to its viscosity.
    is_open_below=True,
    consistency_test=KRAMERS_KRONIG,
    view=View("moduli", log=True, parts=("storage", "loss"), density=Density("H(tau)", log=True)),
)
