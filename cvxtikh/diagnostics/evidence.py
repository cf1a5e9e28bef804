"""The quantities that the checks look at. Each is computed once, and only if a check asks for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from cvxtikh.errors import CvxtikhError
from cvxtikh.inference.observations import Counts, Observations, Robust, observations_of
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.model import Model
from cvxtikh.model.tangent import Tangent
from cvxtikh.results import Array, Selection, Sensitivity
from cvxtikh.spelling import Spelling

#: A residual below this share of the data is what rounding leaves of an exact fit, and not noise.
_EXACT_FIT = 1e-10
#: With fewer data, no pattern in the residuals can be told from chance.
FEWEST_FOR_PATTERN = 20

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Evidence:
    """A fit, and the model that it minimises.

    Attributes
    ----------
    model, given
        The model with the noise and the local weights that the rule has learned, and as the user gave it.
    x, grid
        The points of the data and of u, if they are known; `grid` has an array for each axis.
    """

    model: Model
    given: Model
    fit: Selection
    x: Array | None
    grid: tuple[Array, ...] | None
    spelling: Spelling
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, analysis: Callable[["Evidence"], _Result]) -> _Result:
        """The result of an analysis that several checks share."""
        if analysis not in self._known:
            self._known[analysis] = analysis(self)
        return self._known[analysis]

    @cached_property
    def convex(self) -> Model:
        """The model's linearisation, for a check that needs the penalties. Under a link, it is in log u."""
        return self.model.linearised(self.fit.solution)

    @cached_property
    def tangent(self) -> Tangent:
        return self.model.tangent(self.fit.solution)

    @property
    def K(self) -> Matrix:
        """The real, weighted map of u, at the fit's parameters."""
        return self.tangent.forward.K

    @cached_property
    def u(self) -> Array:
        return self.fit.u.ravel()

    @cached_property
    def observations(self) -> Observations:
        return observations_of(self.model)

    @property
    def g(self) -> Array:
        """The real, weighted data."""
        return self.observations.data

    @cached_property
    def fitted(self) -> Array:
        """The fit to `g`, with any known background."""
        return self.observations.fitted(self.fit)

    @cached_property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of the data; if they were given flat, the one that K was built for."""
        shape = tuple(length for length in self.model.g.shape if length > 1)
        known = getattr(self.model.definition.forward.given, "data_shape", None)
        return shape if len(shape) > 1 else tuple(known or (self.model.g.size,))

    @cached_property
    def used(self) -> Array:
        """The indices of the entries of `g` that have a weight."""
        return np.flatnonzero(self.observations.used)

    @cached_property
    def residual(self) -> Array:
        """``g - Ku``, scaled so that its noise should be Gaussian and of one size; zero at gaps."""
        return self.observations.gaussian_residual(self.fit)

    @property
    def counts(self) -> bool:
        return isinstance(self.observations, Counts)

    @property
    def is_robust(self) -> bool:
        return isinstance(self.observations, Robust)

    @property
    def is_exact(self) -> bool:
        return self.fit.solution.residual_norm <= _EXACT_FIT * self.model.data_norm

    @property
    def sigma(self) -> float:
        """The noise in one real, weighted datum: the rule's level, or else that of the residual."""
        return (self.fit.delta or self.fit.solution.residual_norm) / math.sqrt(self.model.data_count)

    @property
    def safety_factor(self) -> float:
        """The c_m of a discrepancy rule, by which the user has asked for a residual above the noise."""
        return max((self.fit.options or {}).get("c_m", 1.0), 1.0)

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        """That of the fit; None if it would take more solves, or if the fidelity has none."""
        if self.fit.solution.solver != "cvxtikh-exact":
            return None
        try:
            return self.model.sensitivity_at(self.fit.solution)
        except CvxtikhError:
            return None

    @property
    def has_learned(self) -> bool:
        """Whether the rule has learned the noise, so that there is no point in advising that."""
        return self.fit.noise is not None

    def lines(self, values: Array) -> Array:
        """A vector like `g` in the shape and order of the data; a first axis parts real from imaginary."""
        parts = values.reshape(-1, *self.data_shape)
        return parts if self.x is None else parts[:, self._order]

    def unlined(self, lines: Array) -> Array:
        """The inverse of `lines`."""
        return (lines if self.x is None else lines[:, np.argsort(self._order)]).ravel()

    @cached_property
    def _order(self) -> Array:
        assert self.x is not None
        return np.argsort(self.x, kind="stable")
