"""The kinds of observation: what a model's fidelity says about the noise, however that fidelity is spelt.

Each kind has a misfit, which takes the place of ``||Ku - g||^2`` in the rules. At the true u, the misfit over
the variance is about chi-square.
"""

from functools import cached_property

import numpy as np
from scipy import special

from cvxtikh.compiler.fidelity import poisson_term
from cvxtikh.errors import InputError, SolveError
from cvxtikh.inference.outliers import outlier_limit, spread
from cvxtikh.linalg.matrices import single_entries
from cvxtikh.model import Model, Values
from cvxtikh.results import Array, Solution
from cvxtikh.terms import Intervals, Linear, Squares
from cvxtikh.terms.logarithms import Poisson
from cvxtikh.terms.powers import Norm, Power
from cvxtikh.tolerances import TINY

#: The degrees of freedom that are taken to be left by a fit that interpolates.
LEAST_LEFT = 1e-9
#: In a robust misfit, a residual counts for at most so many standard deviations; 1 in 370 is larger.
_CAP = 3.0
#: The data are taken to be free of outliers up to this quantile of their sizes.
_SOUND_SHARE = 0.75
#: Two vectors that agree to this are the same, as far as an accurate solve can tell.
_SOLVED = 1e-7
#: Beyond so many standard deviations, the probability of a count is lost to rounding.
_FARTHEST = 7.0
#: Over this share of the data, the slope of a fidelity outweighs its curvature.
_SHORT_STEP = 1e-3
#: Noise is halved at most so many times to bring it into the domain of a fidelity.
_HALVINGS = 40

_REFUSAL = (
    "The weights cannot be chosen by their risk for this fidelity. That needs least squares or l1; or else "
    "Poisson's, or a smooth function of Ku - g such as Huber's, in a model that the fast solvers take. Use "
    "balancing, which takes any fidelity."
)


class Observations:
    """Data with Gaussian noise, under least squares. The other kinds say how they differ from these.

    Vectors are real and weighted, as the fidelity sees them, unless a method says otherwise.

    Attributes
    ----------
    data, used
        g, and which of its entries have a weight.
    """

    #: The variance that the nature of the data guarantees, whatever the fit.
    least_variance = 0.0

    def __init__(self, model: Model) -> None:
        self.model = model
        self._forward = model.definition.forward
        self.data = self._forward.data(model.g)
        self.used = np.resize(True if model.weights is None else model.weights > 0, len(self.data))

    @cached_property
    def largest(self) -> float:
        """About twice phi when nothing is fitted."""
        return self.phi_unit(self.model.data_norm**2 / self.model.data_count) * self.model.data_count

    def fitted(self, u: Values) -> Array:
        """The mean of the data if u is true."""
        return self.model.mean(u)

    def expected(self, u: Values) -> Array:
        """The same in the shape and the units of the user's g."""
        return self.model.predict(u)

    def residual(self, u: Values) -> Array:
        """The residuals, which are white if the noise is as the model says."""
        return self.data - self.fitted(u)

    def gaussian_residual(self, u: Values) -> Array:
        """Residuals that should also be Gaussian, for tests and plots."""
        return self.residual(u)

    def misfit(self, solution: Solution, dof: float) -> float:
        """``||Ku - g||^2``."""
        return max(solution.residual_norm**2, TINY)

    def variance(self, solution: Solution, dof: float) -> float:
        """The variance of the noise, if this fit is right."""
        return self.misfit(solution, dof) / max(self.model.data_count - dof, LEAST_LEFT)

    def score(self, solution: Solution, dof: float) -> float:
        """Schwarz's criterion for noise of an unknown level: ``m log(misfit) + dof log m``."""
        m = self.model.data_count
        return float(m * np.log(self.misfit(solution, dof)) + dof * np.log(m))

    @cached_property
    def has_noise_model(self) -> bool:
        """Whether the fidelity stands for noise about the mean Ku, so that the residual measures it."""
        return True

    def require_noise_model(self) -> None:
        """Raise `InputError` unless the fidelity `has_noise_model`."""
        if not self.has_noise_model:
            raise InputError(
                "This fidelity does not measure the distance of Ku from g, as a logistic or a hinge loss "
                "does not, so the residual says nothing of the noise. Use balancing, which takes any "
                "fidelity and cross-validates it. If the fidelity adds a background to Ku, subtract that "
                "from g instead."
            )

    def phi_unit(self, variance: float) -> float:
        """Twice what noise of this variance adds to phi in one datum: sigma^2, in the units of phi."""
        return variance

    def sensitivity(self, solution: Solution) -> tuple[float, float]:
        """The degrees of freedom and the gain."""
        try:
            response = self.model.sensitivity(solution.eta)
        except InputError as error:
            if solution.solver == self.model.line_up.solvers[0].name:
                raise InputError(_REFUSAL) from error
            # A second solver stepped in at this eta; the first may well serve at others.
            raise SolveError(f"{solution.solver} gives no degrees of freedom for this fidelity.") from error
        return response.degrees_of_freedom, response.gain

    def as_least_squares(self, u: Values, sigma: float) -> tuple[Array | None, Array]:
        """w and h such that ``||w (Ku - h)||^2`` weighs the data near u as the fidelity does; None for 1."""
        return None, self.data


class Robust(Observations):
    """Gaussian noise with outliers, under any fidelity that is least at ``Ku = g``, such as Huber's.

    The misfit is ``sum min(r^2, (3 s)^2)``, with s from the median of ``|r|``: a tau scale (Yohai and Zamar
    1988). phi itself would not do, as it rewards a fit for following an outlier.
    """

    @cached_property
    def largest(self) -> float:
        # Outliers swell a quadratic psi of the crude reconstruction by their square, but phi only in
        # proportion. Without the factor, the descent from ``largest / psi`` would start below the best eta.
        return super().largest * np.abs(self.data).max() / self._sound_size

    def misfit(self, solution: Solution, dof: float) -> float:
        sizes, cap = self._sizes_and_cap(solution, dof)
        return max(float(np.sum(np.minimum(sizes, cap) ** 2)), TINY)

    def variance(self, solution: Solution, dof: float) -> float:
        sizes, cap = self._sizes_and_cap(solution, dof)
        inliers = sizes[sizes <= cap]
        return max(float(inliers @ inliers), TINY) / max(len(inliers) - dof, LEAST_LEFT)

    def phi_unit(self, variance: float) -> float:
        self.require_noise_model()
        # Where such noise leaves the domain of phi, a smaller one stands for it, as if phi were quadratic.
        for share in 0.5 ** np.arange(_HALVINGS):
            noise = share * np.sqrt(variance) * self._noise
            exact, above, below = (self._phi_at(sign * noise) for sign in (0, 1, -1))
            if np.isfinite(rise := above + below - 2 * exact):
                return rise / (share**2 * self.model.data_count)
        raise InputError(_REFUSAL)

    def sensitivity(self, solution: Solution) -> tuple[float, float]:
        self.require_noise_model()
        return super().sensitivity(solution)

    @cached_property
    def has_noise_model(self) -> bool:
        """Whether phi is least at ``Ku = g``, and larger at twice that.

        phi is convex, so if it is not least there, a short step along almost any line lowers it.
        """
        exact, doubled = self._phi_at(0 * self.data), self._phi_at(self.data)
        lines = (self.data, np.abs(self.data) * self._noise)
        near = min(self._phi_at(sign * _SHORT_STEP * line) for line in lines for sign in (1, -1))
        return exact < doubled and near >= exact - _SOLVED * abs(doubled - exact)

    def as_least_squares(self, u: Values, sigma: float) -> tuple[Array | None, Array]:
        curved = [term for term in self.model.fidelity_terms if not isinstance(term, Linear)]
        is_known = len(curved) == 1 and isinstance(curved[0], Intervals | Squares | Power | Norm)
        if not is_known or len(curved[0].b) != len(self.data):
            raise InputError(
                "The noise that this fidelity stands for is not known. Bands, intervals and peaks take least "
                "squares, Poisson counts, and sums over the residuals such as Huber and l1; else use "
                "bootstrap."
            )
        return 1.0 * (np.abs(self.residual(u)) <= outlier_limit(self.model.data_count) * sigma), self.data

    def is_l1(self) -> bool:
        """Whether phi is a multiple of ``||Ku - g||_1``."""
        if not self.model.compiled.phi_expression[0].is_pwl():
            return False
        residuals = self._sound_size * np.array([self._noise, self._noise**2])
        first, second = (self._phi_at(residual) / np.abs(residual).sum() for residual in residuals)
        return bool(np.isfinite(first) and np.isclose(first, second, rtol=_SOLVED, atol=0))

    def _sizes_and_cap(self, solution: Solution, dof: float) -> tuple[Array, float]:
        sizes = np.sort(np.abs(self.residual(solution)[self.used]))
        # A fit can bring as many residuals to zero as it has degrees of freedom, and with l1 it does.
        return sizes, _CAP * spread(sizes[min(int(dof), len(sizes) - 1) :], share=0.5)

    def _phi_at(self, residual: Array) -> float:
        return self.model.compiled.phi(self.data + residual)

    @cached_property
    def _noise(self) -> Array:
        """The quantiles of a standard Gaussian, shuffled, which stand for a draw of noise."""
        count = self.model.data_count
        noise = np.zeros(len(self.data))
        noise[self.used] = np.random.default_rng(0).permutation(
            special.ndtri((np.arange(count) + 0.5) / count)
        )
        return noise

    @cached_property
    def _sound_size(self) -> float:
        return np.quantile(np.abs(self.data[self.data != 0]), _SOUND_SHARE)


class AbsoluteDeviations(Robust):
    """The same under a multiple of l1, whose kinks leave the solvers without a sensitivity.

    dof is the number of residuals that are zero (Li and Zhu 2008). The gain would jump by decades whenever
    those change, so it is that of the least-squares fit which l1 resembles on average: in Gaussian noise of
    size s, the mean curvature of ``|r|`` is ``sqrt(2 / pi) / s``.
    """

    def sensitivity(self, solution: Solution) -> tuple[float, float]:
        residual = self.residual(solution)
        zero = max(solution.optimality, _SOLVED) * self._sound_size
        dof = float(np.count_nonzero(np.abs(residual[self.used]) <= zero))
        cap = max(self._sizes_and_cap(solution, dof)[1], zero)
        s = cap / _CAP
        excess = self._forward.as_given(residual - residual.clip(-cap, cap))
        curvature = self.phi_unit(s**2) / (2 * s**2)
        twin = self.model.linearised(solution).rebuilt(self.model.g.ravel() - excess, fidelity=None)
        eta = twin.solve(solution.eta / curvature, tolerance=max(solution.optimality, _SOLVED)).eta
        return dof, twin.sensitivity(eta).gain


class Counts(Observations):
    """Poisson counts g with means z. The misfit is the deviance, ``2 sum (g log(g / z) - g + z)``.

    The variance is then the dispersion: the factor by which the variance of a count exceeds its mean
    (McCullagh and Nelder 1989).

    Attributes
    ----------
    background
        The part of the means that does not come from u.
    """

    def __init__(self, model: Model, term: Poisson) -> None:
        super().__init__(model)
        self._term = term
        rows, columns, _ = single_entries(term.A)
        self.background = model.compiled.background
        # A fidelity written by hand adds its background to the gaps too, where it must not count.
        self._weights = term.weight.copy()
        self._weights[rows] *= self.used[columns]
        # The deviance is homogeneous, so the weight of a row of phi can go into its count and its mean.
        self._counts = self._weights * term.counts
        raw = model.g.ravel()[self.used[: model.g.size]]
        self.least_variance = self.largest / raw.sum() if np.array_equal(raw, np.round(raw)) else 0.0
        self._one_count = self.least_variance or self._counts[self._counts > 0].min()

    @cached_property
    def largest(self) -> float:
        return float(self._counts.sum())

    def fitted(self, u: Values) -> Array:
        return super().fitted(u) + self.background

    def expected(self, u: Values) -> Array:
        # A weight of zero hides the background, so gaps take that of their neighbours.
        known = np.flatnonzero(self.used)
        background = self._forward.as_given(self.background)[known]
        filled = np.interp(np.arange(len(self.data)), known, background)
        return super().expected(u) + filled.reshape(self.model.g.shape)

    def residual(self, u: Values) -> Array:
        """Pearson's, but with one count added to each mean, so that the empty channels count for little."""
        means = self._means(u)
        return (self._counts - means) / np.sqrt(means + self._one_count)

    def pearson_factors(self, u: Values) -> Array:
        """The factor by which `residual` scales each datum's distance from its mean."""
        return self._term.A.T @ (self._weights / np.sqrt(self._means(u) + self._one_count))

    def gaussian_residual(self, u: Values) -> Array:
        """The randomised quantile residuals of Dunn and Smyth (1996), from a fixed seed; zero at gaps.

        They are standard normal however few the counts. Counts that are not whole numbers get Pearson's.
        """
        counts = self.data[self.used]
        means = np.maximum(self.fitted(u)[self.used], special.ndtr(-_FARTHEST))
        scores = (counts - means) / np.sqrt(np.maximum(means, 1))
        if np.array_equal(counts, np.round(counts)):
            chance = np.exp(special.xlogy(counts, means) - means - special.gammaln(counts + 1))
            below = special.pdtr(counts, means) - chance * np.random.default_rng(0).random(len(counts))
            normal = special.ndtri(below.clip(0, 1)).clip(-_FARTHEST, _FARTHEST)
            scores = np.where((np.abs(normal) == _FARTHEST) & (np.abs(scores) > _FARTHEST), scores, normal)
        residual = np.zeros(len(self.data))
        residual[self.used] = scores
        return residual

    def misfit(self, solution: Solution, dof: float) -> float:
        return max(2 * float(special.kl_div(self._counts, self._means(solution)).sum()), TINY)

    def score(self, solution: Solution, dof: float) -> float:
        """``deviance + dof log m``. Counts that were rescaled have an unknown dispersion instead."""
        if not self.least_variance:
            return super().score(solution, dof)
        return self.misfit(solution, dof) / self.least_variance + dof * float(np.log(self.model.data_count))

    def variance(self, solution: Solution, dof: float) -> float:
        # The deviance is far from chi-square below a few counts, but Pearson's statistic has no bias.
        means = self._means(solution)
        shares = means / (means + self._one_count)
        count = shares.sum() ** 2 / (shares @ shares)
        pearson = np.sum(self.residual(solution) ** 2) / shares.sum()
        return float(pearson * count / max(count - dof, count / 2))

    def as_least_squares(self, u: Values, sigma: float) -> tuple[Array | None, Array]:
        # Below one count, a normal law would take a single count for an outlier.
        variance = np.maximum(self.fitted(u), self.data[self.data > 0].min())
        # The noise level refers to the counts with the factor that phi gives them.
        return np.sqrt(self.largest / self.data.sum() / variance), self.data - self.background

    def _means(self, u: Values) -> Array:
        return np.maximum(self._weights * self._term.at(super().fitted(u)), TINY)


def observations_of(model: Model) -> Observations:
    """The kind of observation that a model's fidelity stands for."""
    if model.least_squares:
        return Observations(model)
    if (term := poisson_term(model.fidelity_terms)) is not None:
        return Counts(model, term)
    robust = Robust(model)
    return AbsoluteDeviations(model) if robust.is_l1() else robust
