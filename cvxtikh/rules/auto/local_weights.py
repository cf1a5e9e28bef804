"""Local weights: relax each penalty where the solution has a feature, and stiffen it where it has none.

Relatives are reweighted l1 (Candes, Wakin and Boyd 2008), the adaptive lasso (Zou 2006) and the uniform
penalty of Borgia, Brown and Fantazzini (1998).
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from cvxtikh.compiler.reweighting import sites
from cvxtikh.model import Model
from cvxtikh.model.locating import shape_under
from cvxtikh.results import Array

#: A magnitude of this share of the largest gets half the greatest weight.
_KNEE = 0.05


def local_weights(model: Model, name: str, dof: float, before: Sequence[Array] | None) -> tuple[Array, ...]:
    """``w = 1.05 / (|z| / max|z| + 0.05)`` at each site of a penalty, for z at the model's last solution.

    `dof` are that solution's degrees of freedom, and `before` the weights that the penalty already holds.
    """
    shape = shape_under(model, name)
    found = sites(model.penalties[name], int(np.prod(model.shape)))
    # Under a square, z^2 is averaged over the fit's resolution. Its zeros would else be locked in, which
    # keeps every wiggle and flattens every peak.
    dimensions = sum(length > 1 for length in shape) or 1
    width = (np.prod(shape) / max(dof, 1)) ** (1 / dimensions)
    magnitudes = []
    # Sites of one kind share their scale, so that an axis or a group with nothing but noise gets no relief.
    largest = dict.fromkeys((True, False), np.finfo(float).tiny)
    for k, site in enumerate(found):
        magnitude = site.magnitude() / (1 if before is None else before[k])
        magnitudes.append(magnitude if site.kinked else _averaged(magnitude, shape, width))
        largest[site.kinked] = max(largest[site.kinked], magnitudes[-1].max())
    return tuple(
        np.asarray((1 + _KNEE) / (magnitude / largest[site.kinked] + _KNEE))
        for site, magnitude in zip(found, magnitudes, strict=True)
    )


def _averaged(magnitude: Array, shape: tuple[int, ...], width: float) -> Array:
    """Along the axes of u where z is one or more flattened copies of its grid, else along its own."""
    if not magnitude.ndim:
        return magnitude
    on_grid = magnitude.ndim != len(shape) and magnitude.size % np.prod(shape) == 0
    field = magnitude.reshape(-1, *shape) if on_grid else magnitude[None]
    squares = ndimage.gaussian_filter(field**2, width, axes=tuple(range(1, field.ndim)))
    return np.sqrt(squares).reshape(magnitude.shape)
