"""The settings of CVXPY's solvers, and a way to run Clarabel that Ctrl-C can stop."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import clarabel
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

Options = dict[str, Any]


@dataclass(frozen=True)
class Backend:
    """One of CVXPY's solvers.

    Attributes
    ----------
    options
        Tolerances far below the solver's defaults, which leave u wrong in its second digit at low noise.
    attempts
        What each attempt changes in the options. Each also rescales the data by the previous answer.
    quick
        Looser options for the first attempt, for cones in which each further digit takes long.
    warm
        Whether it gains from its last solve; an interior-point method would only keep a stale equilibration.
    """

    options: Options = field(default_factory=dict)
    attempts: tuple[Options, ...] = ({},) * 5
    quick: Options = field(default_factory=dict)
    warm: bool = False

    def run(self, interface: Any, data: dict[str, Any], options: Options, workspace: dict[str, Any]) -> Any:
        """The solver's own result."""
        return interface.solve_via_data(data, self.warm, False, options, workspace)


class _Clarabel(Backend):
    def run(self, interface: Any, data: dict[str, Any], options: Options, workspace: dict[str, Any]) -> Any:
        # Python handles signals only in its main thread, and only between calls. So that thread waits, and
        # Clarabel, in another, asks at each iteration whether it is still wanted.
        size = len(data["c"])
        P = sparse.triu(data["P"], format="csc") if "P" in data else sparse.csc_array((size, size))
        settings = interface.parse_solver_opts(False, options)
        abandoned = threading.Event()

        def solve() -> Any:
            cones = dims_to_solver_cones(data["dims"])
            solver = clarabel.DefaultSolver(P, data["c"], data["A"], data["b"], cones, settings)
            solver.set_termination_callback(lambda _: abandoned.is_set())
            return solver.solve()

        pool = ThreadPoolExecutor(1)
        try:
            return pool.submit(solve).result()
        finally:
            abandoned.set()
            pool.shutdown(wait=False)


def _tolerances(value: float) -> Options:
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), value)


_SHORT_STEPS = {"max_step_fraction": 0.9}
_AS_SCALED = {"equilibrate_enable": False}
#: Tolerances at which the certificate is just about met.
_FEWER_DIGITS = _tolerances(1e-10)

BACKENDS = {
    # Clarabel stalls now and then in exponential cones, and can break down in the last digits of a
    # degenerate problem, but seldom on every path.
    "CLARABEL": _Clarabel(
        _tolerances(1e-13) | {"accept_unknown": True, "max_iter": 150, "min_switch_step_length": 1e-3},
        ({}, {}, _AS_SCALED, _SHORT_STEPS, _SHORT_STEPS | _AS_SCALED, _AS_SCALED, _FEWER_DIGITS),
        quick=_FEWER_DIGITS,
    ),
    "PIQP": Backend(
        {"eps_abs": 1e-11, "eps_rel": 1e-13, "eps_duality_gap_abs": 1e-12, "eps_duality_gap_rel": 1e-12}
    ),
    "OSQP": Backend({"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 100_000, "polishing": True}, warm=True),
    "SCS": Backend({"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 50_000}, warm=True),
    "ECOS": Backend({"abstol": 1e-12, "reltol": 1e-12, "feastol": 1e-12}),
}
