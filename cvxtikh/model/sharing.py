"""The values of penalties that share a CVXPY variable with each other or with a constraint.

Such a penalty is no function of u alone. In ``|Du - w|`` and ``|Dw|``, for example, each can be brought to
zero at the cost of the other. So the shared variables take the values that minimise the weighted sum at a
fixed u, as they do at a solution.
"""

from collections import Counter

import numpy as np
from scipy import sparse

from cvxtikh.compiler.compilation import Compilation
from cvxtikh.compiler.formulation import DataTerm, Formulation
from cvxtikh.errors import InfeasibleError
from cvxtikh.results import Array
from cvxtikh.solvers.line_up import LineUp

#: A penalty of weight zero gets this share of the weighted sum, and so settles what the others leave open.
_TIE_BREAKER = 1e-6


def sharing(form: Formulation) -> Array:
    """For each penalty, whether it holds a variable other than u that is also used elsewhere."""
    items = (*form.penalties.values(), *form.constraints)
    uses = Counter(variable.id for item in items for variable in item.variables() if variable is not form.u)
    return np.array([any(uses[v.id] > 1 for v in psi.variables()) for psi in form.penalties.values()])


class SharedPenalties:
    """The penalties that are `sharing`, at one flat u whose entries have about the size `unit`.

    The constraints on u alone are left out, as they are for the value of any other penalty.
    """

    def __init__(self, form: Formulation, u: Array, unit: float) -> None:
        pinned = form.with_data(DataTerm(sparse.eye_array(len(u), format="csr"), u)).restricted(
            [name for name, shares in zip(form.penalties, sharing(form), strict=True) if shares],
            [c for c in form.constraints if any(variable is not form.u for variable in c.variables())]
            + [form.u == u.reshape(form.u.shape)],
        )
        self._compilation = Compilation(pinned, unit, None, None)
        count = sum(variable.size for variable in pinned.variables)
        # Only the ratios of these sizes matter. They keep penalties of different degrees comparable.
        sizes = self._compilation.penalties_at(unit * np.random.default_rng(0).random(count))
        self._sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, unit * len(u))
        self._scale = unit**2 * len(u)

    def values(self, eta: Array) -> Array:
        """psi for these weights of the sharing penalties; infinite if the constraints rule u out."""
        shares = eta * self._sizes if eta.any() else np.ones(len(eta))
        return self._at_shares(shares / shares.sum())

    def typical(self) -> Array:
        """Each psi where the others have their way, so that it bears the whole of u."""
        alone = np.eye(len(self._sizes))
        return np.array([self._at_shares(1 - row if len(row) > 1 else row)[k] for k, row in enumerate(alone)])

    def _at_shares(self, shares: Array) -> Array:
        weights = self._scale * np.where(shares > 0, shares, _TIE_BREAKER) / self._sizes
        try:
            return LineUp(self._compilation, "auto").solve(weights, None).values[1:]
        except InfeasibleError:
            return np.full(len(shares), np.inf)
