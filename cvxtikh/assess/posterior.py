"""A normal law for u given the data, with a prior of the penalties' shape whose strength is learned.

Three approximations are iterated together:

- each row of a penalty becomes a square with the slope that it has at a typical distance from its centre
  (the variational bound of Palmer, Wipf, Kreutz-Delgado and Rao 2005);
- each inequality becomes a square by expectation propagation (Minka 2001);
- each penalty's weight maximises the evidence (the Fellner-Schall update of Wood and Fasiolo 2017).
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import special

from cvxtikh.assess.inequalities import Rows, rows_of
from cvxtikh.assess.likelihood import REACH, Likelihood
from cvxtikh.assess.normal_law import DenseLaw, Factor, Law, dense_law, normal_law
from cvxtikh.inference.prior import Parabolas, parabolas_of
from cvxtikh.linalg.matrices import Matrix, column_squares, identity, scale_rows
from cvxtikh.progress import Progress
from cvxtikh.results import Array
from cvxtikh.terms import Structure
from cvxtikh.tolerances import ROUNDING

_log = logging.getLogger(__name__)

#: The iteration ends when a step moves the band by this share of its width.
_TOLERANCE = 0.01
_MOST_STEPS = 60
#: The first prior is wider than the fit by this share of the size of u, so that a flat fit leaves it open.
_LOOSENESS = 0.01
#: The most by which one step multiplies or divides a weight.
_LONGEST_STEP = 10.0
#: The inequalities are updated all at once, which overshoots. So each takes only this share of its update.
_DAMPING = 0.5
#: An equality is a square this much stiffer than the rest of the prior.
_STIFFNESS = 1e5
#: Beyond this many standard deviations, the moments of a truncated normal law overflow or cancel.
_FAR_INSIDE = 25.0
_FAR_OUTSIDE = 300.0


@dataclass(frozen=True)
class Posterior:
    """The law of x.

    Attributes
    ----------
    mean, root
        Its mean, and S with the covariance ``SS'``.
    seen
        ``RS``, for the R of the likelihood.
    dof
        How many directions the data determine.
    settled
        Whether the iteration converged.
    """

    mean: Array
    root: Array
    seen: Array
    dof: float
    settled: bool

    def variances(self, A: Matrix) -> tuple[Array, Array]:
        """The two parts of the variance of Ax: what the noise causes, and what is left to the prior."""
        rows = A @ self.root
        from_noise = column_squares(self.seen @ rows.T)
        return from_noise, np.maximum(column_squares(rows.T) - from_noise, 0)


def posterior(likelihood: Likelihood, structure: Structure, u: Array, progress: bool = False) -> Posterior:
    """The law of x. The iteration starts from a prior that is wide enough to hold the fit u."""
    size = structure.size
    R, h = np.pad(likelihood.R, ((0, 0), (0, size - len(u)))), likelihood.h
    start = np.pad(u, (0, size - len(u)))
    priors = [_Prior(penalty, structure.unit, start) for penalty in parabolas_of(structure)]
    inequalities, equalities = rows_of(structure.lower, structure.upper, structure.constraints)
    sites = _Sites(inequalities)
    # Where neither the data nor the penalties see a direction, this keeps the law proper.
    units = np.pad(likelihood.units * np.ones(len(u)), (0, size - len(u)), constant_values=1)
    vague = Factor(identity(size), (REACH * likelihood.size * units) ** -2, np.zeros(size))
    mean = deviation = np.zeros(size)
    with Progress("band", "steps", shown=progress) as count:
        for step in range(1, _MOST_STEPS + 1):
            before_data = [*_of_priors(priors, equalities), vague]
            factors = [*before_data, sites.factor()]
            law = normal_law(factors, R, h)
            new_deviation = np.sqrt(law.variances(vague.A))
            change = np.abs(law.mean - mean) + np.abs(new_deviation - deviation)
            mean, deviation = law.mean, new_deviation
            count.advance()
            if settled := bool(np.sqrt(np.mean((change / deviation) ** 2)) < _TOLERANCE):
                _log.info("the posterior settled in %d steps", step)
                break
            sites.update(law)
            prior_law = normal_law(before_data, R[:0], h[:0])
            for prior in priors:
                prior.update(law, prior_law)
        whole = law if isinstance(law, DenseLaw) else dense_law(factors, R, h)
    seen = R @ whole.root
    return Posterior(whole.mean, whole.root, seen, float(np.sum(seen**2)), settled)


class _Prior:
    """One penalty as parabolas, whose curvatures are learned. At first they allow for x."""

    def __init__(self, penalty: Parabolas, unit: float, x: Array) -> None:
        self.penalty = penalty
        self.A = penalty.A
        z = self.A @ x + penalty.b
        spread = np.mean(z**2) + (_LOOSENESS * unit) ** 2 * column_squares(self.A).sum() / len(z)
        self.precision = np.full(len(z), 1 / spread if spread else 0.0)

    def factor(self) -> Factor:
        return Factor(self.A, self.precision, -self.precision * self.penalty.b)

    def update(self, law: Law, prior_law: Law) -> None:
        z = self.A @ law.mean + self.penalty.b
        variance = np.maximum(law.variances(self.A), 0)
        shape = self.penalty.curvatures(np.sqrt(z**2 + variance))
        if not (expected := shape @ (z**2 + variance)):
            return
        # How many directions of the prior are owed to this penalty, and how many the data leave open.
        rank = self.precision @ prior_law.variances(self.A)
        undetermined = self.precision @ variance
        squares = self.precision @ z**2
        # The added one is a flat prior for the variance. It keeps the weight finite, and so the band open,
        # where the data show no sign of a signal.
        factor = np.clip((rank - undetermined) / (squares + 1), 1 / _LONGEST_STEP, _LONGEST_STEP)
        self.precision = factor * (squares + undetermined) / expected * shape


class _Sites:
    """Each inequality ``z = Ax + b >= 0`` as a factor ``exp(pull z - precision z^2 / 2)``."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.precision = np.zeros(len(rows.b))
        self.pull = np.zeros(len(rows.b))

    def factor(self) -> Factor:
        return Factor(self.rows.A, self.precision, self.pull - self.precision * self.rows.b)

    def update(self, law: Law) -> None:
        """Give each z the moments that it would have with its own factor replaced by the inequality."""
        variance = law.variances(self.rows.A)
        cavity = np.maximum(1 / variance - self.precision, ROUNDING / variance)
        centre = ((self.rows.A @ law.mean + self.rows.b) / variance - self.pull) / cavity
        outside = np.clip(-centre * np.sqrt(cavity), -_FAR_INSIDE, _FAR_OUTSIDE)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(outside / np.sqrt(2))
        shrinkage = hazard * (hazard - outside)
        precision = cavity * shrinkage / (1 - shrinkage)
        truncated_mean = (hazard - outside) / np.sqrt(cavity)
        pull = precision * truncated_mean + hazard * np.sqrt(cavity)
        self.precision += _DAMPING * (precision - self.precision)
        self.pull += _DAMPING * (pull - self.pull)


def _of_priors(priors: list[_Prior], equalities: Rows) -> list[Factor]:
    """The factors of the penalties and of the equalities."""
    factors = [prior.factor() for prior in priors]
    if not len(equalities.b):
        return factors
    diagonal = sum(column_squares(scale_rows(np.sqrt(weights), A)) for A, weights, _ in factors)
    stiffness = np.full(len(equalities.b), _STIFFNESS * np.max(diagonal))
    return [*factors, Factor(equalities.A, stiffness, -stiffness * equalities.b)]
