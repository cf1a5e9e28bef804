"""The description of a run. Its sections are those of the problem file."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.ranges import is_range
from cvxtikh.operators.blur import Boundary

#: The format of a problem file with a fitted option or one of these keys. Others keep 1, which any release
#: reads.
LATEST_VERSION = 2
_NEWER_KEYS = {
    "data": ("x_range", "split", "each"),
    "model": ("components", "link", "terms", "magnitudes", "together"),
    "assess": ("ranges",),
}
#: The options of a rule that give something for each penalty, by its name; with an example of each.
BY_PENALTY = {"eta": "h1=0.1,l1=2e-3", "fixed": "h1=0.1", "bounds": "h1=0.1:10"}


def _name_or_number(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"should be a name or a whole number, not {value!r}")
    return value


def listed(value: Any) -> list[Any]:
    """A list, also of a value that stands alone."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _origin(value: Any) -> Any:
    if value != "fft" and not all(type(index) is int and index >= 1 for index in listed(value)):
        raise ValueError(f"should be fft, or a pixel counted from 1 along each axis, not {value!r}")
    return value if value == "fft" else listed(value)


def _ends(value: Any) -> str:
    return ":".join("" if end is None else str(end) for end in listed(value))


def _components(value: Any) -> Any:
    value = int(value) if isinstance(value, str) and value.isdecimal() else value
    if value != "auto" and not (type(value) is int and value >= 1):
        raise ValueError(f"should be auto, or a whole number from 1, not {value!r}")
    return value


def _source(value: Any, info: ValidationInfo) -> Path | InMemory:
    if not isinstance(value, str | os.PathLike | InMemory):
        raise ValueError(f"should be the path of a file, not {value!r:.60}")
    return value if isinstance(value, InMemory) else (info.context or Path()) / Path(value).expanduser()


#: A file, whose path starts from the problem file's folder; or an array in its place.
Source = Annotated[Path | InMemory, PlainValidator(_source)]
Choice = Annotated[int | str, PlainValidator(_name_or_number)]
#: Places counted from 1, as `ranges.positions` reads them.
Positions = Annotated[str, BeforeValidator(lambda value: ",".join(map(str, listed(value))))]
#: ``LOW:HIGH``, as `ranges.ends` reads it; a pair will do.
Ends = Annotated[str, BeforeValidator(_ends)]
Count = Annotated[int, Field(strict=True, ge=1)]
Level = Annotated[float, Field(gt=0, lt=1)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class File(_Section):
    """An array in a file; a bare path will do."""

    file: Source
    key: Choice | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value


class Response(File):
    """An instrument's response, and the column that holds it."""

    y: Choice | None = None


def _values(value: Any, info: ValidationInfo) -> int | str | File:
    is_file = isinstance(value, dict)
    return File.model_validate(value, context=info.context) if is_file else _name_or_number(value)


def _grid(value: Any, info: ValidationInfo) -> str | File:
    return value if is_range(value) else File.model_validate(value, context=info.context)


#: A column, a range or a file.
Values = Annotated[int | str | File, PlainValidator(_values)]
#: A range or a file.
Grid = Annotated[str | File, PlainValidator(_grid)]


def column(values: Values | None) -> str | None:
    """The column that values come from, if they do; as text, since a number may also be a column's name."""
    return None if values is None or isinstance(values, File) or is_range(values) else str(values)


class Call(_Section):
    """A builder, by name, and its options: ``"tv"`` or ``{kind = "tv", isotropic = false}``."""

    kind: str
    options: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, value: Any, info: ValidationInfo) -> Any:
        value = {"kind": value} if isinstance(value, str) else value
        if not isinstance(value, dict) or not isinstance(value.get("kind"), str):
            raise ValueError('should be a name in quotes, or a table that has the name as kind = "..."')
        options = {
            key.replace("-", "_"): _values(item, info) if _is_file(key, item) else item
            for key, item in value.items()
            if key != "kind"
        }
        return {"kind": value["kind"].replace("-", "_"), "options": options}

    def spelt(self) -> str:
        """The call as a flag takes it."""
        options = ",".join(f"{key}={_as_text(value)}" for key, value in self.options.items())
        return f"{self.kind}:{options}" if options else self.kind


def _as_text(value: Any) -> str:
    return ",".join(map(_as_text, value)) if isinstance(value, list) else str(value).lower()


def _is_file(key: str, option: Any) -> bool:
    return isinstance(option, dict) and (key not in BY_PENALTY or isinstance(option.get("file"), str))


class Reading(_Section):
    """The keys of [data] that are guessed from a file, and so may differ between the sets of a series."""

    key: Choice | None = None
    decimal: Literal[".", ","] | None = None
    x: Values | None = None
    x_unit: str | None = None
    origin: float | None = None
    y: Choice | None = None
    imag: Choice | None = None
    modulus: Choice | None = None
    phase: Choice | None = None
    phase_unit: str | None = None
    imag_sign: Literal[1, -1] | None = None
    rotate: float | None = None
    uncertainty: Values | None = None
    gaps: bool | None = None


class SetSection(Reading):
    """What one set of a series has of its own: keys of [data], and some of the kernel's options.

    `reach` is the point of the grid beyond which its u is zero.
    """

    options: dict[str, float | str] | None = None
    reach: float | None = None

    def keys_for(self, kernel: Call | None) -> dict[str, Any]:
        """The keys that turn the description of the series into that of this set."""
        keys = {key: value for key, value in self if value is not None and key in Reading.model_fields}
        if kernel and self.options:
            keys["kernel"] = kernel.model_copy(update={"options": kernel.options | self.options})
        return keys


class DataSection(Reading, File):
    """The data file, and what to take from it."""

    other_files: list[Source] | None = None
    x_range: Ends | None = None
    x2: Values | None = None
    relative: bool | Literal["parts"] | None = None
    covariance: File | None = None
    exclude: Positions | None = None
    half: Literal["left", "right", "both"] | None = None
    centre: float | None = None
    sets: Literal["rows", "columns", "pages"] | None = None
    split: Choice | None = None
    label: Choice | None = None
    only: Positions | None = None
    truth: File | None = None
    each: list[SetSection] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _needs(self, centre="half", imag="y", label="sets", modulus="phase", phase="modulus")
        _excludes(self, "modulus", "y")
        _excludes(self, "sets", "y", "modulus", "truth")
        _excludes(self, "other_files", "sets", "truth")
        if self.is_split:
            _excludes(self, "split", "sets", "truth")
        _excludes(self, "covariance", "uncertainty", "relative")
        _excludes(self, "uncertainty", "relative")
        _excludes(self, "half", "x")
        if column(self.uncertainty) is not None and not (self.signal or self.sets):
            raise ValueError("with a column of uncertainties, give y too")
        if self.label is not None and self.sets != "rows":
            raise ValueError("label is for sets in rows; sets in columns are named by the header")
        return self

    @property
    def signal(self) -> int | str | None:
        """The column of the data, or of their modulus."""
        return self.modulus if self.y is None else self.y

    @property
    def has_sets(self) -> bool:
        return bool(self.sets or self.other_files or self.is_split)

    @property
    def is_split(self) -> bool:
        """Whether the rows of a table are divided among sets, by a column or by their sweeps."""
        return self.split not in (None, "auto", "none")

    @property
    def says_noise(self) -> bool:
        """Whether the sizes of the noise are given, or are said to be even."""
        return any(key is not None for key in (self.uncertainty, self.relative, self.covariance))


class ModelSection(_Section):
    """K, and all else of a model but its data and its penalties."""

    matrix: File | None = None
    psf: File | None = None
    boundary: Boundary | None = None
    normalise: bool | None = None
    psf_centre: Annotated[Literal["fft"] | list[int], PlainValidator(_origin)] | None = None
    background: float | None = None
    kernel: Call | None = None
    response: Response | None = None
    baseline: bool | None = None
    grid: Grid | None = None
    kernel2: Call | None = None
    grid2: Grid | None = None
    shape: Annotated[list[Count], BeforeValidator(listed), Field(min_length=1)] | None = None
    constraints: Annotated[list[Call], BeforeValidator(listed)] = []
    components: Annotated[int | Literal["auto"], PlainValidator(_components)] | None = None
    link: Literal["log"] | None = None
    terms: dict[str, bool] | None = None
    magnitudes: bool | None = None
    together: bool | None = None
    fidelity: Call | None = None
    solver: str = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.matrix or self.psf or self.kernel):
            raise ValueError("say what K is, with matrix, psf or kernel (identity, to denoise)")
        _excludes(self, "matrix", "psf", "kernel")
        _excludes(self, "psf", "kernel")
        _needs(self, boundary="psf", normalise="psf", psf_centre="psf")
        _needs(self, response="kernel", baseline="kernel", kernel2="kernel", grid2="kernel2")
        _needs(self, components="kernel")
        _excludes(self, "kernel2", "response", "baseline", "components")
        _excludes(self, "background", "baseline")
        return self

    @property
    def says_background(self) -> bool:
        """Whether a background is given, or is said to be free or absent."""
        return self.background is not None or self.baseline is not None


class BootstrapSection(_Section):
    """The options of `cvxtikh.bootstrap`."""

    draws: Annotated[int, Field(strict=True, ge=2, le=100_000)] = 100
    level: Level = 0.95
    seed: Annotated[int, Field(strict=True, ge=0)] = 0


class AssessSection(_Section):
    """How far to look into the answer. Left unsaid, the band and the tests of peaks are made where cheap."""

    band: bool | None = None
    level: Level = 0.95
    ranges: dict[str, Ends] | None = None


class Description(_Section):
    """Everything that decides the result of a run."""

    format_version: Literal[1, 2] = 1
    data: DataSection
    model: ModelSection
    penalties: dict[str, Call]
    rule: Call
    bootstrap: BootstrapSection | None = None
    assess: AssessSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, value: dict[str, Any]) -> dict[str, Any]:
        model = value.get("model", {})
        names = value["penalties"] if isinstance(value.get("penalties"), dict) else {}
        rule = value.get("rule", {})
        if isinstance(rule, dict):
            fidelity, link = map(model.get, ("fidelity", "link")) if isinstance(model, dict) else (None, None)
            kind = fidelity.get("kind") if isinstance(fidelity, dict) else fidelity
            rule = {"kind": _default_rule(rule, kind, link, bool(names)), **rule}
            if names and isinstance(eta := rule.get("eta"), dict) and not _is_file("eta", eta):
                if set(eta) != set(names):
                    raise ValueError(f"eta must have one weight for each penalty: {', '.join(names)}")
                rule["eta"] = [eta[name] for name in names]
        return {"penalties": {}, **value, "model": model, "rule": rule}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data.x2 is not None and not self.model.kernel2:
            raise ValueError("x2 has no meaning without kernel2; give both or neither")
        if self.data.x_range is not None and self.model.kernel2:
            raise ValueError("x_range is for data along one axis; with kernel2, use exclude")
        if self.model.terms is not None and not self.leaves_model_open:
            raise ValueError(
                "terms are tried only in a kernel's own model; leave them out, or else any penalty, "
                "constraint, link, solver, rule, weight, noise level and range LOW:HIGH of an option"
            )
        if self.bootstrap and self.model.components:
            raise ValueError("components have intervals of their own; leave out bootstrap or components")
        if self.bootstrap and self.data.has_sets:
            raise ValueError("the bootstrap is for one data set; leave out bootstrap or sets")
        return self

    @property
    def leaves_model_open(self) -> bool:
        """Whether it names one kernel, and says nothing that a field's own model would contradict.

        A plugin's fidelity may be that of counts, which only a built model can show.
        """
        model = self.model
        if model.kernel is None or model.kernel2 or self.penalties or model.link or model.solver != "auto":
            return False
        return (
            self.rule == Call.model_validate("auto")
            and model.constraints in ([], [Call.model_validate("nonneg")])
            and (model.fidelity is None or model.fidelity.kind not in ("l1", "huber"))
            and not any(str(value).count(":") == 1 for value in model.kernel.options.values())
        )

    @property
    def has_newer_keys(self) -> bool:
        """Whether it holds a key that format version 1 lacks."""
        sections = {name: getattr(self, name) for name in _NEWER_KEYS}
        return any(getattr(sections[name], key, None) for name, keys in _NEWER_KEYS.items() for key in keys)

    def files(self) -> list[Path | InMemory]:
        """Every file that the run reads."""
        return list(_files(self))


def _default_rule(options: Mapping[str, Any], fidelity: Any, link: Any, has_penalties: bool) -> str:
    if "eta" in options:
        return "fixed"
    is_least_squares = fidelity in (None, "least_squares", "least-squares")
    # The default penalty on log u is quadratic. There reml is as accurate as auto, and several times as fast.
    if link and not has_penalties and (is_least_squares or fidelity == "poisson"):
        return "reml"
    # auto learns the noise, so it takes no level.
    if not has_penalties and not {"delta", "sigma"} & set(options):
        return "auto"
    return "choose" if is_least_squares else "balancing"


def _needs(section: BaseModel, **needs: str) -> None:
    for key, other in needs.items():
        if getattr(section, key) is not None and getattr(section, other) is None:
            raise ValueError(f"{key} has no meaning without {other}; give both or neither")


def _excludes(section: BaseModel, key: str, *others: str) -> None:
    given = {name for name, value in section if value is not None and value is not False}
    for other in others:
        if {key, other} <= given:
            raise ValueError(f"{key} and {other} do not go together; leave one out")


def _files(item: Any) -> Iterator[Path | InMemory]:
    if isinstance(item, Path | InMemory):
        yield item
    elif isinstance(item, BaseModel | dict | list):
        for part in item if isinstance(item, list) else dict(item).values():
            yield from _files(part)
