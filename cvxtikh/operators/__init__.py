"""Forward operators K: blurs, masks, the kernels of several fields, and X-ray projections.

Each is a `scipy.sparse.linalg.LinearOperator` on arrays flattened in C order. They compose by ``@``, ``*``
and ``+``, with each other and with the operators of SciPy and PyLops. All but `convolution` and `kron` hold
their matrix as the attribute ``A``. A kernel tells a model its grid, and whether u is a density on it.
"""

from cvxtikh.operators.blur import Convolution, convolution
from cvxtikh.operators.columns import baseline
from cvxtikh.operators.deer import background_rate, dipolar
from cvxtikh.operators.kernels import abel, integral, pair_distance
from cvxtikh.operators.kronecker import kron
from cvxtikh.operators.matrix import mask
from cvxtikh.operators.projections import fan_beam, parallel_beam
from cvxtikh.operators.relaxations import b_values, debye, diffusion, exponential, maxwell, recovery
from cvxtikh.operators.response import fit_response, reconvolution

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
