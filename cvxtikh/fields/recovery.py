"""NMR's T1, by inversion or saturation recovery."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cvxtikh import operators
from cvxtikh.fields.field import NEGATIVE_X, Curve, Defaults, Density, Field, View
from cvxtikh.fields.grids import Range, positive_span
from cvxtikh.fields.headings import TIME
from cvxtikh.fields.quantities import OF_DECAYS, Formula, Spectrum
from cvxtikh.fields.terms import Change, Prior, Term, offset
from cvxtikh.results import Array


def recovery(times: Array, T1: Array, *, saturation: bool = False, null: float | None = None) -> Any:
    """`operators.recovery`. For magnitudes, its sign is turned before the signal passes its null."""
    K = operators.recovery(times, T1, saturation=saturation)
    return K if null is None else polarity(times, {"null": null})[:, None] * K.A


def polarity(times: Array, options: Mapping[str, Any]) -> Array:
    """-1 before the `null`, and else 1 (Barral and others 2010)."""
    return np.where(times < options.get("null", -np.inf), -1.0, 1.0)


def recovery_time_range(curve: Curve) -> Range:
    """From a tenth of the first delay to ten times the last, in x's unit.

    An imperfect inversion pulse leaves a constant offset, which looks like a T1 shorter than the first delay.
    """
    first, last = positive_span(curve.x)
    return Range("log", first / 10, 10 * last)


def saturation(curve: Curve) -> dict[str, bool]:
    """Whether ``min(g) > -max(g) / 10``. An inverted magnetisation would start well below zero."""
    is_upright = curve.g.real.min() > -curve.g.real.max() / 10
    return {"saturation": bool(is_upright and "null" not in curve.options)}


def magnitudes(spectrum: Spectrum) -> Iterator[Change]:
    """Magnitudes of an inversion recovery fall and rise again. The null lies on one side of the least."""
    if spectrum.g.min() >= 0 and "null" not in spectrum.values:
        times = np.unique(spectrum.x)
        least = int(np.searchsorted(times, spectrum.x[spectrum.g.argmin()]))
        for null in ((times[1:] + times[:-1]) / 2)[max(least - 1, 0) : least + 1]:
            yield Change({"saturation": False, "null": float(f"{null:.6g}")})


def equilibrium(spectrum: Spectrum) -> float:
    """The signal after a long delay: ``sum u``, and any offset that an imperfect pulse leaves."""
    return float(spectrum.amounts.sum() + spectrum.values.get("baseline", 0))


FIELD = Field(
    recovery,
    x=(TIME,),
    rises=True,
    unusable=NEGATIVE_X,
    unknown="T1",
    grid=recovery_time_range,
    baseline=polarity,
    defaults=Defaults(options=saturation),
    own_model=Defaults(
        options=saturation, prior=Prior(), terms=(offset(0, -1), Term("magnitudes", magnitudes))
    ),
    quantities=OF_DECAYS | {"total": Formula(equilibrium, "{g}")},
    view=View(density=Density("f(ln T1)")),
)
