"""Whether the boundary of a blur fits the data.

Near an edge, and averaged along it, a scene is about a straight line. Each boundary blurs such a line in its
own way: "zero" makes it droop, and "periodic" draws it towards the opposite edge. The data show which it was,
whatever the fit has made of them.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.results import Array

BOUNDARY = "The boundary of the blur does not fit the data"

_MODES = {"reflect": "reflect", "zero": "constant", "periodic": "wrap"}
#: The rim of an image is where more than this share of the point-spread function falls outside.
_SPILL = 0.05
#: Each edge is averaged in so many strips: enough to keep a difference from the opposite edge, which may
#: change sign, and few enough to lose the detail.
_STRIPS = 3
#: The given boundary is wrong if it leaves so many times the squared misfit of another, and the excess, in
#: one datum, is this share of the largest.
_WORSE = 2.0
_MATERIAL = 0.005


def wrong_boundary(evidence: Evidence) -> Finding | None:
    """Another boundary explains the rim of the data far better."""
    K = evidence.tangent.forward.given
    blurs: Any = getattr(K, "blurs", ())
    if len(blurs) != 1 or (found := _blurred_scene(evidence, K, blurs[0])) is None:
        return None
    given = blurs[0].boundary
    edges = [_misfits(*found, blurs[0].psf, axis) for axis in range(found[0].ndim)]
    misfits = dict(zip(_MODES, np.mean(edges, axis=0), strict=True))
    # Where the edges are dark or alike, every boundary fits. "reflect" is then the safe advice.
    best = min(misfits, key=lambda kind: misfits[kind] * (1 if kind == "reflect" else _WORSE))
    least = (_MATERIAL * np.abs(found[0]).max()) ** 2
    if misfits[given] <= max(_WORSE * misfits[best], misfits[best] + least):
        return None
    ratio = float(np.sqrt(misfits[given] / max(misfits[best], 1e-6 * least)))
    beyond = " The scene seems to go on beyond the edges." if best == "reflect" else ""
    return Finding(
        BOUNDARY,
        f"At their edges, the data are {ratio:.3g} times as far from what the boundary {given!r} predicts as "
        f"from what {best!r} does, and u makes up for it with ripples.{beyond}",
        f"Use {evidence.spelling.boundary(best)}.",
        ratio,
        # A scene that fades towards its edges looks like a zero boundary, and "reflect" does it no harm.
        doubt=given != "reflect",
    )


def _blurred_scene(evidence: Evidence, K: Any, blur: Any) -> tuple[Array, Array] | None:
    """The data at their pixels, and which pixels have one; for a blur that is at most scaled or masked."""
    model = evidence.model
    seen = np.ones(model.g.size) if model.weights is None else (model.weights > 0).astype(float)
    values = model.g.real.ravel() * seen
    parts: Any = getattr(K, "args", ())
    if len(parts) == 2 and parts[1] is blur and hasattr(parts[0], "rmatvec"):
        values = parts[0].rmatvec(values).real
        seen = parts[0].rmatvec(seen).real
    elif K.shape != blur.shape or (K is not blur and not any(part is blur for part in parts)):
        return None
    if not np.isin(seen, (0, 1)).all():
        return None
    return values.reshape(blur.image_shape), seen.reshape(blur.image_shape)


def _misfits(image: Array, seen: Array, psf: Array, axis: int) -> Array:
    """For each boundary, the mean square by which blurred straight lines miss the two ends of an axis."""
    profile = psf.swapaxes(axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
    mass = np.abs(profile).cumsum()
    rim = np.abs(np.searchsorted(mass, mass[-1] * np.array([_SPILL, 1 - _SPILL])) - len(profile) // 2).max()
    length = image.shape[axis]
    depth = min(2 * rim + 2, length // 3)
    if not rim or depth < 4:
        return np.zeros(len(_MODES))
    ends = np.r_[:depth, length - depth : length]
    sums, counts = (_in_strips(values.take(ends, axis).swapaxes(axis, 0)) for values in (image, seen))
    place = np.linspace(-1, 1, length)
    lines = np.array([place < 0, place >= 0, np.minimum(place, 0), np.maximum(place, 0)], float).T
    misfits = np.zeros(len(_MODES))
    for k, mode in enumerate(_MODES.values()):
        blurred = ndimage.convolve1d(lines, profile, axis=0, mode=mode)[ends]
        for total, count in zip(sums.T, counts.T, strict=True):
            known = count > 0
            means = total[known] / count[known]
            fitted = blurred[known] @ np.linalg.lstsq(blurred[known], means)[0]
            misfits[k] += np.sum((means - fitted) ** 2) / sums.size
    return misfits


def _in_strips(values: Array) -> Array:
    """Sums along an edge, with a column for each strip."""
    rows = values.reshape(len(values), -1)
    starts = np.unique(np.arange(_STRIPS) * rows.shape[1] // _STRIPS)
    return np.add.reduceat(rows, starts, axis=1)
