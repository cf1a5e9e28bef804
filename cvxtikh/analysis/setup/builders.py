"""Penalties, constraints, fidelities, kernels and rules by name: the bundled ones, and a plugin's."""

import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from cvxtikh import constraints, fidelities, penalties, rules
from cvxtikh.analysis.catalogue import kinds
from cvxtikh.analysis.description.sections import ModelSection
from cvxtikh.errors import CvxtikhError, InputError
from cvxtikh.fields import Field, field_of
from cvxtikh.files.reading.choices import listing, suggestion
from cvxtikh.model import Eta, Model
from cvxtikh.progress import Progress
from cvxtikh.results import Selection, Step
from cvxtikh.spelling import option

Builder = Callable[..., Any]
Options = Mapping[str, Any]

#: The options that every penalty and constraint takes. They go to `penalties.apply`, and not to its builder.
APPLIED = ("part", "prior", "operator")


def fixed(model: Model, eta: Eta, *, progress: bool = False) -> Selection:
    """The rule that takes the weights it is given."""
    with Progress("fixed", "solves", 1, shown=progress) as count:
        solution = model.solve(eta)
        count.advance()
    step = Step(solution.eta, solution.fidelity, solution.penalties, float("nan"))
    return Selection(solution, "fixed", model.names, (step,))


_MODULES = {"penalty": penalties, "constraint": constraints, "fidelity": fidelities}
#: The kernels and rules that no plugin may redefine. Those that were bundled later yield to a plugin's, so
#: that a plugin which works keeps working.
_RESERVED = {
    *("exponential", "debye", "abel", "fixed", "choose", "balanced_discrepancy", "balancing", "discrepancy"),
    *("upre", "gcv", "l_curve", "quasi_optimality", "oracle"),
}
#: How many arguments the function that is finally called takes: u; Ku and g; x and the grid; the model.
_ARGUMENTS = {"penalty": 1, "constraint": 1, "fidelity": 2, "kernel": 2, "rule": 1}


class Builders:
    """The functions that a description may name. Loading a plugin is the only way in which a file runs."""

    def __init__(self, plugins: Sequence[Path] = ()) -> None:
        self._plugged: dict[str, Builder] = {}
        for number, path in enumerate(plugins):
            self._plugged |= _load(path, f"cvxtikh_plugin_{number}")

    def build(self, role: str, kind: str, options: Options) -> Builder:
        """The function for a role, with its options bound."""
        own = self._from_plugin(role, kind)
        return bound(role, kind, own or _bundled(role, kind), options, is_plugged=bool(own))

    def is_plugged(self, kind: str) -> bool:
        return kind in self._plugged

    def fields(self, section: ModelSection) -> list[Field]:
        """The field of each kernel; none if K is a matrix, a blur or the identity."""
        if section.kernel is None or section.kernel.kind == "identity":
            return []
        fields = [self._field(call.kind) for call in (section.kernel, section.kernel2) if call]
        if section.response is None:
            return fields
        if fields[0].with_response is None:
            raise InputError(
                f"The kernel {section.kernel.kind} takes no {option.response}. Give "
                f"{option(kernel='exponential')}."
            )
        return [fields[0].with_response]

    def _field(self, kind: str) -> Field:
        if kind == "identity":
            raise InputError(
                f"The identity cannot be {option.kernel2}. For one signal a row, give {option.sets}."
            )
        own = self._from_plugin("kernel", kind)
        return Field(own) if own else field_of(kind)

    def _from_plugin(self, role: str, kind: str) -> Builder | None:
        """The plugin's function of this name, or None if the name is a bundled one."""
        names = [*kinds()[role], *["fixed"] * (role == "rule")]
        own = self._plugged.get(kind)
        if own and kind in names and (role in _MODULES or kind in _RESERVED):
            # Otherwise the problem file would mean something else without the plugin.
            raise InputError(f"The plugin's {kind} has the name of a bundled {role}. Rename it.")
        if own and kind in names:
            message = f"The plugin's {kind} is used, and not the bundled {role} of that name. Rename it."
            warnings.warn(message, stacklevel=1)
        if own or kind in names:
            return own
        hint = suggestion(kind, [*names, *self._plugged])
        raise InputError(
            f"There is no {role} called {kind!r}.{hint} The bundled ones are {listing(names)}; for your "
            f"own, give {option(plugin='FILE.py')}."
        )


def bound(role: str, kind: str, function: Builder, options: Options, is_plugged: bool = False) -> Builder:
    """A function with its options, once they are checked."""
    label = f"The {role} {kind}"
    parameters = list(inspect.signature(function).parameters.values())
    # A builder returns the function that the model needs, but a plugin may also be that function itself.
    direct = role in ("kernel", "rule") or (bool(parameters) and parameters[0].name in ("u", "Ku"))
    first = "Ku" if role == "fidelity" else "u"
    advice = f" If it is the unknown and not an option, call it {first}." * (is_plugged and not direct)
    parameters = [each for each in parameters[_ARGUMENTS[role] * direct :] if each.name != "progress"]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    named = {p.name: p.default for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for key, value in options.items():
        if key not in named and not takes_any:
            known = [*named, *APPLIED * (role in ("penalty", "constraint"))]
            rest = f"Its options are {listing(known)}." if known else "It takes none."
            raise InputError(f"{label} has no option {key!r}.{suggestion(key, [*known, 'kind'])} {rest}")
        # Any word would count as true.
        if isinstance(named.get(key), bool) and not isinstance(value, bool):
            raise InputError(f"{label} takes true or false for {key}, not {value!r}.")
    for key, default in named.items():
        if default is inspect.Parameter.empty and key not in options:
            raise InputError(f"{label} needs the option {key}; add {key}=VALUE.{advice}")
    try:
        return partial(function, **options) if direct else function(**options)
    except (CvxtikhError, TypeError, ValueError) as error:
        raise InputError(f"{label} cannot be built from its options: {error}") from error


def _bundled(role: str, kind: str) -> Builder:
    if role == "rule":
        return fixed if kind == "fixed" else rules.by_name(kind)
    return getattr(_MODULES[role], kind)


def _load(path: Path, name: str) -> dict[str, Builder]:
    """Run a plugin, and return the public functions that it defines."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"The plugin {path} cannot be read: {error.strerror}. Check its path.") from None
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    folder = path.resolve().parent
    loaded = set(sys.modules)
    # Like any script, it may import its neighbours.
    sys.path.append(str(folder))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f", line {lines[-1]}," if lines else ""
        raise InputError(f"The plugin {path}{place} failed: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(folder))
    # Workers cannot import these, so their functions travel with the model.
    cloudpickle.register_pickle_by_value(module)
    for other in set(sys.modules) - loaded:
        file = getattr(sys.modules[other], "__file__", None)
        if file and Path(file).with_suffix("").is_relative_to(folder / other.partition(".")[0]):
            cloudpickle.register_pickle_by_value(sys.modules[other])
    return {
        key: value
        for key, value in vars(module).items()
        if callable(value) and not key.startswith("_") and _is_made_in(name, value)
    }


def _is_made_in(module: str, function: Builder) -> bool:
    """Whether a function was defined there or built, as by ``edges = penalties.tv()``, and not imported."""
    is_built = isinstance(function, partial) or "<locals>" in getattr(function, "__qualname__", "")
    return is_built or getattr(function, "__module__", None) == module
