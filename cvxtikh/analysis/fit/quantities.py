"""The numbers of a run, with their intervals: the field's own, the amounts in ranges, and all else fitted."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.fit.assessment import is_affordable
from cvxtikh.analysis.fit.discrete import formulas_of_components, half_widths
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of, with_u
from cvxtikh.analysis.setup.trial import keys_of
from cvxtikh.assess.band import band_of_sums
from cvxtikh.assess.interval import interval
from cvxtikh.errors import CvxtikhError, InputError
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.nonlinear.maps import DIFFERENCE_STEP
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection
from cvxtikh.spelling import option

_NO_ENDS = (math.nan, math.nan)


class Quantity(NamedTuple):
    """A number that an analysis reports, with the ends of its interval, which are NaN if it has none."""

    value: Any
    low: Any
    high: Any
    unit: str


def formulas_of(setup: Setup) -> dict[str, Formula]:
    """The field's own quantities, and the amounts in the user's ranges."""
    formulas = {**formulas_of_components(setup), **setup.forward.quantities}
    for name, text in (setup.assess.ranges or {}).items():
        if len(setup.forward.shape) > 1:
            raise InputError(f"{option.range} is for a u along one axis. Leave it out.")
        if name in (*formulas, *setup.forward.free_terms, *setup.forward.parameters):
            raise InputError(f"There is a quantity {name!r} already. Give the {option.range} another name.")
        low, high = ranges.ends(text, f"The range {name}")
        axis = setup.forward.axis
        if not setup.forward.components and (low > axis.points.max() or high < axis.points.min()):
            span = f"{axis.points.min():.4g} to {axis.points.max():.4g} {axis.unit}".rstrip()
            raise InputError(f"The range {name} is {text}, but {axis.name} runs from {span}. Give another.")
        formulas[name] = Formula(partial(_amount_between, low, high), "" if setup.forward.density else "{g}")
    return formulas


def _amount_between(low: float, high: float, spectrum: Spectrum) -> float:
    return float(spectrum.amounts[(low <= spectrum.grid) & (spectrum.grid <= high)].sum())


def quantities_of(
    setup: Setup, fits: Mapping[int, Selection], band: Any, progress: bool
) -> dict[str, Quantity]:
    """The formulas, the free terms and the fitted options, from the fit of each set that was solved.

    For many sets each value is an array. There are intervals wherever the peaks are tested.
    """
    formulas = formulas_of(setup)
    units = {name: _unit(setup, formula.unit) for name, formula in formulas.items()}
    for name in setup.forward.free_terms:
        units.setdefault(name, _unit(setup, "{g}" + setup.forward.term_units.get(name, "")))
        formulas.setdefault(name, Formula(partial(_free_term, name)))
    units |= {name: parameter.unit for name, parameter in setup.forward.parameters.items()}
    sets = setup.data.sets
    table = {name: np.full((len(sets.numbers) if sets else 1, 3), np.nan) for name in units}
    has_ends = is_affordable(setup, len(fits))
    with Progress("intervals", "data sets", len(fits), shown=progress and len(fits) > 1) as count:
        for k, fit in fits.items() if units else ():
            own = setup.of_set(k)
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                found = _of_formulas(own, fit, formulas, band, has_ends) if formulas else {}
                for name, value in fit.parameters.items():
                    ends = _of_parameter(own, fit, name)
                    found[name] = (value, *ends)
            for name, row in found.items():
                table[name][k] = row
            count.advance()
    quantities = {}
    for name, rows in table.items():
        value, low, high = rows.T if sets else rows[0].tolist()
        quantities[name] = Quantity(value, low, high, units[name])
    return quantities


def _of_formulas(
    setup: Setup, fit: Selection, formulas: Mapping[str, Formula], band: Any, has_ends: bool
) -> dict[str, tuple[float, float, float]]:
    """The value and the ends of each formula, for one data set."""
    spectrum = spectrum_of(setup, fit)
    values = np.array([formula.value(spectrum) for formula in formulas.values()])
    ends = np.full((2, len(values)), np.nan)
    if has_ends and setup.forward.components:
        ends = values + np.outer([-1, 1], half_widths(setup, fit, list(formulas.values())))
    elif has_ends:
        with suppress(CvxtikhError):
            low, high = _ends(*_for_intervals(setup, fit), list(formulas.values()))
            rival = setup.recipe.fields[0].rival(spectrum) if setup.forward.quantities else spectrum
            moves = np.array([formula.value(rival) for formula in formulas.values()]) - values
            # A rival only moves amounts about, so it cannot take a quantity below zero.
            low = np.maximum(low + np.minimum(moves, 0), np.where(low >= 0, 0, -np.inf))
            high = high + np.maximum(moves, 0)
            ends = np.array([np.minimum(low, values), np.maximum(high, values)])
    ends = np.maximum(ends, np.minimum([formula.least for formula in formulas.values()], values))
    cells = setup.model.parts["u"].cells
    spectrum = spectrum._replace(band=None if band is None else np.array(band) * cells)
    return {
        name: (values[k], *((has_ends and formula.ends(spectrum)) or ends[:, k]))
        for k, (name, formula) in enumerate(formulas.items())
    }


def _for_intervals(setup: Setup, fit: Selection) -> tuple[Setup, Selection]:
    """The fit from which the intervals are taken: one in log u, if the field tries its terms so and u >= 0.

    As a prior, a penalty on u itself puts some of u wherever the data cannot see it. The intervals of a
    decay's total and mean would be seven to seventy times as wide, and hold the truth no more often.
    """
    own = setup.recipe.fields[0].own_model if len(setup.recipe.fields) == 1 else None
    section = setup.description.model
    on_u = [call for call in section.constraints if not setup.forward.is_on_free_term(call)]
    is_plain = not section.link and [call.spelt() for call in on_u] == ["nonneg"]
    if own and own.prior and own.prior.on == "log u" and is_plain:
        with suppress(CvxtikhError):
            other = setup.remade(**keys_of(own.prior, setup))
            return other, other.rule(other.model)
    return setup, fit


def _ends(setup: Setup, fit: Selection, formulas: Sequence[Formula]) -> Array:
    """Each formula is replaced by its tangent at the fit. That is a weighted sum of u, which has a band."""
    model = setup.model
    spectrum = spectrum_of(setup, fit)
    u = fit.u.ravel()
    step = DIFFERENCE_STEP * np.abs(model.parts["u"].of(u)).max()
    moved = [with_u(spectrum, model, u + step * unit) for unit in np.eye(len(u))]
    values, *others = np.array([[formula.value(each) for formula in formulas] for each in (spectrum, *moved)])
    slopes = np.nan_to_num((others - values).T / step, posinf=0, neginf=0)
    return values + band_of_sums(model, fit, slopes, setup.assess.level) - slopes @ u


def _free_term(name: str, spectrum: Spectrum) -> float:
    return float(spectrum.values[name])


def _of_parameter(setup: Setup, fit: Selection, name: str) -> tuple[float, float]:
    if setup.assess.band is not False:
        with suppress(CvxtikhError):
            return interval(setup.model, fit, name, level=setup.assess.level)
    return _NO_ENDS


def _unit(setup: Setup, template: str) -> str:
    """A unit from those of the data and the grid; none if one of them is not known."""
    known = {"x": setup.data.x_unit, "g": setup.data.y_unit, "grid": setup.forward.axis.unit}
    is_known = all(unit for key, unit in known.items() if f"{{{key}}}" in template)
    return template.format(**known) if is_known else ""
