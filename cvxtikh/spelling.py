"""How a message names an option: as a keyword for a caller in Python, or as a flag on the command line.

No message holds the spelling of an option. It asks `option` for it when the message is made::

    f"Choose one with {option.key}"     # --key, or `key=`
    f"Give {option(y=3, gaps=True)}"    # --y 3 --gaps, or y=3, gaps=True
"""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

#: Whether options are spelt as flags, and the other names that some of them have.
_STYLE: ContextVar[tuple[bool, Mapping[str, str]]] = ContextVar("style", default=(False, {}))


@contextmanager
def spelt_as(*, flags: bool = False, **renamed: str) -> Iterator[None]:
    """Within the block, spell options as flags, or by other names: the key of K's file is ``matrix_key``."""
    outer_flags, outer_names = _STYLE.get()
    token = _STYLE.set((flags or outer_flags, {**outer_names, **renamed}))
    try:
        yield
    finally:
        _STYLE.reset(token)


class Placeholder(str):
    """A word, such as ``SIZE``, that stands for a value which only the user knows."""


class _Option:
    """Spells an option: ``option.name`` gives its name alone, and ``option(name=value)`` its value too."""

    def __getattr__(self, name: str) -> str:
        if name.startswith("_"):
            raise AttributeError(name)
        flags, renamed = _STYLE.get()
        name = renamed.get(name, name)
        return _flag(name) if flags else f"`{name}=`"

    def __call__(self, **values: Any) -> str:
        flags, renamed = _STYLE.get()
        pairs = [(renamed.get(name, name), value) for name, value in values.items()]
        if flags:
            return " ".join(_flag(name, value) for name, value in pairs)
        return ", ".join(f"{name}={_literal(value)}" for name, value in pairs)


option = _Option()


def _flag(name: str, value: Any = True) -> str:
    if isinstance(value, list):
        return " ".join(_flag(name, item) for item in value)
    flag = f"--{'no-' * (value is False)}{name.replace('_', '-')}"
    return flag if isinstance(value, bool) else f"{flag} {shlex.quote(str(value))}"


def _literal(value: Any) -> str:
    if isinstance(value, Placeholder):
        return "..."
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | list) else str(value)


class Spelling:
    """The remedies that a finding can offer, in the words of a user who has built a `Model`.

    An analysis has a subclass, which words each of them by `option`.
    """

    auto = "ct.auto"
    white = 'noise="white"'
    choose = "ct.choose"
    sigma = "ct.choose(model, sigma=...)"
    weights = "Model(weights=1 / sigma)"
    covariance = "Model(covariance=...)"
    poisson = "fidelity=ct.fidelities.poisson()"
    robust = "fidelity=ct.fidelities.l1()"
    l2 = "ct.penalties.l2()"
    grid = "grid"
    baseline = "ct.operators.baseline(K)"
    both_parts = "np.c_[K, 1j * K] for K, with shape=(2, n)"

    def parameters(self, suspects: Sequence[str] = ()) -> str:
        """How to fit settings of K together with u, and which to try first."""
        first = f", starting with {' or '.join(suspects)}" if suspects else ""
        return f"ct.NonlinearModel(K, ..., parameters=...){first}"

    def term(self) -> str:
        """How to add a term that K lacks."""
        return self.baseline

    def boundary(self, kind: str) -> str:
        return f'boundary="{kind}"'

    def axes(self, axes: Sequence[int]) -> str:
        return f"axes={tuple(axes)}"

    def fixed(self, name: str) -> str:
        return f"fixed={{{name!r}: eta}}"

    def datum(self, index: int, shape: tuple[int, ...]) -> str:
        """One datum, by its flat index."""
        return f"g[{', '.join(str(k) for k in np.unravel_index(index, shape))}]"

    def exclude(self, indices: Sequence[int], shape: tuple[int, ...]) -> str:
        """The order to leave a few data out."""
        data = ", ".join(self.datum(index, shape) for index in indices)
        return f"leave out {data}, by a mask (numpy.ma) or a weight of 0"

    def exclude_many(self, indices: Sequence[int]) -> str:
        """The order to leave out more data than a sentence can list."""
        return "leave them out, by a mask (numpy.ma) or a weight of 0; the finding's `data` lists them"

    def lift(self, is_sign: bool) -> str:
        """The order to do without a constraint, which may be that u is not negative."""
        return "Leave it out of constraints=" + ', and give no link="log"' * is_sign

    def finer_grid(self, factor: int) -> str:
        """The order to multiply the points of the grid."""
        return f"Build K on a grid with {factor} times as many points"
