"""Whether a distribution dies away within its grid."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.errors import InputError
from cvxtikh.model.locating import located, without_free_columns
from cvxtikh.parts import Part, squeezed, whole
from cvxtikh.results import Array

EDGE = "The solution reaches the edge of the grid"

#: The rim is this share of a grid's points, at either end. It holds too much if it has over `_RIM_MASS` of
#: the sum, and its outermost point has over `RIM_HEIGHT` of the largest value.
_RIM = 0.05
_RIM_MASS = 0.01
RIM_HEIGHT = 0.1
#: Unless the user says that u should die away, only a pile counts: an end that is this many times as high
#: as the lowest point within two rims of it.
_PILE = 3.0
#: K is an integral kernel, and has a grid that could be widened, if neighbouring columns have this cosine.
ALIKE = 0.99
#: An end may stand for an offset in the data if its signal has this cosine with a constant.
_LIKE_AN_OFFSET = 0.9


class _End(NamedTuple):
    """An end of a grid that holds too much: its share of which part, its name, and its signal in the data."""

    share: float
    part: str
    name: str
    signal: Array


def edge_mass(evidence: Evidence) -> Finding | None:
    """What lies beyond the grid piles up at its ends."""
    ends = [end for named in distributions(evidence).items() for end in _heavy_ends(evidence, *named)]
    if not ends:
        return None
    places = ", and ".join(f"{100 * end.share:.0f} % of {end.part} lies at {end.name}" for end in ends)
    remedy = f"Try a wider {evidence.spelling.grid}"
    offset = evidence.model.definition.forward.data(np.ones_like(evidence.model.g))
    if any(cosine(end.signal, offset) > _LIKE_AN_OFFSET for end in ends):
        remedy += f"; or, if the data have an offset, {evidence.spelling.baseline}"
    return Finding(
        EDGE,
        f"{places}. That stands for whatever lies beyond, such as a process that the data do not resolve, so "
        "its place and size mean little.",
        f"{remedy}.",
        max(end.share for end in ends),
    )


def distributions(evidence: Evidence) -> dict[str, Part]:
    """The parts of u that may be distributions, each under the word that a finding calls it by."""
    model = evidence.model
    if evidence.grid is not None:
        return {"it": _on_given_grid(evidence, evidence.grid)} if evidence.grid else {}
    if getattr(evidence.tangent.forward.given, "blurs", ()):
        return {}
    if model.definition.by_name:
        parts = {repr(name): part for name, part in model.parts.items()}
    else:
        # A bundled kernel comes before its free terms.
        parts = {"it": without_free_columns(model, next(iter(model.parts.values())))}
    return {
        name: part for name, part in parts.items() if len(part.shape) <= 2 and part.of(evidence.u).min() >= 0
    }


def _on_given_grid(evidence: Evidence, axes: tuple[Array, ...]) -> Part:
    try:
        return located(evidence.model, axes)
    except InputError:
        # As `diagnose` promises, a grid that suits no single part covers the first entries of u.
        return whole(tuple(map(len, axes)), axes)["u"]


def _heavy_ends(evidence: Evidence, name: str, part: Part) -> Iterator[_End]:
    shape = squeezed(part.shape)
    indices = np.arange(evidence.u.size)[part.entries].reshape(shape)
    for axis, end in product(range(len(shape)), (0, -1)):
        # The indices of u, with a row for each point from this end inwards.
        rows = indices.swapaxes(axis, 0).reshape(shape[axis], -1)[:: end or 1]
        profile = np.abs(evidence.u)[rows].sum(axis=1)
        rim = max(int(_RIM * len(profile)), 1)
        if len(profile) < 4 * rim or profile[0] <= RIM_HEIGHT * profile.max():
            continue
        share = float(profile[:rim].sum() / profile.sum())
        if share <= _RIM_MASS or (part.axes and _is_origin(part.axes[axis], end)):
            continue
        last, next_to_last = (evidence.K @ np.bincount(row, minlength=evidence.u.size) for row in rows[:2])
        is_pile = profile[0] > _PILE * profile[: 2 * rim + 1].min() and cosine(last, next_to_last) > ALIKE
        if evidence.grid is None and not is_pile:
            continue
        if part.axes:
            yield _End(share, name, f"the end near {part.axes[axis][end]:.4g}", last)
        else:
            along = f" of axis {axis}" * (len(shape) > 1)
            yield _End(share, name, f"the {('first', 'last')[end]} points{along}", last)


def _is_origin(points: Array, end: int) -> bool:
    """An even grid that starts at zero, as a radius does, has nothing beyond."""
    steps = np.abs(np.diff(points))
    return bool(abs(points[end]) <= steps[end] and np.ptp(steps) < 0.1 * steps.max())


def cosine(a: Array, b: Array) -> float:
    """That of the angle between two lines; 0 if a vector is zero."""
    return float(abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
