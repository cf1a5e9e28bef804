"""The dipolar pathways of a DEER trace: the kernel that has several, and the search for further ones."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.quantities import Spectrum
from cvxtikh.fields.terms import SOME_EVIDENCE, Change, fitted
from cvxtikh.inference.outliers import spread
from cvxtikh.operators.matrix import on_grid
from cvxtikh.results import Array

#: The further pathways that the kernel has options for.
NUMBERS = (2, 3)
#: A pathway may refocus this share of the trace beyond either end, and be that many times the main one.
_BEYOND = 0.1
_STRONGEST = 3
#: A pathway is tried only where the residual shows it by this many standard deviations, once it has been
#: clipped at as many, so that an outlier cannot pass for one.
_SHOWN = 3
#: It is sought at so many times at most.
_MOST_TIMES = 300


def trace(
    times: Array,
    distances: Array,
    *,
    depth: float = 1.0,
    rate: float = 0.0,
    zero_time: float = 0.0,
    amplitude2: float = 0.0,
    time2: float = 0.0,
    amplitude3: float = 0.0,
    time3: float = 0.0,
) -> Any:
    """`operators.dipolar` from the zero time on, with further pathways (Fabregas Ibanez and others 2022).

    Each adds ``amplitude D(t - time)`` to the main pathway's ``D(t - zero_time)``.
    """
    t, r = (np.asarray(values, float).tobytes() for values in (times, distances))
    pathways = [(depth, zero_time), (depth * amplitude2, time2), (depth * amplitude3, time3)]
    # At a single point, the operator checks the options.
    operators.dipolar(0.0 * times[:1], distances[:1], depth=depth, rate=rate)
    modulated = sum(size * _pairs(t, r, float(time)) for size, time in pathways if size)
    decay = background(times, {"rate": rate, "zero_time": zero_time})
    return on_grid(decay[:, None] * (1 - depth + modulated), distances)


@lru_cache(maxsize=8)
def _pairs(times: bytes, distances: bytes, centre: float) -> Array:
    """D for one pathway. It is kept, since most steps of a fit leave the pathway's time as it is."""
    return operators.dipolar(np.frombuffer(times) - centre, np.frombuffer(distances)).A


def background(t: Array, options: Mapping[str, Any]) -> Array:
    """``exp(-rate |t|)``: the decay by distant spins, which is all that the unmodulated part shows."""
    return np.exp(-options["rate"] * np.abs(t - options.get("zero_time", 0.0)))


def further_pathways(spectrum: Spectrum) -> Iterator[Change]:
    """One more pathway, at the time where its signal is most like the residual; or one at each end.

    The four-pulse sequence has both of those, and u can distort itself so that either alone explains little.
    """
    values, t = spectrum.values, spectrum.x
    numbers = [k for k in NUMBERS if f"amplitude{k}" not in values]
    margin = _BEYOND * np.ptp(t)
    times = np.linspace(t.min() - margin, t.max() + margin, min(len(t), _MOST_TIMES))
    if not numbers:
        return
    amplitude, time, is_shown = _likeliest(spectrum, times)
    for places in ([time], [t.max(), t.min()])[: len(numbers)]:
        options = {}
        for number, place in zip(numbers, places, strict=False):
            options[f"amplitude{number}"] = fitted(0, amplitude, _STRONGEST)
            options[f"time{number}"] = fitted(times[0], place, times[-1])
        yield Change(options, evidence=SOME_EVIDENCE if is_shown else np.inf)


def _likeliest(spectrum: Spectrum, times: Array) -> tuple[float, float, bool]:
    """The amplitude and the time of the pathway most like the residual, and whether that shows it."""
    values, t = spectrum.values, spectrum.x
    noise = spread(spectrum.g - spectrum.fitted, share=0.5)
    residual = np.clip(spectrum.g - spectrum.fitted, -_SHOWN * noise, _SHOWN * noise)
    decay = background(t, values)[:, None]
    lags = np.linspace(0, np.ptp(times), 4 * len(times))
    form = operators.dipolar(lags, spectrum.grid) @ spectrum.amounts
    signals = decay * np.interp(np.abs(t[:, None] - times), lags, form)
    # What other distances, another depth or another rate could fit as well says nothing of a pathway.
    main = decay * operators.dipolar(t - values.get("zero_time", 0.0), spectrum.grid).A
    left, sizes, _ = np.linalg.svd(main * spectrum.amounts, full_matrices=False)
    basis = np.linalg.qr(np.c_[decay * np.vander(t, 2), left[:, sizes > _SHOWN * noise]])[0]
    signals -= basis @ (basis.T @ signals)
    lengths = np.linalg.norm(signals, axis=0) + noise
    shown = residual @ signals / lengths
    best = shown.argmax()
    return shown[best] / lengths[best], times[best], bool(shown[best] > _SHOWN * noise)
