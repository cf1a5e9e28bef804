"""Morozov's discrepancy principle: ``||Ku - g|| = c_m delta``.

It is one equation, so with several penalties it leaves a whole curve of solutions. `discrepancy` takes the
one along a direction, and `discrepancy_curve` traces them all.
"""

import numpy as np
from numpy.typing import ArrayLike

from cvxtikh.checks import integer, positive
from cvxtikh.errors import InputError
from cvxtikh.model import Model
from cvxtikh.results import Array, Selection, Solution
from cvxtikh.rules.landscape import Landscape
from cvxtikh.rules.noise import noise_level
from cvxtikh.rules.trail import Trail, checked_weights
from cvxtikh.search.scalar_root import increasing_root


def discrepancy(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    direction: ArrayLike | None = None,
    progress: bool = False,
) -> Selection:
    """Choose ``eta = t * direction`` so that ``||Ku - g|| = c_m delta``.

    Parameters
    ----------
    delta, sigma
        The norm of the noise, or its size per datum; with neither, it is estimated.
    c_m
        A safety factor on delta.
    direction
        The ratios of the weights; by default all are equal.
    progress
        Whether to show a progress bar.
    """
    with Trail(model, "discrepancy", progress) as trail:
        ratios = checked_weights(model, 1.0 if direction is None else direction, "direction", zeros=True)
        c_m, noise = positive(c_m, "c_m"), noise_level(Landscape(trail), delta, sigma)
        phi = (c_m * noise.delta) ** 2 / 2
        start = ratios * phi / (ratios @ model.typical_penalties)
        return trail.selection(along_ray(trail, start, phi), **noise.fields)


def discrepancy_curve(
    model: Model,
    delta: float | None = None,
    *,
    sigma: float | None = None,
    c_m: float = 1.0,
    points: int = 25,
) -> list[Solution]:
    """Solutions along the curve ``||Ku - g|| = c_m delta`` of a model with two penalties.

    They run over eight decades of ``eta_2 / eta_1``, from the first penalty nearly alone to the second. The
    other arguments are those of `discrepancy`.
    """
    with Trail(model, "discrepancy_curve", False) as trail:
        if len(model.names) != 2:
            raise InputError(
                f"The discrepancy curve needs two penalties, not {len(model.names)}; use discrepancy."
            )
        phi = (positive(c_m, "c_m") * noise_level(Landscape(trail), delta, sigma).delta) ** 2 / 2
        curve, level = [], phi
        for ratio in np.logspace(-4, 4, integer(points, "points")):
            shares = np.array([1, ratio]) / (1 + ratio)
            curve.append(along_ray(trail, level * shares / model.typical_penalties, phi))
            level = float(curve[-1].eta @ model.typical_penalties)
        return curve


def close_enough(residual: float, solution: Solution) -> bool:
    """Whether equations in logarithms are met as well as the accuracy of the solve can show."""
    return abs(residual) <= min(max(1e-6, 100 * solution.optimality), 1e-3) and solution.optimality <= 1e-4


def tolerance_at(residual: float) -> float | None:
    """The accuracy that a solve needs so far from a root: full accuracy only when close."""
    return None if abs(residual) < 4e-3 else min(0.05 * abs(residual), 3e-3)


def along_ray(trail: Trail, start: Array, phi: float) -> Solution:
    """The solution at a multiple of `start` whose fidelity is phi, or an error with the attainable bound."""
    model, seen, distance = trail.model, [], np.inf

    def mismatch(t: float) -> float | None:
        nonlocal distance
        if (solution := trail.solve(start * np.exp(t), tolerance_at(distance))) is None:
            return None
        seen.append(solution)
        residual = float(np.log(max(solution.fidelity, 1e-300) / phi))
        distance = trail.judge(solution, abs(residual))
        return 0.0 if close_enough(residual, solution) else residual

    size = np.log((model.data_norm**2 if model.least_squares else phi) / (start @ model.typical_penalties))
    if increasing_root(mismatch, 0.0, (size + np.log(1e-22), size + np.log(1e22))):
        return seen[-1]
    reached = [solution.fidelity for solution in seen]
    # A failed solve may have ended the search while the fit was still changing.
    cut_short = trail.failure is not None and len(seen) > 1 and reached[-2] < 0.9999 * reached[-1] < phi
    if not reached or min(reached) < phi < max(reached) or cut_short:
        remedy = (
            trail.failure or "The solves are too coarse beside the noise; subtract any large baseline from g."
        )
        raise trail.error(f"The discrepancy equation could not be solved to accuracy. {remedy}")
    too_small = min(reached) > phi
    asked, bound = np.sqrt(2 * phi), np.sqrt(2 * (min(reached) if too_small else max(reached)))
    per_datum = 1 / np.sqrt(model.data_count)
    advice = (
        "The noise is larger than given, or the data hold outliers or effects that the model leaves out"
        if too_small
        else "At this level the data cannot be told from noise"
    )
    raise trail.error(
        f"No eta gives the residual c_m delta = {asked:.4g} (sigma = {asked * per_datum:.4g}): the "
        f"{'smallest' if too_small else 'largest'} attainable is delta = {bound:.4g} (sigma = "
        f"{bound * per_datum:.4g}). {advice}. Give a {'larger' if too_small else 'smaller'} level, or "
        "none to have it estimated."
    )
