"""Complex data that would fit their kernel far better if their columns were taken in another way."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description.draft import Draft
from cvxtikh.errors import InputError
from cvxtikh.fields.field import Curve, Field
from cvxtikh.fields.grids import Range
from cvxtikh.results import Array
from cvxtikh.spelling import option

#: Another way to take the columns is right if it leaves this many times less misfit. A wrong way leaves a
#: large part of the signal, so this is reached at any usable level of noise, and not by chance.
_FAR_BETTER = 3
#: So many data are enough to tell the ways apart.
_MOST_DATA = 200


def with_checked_columns(data: Measurements, draft: Draft, field: Field) -> Measurements:
    """The data, with the sign of their imaginary part corrected if the run takes the field's defaults."""
    section = draft.data
    if section.imag_sign is not None or (section.imag is None and section.phase is None):
        return data
    g = data.pooled[1]
    sign = f"the imaginary part had the other sign; give {option(imag_sign=-1)}"
    ways = {sign: g.conj()}
    # Columns can be given other roles only in a file.
    if section.imag is not None and isinstance(section.file, Path):
        ways[f"the columns were swapped; give {option(y=section.imag, imag=section.y)}"] = 1j * g.conj()
        for unit, angle in {"deg": np.deg2rad(g.imag), "rad": g.imag}.items():
            for signs in ({}, {"imag_sign": -1}):
                polar = option(modulus=section.y, phase=section.imag, phase_unit=unit, **signs)
                turned = g.real * np.exp(1j * signs.get("imag_sign", 1) * angle)
                ways[f"they were a modulus and a phase; give {polar}"] = turned
    misfit = _kramers_kronig(data, field)
    misfits = {remedy: misfit(values) for remedy, values in ways.items()}
    best, least = min(misfits.items(), key=lambda pair: pair[1])
    if (as_read := misfit(g)) <= _FAR_BETTER * least or as_read < np.sqrt(np.finfo(float).eps):
        return data
    figures = f"{100 * as_read:.2g} % of the data unexplained, against {100 * least:.2g} %"
    keep = option(imag_sign=1)
    if draft.takes_defaults and best == sign:
        draft.fill(imag_sign=-1)
        draft.say("sign", f"the imaginary part is negated, as it would leave {figures}; {keep} keeps it")
        return replace(data, g=data.g.conj())
    message = f"As read, the kernel leaves {figures} if {best}. To take them as they are, give {keep}."
    if draft.takes_defaults:
        raise InputError(f"{data.source}: {message}")
    warnings.warn(message, stacklevel=1)
    return data


def _kramers_kronig(data: Measurements, field: Field) -> Callable[[Array], float]:
    """For values at the data's points, the relative misfit of the best non-negative spectrum.

    This is the linear Kramers-Kronig test (Boukamp 1995), with the signs that a passive system has. An
    offset, a coil and a capacitor are free.
    """
    x, pooled = data.pooled
    used = (x > 0) & (np.abs(pooled) > 0)
    rows = np.flatnonzero(used if data.uncertainty is None else used & np.isfinite(data.uncertainty))
    rows = rows[:: len(rows) // _MOST_DATA + 1]
    x = x[rows]
    grid = field.grid(Curve(x, pooled[rows], {})) if field.grid else None
    assert isinstance(grid, Range)
    columns = np.column_stack([field.kernel(x, grid.points()).A, x**0, -(x**0), 1j * x, -1j / x])

    def misfit(values: Array) -> float:
        g = values[rows]
        size = np.maximum(np.abs(g), 1e-12 * np.abs(g).max() + np.finfo(float).tiny)
        K = np.vstack([columns.real / size[:, None], columns.imag / size[:, None]])
        target = np.concatenate([g.real / size, g.imag / size])
        residual = optimize.nnls(K / np.linalg.norm(K, axis=0), target, maxiter=100 * K.shape[1])[1]
        return float(residual / np.sqrt(len(g)))

    return misfit
