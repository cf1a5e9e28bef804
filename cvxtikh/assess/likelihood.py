"""What the data say about u, with no penalty: chi-square as a small least-squares problem."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator

from cvxtikh import penalties
from cvxtikh.assess.least_squares import svd
from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.inference.observations import Counts, observations_of
from cvxtikh.linalg.matrices import MOST_ENTRIES, Matrix, column_squares, dense, explicit, scale_columns
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.model.refinement import as_fitted
from cvxtikh.model.tangent import Tangent
from cvxtikh.model.whitening import Whitening
from cvxtikh.results import Array, Selection
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise_level import noise_level
from cvxtikh.tuning.search import Search

#: The data count as blind to a direction if this many times the size of u along it would pass for noise.
REACH = 1e4
#: Dense algebra on more unknowns than this takes minutes.
MOST_UNKNOWNS = 3000
#: A fit that leaves less than this share of the data to the noise has often taken noise for signal.
_LEAST_LEFT = 0.1
#: The standard deviation of a parameter before the data are seen, as a share of its range: a uniform law's.
RANGE_DEVIATION = 12**-0.5


class TooLargeError(InputError):
    """The model has too many unknowns for dense algebra."""


@dataclass(frozen=True)
class Likelihood:
    """``chi^2(u) = ||Ru - h||^2``, up to a constant.

    The parameters of a `NonlinearModel` are integrated out: what their errors could add to the data counts
    as noise.

    Attributes
    ----------
    R, h
        K and g in units of the noise, reduced to the directions that the data see.
    size
        The scale of ``sum |u / units|``.
    freedom
        The degrees of freedom of the estimate of the noise level; infinite if the level was given.
    units
        That of each entry. They differ only under a link, where logarithms stand beside entries in the
        user's units.
    """

    R: Array
    h: Array
    size: float
    freedom: float
    units: Array | float = 1.0

    @classmethod
    def of(
        cls, model: Model, fit: Selection, tangent: Tangent | None = None, is_held: bool = False
    ) -> "Likelihood":
        """That of a model as `with_learned_noise` returns it: in `Solution.linked`, or in u by a tangent.

        With `is_held`, fitted parameters count as known.
        """
        convex = model.linearised(fit.solution)
        u = (fit.solution.linked if tangent is None else fit.u).ravel()
        link = model.link if tangent is None else None
        tangent = tangent or convex.tangent(fit.solution)
        forward = tangent.forward
        _refuse_too_large(forward)
        observations = observations_of(model)
        sigma = noise_norm(model, fit) / np.sqrt(model.data_count)
        weights, g = observations.as_least_squares(fit, sigma)
        scales = np.ones(len(g)) if weights is None else weights
        mean = model.mean(fit)
        residual = scales * (mean - g) / sigma
        g = g - (mean - forward.K @ u)
        slopes = scales[:, None] * model.slopes(fit.solution)
        whitening = _Widened(RANGE_DEVIATION * slopes / sigma) if slopes.size and not is_held else None
        if weights is not None or whitening is not None:
            forward = Forward(forward.K, weights, False, whitening)
            g = forward.data(g)
        # The variance of a count follows from its mean, so little is left to estimate.
        is_known = fit.delta_source == "given" or isinstance(observations, Counts)
        freedom = np.inf if is_known else _freedom(residual, model.data_count)
        units: Array | float = 1.0
        if link is not None and not link.all():
            K = explicit([forward.K])
            units = _units(K, link)
            forward = Forward(scale_columns(K, units), None, False)
        size = max(np.abs(u / units).sum(), np.abs(tangent.rough_solution / units).sum())
        R, h = _reduced(forward, g, sigma / (REACH * size))
        return cls(R / (sigma * units), h / sigma, size, freedom, units)

    def allowance(self, level: float, parameters: int = 1) -> float:
        """The rise of chi-square that chance stays below, at a level, if so many parameters are pinned."""
        if np.isinf(self.freedom):
            return float(special.chdtri(parameters, 1 - level))
        return parameters * float(special.fdtri(parameters, self.freedom, level))


class _Widened(Whitening):
    """For the covariance ``I + S S'``: white noise, and a standard normal amount of each column of S."""

    def __init__(self, S: Array) -> None:
        self._basis, values, _ = svd(S)
        self._deviations = np.hypot(1, values)

    def apply(self, rows: Array) -> Array:
        return self._stretched(rows, 1 / self._deviations)

    adjoint = apply

    def inverse(self, rows: Array) -> Array:
        return self._stretched(rows, self._deviations)

    def _stretched(self, rows: Array, gains: Array) -> Array:
        return rows + (self._basis * (gains - 1)) @ (self._basis.T @ rows)


def with_learned_noise(model: Model, fit: Selection) -> Model:
    """The user's model with the noise that the fit's rule learned, if any; refuses another model's fit."""
    return as_fitted(model, replace(fit, local_weights=None) if isinstance(fit, Selection) else fit)


def checked_level(level: float) -> float:
    value = finite_array(level, "level")
    if value.size != 1 or not 0 < value.item() < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, but is {level!r:.60}.")
    return float(value.item())


def noise_norm(model: Model, fit: Selection) -> float:
    """The delta of a fit; an estimate, if its rule uses none."""
    if fit.delta:
        return fit.delta
    model = model.linearised(fit.solution)
    # Other fidelities have degrees of freedom only on the fast solvers, which need a penalty that is read.
    if not (model.least_squares or model.structure):
        model = model.rebuilt(penalties={"l2": penalties.l2()})
    with Search(model, "estimate_noise") as search:
        return noise_level(Fits(search)).delta


def _freedom(residual: Array, m: int) -> float:
    """``m - dof``, from residuals in units of the estimate ``sigma^2 = ||Ku - g||^2 / (m - dof)``."""
    freedom = float(np.clip(residual @ residual, 1, m))
    if freedom < _LEAST_LEFT * m:
        warnings.warn(
            f"The fit follows all but {freedom:.0f} of the {m} data, so the noise may be far larger than "
            "estimated, and bands and intervals far too narrow. Give its level to choose, if known.",
            stacklevel=4,
        )
    return freedom


def _units(K: Matrix, link: Array) -> Array:
    """One for a logarithm; for any other entry, what moves the data as much as a logarithm can."""
    lengths = np.sqrt(column_squares(K))
    longest = lengths[link].max()
    return np.divide(longest, lengths, out=np.ones(len(link)), where=~link & (lengths > 0) & (longest > 0))


def _reduced(forward: Forward, g: Array, least: float) -> tuple[Array, Array]:
    """R and h with ``||Ru - h||^2 = ||Ku - g||^2 - c``, but for the singular values below `least`."""
    K, g, _ = forward.compress(g)
    if (R := _few_rows(forward)) is not None:
        values = np.linalg.norm(R, axis=1)
        h = R @ (K.T @ g) / values**2
    else:
        left, values, right = svd(dense(explicit([K])))
        R = values[:, None] * right
        h = g @ left
    # The first direction stays in any case, so that R is never empty.
    rank = max(np.count_nonzero(values > least), 1)
    return R[:rank], h[:rank]


def _few_rows(forward: Forward) -> Array | None:
    """Orthogonal rows that stand for an operator of low rank, such as that of a two-dimensional spectrum."""
    return forward.gram.root if isinstance(forward.gram.A, LinearOperator) else None


def _refuse_too_large(forward: Forward) -> None:
    shape = forward.gram.A.shape
    if _few_rows(forward) is None and (min(shape) > MOST_UNKNOWNS or math.prod(shape) > MOST_ENTRIES):
        raise too_large(shape[1])


def too_large(unknowns: int) -> TooLargeError:
    return TooLargeError(
        f"u has {unknowns} entries, and the data see too many of them for the dense algebra that this takes "
        f"(any model up to {MOST_UNKNOWNS}). Solve for a crop or on a coarser grid, or use bootstrap."
    )
