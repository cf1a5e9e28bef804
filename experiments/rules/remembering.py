"""Remember the solves of one problem, so that a variant of a rule pays only for what it does differently."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from typing import Any
from unittest import mock

from cvxtikh.model import Model
from cvxtikh.results import Array
from cvxtikh.solvers.line_up import LineUp


def _bytes(*arrays: Array | None) -> Hashable:
    return tuple(None if array is None else array.tobytes() for array in arrays)


def _remembered(function: Callable[..., Any], key: Callable[..., Hashable]) -> Callable[..., Any]:
    results = {}

    def remembering(*arguments: Any) -> Any:
        if (known := key(*arguments)) not in results:
            # The arguments are kept too, so that no other object can take the id of one.
            results[known] = (function(*arguments), arguments)
        return results[known][0]

    return remembering


@contextmanager
def remembering() -> Iterator[None]:
    """Within this block, equal models are one object, and each is solved once for each eta."""
    solve = LineUp.solve
    sensitivity = Model.sensitivity
    solved_last: dict[LineUp, bytes | None] = {}

    def noted_solve(line_up: LineUp, eta: Array, tolerance: float | None) -> Any:
        solved_last[line_up] = None
        answer = solve(line_up, eta, tolerance)
        solved_last[line_up] = eta.tobytes()
        return answer

    def fresh_sensitivity(model: Model, eta: Array) -> Any:
        # It comes from the solver's factorisation, which a remembered solve does not renew.
        if solved_last.get(model.line_up) != eta.tobytes():
            noted_solve(model.line_up, eta, None)
        return sensitivity(model, eta)

    def by_eta(owner: Any, eta: Array, *tolerance: Any) -> Hashable:
        return id(owner), eta.tobytes()

    def by_noise(model: Model, noise: Any) -> Hashable:
        return id(model), _bytes(noise.sizes, noise.spectrum, noise.outliers)

    def by_weights(model: Model, weights: Any) -> Hashable:
        return id(model), *((name, _bytes(*arrays)) for name, arrays in weights.items())

    patches = {
        "cvxtikh.solvers.line_up.LineUp.solve": _remembered(noted_solve, by_eta),
        "cvxtikh.solvers.line_up.LineUp.reset": _remembered(LineUp.reset, lambda line_up: line_up),
        "cvxtikh.model.Model.sensitivity": _remembered(fresh_sensitivity, by_eta),
        "cvxtikh.diagnostics.notes": lambda model, fit: (),
    }
    for name, key in {
        "cvxtikh.rules.auto.proposals.with_noise": by_noise,
        "cvxtikh.rules.auto.stages.with_local_weights": by_weights,
    }.items():
        patches[name] = _remembered(resolve_name(name), key)
    with ExitStack() as stack:
        for name, replacement in patches.items():
            stack.enter_context(mock.patch(name, replacement))
        yield
