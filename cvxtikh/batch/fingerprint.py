"""A hash of everything that decides a rule's answer, which is the same in every process. A pickle is not."""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, partial, singledispatch
from importlib import import_module
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxtikh.model import Model

#: Code in these folders is known by its name and version. Any other may be edited between runs.
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_PICKLE_PROTOCOL = 4


def fingerprint(item: Any) -> bytes:
    """The hash of an object and of all that it refers to; an exception if some part cannot be described."""
    digest = hashlib.sha256()
    for token in _tokens(item, {}):
        digest.update(f"{token!r};".encode())
    return digest.digest()


def setting(model: Model) -> list[Any]:
    """All of a model but the values of its data."""
    definition = model.definition
    forward = definition.forward
    # The CVXPY problem holds the penalties and constraints as they are built now. It is posed for fixed
    # random data, so that the model's own data stay out of the hash. The fidelity may be built differently
    # for other data, so its function is hashed as well.
    problem = model.with_data(1 + np.random.default_rng(0).random(model.g.shape)).at_start().problem
    noise = [forward.given_weights, forward.covariance, forward.is_complex]
    terms = [definition.fidelity, problem.objective, problem.constraints]
    maps = [forward.given, definition.offset, definition.nonlinearity]
    return [maps, noise, terms, model.names, model.parts, model.g.shape, definition.solver]


def _tokens(item: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[Any]:
    if item is None or isinstance(item, str | bytes | int | float | complex | slice | np.generic):
        yield item
    elif type(item) is np.ndarray and not item.dtype.hasobject:
        yield item.shape, item.dtype.descr, hashlib.sha256(item.tobytes()).digest()
    elif id(item) in seen:
        yield "again", seen[id(item)][0]
    else:
        # Holding the item keeps its id from being used again.
        seen[id(item)] = len(seen), item
        parts = _parts(item)
        yield type(item).__name__, len(parts)
        for part in parts:
            yield from _tokens(part, seen)


@singledispatch
def _parts(item: Any) -> list[Any]:
    """What an object is made of; by default, what pickle would keep of it."""
    if hasattr(item, "matvec") and hasattr(item, "shape"):
        return [item.matvec(np.random.default_rng(0).random(item.shape[1]))]
    if hasattr(item, "cache_info"):
        return [item.__wrapped__]
    state = item.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(state, str):
        return [state]
    return [list(part) if isinstance(part, Iterator) else part for part in state]


_PARTS = {
    list: list,
    tuple: list,
    set: lambda item: sorted(map(fingerprint, item)),
    frozenset: lambda item: sorted(map(fingerprint, item)),
    Mapping: lambda item: list(item.items()),
    sparse.sparray: lambda item: [item.shape, *sparse.find(item)],
    sparse.spmatrix: lambda item: [item.shape, *sparse.find(item)],
    cp.Constant: lambda item: [item.value],
    cp.Variable: lambda item: [item.shape, item.attributes],
    cp.Parameter: lambda item: [item.shape, item.value],
    # A constraint's data end with its serial number.
    cp.Constraint: lambda item: [*item.args, item.get_data()[:-1]],
    cp.Expression: lambda item: [*item.args, item.get_data()],
    cp.Minimize: lambda item: list(item.args),
    Model: lambda item: [setting(item), item.g, item.weights],
    partial: lambda item: [item.func, item.args, sorted(item.keywords.items())],
    MethodType: lambda item: [item.__func__, item.__self__],
    property: lambda item: [item.fget],
    staticmethod: lambda item: [item.__func__],
    classmethod: lambda item: [item.__func__],
    CodeType: lambda item: [item.co_code, item.co_consts, item.co_names],
}
for _kind, _function in _PARTS.items():
    _parts.register(_kind, _function)  # type: ignore[call-overload]


@_parts.register
def _module_parts(module: ModuleType) -> list[Any]:
    if (version := _version(module.__name__)) is not None:
        return [module.__name__, version]
    return [(name, value) for name, value in vars(module).items() if not name.startswith("__")]


@_parts.register
def _class_parts(kind: type) -> list[Any]:
    if (version := _version(kind.__module__)) is not None:
        return [kind.__module__, kind.__qualname__, version]
    # Python's own entries hold nothing of the user's, but for methods such as __call__.
    members = [
        (name, value)
        for name, value in vars(kind).items()
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    ]
    return [kind.__bases__, members]


@_parts.register(FunctionType)
def _function_parts(function: FunctionType) -> list[Any]:
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), captured]
    if (version := _version(function.__globals__.get("__name__"))) is not None:
        return [*parts, version]
    return [*parts, *_references(function.__code__, function.__globals__)]


def _references(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The globals that code reads and the modules that it imports, also in its inner functions."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield scope.get(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            yield import_module(instruction.argval)
        elif isinstance(instruction.argval, CodeType):
            yield from _references(instruction.argval, scope)


@cache
def _version(module: str | None) -> str | None:
    """The version of the installed package that holds a module; None for the user's own code."""
    name = (module or "__main__").partition(".")[0]
    package = sys.modules.get(name)
    file = getattr(package, "__file__", None) or ""
    is_installed = name != "__main__" and file.startswith(_INSTALLED)
    if is_installed or name in sys.stdlib_module_names or name == "cvxtikh":
        return str(vars(package).get("__version__", "")) if package else ""
    return None
