"""The search for a direction in u that neither K nor the penalties control."""

from functools import lru_cache, reduce

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from cvxtikh.diagnostics.evidence import Evidence
from cvxtikh.diagnostics.finding import Finding
from cvxtikh.linalg.matrices import Matrix, dense, is_diagonal
from cvxtikh.model import Model
from cvxtikh.parts import Shape
from cvxtikh.results import Array
from cvxtikh.terms import Structure
from cvxtikh.tolerances import ACCUMULATED_ROUNDING, TINY

UNCONTROLLED = "Neither the data nor the penalties control part of the solution"

#: Every direction is searched if K is dense with up to so many columns; else, the likely ones.
_MOST_UNKNOWNS = 1500
#: A direction is missed by the penalties if their rows answer to it with less than this, in squares and
#: relative to a typical direction.
_MISSED = 1e-10
#: In the search, the penalties outweigh K by this factor, so that what they miss comes first.
_PRECEDENCE = 1e6
#: A direction is uncontrolled if the noise moves u along it by more than this share of the rest of u.
_LOOSE = 0.25
#: At most so many unpenalised entries count among the likely directions.
_FEW = 20
#: The shift of the inverse iteration, relative to the largest diagonal entry, and its number of steps.
_SHIFT = 1e-14
_ITERATIONS = 3
#: A direction is named after a simple form that holds this share of its squares.
_NEARLY_ALL = 0.99


def uncontrolled_direction(evidence: Evidence) -> Finding | None:
    """A direction v with ``A v = 0`` in every penalty and ``K v`` lost in the noise."""
    structure = evidence.convex.structure
    if structure is None:
        return None
    u = evidence.u
    active = [term for k in np.flatnonzero(evidence.fit.eta) for term in structure.functions[1 + k]]
    rows = [term.A for term in (*active, *structure.constraints)]
    # Even exact data cannot fix a direction that K misses, so the noise counts as at least rounding.
    noise = max(evidence.sigma, ACCUMULATED_ROUNDING * evidence.model.data_norm)
    direction = _least_controlled(evidence, structure, rows)
    if direction is None:
        return None
    if evidence.model.link is not None:
        # The data are blind to log u wherever u is tiny, so the direction is judged by what it does to u.
        direction = direction * np.where(evidence.model.link, u, 1) + TINY
        direction /= linalg.norm(direction)
    tangent = evidence.tangent
    # u may lie all along the direction, as a steady signal does. Its size is then that of the crude one.
    rest = max(np.linalg.norm(u - direction * direction.dot(u)), np.linalg.norm(tangent.rough_solution))
    step = _LOOSE * rest * direction
    seen = float(np.linalg.norm(evidence.K @ step)) / noise
    margin = 1e-6 * np.sqrt(np.mean(tangent.rough_solution**2))
    lower = tangent.limits.lower[: len(u)] - margin
    upper = tangent.limits.upper[: len(u)] + margin
    if seen > 1 or not any(np.all((lower <= v) & (v <= upper)) for v in (u + step, u - step)):
        return None
    return Finding(
        UNCONTROLLED,
        f"Adding {_described(direction, evidence.model)} of {100 * _LOOSE:.0f} % of the size of u "
        f"changes no penalty, and changes K u by only {seen:.1g} times the noise in one datum. How much of "
        "it u holds is therefore arbitrary.",
        f"Add a penalty that sees it, such as {evidence.spelling.l2}, or data that do.",
        seen,
    )


def _least_controlled(evidence: Evidence, structure: Structure, rows: list[Matrix]) -> Array | None:
    """Of the directions that the rows miss, the one that K sees least, with length one."""
    size = evidence.u.size
    forward = evidence.convex.definition.forward
    # A penalty such as l1 or l2 sees each entry, which spares most models the search.
    if any(map(is_diagonal, rows)):
        return None
    scales = [np.sum((A @ _probe(structure.size)) ** 2) or 1.0 for A in rows]
    is_small = isinstance(forward.K, np.ndarray) and size <= _MOST_UNKNOWNS
    if is_small and not any(isinstance(A, LinearOperator) for A in rows):
        gram = np.zeros((structure.size, structure.size))
        gram[:size, :size] = dense(forward.gram.matrix)
        v = _lowest_mode(gram, rows, scales)
    else:
        basis = _likely_directions(evidence.model, structure.size, rows)
        fitted = forward.K @ basis[:size]
        v = basis @ _lowest_mode(fitted.T @ fitted, [A @ basis for A in rows], scales)
    penalised = sum(np.sum((A @ v) ** 2) / scale for A, scale in zip(rows, scales, strict=True))
    return v[:size] / np.linalg.norm(v[:size]) if penalised < _MISSED else None


def _lowest_mode(gram: Array, rows: list[Matrix], scales: list[float]) -> Array:
    """The v that the rows, and after them ``v' gram v``, see least; by inverse iteration."""
    matrix = gram * (len(gram) / (np.trace(gram) or 1.0) / _PRECEDENCE)
    for A, scale in zip(rows, scales, strict=True):
        matrix += dense(A.T @ A) / scale
    matrix.flat[:: len(matrix) + 1] += _SHIFT * (matrix.diagonal().max() or 1.0)
    factor = linalg.lu_factor(matrix, check_finite=False)
    v = _probe(len(matrix))
    for _ in range(_ITERATIONS):
        v = linalg.lu_solve(factor, v, check_finite=False)
        v /= np.linalg.norm(v)
    return v


@lru_cache(maxsize=1)
def _probe(size: int) -> Array:
    """A seeded vector of length one."""
    noise = np.random.default_rng(0).standard_normal(size)
    return noise / np.linalg.norm(noise)


def _likely_directions(model: Model, size: int, rows: list[Matrix]) -> Array:
    """An orthonormal basis in x: of low polynomials, which differences miss, and of some free entries."""
    shapes = [part.shape for part in model.parts.values()] if model.definition.by_name else [model.shape]
    in_u = linalg.block_diag(*map(_polynomials, shapes))
    polynomials = np.pad(in_u, ((0, size - len(in_u)), (0, 0)))
    reach = sum((np.abs(A.T @ (A @ _probe(size))) for A in rows), np.zeros(size))
    free = np.flatnonzero(reach[: len(in_u)] == 0)[:_FEW]
    return linalg.orth(np.c_[np.arange(size)[:, None] == free, polynomials]) if len(free) else polynomials


def _polynomials(shape: Shape) -> Array:
    degree = 3 if len(shape) == 1 else 1
    axes = [legvander(np.linspace(-1, 1, n), min(degree, n - 1)) for n in shape]
    return reduce(np.kron, [np.linalg.qr(axis)[0] for axis in axes])


def _described(direction: Array, model: Model) -> str:
    """A direction of length one, in words."""
    if not model.definition.by_name:
        return _form(direction.reshape(model.shape))
    parts = model.split(direction).items()
    return " and ".join(f"{_form(v)} in {name!r}" for name, v in parts if np.sum(v**2) > 1 - _NEARLY_ALL)


def _form(field: Array) -> str:
    most = _NEARLY_ALL * np.sum(field**2)
    if field.sum() ** 2 > most * field.size:
        return "a constant"
    if field.flat[peak := np.abs(field).argmax()] ** 2 > most:
        return f"a change in entry {peak} alone (counted from 0)"
    bends = (np.abs(np.diff(field, 2, axis)).max() for axis, n in enumerate(field.shape) if n > 2)
    return "a slope" if max(bends, default=0) < 1e-4 * np.abs(field).max() else "a pattern"
