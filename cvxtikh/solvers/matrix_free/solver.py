"""Over-relaxed ADMM."""

from itertools import count
from math import prod

import numpy as np

from cvxtikh.errors import SolveError
from cvxtikh.results import Array
from cvxtikh.solvers.matrix_free.linear import System
from cvxtikh.solvers.matrix_free.spectra import Normal
from cvxtikh.solvers.matrix_free.splits import Bounds, Split, equilibrated
from cvxtikh.solvers.structure import Answer, Linear, Squares, Structure

norm = np.linalg.norm


class MatrixFreeSolver:
    """Solves one structure for any eta, from the primal and dual state of the last solve."""

    name = "cvxtikh-matrix-free"

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._x: Array | None = None

    def _set_up(self) -> None:
        s = self._structure
        self._probe = np.random.default_rng(0).choice([-1.0, 1.0], s.size)
        self._slopes = np.zeros((len(s.parts), s.size))
        squares, self._splits = [], []
        for k, part in enumerate(s.parts):
            for term in part:
                if isinstance(term, Linear):
                    self._slopes[k] += term.slope
                elif isinstance(term, Squares):
                    self._slopes[k] += term.A.T @ term.b
                    squares.append((k, term))
                else:
                    self._splits.append((k, Split(equilibrated(term) if k else term)))
        self._splits += [(0, Split(equilibrated(term))) for term in s.constraints if len(term.b)]
        if np.isfinite(s.lower).any() or np.isfinite(s.upper).any():
            self._splits.append((0, Bounds(s.lower, s.upper)))
        self._owners = [k for k, _ in squares]
        self._normals = [Normal(term.A, s.shape, self._probe) for _, term in squares + self._splits]
        self._x = np.zeros(s.size)

    @np.errstate(all="ignore")
    def solve(self, eta: Array, tolerance: float | None = None) -> Answer:
        if self._x is None:
            self._set_up()
        s, x, weights = self._structure, self._x.copy(), np.append(1.0, eta)
        tolerance, pixels = tolerance or 5e-5, prod(s.shape)
        slope = weights @ self._slopes
        splits = [split for k, split in self._splits if weights[k]]
        stiffness = sum(
            weights[k] * n.diagonal.mean() for k, n in zip(self._owners, self._normals, strict=False)
        )
        for k, split in self._splits:
            if weights[k]:
                rho = split.rho * weights[k] / split.weight if split.weight else 0.1 * stiffness or 1 / s.unit
                split.set(weights[k], rho)

        def system() -> System:
            rhos = [split.rho * (weights[k] > 0) for k, split in self._splits]
            return System(self._normals, np.append(weights[self._owners], rhos), self._probe)

        G = system()
        Gx, marks, past, next_check = G(x), None, [(0, x[:pixels].copy())], 5
        for k in count(1):
            right, zs, ws = -slope, [], []
            for split in splits:
                ws.append(split.scaled_dual(split.t))
                zs.append(split.t - ws[-1])
                target = zs[-1] - ws[-1]
                right += split.rho * (split.transposed @ (target if split.b is None else target - split.b))
            if G.direct:
                x, Gx = G.precondition(right), right
            else:
                r, total = right - Gx, 0.0
                for step, fall in enumerate(G.descend(x, r)):
                    total += fall
                    if fall < (0.05 if splits else 1e-4) * total or step > 100:
                        break
                Gx = right - r
            for split, z in zip(splits, zs, strict=True):
                split.t += 1.7 * (split.at(x) - z)
            if k < next_check:
                continue
            next_check = k + max(5, k // 8)
            u = x[:pixels].copy()
            past = [p for p in past if p[0] >= k // 2] or past[-1:]
            error = norm(u - past[0][1]) / max(norm(u), 1e-3 * s.unit * pixels**0.5)
            past.append((k, u))
            if error <= tolerance:
                break
            if k > 5000 or not np.isfinite(error):
                raise SolveError(f"it reached a relative accuracy of {error:.1e}, not {tolerance:.0e}")
            now = [(z, split.rho * w) for split, z, w in zip(splits, zs, ws, strict=True)]
            if marks is not None:
                for split, (z, y), (z0, y0) in zip(splits, now, marks, strict=True):
                    ratio = (norm(y - y0) + 1e-300) / (split.rho * norm(z - z0) + 1e-300)
                    split.set(split.weight, split.rho * np.clip(ratio, 0.1, 10) ** 0.5)
                G = system()
                Gx = G(x)
            marks = now
        self._x = x
        x = np.clip(x, s.lower, s.upper)
        return Answer(x, s.values(x), float(error))
