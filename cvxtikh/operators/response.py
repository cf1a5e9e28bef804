"""Decays as an instrument records them: convolved with its measured response."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize
from scipy.sparse.linalg import LinearOperator

from cvxtikh.checks import number, positive, vector
from cvxtikh.errors import InputError
from cvxtikh.operators.matrix import on_grid
from cvxtikh.operators.relaxations import positive_grid
from cvxtikh.results import Array


def reconvolution(
    times: ArrayLike,
    relaxation_times: ArrayLike,
    response: ArrayLike,
    *,
    response_times: ArrayLike | None = None,
    shift: float = 0.0,
    dark: float = 0.0,
    period: float | None = None,
) -> LinearOperator:
    """Decays through an instrument: ``K_ij = integral to t_i of r(s - shift) exp(-(t_i - s) / T_j) ds``.

    r is the response scaled to unit area, linear between its samples and zero outside them; the integral is
    exact. So u_j is the amplitude that an ideal instrument would see, and ``u_j T_j`` goes as its photons.

    Parameters
    ----------
    times
        The times of the data, from any origin.
    relaxation_times
        The lifetimes T > 0, in the same unit.
    response
        The instrument's response to an instant pulse, on any scale.
    response_times
        The rising times of its samples; by default `times`.
    shift
        How much later the response acts on the data than it was measured; see `fit_response`.
    dark
        A constant background in the response, which is taken off it.
    period
        The time between pulses, if a decay has not died out when the next begins.

    Returns
    -------
    LinearOperator
        Of shape ``(len(times), len(relaxation_times))``, with its matrix as ``A``.
    """
    t = vector(times, "times")
    lifetimes = positive_grid(relaxation_times, "relaxation_times")
    knots, heights = checked_response(response, t if response_times is None else response_times)
    decays = _kept_decays(
        knots.tobytes(), heights.tobytes(), number(dark, "dark", at_least=0), lifetimes.tobytes()
    )
    return on_grid(decays.train(t - number(shift, "shift"), period), lifetimes, suspects=("shift",))


@lru_cache(maxsize=1)
def _kept_decays(knots: bytes, heights: bytes, dark: float, lifetimes: bytes) -> "Decays":
    """The last ones are kept, since a fit asks for the same decays at many shifts."""
    return Decays(np.frombuffer(knots), np.frombuffer(heights), dark, np.frombuffer(lifetimes))


class Decays:
    """Exponential decays convolved with a piecewise linear response of unit area, less its dark level."""

    def __init__(self, knots: Array, heights: Array, dark: float, lifetimes: Array) -> None:
        steps = np.diff(knots)
        self._knots = knots
        self._lifetimes = lifetimes
        heights = _without(dark, heights)
        heights = heights / np.trapezoid(heights, knots)
        # The last piece is the zero that follows the response.
        self._starts = np.append(heights[:-1], 0)
        self._slopes = np.append(np.diff(heights) / steps, 0)
        gains = self._gain(np.arange(steps.size), steps)
        losses = np.exp(-steps[:, None] / lifetimes)
        self._at_knots = _accumulated(losses, gains)

    def train(self, t: Array, period: float | None) -> Array:
        """The decays after one pulse, or in an endless train of them."""
        if period is None:
            return self._single(t)
        period = positive(period, "period")
        span = self._knots[-1] - self._knots[0]
        # The record of one period, in channels that are not quite in step with it, may overrun by one.
        if span > period + np.diff(self._knots).max():
            raise InputError(
                f"The response spans {span:g}, more than the period of {period:g}; pass one period of it, "
                "and the period in the unit of the times."
            )
        phase = self._knots[0] + (t - self._knots[0]) % period
        return self._single(phase) - self._single(phase + period) / np.expm1(-period / self._lifetimes)

    def _single(self, t: Array) -> Array:
        piece = np.maximum(np.searchsorted(self._knots, t, side="right") - 1, 0)
        since = np.maximum(t - self._knots[piece], 0)
        decays = self._at_knots[piece] * np.exp(-since[:, None] / self._lifetimes)
        is_lit = (self._starts[piece] != 0) | (self._slopes[piece] != 0)
        decays[is_lit] += self._gain(piece[is_lit], since[is_lit])
        return decays

    def _gain(self, piece: Array, since: Array) -> Array:
        """What each piece of the response has added to the decays, a time after its start."""
        decay_integral = -self._lifetimes * np.expm1(-since[:, None] / self._lifetimes)
        ramp_integral = self._lifetimes * (since[:, None] - decay_integral)
        return self._starts[piece, None] * decay_integral + self._slopes[piece, None] * ramp_integral


def _accumulated(losses: Array, gains: Array) -> Array:
    """The rows ``y[0] = 0`` and ``y[k + 1] = losses[k] y[k] + gains[k]``, by one bidiagonal solve."""
    zero = np.zeros(gains.shape[1])
    below = -np.vstack([losses, zero]).ravel("F")
    right = np.vstack([zero, gains]).ravel("F")
    y = linalg.lapack.dtbtrs(np.c_[np.ones_like(below), below].T, right, uplo="L")[0]
    return np.ascontiguousarray(y.reshape(len(zero), -1).T)


def checked_response(response: ArrayLike, times: ArrayLike) -> tuple[Array, Array]:
    """The times and the heights of a response."""
    heights = vector(response, "response")
    knots = vector(times, "response_times")
    if heights.size != knots.size:
        raise InputError(
            f"response has {heights.size} values for {knots.size} times; pass one for each, or give its own "
            "times as response_times."
        )
    if knots.size < 2 or np.any(np.diff(knots) <= 0):
        raise InputError("The times of the response must rise; pass two or more, sorted, with no repeats.")
    if np.trapezoid(heights, knots) <= 0:
        raise InputError("response has no positive area; pass the counts of the instrument's response.")
    return knots, heights


def recorded(counts: Array) -> slice:
    """The channels from the first count to the last."""
    counted = np.flatnonzero(counts > 0)
    return slice(max(counted[0] - 1, 0), counted[-1] + 1) if counted.size else slice(0)


def _without(dark: float, heights: Array) -> Array:
    """The response less its dark level, with no negative values.

    Clipping at zero would bias it upwards. Instead its running sum is made monotone, which keeps its area.
    """
    if dark == 0:
        return heights
    live = recorded(heights)
    running = optimize.isotonic_regression(np.cumsum(np.append(0, heights[live] - dark))).x
    if running[-1] <= running[0]:
        raise InputError(f"A dark level of {dark:g} leaves nothing of the response; give it per channel.")
    cleaned = np.zeros_like(heights)
    cleaned[live] = np.diff(running)
    return cleaned
