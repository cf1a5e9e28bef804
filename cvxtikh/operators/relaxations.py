"""Sums of relaxations, in time and in frequency. Each u_j is an amount, so there is no quadrature weight."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import flag, number, one_of, positive, vector
from cvxtikh.errors import InputError
from cvxtikh.operators.matrix import MatrixOperator, on_grid
from cvxtikh.parts import end_to_end, whole
from cvxtikh.results import Array

_PROTON = constants.value("proton gyromag. ratio")
# Gradient pulses last about 1 to 50 ms, so one of this many seconds was meant in milliseconds.
_LONGEST_PULSE = 0.5
# The impedance of each series element is its value times this power of 2 pi i f.
_SERIES_POWERS = {"resistance": 0, "inductance": 1, "elastance": -1}


def exponential(times: ArrayLike, relaxation_times: ArrayLike) -> LinearOperator:
    """A sum of decays, as in NMR relaxometry: ``K_ij = exp(-t_i / T_j)``.

    There is no quadrature weight: u_j is the amplitude of the decay with time constant T_j, and
    ``sum(u)`` is the signal at t = 0.

    Parameters
    ----------
    times
        The times t >= 0 of the data.
    relaxation_times
        The time constants T > 0, in the same unit; usually from `numpy.logspace`.

    Returns
    -------
    LinearOperator
        Of shape ``(len(times), len(relaxation_times))``, with its matrix as ``A``.
    """
    t = vector(times, "times")
    if t.min() < 0:
        raise InputError(f"times holds {t.min():g}; count time from the start of the decay, so that t >= 0.")
    T = positive_grid(relaxation_times, "relaxation_times")
    return on_grid(np.exp(-t[:, None] / T), T)


def recovery(times: ArrayLike, relaxation_times: ArrayLike, *, saturation: bool = False) -> LinearOperator:
    """Inversion recovery, ``K_ij = 1 - 2 exp(-t_i / T_j)``, or saturation recovery, ``1 - exp(-t_i / T_j)``.

    u_j is the magnetisation that relaxes with T_j, and ``sum(u)`` is the signal at equilibrium.

    Parameters
    ----------
    times
        The recovery times t >= 0 of the data.
    relaxation_times
        The time constants T1 > 0, in the same unit.
    saturation
        Whether the signal starts from zero, and not from minus its final value.

    Returns
    -------
    LinearOperator
        Of shape ``(len(times), len(relaxation_times))``, with its matrix as ``A``.
    """
    step = 1 if flag(saturation, "saturation") else 2
    decays = exponential(times, relaxation_times)
    return MatrixOperator(1 - step * decays.A, parts=decays.parts)


def diffusion(b: ArrayLike, diffusivities: ArrayLike) -> LinearOperator:
    """Attenuation by diffusion in a pulsed field gradient: ``K_ij = exp(-b_i D_j)``.

    u_j is the signal of the molecules with the diffusion coefficient D_j.

    Parameters
    ----------
    b
        The b-value of each datum, such as from `b_values`.
    diffusivities
        The diffusion coefficients D > 0, in the unit of ``1 / b``.

    Returns
    -------
    LinearOperator
        Of shape ``(len(b), len(diffusivities))``, with its matrix as ``A``.
    """
    b = vector(b, "b")
    if b.min() < 0:
        raise InputError(f"b holds {b.min():g}; a b-value goes as the gradient's square, so b >= 0.")
    D = positive_grid(diffusivities, "diffusivities")
    return on_grid(np.exp(-b[:, None] * D), D)


def b_values(
    gradients: ArrayLike, duration: float, separation: float, *, gyromagnetic_ratio: float = _PROTON
) -> Array:
    """``b = (gamma G delta)^2 (Delta - delta / 3)`` for rectangular pulses (Stejskal and Tanner 1965).

    Parameters
    ----------
    gradients
        The strengths G, in T/m (1 G/cm is 0.01 T/m).
    duration
        The length delta of each pulse, in seconds.
    separation
        The time Delta from the start of one pulse to the start of the other, in seconds.
    gyromagnetic_ratio
        gamma, in rad/(s T); by default the proton's.

    Returns
    -------
    ndarray
        The b-values, in s/m².
    """
    duration = positive(duration, "duration")
    separation = positive(separation, "separation")
    if duration >= _LONGEST_PULSE:
        raise InputError(f"duration is {duration:g}, too long for a gradient pulse; pass seconds, not ms.")
    if separation < duration:
        raise InputError(
            f"Pulses of duration {duration:g} at a separation of {separation:g} would overlap; give the "
            "duration first, and both in seconds."
        )
    q = number(gyromagnetic_ratio, "gyromagnetic_ratio") * vector(gradients, "gradients") * duration
    return q**2 * (separation - duration / 3)


def maxwell(angular_frequencies: ArrayLike, relaxation_times: ArrayLike) -> LinearOperator:
    """The complex modulus of Maxwell elements: ``K_ij = i w_i tau_j / (1 + i w_i tau_j)``.

    The data are ``G' + i G''``, the storage and the loss modulus, and u_j is the modulus of the element that
    relaxes with tau_j. A solid's equilibrium modulus is a `baseline`.

    Parameters
    ----------
    angular_frequencies
        The frequencies w of the data, in radians a second (not hertz), as rheometers give them.
    relaxation_times
        The time constants tau > 0, in seconds.

    Returns
    -------
    LinearOperator
        Complex, of shape ``(len(angular_frequencies), len(relaxation_times))``, with its matrix as ``A``.
    """
    omega = vector(angular_frequencies, "angular_frequencies")[:, None]
    tau = positive_grid(relaxation_times, "relaxation_times")
    i_omega_tau = 1j * omega * tau
    return on_grid(i_omega_tau / (1 + i_omega_tau), tau)


def debye(
    frequencies: ArrayLike, relaxation_times: ArrayLike, *, series: Sequence[str] = ()
) -> LinearOperator:
    """A sum of Debye relaxations, as in impedance spectroscopy: ``K_ij = 1 / (1 + 2 pi i f_i tau_j)``.

    There is no quadrature weight: u_j is the resistance of the element with time constant tau_j.

    Parameters
    ----------
    frequencies
        The frequencies f of the data, in hertz (not radians a second).
    relaxation_times
        The time constants tau > 0, in seconds.
    series
        Elements in series. Each appends a column to K and an unknown to u, in the order given:
        "resistance" (R, column 1), "inductance" (L, column 2 pi i f) and "elastance" (1 / C, column
        1 / (2 pi i f)). To leave them unpenalised, apply the penalties to ``u[:len(relaxation_times)]``.
        A fit holds each under its name, as in ``fit.parts["resistance"]``.

    Returns
    -------
    LinearOperator
        Complex, of shape ``(len(frequencies), len(relaxation_times) + len(series))``, with its matrix
        as ``A``.
    """
    i_omega = 2j * np.pi * vector(frequencies, "frequencies")[:, None]
    if isinstance(series, str):
        series = [series]
    if not isinstance(series, Sequence):
        raise InputError(f"series must be a list of names, such as ['resistance'], not {series!r}.")
    for element in series:
        one_of(element, "each entry of series", _SERIES_POWERS)
    if len(set(series)) < len(series):
        raise InputError(f"series repeats an element: {list(series)}; name each once.")
    if "elastance" in series and not i_omega.all():
        raise InputError("A capacitor in series has no finite impedance at frequency 0; drop that datum.")
    tau = positive_grid(relaxation_times, "relaxation_times")
    K = np.hstack([1 / (1 + i_omega * tau), *(i_omega ** _SERIES_POWERS[element] for element in series)])
    parts = whole(tau.shape, tau) | dict.fromkeys(series, whole((1,))["u"])
    return MatrixOperator(K, parts=end_to_end(parts))


def positive_grid(values: ArrayLike, name: str) -> Array:
    """The points at which u is sought, which must all be above zero."""
    grid = vector(values, name)
    if grid.min() <= 0:
        raise InputError(
            f"{name} holds {grid.min():g}; pass positive values (not their logarithms), such as from "
            "np.geomspace."
        )
    return grid
