"""X-ray projections of an image: K_ij is the exact length of ray i inside pixel j.

The image is centred on the axis of rotation, with x to the right, y up and row 0 on top. At the angle a the
beam runs along (-sin a, cos a) and the detector along (cos a, sin a).
"""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import integer, number, positive, sizes, vector
from cvxtikh.errors import InputError
from cvxtikh.operators.matrix import MatrixOperator
from cvxtikh.operators.suspects import DetectorOffset, Suspect

# Crossings traced at once: few enough for the work arrays to stay in the processor's cache.
_CHUNK = 2**17
# A ray along the edge between two pixels is given this width, in pixels, so that they share it equally
# and rounding does not decide between them.
_GRAZING = 1e-6
# If more angles than this all lie within 2 pi degrees, they were probably given in radians.
_FEW_ANGLES = 7


def parallel_beam(
    shape: Sequence[int],
    angles: ArrayLike,
    *,
    pixel_size: float = 1.0,
    detectors: int | None = None,
    detector_spacing: float | None = None,
    detector_offset: float = 0.0,
) -> LinearOperator:
    """The Radon transform: integrals of u along the lines ``x cos a + y sin a = p``.

    The image is centred on the origin, with x to the right, y up and row 0 on top. Detector d lies at
    ``p = (d - (detectors - 1) / 2) detector_spacing + detector_offset``.

    Parameters
    ----------
    shape
        The image's (rows, columns).
    angles
        The angles a, in degrees, anticlockwise. At 0 the rays run up the columns.
    pixel_size
        The side of a pixel. All lengths share its unit.
    detectors
        The number of rays at each angle; by default, enough to cover the image at every angle.
    detector_spacing
        The distance between neighbouring detectors; by default, `pixel_size`.
    detector_offset
        The position of the detector's middle, if the axis of rotation does not project onto it.

    Returns
    -------
    LinearOperator
        From the image to the sinogram of shape ``(len(angles), detectors)``, both flattened in C order,
        with its sparse matrix as ``A``.
    """
    shape, pixel_size, radius = _image(shape, pixel_size)
    beam, across = _axes(angles)
    spacing = pixel_size if detector_spacing is None else detector_spacing
    p = _detector_positions(detectors, spacing, detector_offset, shadow=radius)
    K = _trace(shape, pixel_size, points=p * across, directions=beam)
    radians = np.arctan2(across[1], across[0]).ravel()
    K.suspects = (DetectorOffset("detector_offset", float(detector_offset), p, radians),)
    return K


def fan_beam(
    shape: Sequence[int],
    angles: ArrayLike,
    *,
    source_distance: float,
    detector_distance: float,
    pixel_size: float = 1.0,
    detectors: int | None = None,
    detector_spacing: float | None = None,
    detector_offset: float = 0.0,
) -> LinearOperator:
    """Integrals of u along the rays from a point source to a flat detector.

    The image is centred on the origin, with x to the right, y up and row 0 on top. At the angle a the source
    is at ``source_distance (sin a, -cos a)``, and detector d at
    ``detector_distance (-sin a, cos a) + p (cos a, sin a)``, where
    ``p = (d - (detectors - 1) / 2) detector_spacing + detector_offset``.

    Parameters
    ----------
    shape
        The image's (rows, columns).
    angles
        The angles a, in degrees, anticlockwise. At 0 the source is below the image.
    source_distance
        From the source to the axis of rotation.
    detector_distance
        From the axis of rotation (not from the source) to the detector. Rays cross the whole image, so 0
        gives a virtual detector through the axis.
    pixel_size, detectors, detector_spacing, detector_offset
        As in `parallel_beam`. The default spacing is the shadow of a pixel on the axis.

    Returns
    -------
    LinearOperator
        As `parallel_beam` does.
    """
    shape, pixel_size, radius = _image(shape, pixel_size)
    beam, across = _axes(angles)
    source_distance = number(source_distance, "source_distance")
    if source_distance <= radius:
        raise InputError(
            f"source_distance is {source_distance:g}, but the image's corners are {radius:g} from the axis; "
            "the source must stay outside. Check that pixel_size is in the same unit as the distances."
        )
    throw = source_distance + number(detector_distance, "detector_distance", at_least=0)
    spacing = pixel_size * throw / source_distance if detector_spacing is None else detector_spacing
    shadow = throw * math.tan(math.asin(radius / source_distance))
    p = _detector_positions(detectors, spacing, detector_offset, shadow=shadow)
    K = _trace(shape, pixel_size, points=-source_distance * beam, directions=throw * beam + p * across)
    K.suspects = (Suspect("detector_offset"),)
    return K


def _image(shape: Sequence[int], pixel_size: float) -> tuple[tuple[int, ...], float, float]:
    """The checked shape and pixel size, and the distance from the image's centre to its corners."""
    shape = sizes(shape)
    if len(shape) != 2:
        raise InputError(f"shape is {shape}; pass the (rows, columns) of one slice.")
    pixel_size = positive(pixel_size, "pixel_size")
    return shape, pixel_size, pixel_size * math.hypot(*shape) / 2


def _axes(angles: ArrayLike) -> tuple[NDArray, NDArray]:
    """Unit vectors along the beam and along the detector, indexed by (x or y, angle, detector)."""
    degrees = vector(angles, "angles")[:, None]
    if degrees.size > _FEW_ANGLES and 0 < np.ptp(degrees) <= 2 * np.pi:
        warnings.warn(
            f"The angles span only {np.ptp(degrees):.3g} degrees. If they are in radians, pass "
            "np.degrees(angles).",
            stacklevel=3,
        )
    cos = special.cosdg(degrees)
    sin = special.sindg(degrees)
    return np.array([-sin, cos]), np.array([cos, sin])


def _detector_positions(detectors: int | None, spacing: float, offset: float, *, shadow: float) -> NDArray:
    """The position p of each detector; by default they cover ``|p| <= shadow``."""
    spacing = positive(spacing, "detector_spacing")
    offset = number(offset, "detector_offset")
    if detectors is None:
        detectors = math.ceil(2 * (shadow + abs(offset)) / spacing)
    count = integer(detectors, "detectors")
    return (np.arange(count) - (count - 1) / 2) * spacing + offset


def _trace(
    shape: tuple[int, ...], pixel_size: float, *, points: NDArray, directions: NDArray
) -> MatrixOperator:
    """The projection along the lines through `points`, both arrays being indexed as in `_axes`."""
    points, directions = np.broadcast_arrays(points, directions)
    sinogram_shape = points.shape[1:]
    x, y = points.reshape(2, -1)
    dx, dy = directions.reshape(2, -1)
    # In (row, column) coordinates, pixel [i, j] is the unit square whose least corner is (i, j).
    points = np.array([shape[0] / 2 - y / pixel_size, shape[1] / 2 + x / pixel_size])
    directions = np.array([-dy, dx])
    rays = max(1, _CHUNK // max(shape))
    blocks = [
        _lengths(shape, points[:, first : first + rays], directions[:, first : first + rays])
        for first in range(0, x.size, rays)
    ]
    A = sparse.vstack(blocks, format="csr")
    if A.nnz == 0:
        raise InputError("No ray meets the image; check pixel_size, detector_spacing and detector_offset.")
    A.data *= pixel_size
    return MatrixOperator(A, shape, sinogram_shape)


def _lengths(shape: tuple[int, ...], points: NDArray, directions: NDArray) -> sparse.csr_array:
    """The length, in pixels, of each line in each pixel.

    A line advances along the axis that it follows more closely, one layer of pixels at a time. Within a layer
    it drifts sideways by at most one pixel, so it meets at most two, and no crossings need sorting.
    """
    ray = np.arange(points.shape[1])[:, None]
    along = np.abs(directions).argmax(axis=0)[:, None]
    sideways = 1 - along
    extent = np.array(shape)
    stride = np.array([shape[1], 1])
    layer = np.arange(max(shape))

    slope = directions[sideways, ray] / directions[along, ray]
    drift = np.maximum(np.abs(slope), _GRAZING)
    least = points[sideways, ray] - drift / 2 + slope * (layer + 0.5 - points[along, ray])
    first = np.floor(least)
    share = np.minimum((first + 1 - least) / drift, 1)

    lengths = np.stack([share, 1 - share], axis=1) * np.hypot(1, slope)[:, None]
    cells = np.stack([first, first + 1], axis=1)
    met = (lengths > 0) & (cells >= 0) & (cells < extent[sideways, None]) & (layer < extent[along, None])
    pixels = cells * stride[sideways, None] + layer * stride[along, None]

    index = sparse.get_index_dtype(maxval=math.prod(shape))
    starts = np.r_[0, np.count_nonzero(met, axis=(1, 2)).cumsum()]
    return sparse.csr_array(
        (lengths[met], pixels[met].astype(index), starts.astype(index)), shape=(ray.size, math.prod(shape))
    )
