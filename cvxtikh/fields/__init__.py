"""What each field of measurement knows of its data: one module a field, which defines one `Field`."""

from importlib import import_module

from cvxtikh.fields.field import Defaults, Field

__all__ = ["FIELDS", "Defaults", "Field", "field_of"]

#: Each kernel's field, or the module that holds it as ``FIELD``. Modules are imported on first use, so that
#: the command's help can list the kernels without loading SciPy.
FIELDS: dict[str, Field | str] = {
    "exponential": "decay",
    "recovery": "recovery",
    "debye": "impedance",
    "maxwell": "rheology",
    "diffusion": "diffusion",
    "pulsed_gradient": "pulsed_gradient",
    "pair_distance": "scattering",
    "dipolar": "deer",
    "dls": "dls",
    "abel": "abel",
}


def field_of(kernel: str) -> Field:
    """The field of one of the kernels in `FIELDS`."""
    entry = FIELDS[kernel]
    return entry if isinstance(entry, Field) else import_module(f"{__name__}.{entry}").FIELD
