"""K as a function of the kernel's options that are fitted: those that are given as a range."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from cvxtikh import operators
from cvxtikh.errors import InputError
from cvxtikh.nonlinear.definition import at_share
from cvxtikh.nonlinear.maps import called
from cvxtikh.operators.base import parts_of
from cvxtikh.operators.checking import checked_matrix
from cvxtikh.results import Array


class Parameter(NamedTuple):
    """An option of a kernel that is fitted. Its ends may have a start between them."""

    option: str
    ends: tuple[float, ...]
    unit: str


@dataclass(frozen=True)
class KernelFunction:
    """K for values of the `parameters`, by their names. Nothing is read or guessed here.

    Attributes
    ----------
    options
        All of the kernel's options. Those that are fitted stand at their first values.
    baseline
        As in a `Field`; None if no baseline is free.
    """

    kernel: Callable[..., Any]
    x: Array
    grid: Array
    options: Mapping[str, Any]
    baseline: Callable[[Array, Mapping[str, Any]], Any] | None
    parameters: Mapping[str, Parameter]

    def __call__(self, /, **values: float) -> Any:
        fitted = {each.option: values[name] for name, each in self.parameters.items() if name in values}
        options = {**self.options, **fitted}
        K = self.kernel(self.x, self.grid, **options)
        shape = (len(self.x), len(self.grid))
        if len(getattr(K, "shape", ())) != 2 or (K.shape[0], parts_of(K)["u"].size) != shape:
            raise InputError(f"The kernel must return a matrix of {shape[0]} x {shape[1]}, x by the grid.")
        return operators.baseline(K, self.baseline(self.x, options)) if self.baseline else K

    def check_ends(self) -> None:
        """Raise now, and not in the scan of every data set, if the kernel refuses an end of a range."""
        for name, each in self.parameters.items():
            for end in (each.ends[0], each.ends[-1]):
                called("The kernel", self, {name: end}, lambda K: checked_matrix(K, "The result"))


def product(first: KernelFunction, second: KernelFunction, /, **values: float) -> Any:
    """The K of two kernels, each of which takes its own parameters."""
    return operators.kron(first(**values), second(**values))


def meant_as_ranges(kernel: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, str]:
    """The options whose text holds a colon, but for those whose default is text too."""
    known = inspect.signature(kernel).parameters
    texts = {key: value for key, value in options.items() if isinstance(value, str) and ":" in value}
    return {
        key: text
        for key, text in texts.items()
        if key not in known or not isinstance(known[key].default, str)
    }


def takes_text(kernel: Callable[..., Any], x: Array, grid: Array, options: Mapping[str, Any]) -> bool:
    """Whether a plugin's kernel works with its options as they stand, and so reads the colons itself."""
    try:
        kernel(x, grid, **options)
    except Exception:
        return False
    return True


def ends_of(text: str, key: str, kind: str) -> tuple[float, ...]:
    """The numbers of ``LOW:HIGH``, or of ``LOW:START:HIGH``."""
    try:
        ends = [float(number) for number in text.split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (2, 3) or not 0 < ends[-1] - ends[0] < math.inf or not ends[0] <= ends[1] <= ends[-1]:
        raise InputError(
            f"The kernel {kind} has {key}={text}, but the range of an option is LOW:HIGH, two finite numbers "
            f"of which the first is the smaller, as in {key}=0:1; or LOW:START:HIGH. For a known value, give "
            "one number."
        )
    return tuple(ends)


def first_value(ends: tuple[float, ...]) -> float:
    """The start, or else the middle of the range."""
    return ends[1] if len(ends) == 3 else at_share((ends[0], ends[1]), 0.5)
