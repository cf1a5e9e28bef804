"""The dipolar kernel of double electron-electron resonance (DEER, or PELDOR)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, interpolate, special
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import number, vector
from cvxtikh.errors import InputError
from cvxtikh.operators.matrix import on_grid
from cvxtikh.operators.relaxations import positive_grid
from cvxtikh.results import Array

_MOMENT = constants.value("electron g factor") * constants.value("Bohr magneton")
# The dipolar frequency of two free electrons 1 nm apart, in radians a microsecond: 2 pi times 52.04 MHz.
COUPLING = constants.mu_0 / (4 * np.pi) * _MOMENT**2 / constants.hbar / constants.nano**3 * constants.micro
# Spin echoes last between these times, in microseconds, and show no pair beyond this distance, in nm. A trace
# or a whole grid outside them is in another unit.
_DURATIONS = (1e-3, 300)
_LONGEST = 10
# D is tabulated in steps of this phase, in radians, up to that one. A cubic spline is then right to 1e-11.
_PHASE_STEP = 2.0**-8
_LAST_PHASE = 400


def dipolar(
    times: ArrayLike, distances: ArrayLike, *, depth: float = 1.0, rate: float = 0.0
) -> LinearOperator:
    """The DEER signal of pairs of spins: ``K_ij = exp(-rate |t_i|) (1 - depth + depth D(t_i, r_j))``.

    ``D = integral from 0 to 1 of cos((1 - 3 z^2) w t) dz`` is the mean over all orientations, with
    ``w = 2 pi 52.04 MHz nm^3 / r^3``; it is computed by Fresnel integrals (Jeschke 2012). u_j is the amount
    of pairs at the distance r_j, and ``sum(u)`` is the signal at t = 0.

    If the depth is not known, leave it at 1 and add the unmodulated part as
    ``baseline(K, exp(-rate |t|))``. The depth is then the share of ``sum(u)`` that lies on the distances.

    Parameters
    ----------
    times
        The times t of the data, in microseconds from the echo's maximum, of either sign.
    distances
        The distances r > 0, in nanometres.
    depth
        The modulation depth, above 0 and at most 1.
    rate
        The decay rate of the background of distant spins, in 1 / microsecond; see `background_rate`.

    Returns
    -------
    LinearOperator
        Of shape ``(len(times), len(distances))``, with its matrix as ``A``.
    """
    t = microseconds(times)
    r = positive_grid(distances, "distances")
    if r.min() >= _LONGEST and r.size > 1:
        raise InputError(f"The distances start at {r.min():g}; pass nanometres, not ångströms.")
    if not 0 < number(depth, "depth") <= 1:
        raise InputError(f"depth is {depth:g}; pass a share above 0 and at most 1, not a percentage.")
    background = np.exp(-number(rate, "rate", at_least=0) * t)
    return on_grid(
        background * (1 - depth + depth * _powder(t, r)), r, suspects=("rate", "depth", "the zero time")
    )


def microseconds(times: ArrayLike) -> Array:
    """The column ``|t|``, if the times can be microseconds."""
    t = np.abs(vector(times, "times"))
    if t.any() and not _DURATIONS[0] <= t.max() <= _DURATIONS[1]:
        raise InputError(f"The trace ends at {t.max():g}; pass microseconds, not seconds or nanoseconds.")
    return t[:, None]


def _powder(t: Array, r: Array) -> Array:
    """D for a column of times t >= 0 and a row of distances.

    It is read from a table, since a fit of the zero time asks for it at hundreds of shifts.
    """
    phase = COUPLING * t / r**3
    steps = np.minimum(phase, _LAST_PHASE) / _PHASE_STEP
    piece = steps.astype(int)
    within = steps - piece
    D = np.zeros_like(phase)
    for coefficients in _spline():
        D = D * within + coefficients[piece]
    is_beyond = phase > _LAST_PHASE
    D[is_beyond] = _by_fresnel(phase[is_beyond])
    return D


@cache
def _spline() -> Array:
    """The coefficients of D in each step of the phase, from the highest power down."""
    steps = np.arange(_LAST_PHASE / _PHASE_STEP + 2)
    return np.ascontiguousarray(interpolate.CubicSpline(steps, _by_fresnel(steps * _PHASE_STEP)).c)


def _by_fresnel(phase: Array) -> Array:
    z = np.sqrt(6 * phase / np.pi)
    sine, cosine = special.fresnel(z)
    return np.divide(cosine * np.cos(phase) + sine * np.sin(phase), z, out=np.ones_like(z), where=z > 0)
