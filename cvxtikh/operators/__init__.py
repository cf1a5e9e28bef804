"""Forward operators K: blurs, masks, the kernels of several fields, and X-ray projections.

Each is a `scipy.sparse.linalg.LinearOperator` on arrays flattened in C order. They compose by ``@``, ``*``
and ``+``, with each other and with the operators of SciPy and PyLops. All but `convolution` and `kron` hold
their matrix as the attribute ``A``. A kernel tells a model its grid, and whether u is a density on it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvxtikh.operators.blur import Convolution, convolution
from cvxtikh.operators.columns import baseline
from cvxtikh.operators.deer import dipolar
from cvxtikh.operators.kernels import abel, integral, pair_distance
from cvxtikh.operators.kronecker import kron
from cvxtikh.operators.matrix import mask
from cvxtikh.operators.projections import fan_beam, parallel_beam
from cvxtikh.operators.relaxations import b_values, debye, diffusion, exponential, maxwell, recovery
from cvxtikh.operators.response import reconvolution

__all__ = [
    "Convolution",
    "abel",
    "b_values",
    "background_rate",
    "baseline",
    "convolution",
    "debye",
    "diffusion",
    "dipolar",
    "exponential",
    "fan_beam",
    "fit_response",
    "integral",
    "kron",
    "mask",
    "maxwell",
    "pair_distance",
    "parallel_beam",
    "reconvolution",
    "recovery",
]

# These two fit a model, and so live with their fields, above the operators. They are imported on first use.
if TYPE_CHECKING:
    from cvxtikh.fields.deer import background_rate
    from cvxtikh.fields.fluorescence import fit_response
else:

    def __getattr__(name: str) -> Any:
        field = {"background_rate": "deer", "fit_response": "fluorescence"}.get(name)
        if field is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"cvxtikh.fields.{field}"), name)

    def __dir__() -> list[str]:
        return __all__
