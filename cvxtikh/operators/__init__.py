"""Forward operators K: blurs, masks, integral kernels and X-ray projections.

Each is a `scipy.sparse.linalg.LinearOperator` on arrays flattened in C order, so they compose with ``@``.
All but `convolution` hold their matrix as the attribute ``A``.
"""

from cvxtikh.operators.blur import Convolution, convolution
from cvxtikh.operators.kernels import abel, debye, exponential, integral
from cvxtikh.operators.matrix import mask
from cvxtikh.operators.projections import fan_beam, parallel_beam

__all__ = [
    "Convolution",
    "abel",
    "convolution",
    "debye",
    "exponential",
    "fan_beam",
    "integral",
    "mask",
    "parallel_beam",
]
