"""How far a fit is from the data, for each kind of fidelity.

A misfit takes the place of ``||Ku - g||^2`` in the pilot's score and in the risk. At the true u, the misfit
over the variance is about chi-square.
"""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import special

from cvxtikh.compiler.evaluation import least_value
from cvxtikh.errors import InputError, SolveError
from cvxtikh.fidelities import under_weights
from cvxtikh.model import Model
from cvxtikh.results import Array, Solution
from cvxtikh.terms import Linear
from cvxtikh.terms.logarithms import Poisson

#: Stands in for zero where a logarithm is taken or a division made.
TINY = 1e-300
#: The degrees of freedom that are taken to be left by a fit that interpolates.
LEAST_LEFT = 1e-9
#: A residual counts for at most so many standard deviations; 1 in 370 Gaussian ones is larger.
_CAP = 3.0
#: At least this share of the data is taken to be free of outliers.
_SOUND_SHARE = 0.75
#: The median of the size of a Gaussian, in standard deviations.
_MEDIAN_SIZE = special.ndtri(0.75)
#: Two vectors that agree to this are the same but for rounding.
_ROUNDING = 1e-9
#: Two that agree to this are the same, as far as an accurate solve can tell.
_SOLVED = 1e-7

_REFUSAL = (
    "The weights cannot be chosen by their risk for this fidelity. That needs least squares or l1; or else "
    "Poisson's, or a smooth function of Ku - g such as Huber's, in a model that the fast solvers take. Use "
    "balancing, which takes any fidelity."
)


class Squares:
    """``||Ku - g||^2``, for least squares.

    Attributes
    ----------
    largest
        About twice phi when nothing is fitted.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.largest = self.phi_unit(model.data_norm**2 / model.data_count) * model.data_count

    def __call__(self, solution: Solution, dof: float) -> float:
        return max(solution.residual_norm**2, TINY)

    def sensitivity(self, solution: Solution) -> tuple[float, float]:
        """The degrees of freedom and the gain."""
        try:
            response = self._model.sensitivity(solution.eta)
        except InputError as error:
            if solution.solver == self._model.line_up.solvers[0].name:
                raise InputError(_REFUSAL) from error
            # A second solver stepped in at this eta; the first may well serve at others.
            raise SolveError(f"{solution.solver} gives no degrees of freedom for this fidelity.") from error
        return response.degrees_of_freedom, response.gain

    def residual(self, solution: Solution) -> Array:
        """Real, and white if the noise is as the model says."""
        forward = self._model.definition.forward
        return forward.data(self._model.g) - forward.K @ solution.u.ravel()

    def variance(self, solution: Solution, misfit: float, dof: float) -> float:
        """The variance of the noise, if this fit is right."""
        return misfit / max(self._model.data_count - dof, LEAST_LEFT)

    def phi_unit(self, variance: float) -> float:
        """Twice what noise of this variance adds to phi in one datum: sigma^2, in the units of phi."""
        return variance


class CappedSquares(Squares):
    """``sum min(r^2, (3 s)^2)`` with s from the median of ``|r|``: a tau scale (Yohai and Zamar 1988).

    It serves every fidelity that is least at ``Ku = g``, such as Huber's and l1. phi itself would not do, as
    it rewards a fit for following an outlier.
    """

    def __init__(self, model: Model) -> None:
        forward = model.definition.forward
        self._data = forward.data(model.g)
        self._used = np.resize(True if forward.weights is None else forward.weights > 0, len(self._data))
        self._Ku = cp.Variable(len(self._data))
        fidelity = under_weights(model.definition.fidelity, forward.weights)
        assert fidelity is not None
        self._phi = fidelity(self._Ku, self._data)
        # The quantiles of a Gaussian stand for its draws.
        self._noise = np.zeros(len(self._data))
        quantiles = special.ndtri((np.arange(self._used.sum()) + 0.5) / self._used.sum())
        self._noise[self._used] = np.random.default_rng(0).permutation(quantiles)
        super().__init__(model)
        # Outliers swell a quadratic psi of the crude reconstruction by their square, but phi only in
        # proportion. Without this, the descent from ``largest / psi`` would start below the best weights.
        sizes = np.abs(self._data[self._data != 0])
        self._sound_size = np.quantile(sizes, _SOUND_SHARE)
        self.largest *= sizes.max() / self._sound_size

    def __call__(self, solution: Solution, dof: float) -> float:
        sizes, cap = self._sizes_and_cap(solution, dof)
        return max(float(np.sum(np.minimum(sizes, cap) ** 2)), TINY)

    def variance(self, solution: Solution, misfit: float, dof: float) -> float:
        sizes, cap = self._sizes_and_cap(solution, dof)
        inliers = sizes[sizes <= cap]
        return max(float(inliers @ inliers), TINY) / max(len(inliers) - dof, LEAST_LEFT)

    def _sizes_and_cap(self, solution: Solution, dof: float) -> tuple[Array, float]:
        sizes = np.sort(np.abs(self.residual(solution)[self._used]))
        # A fit can bring as many residuals to zero as it has degrees of freedom, and with l1 it does.
        return sizes, _CAP * np.median(sizes[min(int(dof), len(sizes) - 1) :]) / _MEDIAN_SIZE

    def phi_unit(self, variance: float) -> float:
        exact, above, below = (self._phi_at(sign * np.sqrt(variance) * self._noise) for sign in (0, 1, -1))
        if not exact <= min(above, below) <= max(above, below) < np.inf:
            raise InputError(_REFUSAL)
        return (above + below - 2 * exact) / self._model.data_count

    def is_l1(self) -> bool:
        """Whether phi is a multiple of ``||Ku - g||_1``, however it is spelt."""
        residuals = self._sound_size * np.array([self._noise, self._noise**2])
        first, second = (self._phi_at(residual) / np.abs(residual).sum() for residual in residuals)
        return bool(np.isfinite(first) and np.isclose(first, second, rtol=_SOLVED, atol=0))

    def _phi_at(self, residual: Array) -> float:
        self._Ku.value = self._data + residual
        return least_value(self._phi, self._Ku)


class AbsoluteDeviations(CappedSquares):
    """For a multiple of l1, whose kinks leave the solvers without a sensitivity.

    dof is the number of residuals that are zero (Li and Zhu 2008). The gain would jump by decades whenever
    those change, so it is that of the least-squares fit which l1 resembles on average: in Gaussian noise of
    size s, the mean curvature of ``|r|`` is ``sqrt(2 / pi) / s``.
    """

    def sensitivity(self, solution: Solution) -> tuple[float, float]:
        residual = self.residual(solution)
        zero = max(solution.optimality, _SOLVED) * self._sound_size
        dof = float(np.count_nonzero(np.abs(residual[self._used]) <= zero))
        cap = max(self._sizes_and_cap(solution, dof)[1], zero)
        s = cap / _CAP
        curvature = self.phi_unit(s**2) / (2 * s**2)
        twin = self._least_squares.with_data(self._data - residual + residual.clip(-cap, cap))
        eta = twin.solve(solution.eta / curvature, tolerance=max(solution.optimality, _SOLVED)).eta
        return dof, twin.sensitivity(eta).gain

    @cached_property
    def _least_squares(self) -> Model:
        given = self._model.definition
        options: dict[str, Any] = {"constraints": given.constraints, "shape": given.shape}
        return Model(given.forward.K, self._data, given.penalties, **options)


class Deviance(Squares):
    """``2 sum (g log(g / z) - g + z)`` for counts g with means z (McCullagh and Nelder 1989).

    The variance is then the dispersion, by which the variance of a count exceeds its mean.
    """

    def __init__(self, model: Model, term: Poisson, factor: float) -> None:
        # The deviance is homogeneous, so any factor on a term of phi can go into its count and its mean.
        self._term = term
        self._factors = factor * term.weight
        self._counts = term.weight * term.counts
        self._model = model
        self.largest = float(self._counts.sum())
        raw = model.g.ravel() if model.weights is None else model.g.ravel()[model.weights > 0]
        #: The dispersion of pure Poisson noise, if the data are whole numbers.
        self.least_variance = self.largest / raw.sum() if np.array_equal(raw, np.round(raw)) else 0.0
        self._one_count = self.least_variance or self._counts[self._counts > 0].min()

    def __call__(self, solution: Solution, dof: float) -> float:
        return max(2 * float(special.kl_div(self._counts, self._means(solution)).sum()), TINY)

    def residual(self, solution: Solution) -> Array:
        """Pearson's, but with one count added to each mean, so that the empty channels count for little."""
        means = self._means(solution)
        return (self._counts - means) / np.sqrt(means + self._one_count)

    def variance(self, solution: Solution, misfit: float, dof: float) -> float:
        # The deviance is far from chi-square below a few counts, but Pearson's statistic has no bias.
        means = self._means(solution)
        shares = means / (means + self._one_count)
        count = shares.sum() ** 2 / (shares @ shares)
        pearson = np.sum(self.residual(solution) ** 2) / shares.sum()
        return float(pearson * count / max(count - dof, count / 2))

    def _means(self, solution: Solution) -> Array:
        x = np.zeros(self._term.A.shape[1])
        x[: solution.u.size] = solution.u.ravel()
        return np.maximum(self._factors * self._term.at(x), TINY)


def misfit_of(model: Model) -> Squares:
    """The misfit that suits a model's fidelity, however that is spelt."""
    if model.least_squares:
        return Squares(model)
    terms = [] if model.structure is None else model.structure.parts[0]
    curved = [term for term in terms if not isinstance(term, Linear)]
    if model.structure is not None and len(curved) == 1 and isinstance(term := curved[0], Poisson):
        # A multiple of ``sum(z) - g @ log(z)`` is read as a Poisson term plus a multiple of ``sum(z)``.
        slope = model.structure.slopes[0]
        sum_slope = term.A.T @ term.weight
        multiple = slope @ sum_slope / (sum_slope @ sum_slope)
        if np.linalg.norm(slope - multiple * sum_slope) <= _ROUNDING * np.linalg.norm(sum_slope):
            return Deviance(model, term, 1 + multiple)
    capped = CappedSquares(model)
    return AbsoluteDeviations(model) if capped.is_l1() else capped
