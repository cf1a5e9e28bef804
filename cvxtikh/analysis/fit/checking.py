"""`diagnose` for a run: told the points of its data and its grid, and with the run's options as remedies."""

import inspect
import warnings
from collections.abc import Sequence

import numpy as np

from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.setup.kernel_function import KernelFunction
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.diagnostics import Finding, diagnose
from cvxtikh.errors import InputError
from cvxtikh.fields.grids import Range
from cvxtikh.fields.terms import NEGATIVE
from cvxtikh.results import Selection
from cvxtikh.spelling import Placeholder, Spelling, option


def findings_of(setup: Setup, fit: Selection, index: int) -> list[Finding]:
    """The findings about the fit of the only data set, or of the one with this index."""
    setup = setup.of_set(index)
    forward = setup.forward
    # An empty grid says that u is known to be no spectrum.
    is_spread = forward.is_spectrum and not forward.components
    grid = [axis.points for axis in forward.axes if is_spread] if forward.axes else None
    x = setup.data.x if len(setup.data.shape) == 1 else None
    try:
        return diagnose(setup.model, fit, x=x, grid=grid, spelling=AsOptions(setup))
    except InputError:
        # A plugin's rule is free to solve a model of its own making.
        warnings.warn("The result was not checked, as the rule has solved another model.", stacklevel=1)
        return []


class AsOptions(Spelling):
    """The remedies as the options of a run, which count data from 1."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._data = setup.data
        self._excluded = setup.description.data.exclude
        self._is_shared = setup.description.data.has_sets and not setup.description.data.is_split
        section = setup.description.model

        def in_place_of(*keys: str) -> str:
            given = [key for key in keys if key in setup.description.rule.options]
            return "".join(f" in place of {getattr(option, key)}" for key in given)

        self.auto = option(rule="auto") + in_place_of("eta", "sigma", "delta")
        self.white = option(rule="auto:noise=white")
        self.choose = option(rule="choose") + in_place_of("eta")
        self.sigma = option(rule="choose", sigma=Placeholder("SIZE")) + in_place_of("eta", "delta")
        self.weights = option.uncertainty
        self.covariance = option.covariance
        self.poisson = option(fidelity="poisson")
        self.robust = option(fidelity="l1")
        self.l2 = option(penalty="l2")
        self.grid = option.grid
        can_free = section.kernel and not section.kernel2 and section.background is None
        self.baseline = option(baseline=True) if can_free else option(background=Placeholder("LEVEL"))
        self.both_parts = f"the matrix [K, iK], with {option(shape='2xN')}"

    def parameters(self, suspects: Sequence[str] = ()) -> str:
        call, names = self._setup.description.model.kernel, _held_options(self._setup)
        if call is None or not names:
            return f"Python's {super().parameters(suspects)}"
        example = option(kernel=f"{call.kind}:OPTION=LOW:HIGH")
        return f"a range for an option of the kernel ({', '.join(names)}), as in {example}"

    def term(self) -> str:
        if not (names := _missing_terms(self._setup)):
            return super().term()
        # Only the field's own model has tried any terms.
        how = "" if self._setup.terms else ", in place of any penalty, rule or constraint"
        return f"{option.term} for one of the field's terms ({', '.join(names)}){how}"

    def boundary(self, kind: str) -> str:
        return option(boundary=kind)

    def axes(self, axes: Sequence[int]) -> str:
        spelt = ",".join(map(str, axes))
        return f"the option axes={spelt}, as in {option(penalty=f'tv:axes={spelt}')}"

    def fixed(self, name: str) -> str:
        return option(fixed=f"{name}=ETA")

    def datum(self, index: int, shape: tuple[int, ...]) -> str:
        name = f"datum {self._data.places[index] + 1}"
        if len(shape) > 1:
            return f"{name} (pixel {', '.join(str(k + 1) for k in np.unravel_index(index, shape))})"
        if self._data.x is None:
            return name
        return f"{name} ({f'at {self._data.x[index]:.4g} {self._data.x_unit}'.strip()})"

    def exclude(self, indices: Sequence[int], shape: tuple[int, ...]) -> str:
        places = ranges.spelt(np.sort(self._data.places[list(indices)]), len(indices))
        every = f"{self._excluded},{places}" if self._excluded else places
        return f"give {option(exclude=every)}" + ", which holds for every set" * self._is_shared

    def exclude_many(self, indices: Sequence[int]) -> str:
        return self.exclude(indices, self._data.shape)

    def lift(self, is_sign: bool) -> str:
        if not is_sign:
            return f"Leave out that {option.constraint}"
        remedy = f"Name a {option.penalty}, with no {option.nonneg} and no {option.link}"
        fields = self._setup.recipe.fields
        if len(fields) == 1 and fields[0].own_model and NEGATIVE in fields[0].own_model.terms:
            remedy += f"; or give {option(term=NEGATIVE.name)} in place of all three"
        return remedy

    def finer_grid(self, factor: int) -> str:
        points = self._setup.forward.axis.points if self._setup.recipe.fields else None
        if points is None:
            return super().finer_grid(factor)
        steps = np.diff(points)
        spacing = "lin" if points.min() <= 0 or np.allclose(steps, steps[0], atol=0) else "log"
        finer = Range(spacing, points[0], points[-1], factor * len(points)).rounded()
        lines = f"; or, if the peaks are lines, {option(components='auto')}"
        return f"Give {option(grid=finer)}" + lines * (not (self._setup.forward.density or self._data.sets))


def _held_options(setup: Setup) -> list[str]:
    """The numerical options of the kernel that are not fitted, and so could be given a range."""
    K_at = setup.forward.K_at
    if not isinstance(K_at, KernelFunction):
        return []
    defaults = {name: each.default for name, each in inspect.signature(K_at.kernel).parameters.items()}
    fitted = {each.option for each in K_at.parameters.values()}
    values = {**defaults, **K_at.options}
    return [name for name, value in values.items() if isinstance(value, float) and name not in fitted]


def _missing_terms(setup: Setup) -> list[str]:
    """The terms of the field's own model that this run has not taken."""
    fields = setup.recipe.fields
    own = fields[0].own_model if len(fields) == 1 else None
    return [term.name for term in own.terms if not setup.terms.get(term.name)] if own else []
