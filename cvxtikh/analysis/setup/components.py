"""A few discrete components in place of a spectrum: their places on the grid's axis are parameters of K.

The number of components grows by one at a time. Each number is fitted from two starts, since a sum of
exponentials has local minima: the quantiles of the spectrum; and the fit with one component fewer, with one
more where it lowers the misfit most (Boyd, Schiebinger and Recht 2017). `score` compares the fits.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cvxtikh.analysis.description.ranges import counted
from cvxtikh.analysis.description.sections import Call
from cvxtikh.analysis.setup.kernel_function import KernelFunction, Parameter
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.assess.likelihood import with_learned_noise
from cvxtikh.assess.score import score
from cvxtikh.errors import InputError, SelectionError, SolveError
from cvxtikh.fields.terms import BACKGROUND
from cvxtikh.inference.observations import observations_of
from cvxtikh.linalg.matrices import dense, explicit
from cvxtikh.model import Model
from cvxtikh.model.refinement import with_noise
from cvxtikh.progress import Progress
from cvxtikh.results import Array, Selection, Step
from cvxtikh.spelling import option
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, TINY

#: The fields' names for a grid of times, whose components are called ``time_1`` and so on.
_TIMES = ("T", "T1", "tau")
#: Two components have merged if their columns of K differ by less than this share of their size.
_ALIKE = 0.1


class _Candidate(NamedTuple):
    """A fit of components, with its own setup and that of the spectrum from which that was made."""

    origin: Setup
    setup: Setup
    fit: Selection
    score: float

    @property
    def places(self) -> Array:
        return np.array([self.fit.parameters[name] for name in self.setup.forward.components])


def check_components(setup: Setup) -> None:
    """Refuse components that cannot be fitted, before the spectrum is."""
    count = setup.description.model.components
    if count is None:
        return
    if setup.forward.density or setup.model.parts["u"].density or not setup.forward.is_spectrum:
        raise InputError(
            f"{option.components} needs a kernel whose u is an amount at each point of a grid, as that of "
            f"{option(kernel='exponential')} is. This u is a curve; leave {option.components} out."
        )
    if setup.data.sets:
        raise InputError(
            f"{option.components} is for one data set, since each would have components of its own. Invert "
            "the sets one by one."
        )
    if (most := _most(setup)) < (1 if count == "auto" else count):
        raise InputError(f"{option(components=count)} is too many for these data; give at most {most}.")


def _most(setup: Setup) -> int:
    """Each component has two unknowns, and one datum must be left for the noise."""
    others = len(setup.forward.free_terms) + len(setup.forward.parameters)
    return min((setup.model.data_count - others - 1) // 2, len(setup.forward.points))


def as_components(setup: Setup, spectrum: Selection, progress: bool) -> tuple[Setup, Selection]:
    """The setup and the fit of the components that a description asks for, from the fit of its spectrum."""
    wanted = setup.description.model.components
    with warnings.catch_warnings(action="ignore"):
        found = _search(setup, spectrum, progress)
        count = wanted if isinstance(wanted, int) else max(_best(found), 1)
        if len(found) < count:
            remedy = f"Give {option(components=_best(found))}" if found else "Check the kernel and the grid"
            raise SelectionError(f"No fit with {counted(len(found) + 1, 'component')} settled. {remedy}.")
        chosen = found[count - 1]
        # Once more from its own result, so that the components are numbered in order.
        final = _fitted(chosen.origin, spectrum, chosen.places, chosen.fit.parameters)
    scores = ", ".join(f"{each.score - chosen.score:+.0f} for {k + 1}" for k, each in enumerate(found))
    how = "chosen by the score" if wanted == "auto" else "as given"
    guesses = [*setup.guesses, ("components", f"{count}, {how}; relative to it, the score is {scores}")]
    terms = setup.terms
    if chosen.origin is not setup:
        terms = terms | {BACKGROUND.name: True}
        guesses.append(("terms", f"beside the components, {BACKGROUND.name} is taken after all"))
    description = chosen.origin.description
    section = description.model.model_copy(update={"components": count})
    forward = final.setup.forward
    discrete = replace(
        final.setup,
        description=description.model_copy(update={"model": section}),
        forward=replace(forward, axes=(forward.axis._replace(points=final.places),)),
        guesses=guesses,
        terms=terms,
    )
    return discrete, replace(final.fit, notes=tuple(_doubts(final, _best(found))))


def _search(setup: Setup, spectrum: Selection, progress: bool) -> list[_Candidate]:
    """The best fits with 1, 2, ... components. One more than is kept shows whether the data ask for it."""
    wanted = setup.description.model.components
    # A spectrum can hide a background at the slow end of its grid, where it would cost a whole component.
    may_hide = setup.terms.get(BACKGROUND.name) is False
    origins = [setup, setup.remade(baseline=True)] if may_hide else [setup]
    found: list[_Candidate] = []
    with Progress("components", "fits", shown=progress) as counter:
        while len(found) < _most(setup) and len(found) <= (
            wanted if isinstance(wanted, int) else _best(found)
        ):
            fewer = found[-1] if found else None
            fits = []
            for origin, places in product(origins, _starts(setup, spectrum, fewer)):
                with suppress(SolveError):
                    fits.append(
                        _fitted(origin, spectrum, places, (fewer.fit if fewer else spectrum).parameters)
                    )
                counter.advance()
            if not fits:
                break
            found.append(min(fits, key=lambda each: each.score))
    return found


def _best(found: list[_Candidate]) -> int:
    """The number of components with the lowest score."""
    return min(range(len(found)), key=lambda k: found[k].score, default=-1) + 1


def _starts(setup: Setup, spectrum: Selection, fewer: _Candidate | None) -> list[Array]:
    """Places to start from, for one more component than `fewer` has."""
    grid = setup.forward.points
    columns = jacobian(setup.model, spectrum)[0][:, : len(grid)]
    count = len(fewer.places) + 1 if fewer else 1
    seen = np.cumsum(np.abs(spectrum.u[: len(grid)]) * np.linalg.norm(columns, axis=0) + TINY)
    starts = [np.interp((np.arange(count) + 0.5) / count, seen / seen[-1], grid)]
    if fewer:
        J, residual = jacobian(fewer.setup.model, fewer.fit)
        J = J / (np.linalg.norm(J, axis=0) + TINY)
        beyond = columns - J @ np.linalg.lstsq(J, columns)[0]
        gains = residual @ beyond / (np.linalg.norm(beyond, axis=0) + TINY)
        starts.append(np.r_[fewer.places, grid[np.argmax(gains if is_positive(setup) else np.abs(gains))]])
    return starts


def jacobian(model: Model, fit: Selection) -> tuple[Array, Array]:
    """The slopes of the data in u and in the parameters' shares of their ranges; and the residual.

    Both are weighted so that the noise is white.
    """
    model = with_learned_noise(model, fit)
    sigma = (fit.delta or fit.solution.residual_norm) / math.sqrt(model.data_count)
    weights, g = observations_of(model).as_least_squares(fit, sigma)
    weights = np.ones(len(g)) if weights is None else weights
    J = np.column_stack(
        [dense(explicit([model.tangent(fit.solution).forward.K])), model.slopes(fit.solution)]
    )
    return weights[:, None] * J, weights * (g - model.mean(fit))


def _fitted(setup: Setup, spectrum: Selection, places: Array, options: Mapping[str, float]) -> _Candidate:
    """The fit from these places and values of the fitted options, under the noise that the spectrum's had."""
    discrete = _discrete(setup, np.sort(places), options)
    model = with_noise(discrete.model, spectrum.noise) if spectrum.noise else discrete.model
    solution = model.solve([0])
    observations = observations_of(model)
    variance = observations.variance(solution, solution.u.size + len(solution.parameters))
    step = Step(solution.eta, solution.fidelity, solution.penalties, math.nan)
    fit = Selection(
        solution, "components", model.names, (step,), spectrum.delta, "given", noise=spectrum.noise
    )
    if spectrum.delta_source != "given":
        noise = spectrum.noise and replace(spectrum.noise, level=math.sqrt(variance))
        fit = replace(
            fit, delta=math.sqrt(model.data_count * variance), delta_source="estimated", noise=noise
        )
    return _Candidate(setup, discrete, fit, score(discrete.model, fit))


def _discrete(setup: Setup, places: Array, options: Mapping[str, float]) -> Setup:
    """The setup whose K has a column for each place. Its one penalty is there to be given no weight."""
    forward = setup.forward
    axis = forward.axis
    assert isinstance(forward.K_at, KernelFunction)
    names = tuple(f"{'time' if axis.name in _TIMES else axis.name}_{k + 1}" for k in range(len(places)))
    parameters = {
        name: Parameter(name, (axis.points.min(), place, axis.points.max()), axis.unit)
        for name, place in zip(names, places, strict=True)
    }
    for name, each in forward.parameters.items():
        parameters[name] = each._replace(ends=(each.ends[0], options[name], each.ends[-1]))
    K_at = _AtPlaces(forward.K_at, names)
    K = K_at(**{name: each.ends[1] for name, each in parameters.items()})
    forward = replace(
        forward,
        K=K,
        shape=(K.shape[1],),
        text=f"{forward.text}; components are sought within that range",
        axes=(axis._replace(points=places),),
        parameters=parameters,
        K_at=K_at,
        components=names,
    )
    section = setup.description.model
    # Under a link, the constraints on u are bounds for its logarithm, and mean nothing for amplitudes.
    kept = [call for call in section.constraints if not section.link or forward.is_on_free_term(call)]
    constraints = kept + [Call.model_validate("nonneg")] * bool(section.link)
    keys = {"penalties": {"l2": Call.model_validate("l2")}, "rule": Call.model_validate("choose")}
    return setup.with_forward(forward, link=None, truth=None, constraints=constraints, **keys)


def is_positive(setup: Setup) -> bool:
    """Whether u is kept from being negative."""
    section = setup.description.model
    return bool(section.link) or Call.model_validate("nonneg") in section.constraints


@dataclass(frozen=True)
class _AtPlaces:
    """K as a function of its grid, whose points have these names, and of its fitted options."""

    kernel: KernelFunction
    names: tuple[str, ...]

    def __call__(self, /, **values: float) -> Any:
        return replace(self.kernel, grid=np.array([values[name] for name in self.names]))(**values)


def _doubts(final: _Candidate, best: int) -> Iterator[str]:
    """What to say if the score prefers another number of components."""
    count = len(final.places)
    remedy = f"Give {option(components=best)}, or {option(components='auto')}."
    if best > count:
        yield (
            f"There are too few components. {best} fit the data clearly better than {count}, so each of "
            f"these stands for several, and their intervals do not allow for that. {remedy}"
        )
    elif best < count:
        columns = jacobian(final.setup.model, final.fit)[0][:, :count]
        sizes = np.linalg.norm(columns, axis=0) + TINY
        seen = np.abs(final.fit.u[:count]) * sizes
        gaps = np.linalg.norm(np.diff(columns / sizes), axis=0)
        if seen.min() <= ACCUMULATED_ROUNDING * seen.max():
            sign = f"Component {seen.argmin() + 1} vanishes"
        elif gaps.min() < _ALIKE:
            sign = f"Components {gaps.argmin() + 1} and {gaps.argmin() + 2} nearly merge"
        else:
            sign = f"Component {seen.argmin() + 1} is faint"
        fewer = f"the data are explained as well by {counted(best, 'component')}"
        yield f"There are too many components. {sign}, and {fewer}. {remedy}"
