"""What solves and rules return: frozen records of NumPy arrays and numbers, in the user's units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cvxtikh.parts import Part, whole

Array = NDArray[Any]
Status = Literal["optimal", "not unique", "approximate"]

#: The description of the noise lists at most this many outliers.
_MOST_LISTED = 12


class _Frozen:
    """Makes the arrays of a frozen dataclass read-only copies, so that no caller can change a result."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                copy = value.copy()
                copy.setflags(write=False)
                object.__setattr__(self, name, copy)


@dataclass(frozen=True)
class Statistics:
    """The work of one solve.

    Attributes
    ----------
    iterations, factorisations
        The steps of the solver's method, and the matrices that it factorised.
    products
        The products with K or its adjoint.
    seconds
        The elapsed time, including that of any solver that was tried first and failed.
    """

    iterations: int = 0
    factorisations: int = 0
    products: int = 0
    seconds: float = field(default=0.0, compare=False)


@dataclass(frozen=True, eq=False)
class Solution(_Frozen):
    """The minimiser of ``J(u) = phi(Ku, g) + eta . psi(u)`` for one eta.

    Attributes
    ----------
    u
        The minimiser, in the model's shape. With named parts, it is all of them, flat and in order.
    eta
        The weights, in the order of the penalties.
    fidelity
        phi at u.
    penalties
        The array psi at u.
    value
        The value function ``F(eta) = J(u)``.
    residual_norm
        ``||weights * (Ku - g)||``, whitened if the noise is correlated. For counts, Ku has their background.
    optimality
        The largest relative residual of the optimality conditions; 0 at the exact minimiser.
    solver
        Which one found it: ``"cvxtikh-exact"``, ``"cvxtikh-matrix-free"`` or the name of a CVXPY solver.
    status
        ``"optimal"``; ``"not unique"`` if other u were seen to be as good; or ``"approximate"`` if an
        iteration stopped at an estimated relative error of `optimality`.
    statistics
        The work that the solve took.
    layout
        The model's `parts`: where each lies in u, and on which grid.
    parameters
        For a `NonlinearModel`, the values of its parameters by name.
    scans
        For each of those that is held where the score put it, and does not minimise J: an array whose two
        rows are the values that were tried and their scores.
    log_u
        For a `NonlinearModel` with a link, u with its linked entries as logarithms. It keeps those of
        entries that are too small for u itself.
    """

    u: Array = field(repr=False)
    eta: Array
    fidelity: float
    penalties: Array
    value: float
    residual_norm: float
    optimality: float
    solver: str
    status: Status = "optimal"
    statistics: Statistics = field(default=Statistics(), repr=False)
    layout: Mapping[str, Part] = field(default_factory=dict, repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)
    scans: Mapping[str, Array] = field(default_factory=dict, repr=False)
    log_u: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        # A u that comes with no layout, or that `dataclasses.replace` has cropped or reshaped, is one part.
        shapes = [part.shape for part in self.layout.values()]
        is_reshaped = len(shapes) == 1 and np.ndim(self.u) != 1 and shapes != [np.shape(self.u)]
        if is_reshaped or sum(map(math.prod, shapes)) != np.size(self.u):
            object.__setattr__(self, "layout", whole(np.shape(self.u)))

    @property
    def parts(self) -> dict[str, Array]:
        """The parts of u by name, each in its own shape. An undivided u is called "u"."""
        return {name: part.of(self.u.ravel()) for name, part in self.layout.items()}

    @property
    def linked(self) -> Array:
        """What the penalties and the constraints act on: `log_u` if there is a link, and else u."""
        return self.u if self.log_u is None else self.log_u


@dataclass(frozen=True, eq=False)
class Derivatives(_Frozen):
    """How the minimiser and its terms move with eta.

    Attributes
    ----------
    u
        ``u[j]`` is ``d u / d eta_j``.
    fidelity
        ``fidelity[j]`` is ``d phi / d eta_j``.
    penalties
        ``penalties[i, j]`` is ``d psi_i / d eta_j``, the Hessian of the value function.
    """

    u: Array = field(repr=False)
    fidelity: Array
    penalties: Array


@dataclass(frozen=True)
class Sensitivity:
    """How the minimiser moves with the weighted data.

    Attributes
    ----------
    degrees_of_freedom
        The trace of ``d (Ku) / d g``.
    gain
        The sum of the squares of ``d u / d g``: noise of size sigma moves u by about ``sigma sqrt(gain)``.
    """

    degrees_of_freedom: float
    gain: float


@dataclass(frozen=True, eq=False)
class Step(_Frozen):
    """One inner solve of a rule.

    Attributes
    ----------
    eta, phi, psi
        The weights, and the fidelity and the penalties at their minimiser.
    criterion
        What the rule minimises, or how far it is from meeting its equations. NaN for a solve that only
        served to place the search or to estimate the noise.
    """

    eta: Array
    phi: float
    psi: Array
    criterion: float


@dataclass(frozen=True, eq=False)
class Noise(_Frozen):
    """What `auto` or `reml` learned of the noise, beyond what the model's own weights or covariance say.

    Datum i has the standard deviation ``level * sizes[i] / model.weights[i]``. ``str(noise)`` says it all in
    words.

    Attributes
    ----------
    level
        The root mean square of the weighted noise, outliers aside.
    sizes
        For each datum of the flattened g, the size of its noise relative to `level`; None if all are alike.
    varies
        What the sizes follow, in words: ``"with the signal"``, ``"with position"``, ``"in blocks"``.
    spectrum
        The variances of the cosine coefficients (DCT-II) of ``noise / sizes`` over the data that are kept,
        with a mean of 1; None if the noise is independent.
    outliers
        The data that were set aside, as indices into the flattened g.
    """

    level: float = 1.0
    sizes: Array | None = field(default=None, repr=False)
    varies: tuple[str, ...] = ()
    spectrum: Array | None = field(default=None, repr=False)
    outliers: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def correlation(self) -> float:
        """The correlation of neighbouring data."""
        if self.spectrum is None:
            return 0.0
        return float(np.mean(self.spectrum * np.cos(np.linspace(0, np.pi, len(self.spectrum), False))))

    @property
    def is_white(self) -> bool:
        """Whether the noise is even and uncorrelated, with no outliers."""
        return self.sizes is None and self.spectrum is None and not len(self.outliers)

    def describe(self, label: Callable[[int], str] = "index {}".format) -> str:
        """The same as ``str``, with each outlier named by ``label(index)``."""
        sentences = [f"The noise has a level of {self.level:.3g}."]
        if self.is_white:
            sentences.append("It is taken as even and uncorrelated, with no outliers.")
        if self.sizes is not None:
            sentences.append(
                f"Its size varies {' and '.join(self.varies)}, from {self.sizes.min():.2g} to "
                f"{self.sizes.max():.2g} times that level."
            )
        if self.spectrum is not None:
            sentences.append(
                f"It is correlated, by {self.correlation:.2f} between neighbours: its slowest part is "
                f"{np.sqrt(self.spectrum[0] / self.spectrum[-1]):.3g} times as strong as its fastest."
            )
        if count := len(self.outliers):
            listed = ", ".join(label(index) for index in self.outliers[:_MOST_LISTED].tolist())
            rest = f", and {count - _MOST_LISTED} more" if count > _MOST_LISTED else ""
            what = "datum was set aside as an outlier" if count == 1 else "data were set aside as outliers"
            sentences.append(f"{count} {what}: {listed}{rest}.")
        return " ".join(sentences)

    def __str__(self) -> str:
        return self.describe()


@dataclass(frozen=True)
class WhiteFit:
    """How the fit that takes the noise as white, which is that of `choose`, compares with another.

    Attributes
    ----------
    misfit
        Its plain residual ``||g - Ku|| / ||g||``.
    distance
        The distance between the two u, over the norm of the other fit's.
    """

    misfit: float
    distance: float


@dataclass(frozen=True, eq=False)
class Selection(_Frozen):
    """The eta that a rule chose, and how it got there.

    Attributes
    ----------
    solution
        The solution at the chosen eta; `u`, `parts` and `eta` are short for its own.
    rule
        The name of the rule's function.
    names
        The names of the penalties, in the order of eta.
    history
        One entry for every inner solve.
    delta
        The norm of the noise, or None for a rule that uses none.
    delta_source
        Where delta came from.
    gamma, tau, lambda_
        From `balancing` alone: its gamma, the noise precision and the prior precisions
        (``eta = lambda_ / tau``).
    notes
        What the user should know about this choice, such as a penalty that turned out not to matter.
    options
        The arguments that the rule was called with, the model and `progress` aside; None if not recorded.
    noise
        From `auto` alone: what it learned of the noise. The solution and delta are then those of the model
        that `refined` gives.
    local_weights
        From `auto` alone: for each penalty that was adapted, one array of weights for each of its atoms.
    if_white
        From `auto`, if it has learned a correlation: the `misfit` without it, and the `distance` of that u.
    """

    solution: Solution
    rule: str
    names: tuple[str, ...]
    history: tuple[Step, ...] = field(repr=False)
    delta: float | None = None
    delta_source: Literal["given", "estimated"] | None = None
    gamma: float | None = None
    tau: float | None = None
    lambda_: Array | None = None
    notes: tuple[str, ...] = ()
    options: Mapping[str, Any] | None = field(default=None, repr=False)
    noise: Noise | None = None
    local_weights: Mapping[str, tuple[Array, ...]] | None = field(default=None, repr=False)
    if_white: WhiteFit | None = field(default=None, repr=False)

    @property
    def u(self) -> Array:
        """The minimiser at the chosen eta."""
        return self.solution.u

    @property
    def parts(self) -> dict[str, Array]:
        """The parts of u by name, each in its own shape."""
        return self.solution.parts

    @property
    def eta(self) -> Array:
        """The chosen weights."""
        return self.solution.eta

    @property
    def parameters(self) -> Mapping[str, float]:
        """The fitted parameters of a `NonlinearModel`, by name."""
        return self.solution.parameters
