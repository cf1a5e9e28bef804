"""The numbers of a run, with their intervals: the field's own, the amounts in ranges, and all else fitted."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.fit.assessment import is_affordable
from cvxtikh.analysis.fit.discrete import formulas_of_components, half_widths
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.analysis.setup.spectrum import spectrum_of, with_u
from cvxtikh.assess.band import band_of_sums
from cvxtikh.assess.interval import interval
from cvxtikh.errors import CvxtikhError, InputError
from cvxtikh.fields.quantities import Formula, Spectrum
from cvxtikh.model import Model
from cvxtikh.nonlinear.maps import DIFFERENCE_STEP
from cvxtikh.progress import Progress
from cvxtikh.results import Selection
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
                found = _of_formulas(own, own.model, fit, formulas, band, has_ends) if formulas else {}
                for name, value in fit.parameters.items():
                    ends = _of_parameter(own, own.model, fit, name)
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
    setup: Setup, model: Model, fit: Selection, formulas: Mapping[str, Formula], band: Any, has_ends: bool
) -> dict[str, tuple[float, float, float]]:
    """Each formula is replaced by its tangent at the fit, a weighted sum of u, which has an interval."""
    spectrum = spectrum_of(setup, model, fit)
    values = np.array([formula.value(spectrum) for formula in formulas.values()])
    ends = np.full((2, len(values)), np.nan)
    if has_ends and setup.forward.components:
        ends = values + np.outer([-1, 1], half_widths(setup, fit, list(formulas.values())))
    elif has_ends:
        u = fit.u.ravel()
        step = DIFFERENCE_STEP * np.abs(model.parts["u"].of(u)).max()
        moved = [with_u(spectrum, model, u + step * unit) for unit in np.eye(len(u))]
        others = np.array([[formula.value(each) for formula in formulas.values()] for each in moved])
        slopes = np.nan_to_num((others - values).T / step, posinf=0, neginf=0)
        with suppress(CvxtikhError):
            import os

            if os.environ.get("PROFILE"):
                ends = values + np.array([interval(model, fit, a) for a in slopes]).T - slopes @ u
            else:
                ends = values + band_of_sums(model, fit, slopes, setup.assess.level) - slopes @ u
    ends = np.maximum(ends, np.minimum([formula.least for formula in formulas.values()], values))
    spectrum = spectrum._replace(band=None if band is None else np.array(band) * model.parts["u"].cells)
    return {
        name: (values[k], *((has_ends and formula.ends(spectrum)) or ends[:, k]))
        for k, (name, formula) in enumerate(formulas.items())
    }


def _free_term(name: str, spectrum: Spectrum) -> float:
    return float(spectrum.values[name])


def _of_parameter(setup: Setup, model: Model, fit: Selection, name: str) -> tuple[float, float]:
    if setup.assess.band is not False:
        with suppress(CvxtikhError):
            return interval(model, fit, name, level=setup.assess.level)
    return _NO_ENDS


def _unit(setup: Setup, template: str) -> str:
    """A unit from those of the data and the grid; none if one of them is not known."""
    known = {"x": setup.data.x_unit, "g": setup.data.y_unit, "grid": setup.forward.axis.unit}
    is_known = all(unit for key, unit in known.items() if f"{{{key}}}" in template)
    return template.format(**known) if is_known else ""
