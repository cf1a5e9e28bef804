"""What is reported of discrete components: their numbers, the intervals of those, and their peaks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from cvxtikh.analysis.setup.components import is_positive, jacobian
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of, with_u
from cvxtikh.assess.likelihood import RANGE_DEVIATION
from cvxtikh.assess.peaks import Peak
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.nonlinear.maps import DIFFERENCE_STEP
from cvxtikh.nonlinear.parameters import at_share, share_of
from cvxtikh.results import Array, Selection
from cvxtikh.tolerances import ROUNDING, TINY


def formulas_of_components(setup: Setup) -> dict[str, Formula]:
    """The place and the amplitude of each component; none for a spectrum."""
    formulas = {}
    least = 0 if is_positive(setup) else -np.inf
    for k, name in enumerate(setup.forward.components):
        formulas[name] = Formula(partial(_place, k), "{grid}")
        formulas[f"amplitude_{k + 1}"] = Formula(partial(_amplitude, k), "{g}", least=least)
    return formulas


def _place(index: int, spectrum: Spectrum) -> float:
    return float(spectrum.grid[index])


def _amplitude(index: int, spectrum: Spectrum) -> float:
    return float(spectrum.amounts[index])


def half_widths(setup: Setup, fit: Selection, formulas: Sequence[Formula]) -> Array:
    """Half the interval of each formula, from the covariance of the amplitudes, the places and the rest.

    A parameter that the data do not determine is as uncertain as one that is drawn evenly from its range.
    """
    model = setup.model
    spectrum = spectrum_of(setup, fit)
    u = fit.u.ravel()
    step = DIFFERENCE_STEP * np.abs(spectrum.amounts).max()
    moved = [with_u(spectrum, model, u + step * unit) for unit in np.eye(len(u))]
    steps = [step] * len(u)
    for name, ends in model.ranges.items():
        share = share_of(ends, fit.parameters[name])
        steps.append(np.copysign(DIFFERENCE_STEP, 0.5 - share))
        values = {**spectrum.values, name: at_share(ends, share + steps[-1])}
        grid = np.array([values[place] for place in setup.forward.components])
        moved.append(spectrum._replace(grid=grid, values=values))
    slopes = np.array([[f.value(each) - f.value(spectrum) for each in moved] for f in formulas]) / steps
    assert fit.delta is not None
    J = jacobian(model, fit)[0] * np.sqrt(model.data_count) / (fit.delta + TINY)
    J = np.vstack([J, np.eye(len(steps))[len(u) :] / RANGE_DEVIATION])
    sizes = np.linalg.norm(J, axis=0) + TINY
    _, strengths, directions = np.linalg.svd(J / sizes, full_matrices=False)
    deviations = np.linalg.norm(slopes / sizes @ directions.T / (strengths + ROUNDING), axis=1)
    freedom = np.inf if fit.delta_source == "given" else model.data_count - len(steps)
    return special.stdtrit(freedom, (1 + setup.assess.level) / 2) * deviations


def peaks_of_components(setup: Setup, quantities: Mapping[str, Any]) -> list[Peak]:
    """Peaks of no width. One is required if the interval of its amplitude does not hold zero."""
    places = setup.forward.points
    amplitudes = [quantities[f"amplitude_{k + 1}"] for k in range(len(places))]
    total = sum(abs(amplitude.value) for amplitude in amplitudes) + TINY
    peaks = []
    for place, (area, low, high, _) in zip(places.tolist(), amplitudes, strict=True):
        peak = Peak(place, area, abs(area) / total, 0.0, (low, high))
        peaks.append(peak if np.isnan(low) else replace(peak, required=not low <= 0 <= high))
    return peaks
