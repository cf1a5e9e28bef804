"""What the data and the constraints say about u near a solution, with no penalty and no link."""

from copy import copy
from typing import NamedTuple

import numpy as np

from cvxtikh.compiler.constraints import LinearConstraints
from cvxtikh.linalg.matrices import column_squares, explicit
from cvxtikh.model.forward import Forward
from cvxtikh.results import Array


class Tangent(NamedTuple):
    """A model's map and constraints as linear ones in u. Only a map that is not linear in u is approximated.

    Attributes
    ----------
    forward
        The derivative of the data in u, at the solution's parameters: K itself, if there is one.
    rough_solution, limits
        As in `Model`: a crude reconstruction, and the linear constraints.
    """

    forward: Forward
    rough_solution: Array
    limits: LinearConstraints


def exponentiated(limits: LinearConstraints, link: Array) -> LinearConstraints:
    """Constraints on log u as ones on u. Those that are not linear in u are dropped, which only loosens."""
    linked = np.pad(link, (0, len(limits.lower) - len(link)))
    on_u = copy(limits)
    with np.errstate(over="ignore"):
        on_u.lower, on_u.upper = (np.where(linked, np.exp(end), end) for end in (limits.lower, limits.upper))
    rows = (
        term.rows(np.flatnonzero(column_squares(explicit([term.A]).T[linked]) == 0))
        for term in limits.general
    )
    on_u.general = [term for term in rows if len(term.b)]
    return on_u
