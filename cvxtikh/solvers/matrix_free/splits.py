"""The terms that ADMM splits off: each has a copy ``z = Ax + b``, a dual y and a penalty parameter rho."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.normal import Normal

#: Over-relaxation (Eckstein and Bertsekas, 1992); the usual range is 1.5 to 1.8.
_RELAXATION = 1.7
#: The least relative change in a difference quotient: about the root of the rounding of a double.
_LEAST_CHANGE = 1e-7

Prox = Callable[[Array, float], Array]


class Split:
    """One term ``weight * f(Ax + b)``, known by the prox of f.

    Attributes
    ----------
    owner
        The index of its weight in ``(1, *eta)``.
    row_length
        The typical length of a row of A.
    z, scaled_dual
        The copy, and ``y / rho``.
    gap
        ``Ax + b`` less the copy that x was drawn to.
    tuning
        The factor by which rho has been found to differ from its first guess.
    """

    def __init__(self, prox: Prox, normal: Normal, b: Array, owner: int) -> None:
        self.prox = prox
        self.b = b
        self.owner = owner
        self.normal = normal
        self.row_length = float(np.sqrt(normal.diagonal.sum() / len(b))) or 1.0
        self._has_offset = b.any()
        self.weight = 1.0
        self.rho = 1.0
        self.tuning = 1.0
        self.z = np.zeros(len(b))
        self.scaled_dual = np.zeros(len(b))
        self.gap = np.zeros(len(b))
        # A buffer, since allocating an array costs as much as the arithmetic on it.
        self._work = np.zeros(len(b))

    @property
    def y(self) -> Array:
        return self.rho * self.scaled_dual

    def set(self, weight: float, rho: float) -> None:
        """Change the weight and rho, keeping z, and y in proportion to the weight."""
        self.scaled_dual *= weight / self.weight * self.rho / rho
        self.weight = weight
        self.rho = rho

    def right_side(self) -> Array:
        """The term's share in the right side of the step in x."""
        np.subtract(self.z, self.scaled_dual, out=self._work)
        if self._has_offset:
            self._work -= self.b
        return self.rho * self.normal.adjoint(self._work)

    def update(self, x: Array) -> None:
        """The steps in z and y."""
        np.subtract(self.normal.forward(x), self.z, out=self.gap)
        if self._has_offset:
            self.gap += self.b
        self.scaled_dual += self.z
        self.scaled_dual += np.multiply(self.gap, _RELAXATION, out=self._work)
        self.z = self.prox(self.scaled_dual, self.weight / self.rho)
        self.scaled_dual -= self.z

    def at_rest(self) -> "Split":
        return Split(self.prox, self.normal, np.zeros(len(self.b)), self.owner)

    def difference_quotient(self, size: float) -> Prox:
        """``(prox(t + size d) - prox(t)) / size`` as a function of d, at the t of the present z and y."""
        z = self.z
        gradient = self.y / self.weight

        @lru_cache(maxsize=1)
        def base(step: float) -> tuple[Array, Array, float]:
            point = z + step * gradient
            return point, self.prox(point, step), float(np.linalg.norm(point)) or 1.0

        def quotient(direction: Array, step: float) -> Array:
            point, value, length = base(step)
            h = max(size, _LEAST_CHANGE * length / float(np.linalg.norm(direction) or 1.0))
            return (self.prox(point + h * direction, step) - value) / h

        return quotient
