"""Read a fidelity as a function of ``z = Ku``, and recognise Poisson's however it is spelt."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxtikh.compiler.formulation import Builder, scalar
from cvxtikh.compiler.scope import Scope
from cvxtikh.results import Array
from cvxtikh.terms import Linear, Term
from cvxtikh.terms.logarithms import Poisson
from cvxtikh.tolerances import ACCUMULATED_ROUNDING


def read_fidelity(fidelity: Builder, g: Array) -> Scope:
    """The fidelity over z, followed by any variables that lifting adds."""
    z = cp.Variable(len(g))
    return Scope([z], float(np.abs(g).mean()), {"the fidelity": scalar("The fidelity", fidelity, z, g)})


def is_poisson(fidelity: Builder | None, count: int) -> bool:
    """Whether a fidelity for so many data is Poisson's."""
    terms = [] if fidelity is None else read_fidelity(fidelity, np.ones(count)).functions[0]
    return poisson_term(terms) is not None


def poisson_term(terms: Sequence[Term]) -> Poisson | None:
    """The one Poisson term that these terms add up to, but for a constant; None if there is no such term."""
    curved = [term for term in terms if not isinstance(term, Linear)]
    if len(curved) != 1 or not isinstance(term := curved[0], Poisson):
        return None
    # A multiple of ``sum(z) - g @ log(z)`` is read as a Poisson term plus a multiple of ``sum(z)``. That is
    # the Poisson term of a multiple of z.
    along = term.A.T @ term.weight
    slope = sum((other.slope for other in terms if isinstance(other, Linear)), np.zeros(len(along)))
    multiple = slope @ along / (along @ along)
    if np.linalg.norm(slope - multiple * along) > ACCUMULATED_ROUNDING * np.linalg.norm(along):
        return None
    return Poisson((1 + multiple) * term.A, (1 + multiple) * term.b, term.weight, term.counts)
