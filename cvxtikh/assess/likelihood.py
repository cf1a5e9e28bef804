"""What the data say about u, with no penalty: chi-square as a small least-squares problem."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator

from cvxtikh import penalties
from cvxtikh.assess.inequalities import explicit
from cvxtikh.assess.least_squares import svd
from cvxtikh.checks import finite_array
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import MOST_ENTRIES, dense
from cvxtikh.model import Model
from cvxtikh.model.forward import Forward
from cvxtikh.model.refinement import refined
from cvxtikh.results import Array, Selection
from cvxtikh.terms import Intervals, Linear, Squares, Term
from cvxtikh.terms.logarithms import Poisson
from cvxtikh.terms.powers import Norm, Power
from cvxtikh.tuning.fits import Fits
from cvxtikh.tuning.noise_level import noise_level
from cvxtikh.tuning.search import Search

#: The data count as blind to a direction if this many times the size of u along it would pass for noise.
REACH = 1e4
#: Dense algebra on more unknowns than this takes minutes.
MOST_UNKNOWNS = 3000
#: A fit that leaves less than this share of the data to the noise has often taken noise for signal.
_LEAST_LEFT = 0.1
#: Under a robust fidelity, data that are further from the fit are left out; in standard deviations.
_OUTLYING = 4.0


class TooLargeError(InputError):
    """The model has too many unknowns for dense algebra."""


@dataclass(frozen=True)
class Likelihood:
    """``chi^2(u) = ||Ru - h||^2``, up to a constant.

    Attributes
    ----------
    R, h
        K and g in units of the noise, reduced to the directions that the data see.
    size
        The scale of ``sum |u|``.
    freedom
        The degrees of freedom of the estimate of the noise level; infinite if the level was given.
    """

    R: Array
    h: Array
    size: float
    freedom: float

    @classmethod
    def of(cls, model: Model, fit: Selection) -> "Likelihood":
        """That of a model as `with_learned_noise` returns it."""
        _refuse_too_large(model.definition.forward)
        u = fit.u.ravel()
        term = None if model.least_squares else _known_fidelity(model)
        sigma = (fit.delta or _estimated_delta(model)) / np.sqrt(model.data_count)
        forward, g = _as_least_squares(model, term, u, sigma)
        # The variance of a count follows from its mean, so little is left to estimate.
        is_known = fit.delta_source == "given" or isinstance(term, Poisson)
        freedom = np.inf if is_known else _freedom((forward.K @ u - g) / sigma, model.data_count)
        size = max(np.abs(u).sum(), np.abs(model.rough_solution).sum())
        R, h = _reduced(forward, g, sigma / (REACH * size))
        return cls(R / sigma, h / sigma, size, freedom)

    def allowance(self, level: float, parameters: int = 1) -> float:
        """The rise of chi-square that chance stays below, at a level, if so many parameters are pinned."""
        if np.isinf(self.freedom):
            return float(special.chdtri(parameters, 1 - level))
        return parameters * float(special.fdtri(parameters, self.freedom, level))


def with_learned_noise(model: Model, fit: Selection) -> Model:
    """The user's model with the noise that the fit's rule learned, if any; refuses another model's fit."""
    return refined(model, replace(fit, local_weights=None) if isinstance(fit, Selection) else fit)


def background(model: Model) -> Array:
    """The known part of the mean of each weighted datum, which a Poisson fidelity adds to ``Ku``."""
    term = _fidelity_term(model)
    return term.b if isinstance(term, Poisson) else np.zeros(model.definition.forward.K.shape[0])


def checked_level(level: float) -> float:
    value = finite_array(level, "level")
    if value.size != 1 or not 0 < value.item() < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, but is {level!r:.60}.")
    return float(value.item())


def _readable(model: Model) -> Model:
    """The model, with a plain penalty if its own keep it from being read."""
    return model if model.structure else model.with_penalties([penalties.l2()])


def _fidelity_term(model: Model) -> Term | None:
    """The fidelity as one term with a row for each datum, a linear part aside; None if it is not."""
    structure = _readable(model).structure
    terms = [term for term in structure.parts[0] if not isinstance(term, Linear)] if structure else []
    return terms[0] if len(terms) == 1 and len(terms[0].b) == model.definition.forward.K.shape[0] else None


def _known_fidelity(model: Model) -> Term:
    term = _fidelity_term(model)
    if not isinstance(term, Poisson | Intervals | Squares | Power | Norm):
        raise InputError(
            "The noise that this fidelity stands for is not known. Bands, intervals and peaks take least "
            "squares, Poisson counts, and sums over the residuals such as Huber and l1; else use bootstrap."
        )
    return term


def _estimated_delta(model: Model) -> float:
    with Search(model if model.least_squares else _readable(model), "estimate_noise", False) as search:
        return noise_level(Fits(search)).delta


def _as_least_squares(model: Model, term: Term | None, u: Array, sigma: float) -> tuple[Forward, Array]:
    """K and g of a least-squares problem that weighs the data near u as the fidelity's `term` does."""
    forward = model.definition.forward
    g = forward.data(model.g)
    if term is None:
        return forward, g
    if isinstance(term, Poisson):
        # Below one count, a normal law would take a single count for an outlier.
        variance = np.maximum(forward.K @ u + term.b, g[g > 0].min())
        # The noise level refers to the counts with the factor that phi gives them.
        weights = np.sqrt(term.weight @ term.counts / g.sum() / variance)
        g = g - term.b
    else:
        weights = 1.0 * (np.abs(forward.K @ u - g) <= _OUTLYING * sigma)
    return Forward(forward.K, weights, complex_data=False), weights * g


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
