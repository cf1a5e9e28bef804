"""A band that holds the true u, point by point."""

import warnings
from contextlib import nullcontext

import numpy as np
from scipy import sparse, special

from cvxtikh.assess.likelihood import (
    MOST_UNKNOWNS,
    Likelihood,
    TooLargeError,
    checked_level,
    with_learned_noise,
)
from cvxtikh.assess.posterior import posterior
from cvxtikh.assess.profile import Profile
from cvxtikh.errors import InputError
from cvxtikh.linalg.matrices import Matrix
from cvxtikh.model import Model
from cvxtikh.progress import only_when_long
from cvxtikh.results import Array, Selection
from cvxtikh.terms import Structure
from cvxtikh.threads import OneThread

#: Up to this many unknowns, a band takes a second or less. Under a link, half as many take that long.
_FEW_UNKNOWNS = 600
#: The strength of the prior is estimated from the directions that the data determine, hence Student's t. Only
#: this share of them counts as its degrees of freedom, because the smoothest directions say little about the
#: rough ones. It was set on the development half of the suite.
_TELLING = 0.5
#: Up to this rise of log u, the linearisation is near enough for the band to stand as it is.
_NEARLY_LINEAR = 1.0


def is_cheap(model: Model) -> bool:
    """Whether a model has a band, and is small enough for it to be computed by default."""
    most = _FEW_UNKNOWNS if model.link is None else _FEW_UNKNOWNS // 2
    return model.structure is not None and model.structure.size <= most


def band(
    model: Model, fit: Selection, *, level: float = 0.95, progress: bool | None = None
) -> tuple[Array, Array]:
    """Lower and upper ends that hold the true u at about a share `level` of its points.

    The penalties are read as a prior, whose strength is learned from the data, so the band allows for the
    bias of the regularisation as well as for the noise. With the mean m and the standard deviation s of u
    given the data, it is ``fit.u +- t sqrt(s^2 + b^2)``, cut to the bounds on u. The bias ``b = m - fit.u``
    counts only on the side where m lies, and t is a quantile of Student's law.

    The band allows for the uncertainty of any fitted parameters. Under a link it is that of log u,
    exponentiated, and cut to what the data alone allow. An upper end that neither the data nor the penalties
    hold down stops at about the sum of all u.

    Parameters
    ----------
    model, fit
        A model, and what any rule returned for it. Noise that the rule learned is taken into account.
    level
        The share of the points to cover.
    progress
        Whether to show the steps. By default they are shown for a model that may take long, of over 600
        unknowns; but in a file or a pipe only after ten seconds.

    Returns
    -------
    low, high
        Arrays of the shape of u.

    Raises
    ------
    InputError
        If a penalty or a constraint is not one that the fast solvers read, or u has over 3000 entries.
    """
    level = checked_level(level)
    model = with_learned_noise(model, fit)
    structure = _structure(model, fit)
    v = fit.solution.linked.ravel()
    entries = sparse.eye_array(len(v), structure.size, format="csr")
    is_shown = structure.size > _FEW_UNKNOWNS if progress is None else progress
    with only_when_long() if progress is None else nullcontext():
        ends = v + _deviations(model, fit, structure, entries, level, is_shown)
    ends = np.clip(ends, structure.lower[: len(v)], structure.upper[: len(v)])
    if model.link is not None:
        with OneThread(structure.size):
            ends = _exponentiated(Profile.of(model, fit), model.link, v, ends, level)
    low, high = ends
    return low.reshape(model.shape), high.reshape(model.shape)


def band_of_sums(model: Model, fit: Selection, A: Array, level: float) -> Array:
    """The same ends for ``A u``, as two rows. Under a link, the sums are taken as linear in log u."""
    model = with_learned_noise(model, fit)
    structure = _structure(model, fit)
    u = fit.u.ravel()
    slopes = A if model.link is None else A * np.where(model.link, u, 1)
    ends = A @ u + _deviations(
        model, fit, structure, np.pad(slopes, ((0, 0), (0, structure.size - len(u)))), level
    )
    lower, upper = structure.lower[: len(u)], structure.upper[: len(u)]
    if model.link is not None:
        lower, upper = np.where(model.link, np.exp([lower, upper]), [lower, upper])
    with np.errstate(invalid="ignore"):
        corners = np.where(A == 0, 0, np.sort([A * lower, A * upper], axis=0))
    return np.clip(ends, *corners.sum(axis=2))


def _structure(model: Model, fit: Selection) -> Structure:
    structure = model.linearised(fit.solution).structure
    if structure is None:
        raise InputError(
            f"band reads the penalties as a prior, but cannot read {', '.join(model.obstacles)}. Write the "
            "model with atoms that the fast solvers take, or use interval or bootstrap, which take any."
        )
    if structure.size > MOST_UNKNOWNS:
        raise TooLargeError(
            f"band takes up to {MOST_UNKNOWNS} unknowns, but this model has {structure.size}. Solve for a "
            "crop or on a coarser grid; or use bootstrap, which shows the noise's effect but not the bias."
        )
    return structure


def _deviations(
    model: Model, fit: Selection, structure: Structure, A: Matrix, level: float, progress: bool = False
) -> Array:
    """How far the ends of Ax lie from its value at the fit, for x as the solvers see it."""
    v = fit.solution.linked.ravel()
    with OneThread(structure.size):
        likelihood = Likelihood.of(model, fit)
        law = posterior(likelihood, structure, v, progress)
    if not law.settled:
        warnings.warn("The band's iteration did not settle, so its width is only rough.", stacklevel=3)
    t_noise, t_prior = special.stdtrit(
        [likelihood.freedom, np.clip(_TELLING * law.dof, 1, likelihood.freedom)], (1 + level) / 2
    )
    from_noise, from_prior = law.variances(A)
    spread = t_noise**2 * from_noise + t_prior**2 * from_prior
    bias = t_prior * (A[:, : len(v)] @ (v - law.mean[: len(v)]))
    return np.array([-np.sqrt(spread + np.maximum(bias, 0) ** 2), np.sqrt(spread + np.minimum(bias, 0) ** 2)])


def _exponentiated(profile: Profile, link: Array, v: Array, ends: Array, level: float) -> Array:
    """The band of u from that of v, which is log u in the entries of the link.

    Where u is tiny, the linearised data do not see v at all, and let it rise to where the true data would
    forbid it. So a long upper end is cut to the most that the data allow in that entry.
    """
    with np.errstate(over="ignore"):
        low, high = np.where(link, np.exp(ends), ends)
    long = np.flatnonzero(link & (ends[1] > v + _NEARLY_LINEAR))
    high[long] = profile.highest(long, high[long], level)
    return np.array([low, high])
