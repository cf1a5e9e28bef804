"""Whether the data can carry this u: their number, the noise that reaches u, and the noise level."""

import math

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.diagnostics.grid import edge_mass
from cvxtikh.diagnostics.uneven import RAW_COUNTS
from cvxtikh.inference.outliers import spread
from cvxtikh.results import Array
from cvxtikh.tolerances import ACCUMULATED_ROUNDING

CONSTANT = "The data are constant"
ZERO = "The solution is zero"
TOO_FEW = "The noise estimate rests on too few data"
COLLAPSED = "The noise estimate has collapsed"
AMPLIFIED = "The data say little about much of the solution"
MISFIT = "The fit is worse than the noise level given"

#: A noise level from fewer data is off by a quarter or more, even if the fit has no degrees of freedom.
_FEWEST_DATA = 10
#: The level also needs so many spare data, ``m - dof``.
_FEWEST_SPARE = 4
#: The excess of u is its norm over that of a crude reconstruction, which holds the signal and no amplified
#: noise. If u holds as much amplified noise as signal, its excess is at least sqrt(2); hence this limit.
_EXCESS = 1.45
#: Sharp peaks have such an excess too. They are trusted if the noise moves u by less than this share of that
#: reconstruction.
_STEADY = 0.3
#: Or by less than this share of u, if it is of one sign. A shift of a third of a step moves a line so much.
_STEADY_PEAKS = 0.5
#: The rules whose criterion counts the noise that reaches u.
_GUARDED = ("auto", "choose")
#: u is of one sign if no entry, such as a free baseline, is below zero by this share of the largest.
_DIP = 0.1
#: Even a sharp peak has less than this excess.
_WILD = 5.0
#: u oscillates if its positive and its negative part each have this share of its norm; noise has 0.7.
_BOTH_SIGNS = 0.4
_CRUDE = "u is {:.3g} times the size of a crude reconstruction that accounts for the bulk of the data"
#: A residual of so many times the noise contradicts its level.
_MISFIT = 1.5


def constant_data(evidence: Evidence) -> Finding | None:
    """A column that holds a setting, and not a measurement, is fitted perfectly."""
    model = evidence.model
    g = model.g.ravel() if model.weights is None else model.g.ravel()[model.weights > 0]
    if len(g) < 3 or (g[0].real != g[-1].real and (not np.iscomplexobj(g) or g[0].imag != g[-1].imag)):
        return None
    parts = {"real part": g.real, "imaginary part": g.imag} if np.iscomplexobj(g) else {"value": g}
    level = {name: part[0] for name, part in parts.items() if (part == part[0]).all()}
    if not level:
        return None
    return Finding(
        CONSTANT,
        f"Every datum has {' and '.join(f'the {name} {value:.6g}' for name, value in level.items())}, which "
        "no measurement with noise would give.",
        "Check that the right column was read.",
        float(next(iter(level.values()))),
    )


def zero_solution(evidence: Evidence) -> Finding | None:
    """u is zero, or as near to it as an iteration or a link can come."""
    if np.abs(evidence.u).max() > ACCUMULATED_ROUNDING * np.abs(evidence.tangent.rough_solution).max():
        return None
    remedy = "Check the sign of the data, and the constraints."
    if evidence.fit.delta_source == "estimated":
        remedy += f" If the data are more than noise, give its level with {evidence.spelling.sigma}."
    return Finding(ZERO, "It explains 0 % of the data.", remedy, 0.0)


def too_few_data(evidence: Evidence) -> Finding | None:
    """The noise is estimated from what the fit leaves, and there is hardly anything left."""
    fit = evidence.fit
    count = evidence.model.data_count
    # Rules such as gcv report no level, yet they too tell signal from noise. Only the oracle does not.
    if fit.delta_source == "given" or fit.rule == "oracle" or len(fit.history) < 2:
        return None
    remedy = f"Give the noise level with {evidence.spelling.sigma}."
    if count < _FEWEST_DATA:
        cause = f"Signal cannot be told from noise in {count} data, so that the weights may be far off."
        return Finding(TOO_FEW, cause, remedy, count)
    # Each spare datum adds about sigma^2 to the squared residual, so most fits need no exact count.
    is_ample = not fit.delta or (fit.solution.residual_norm / evidence.sigma) ** 2 > 2 * _FEWEST_SPARE
    if is_ample or evidence.sensitivity is None:
        return None
    spare = count - evidence.sensitivity.degrees_of_freedom
    if spare >= _FEWEST_SPARE:
        return None
    return Finding(
        TOO_FEW,
        f"The fit has a degree of freedom for all but {spare:.2g} of the {count} data. Either their noise is "
        "slight, or it is smooth and has been taken for signal.",
        remedy,
        spare,
        doubt=_is_unsteady(evidence),
    )


def collapsed_estimate(evidence: Evidence) -> Finding | None:
    """Noise has been amplified into u because its level was estimated far too low."""
    excess = evidence.once(_excess)
    if not excess or evidence.fit.delta_source != "estimated":
        return None
    response = evidence.sensitivity
    interpolates = response is not None and response.degrees_of_freedom > evidence.model.data_count / 2
    if not (interpolates or (excess > _WILD and _oscillates(evidence.u))):
        return None
    spelling = evidence.spelling
    learn = "" if evidence.has_learned else f", or use {spelling.auto}, which learns the noise"
    return Finding(
        COLLAPSED,
        f"At the level found, sigma = {evidence.sigma:.2g}, the fit follows the noise: "
        f"{_CRUDE.format(excess)}. Noise passes for signal if it is correlated, as in filtered data, or far "
        "larger in some data than in others.",
        f"Give the noise level with {spelling.sigma}{learn}. If the data come from several sources, give the "
        f"size of each one's noise with {spelling.weights}.",
        excess,
    )


def amplified_noise(evidence: Evidence) -> Finding | None:
    """Much of u hardly shows in the data, and the noise has a large part in it."""
    excess = evidence.once(_excess)
    if not excess or collapsed_estimate(evidence) or evidence.once(edge_mass):
        return None
    spelling = evidence.spelling
    cause = _CRUDE.format(excess)
    if evidence.sensitivity is not None:
        share = _movement(evidence) / np.linalg.norm(evidence.u)
        by = f"{100 * share:.0f} %" if share < 1 else "more than its size"
        cause += f", and the noise alone moves it by {by}"
    remedy = (
        "Rely on the areas of its peaks, not on their shapes; or add a penalty or a constraint that u obeys."
    )
    # reml suits a smooth log u, which keeps a narrow peak narrow; another rule would be no remedy there.
    suits_link = evidence.fit.rule == "reml" and evidence.fit.solution.log_u is not None
    if evidence.fit.rule not in _GUARDED and not suits_link:
        remedy = f"Use {spelling.choose}, which guards against this."
    elif evidence.model.least_squares and not evidence.has_learned:
        remedy += f" If the noise may not be white, use {spelling.auto}."
    return Finding(AMPLIFIED, f"{cause}. Its detail may be amplified noise.", remedy, excess)


def _excess(evidence: Evidence) -> float | None:
    """The norm of u over that of a crude reconstruction, if it is large and noise may be the reason."""
    u = evidence.u
    rough = evidence.tangent.rough_solution
    excess = math.sqrt(u.dot(u) / rough.dot(rough))
    if excess < _EXCESS:
        return None
    if evidence.sensitivity is not None and _is_unsteady(evidence):
        return excess
    # A fit that leaves no residual shows no noise to judge by.
    return excess if _oscillates(u) and (evidence.sensitivity is None or excess > _WILD) else None


def _oscillates(u: Array) -> bool:
    """Noise has both signs alike, and a true u seldom has."""
    return bool(min(np.linalg.norm(u[u < 0]), np.linalg.norm(u[u > 0])) > _BOTH_SIGNS * np.linalg.norm(u))


def _is_unsteady(evidence: Evidence) -> bool:
    # A u of one sign cannot swing about zero. Under a link, or a rule that guards against amplified noise,
    # its excess is then that of sharp peaks, and its own size is the better scale.
    is_sharp = evidence.fit.rule in _GUARDED and evidence.u.min() >= -_DIP * evidence.u.max()
    if is_sharp or evidence.fit.solution.log_u is not None:
        return bool(_movement(evidence) > _STEADY_PEAKS * np.linalg.norm(evidence.u))
    return bool(_movement(evidence) > _STEADY * np.linalg.norm(evidence.tangent.rough_solution))


def _movement(evidence: Evidence) -> float:
    """The standard deviation of u, as a norm, under the noise that the residual shows."""
    assert evidence.sensitivity is not None
    spare = max(evidence.model.data_count - evidence.sensitivity.degrees_of_freedom, 0.5)
    used = evidence.residual[evidence.used]
    variance = (len(used) * spread(used) ** 2 if evidence.is_robust else used.dot(used)) / spare
    return math.sqrt(variance * evidence.sensitivity.gain)


def misfit(evidence: Evidence) -> Finding | None:
    """The residual exceeds a level that is known: the user's, or that of counts."""
    fit = evidence.fit
    if evidence.counts:
        ratio = math.sqrt(evidence.residual.dot(evidence.residual) / evidence.model.data_count)
        noise = "the noise of Poisson counts"
        remedy = RAW_COUNTS
    elif fit.delta_source == "given" and fit.delta:
        ratio = fit.solution.residual_norm / fit.delta
        noise = "the noise"
        remedy = (
            "Check the level: sigma is for one datum, and delta is the norm of all the noise. Or leave it "
            "out, to have it estimated."
        )
    else:
        return None
    if ratio / evidence.safety_factor < max(_MISFIT, 1 + 3 / math.sqrt(2 * evidence.model.data_count)):
        return None
    return Finding(
        MISFIT, f"The residual is {ratio:.3g} times {noise}.", remedy, ratio, not evidence.has_learned
    )
