"""`invert`: the command line's job as one call, and the `Analysis` that it returns."""

import html
import os
from pathlib import Path
from typing import Any

import numpy as np

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.description.in_memory import InMemory
from cvxtikh.analysis.description.options import OPTIONS, from_options
from cvxtikh.analysis.description.problem_file import problem_text
from cvxtikh.analysis.description.sections import listed
from cvxtikh.analysis.fit import summary
from cvxtikh.analysis.fit.outcome import Outcome
from cvxtikh.analysis.fit.solving import analyse
from cvxtikh.analysis.output.folder import Folder
from cvxtikh.analysis.output.writers import page, save
from cvxtikh.errors import InputError
from cvxtikh.files.reading.choices import suggestion
from cvxtikh.spelling import spelt_as

#: The flags that are no keywords, and what does their job in Python.
_FLAGS_ONLY = {
    **dict.fromkeys(("out", "force"), " It writes nothing; call save(folder, force=...) on its result."),
    "verbose": " Turn on the logger 'cvxtikh' instead.",
}


class Analysis:
    """What `invert` found. It prints as the command's summary, and a notebook shows it as the report.

    For several data sets, the first axis of `g`, `u`, `density` and each quantity's value runs over the sets,
    and `peaks` and `findings` hold one list for each. A set that failed has NaN, and is named in `warnings`.

    Attributes
    ----------
    x, g
        The data as they were fitted: x in the kernel's unit, or a pair for two kernels, or None. If
        the sets of a series differ in their points, both are lists, with None for an unreadable set.
    grid, u
        The solution without its free terms, as in ``solution.csv``. The grid is a pair for two kernels, and
        None for an image.
    density
        For a spectrum, u per unit of the grid, or of its natural logarithm if the grid is logarithmic. That
        is u itself if the kernel's unknown is a density. None if u is no spectrum.
    band
        The lower and the upper end of the band for u, or None if none was made.
    peaks
        A list of `Peak`.
    quantities
        Numbers by name: the field's own, such as "Rg"; the amounts in ranges; the free terms; and the
        kernel's fitted options. Each has a `value`, the ends `low` and `high` of its interval at the band's
        level, and a `unit`. The ends are NaN with ``band=False``, and for a model too large for a band.
    terms
        Each term of the field's model that was tried, such as "background", and whether it was taken.
    model, fit
        The `Model`, and the rule's `Selection`. For several sets: the strongest set's model, and a `Batch`.
    guesses
        What was chosen for you, as sentences.
    findings, warnings
        Each `Finding` of the diagnostics; and all that casts doubt on the answer, as sentences.
    """

    def __init__(self, outcome: Outcome, plugins: list[Path]) -> None:
        setup = outcome.setup
        sets = range(len(setup.data.sets.numbers)) if setup.data.sets else ()
        self.x, self.g = _points_and_values(setup.data)
        self.grid = setup.forward.points
        self.u = outcome.u
        self.density = setup.forward.as_density(outcome.u)
        self.band = outcome.band
        self.peaks: list[Any] = [outcome.peaks_by_set.get(k, []) for k in sets] or outcome.peaks
        self.quantities = outcome.quantities
        self.terms = setup.terms
        self.model = setup.model_of(outcome.example)
        self.fit = outcome.batch or outcome.fit
        self.guesses = setup.chosen
        self.findings: list[Any] = [outcome.findings_by_set.get(k, []) for k in sets] or outcome.findings
        self.warnings = outcome.warnings
        self._outcome = outcome
        self._plugins = plugins
        self._start = Path.cwd()  # relative paths start here, even if the working folder changes

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the command's folder of results, with a ``problem.toml`` that repeats the run; return it.

        Arrays that were given in place of files are saved there too. Earlier results are replaced only with
        `force`, and an input never is.
        """
        path = Path(folder).expanduser()
        files = [*self._outcome.setup.description.files(), *self._plugins]
        inputs = [self._start / file for file in files if isinstance(file, Path)]
        with spelt_as(out="folder"):
            save(self._outcome, Folder(path, force, inputs), self._problem(path))
        return path

    def _problem(self, folder: Path) -> str:
        return problem_text(self._outcome.setup.description, folder, self._plugins, self._start)

    def __repr__(self) -> str:
        return summary.as_text([*self._outcome.rows, *(("warning", text) for text in self.warnings)])

    def _repr_html_(self) -> str:
        # In a frame of its own, the report's styles cannot reach the notebook's page.
        report = html.escape(page(self._outcome, self._problem(self._start)))
        return (
            f'<iframe title="cvxtikh report" sandbox srcdoc="{report}" '
            'style="width: 100%; height: 50rem; border: 0"></iframe>'
        )


def _points_and_values(data: Measurements) -> tuple[Any, Any]:
    """x and g: arrays wherever the sets share their points, and else lists."""
    if data.sets is None or not data.sets.members:
        return data.points, data.g
    members = data.sets.members
    if all(np.array_equal(each.x, data.x) for each in members if each):  # type: ignore[arg-type]
        return data.points, np.stack([each.g if each else np.full(data.shape, np.nan) for each in members])
    return [each and each.x for each in members], [each and each.g for each in members]


def invert(data: Any, kernel: str | None = None, **options: Any) -> Analysis:
    """Do all that ``cvxtikh solve`` does, but print and write nothing.

    Parameters
    ----------
    data
        A file's path; a list of paths, each of one data set; or arrays ``(x, g)``, where
        x may be None, or a pair for two kernels. A matrix g with one column for each x
        holds one data set in each row.
    kernel
        A kernel's name, with any options, as in ``"debye"`` or ``"recovery:saturation=true"``. An option
        that is a range is fitted, as in ``"dipolar:rate=0:1"``. Without a kernel, give `matrix` or `psf`.
    **options
        The flags of the command, with ``_`` for ``-``: ``x_unit="ms"``, ``nonneg=True``, ``band=False``.
        Each takes the flag's text, or the value in Python: an array in place of a file, a list for a flag
        that may be repeated, a dict for `eta`, `fixed` and `bounds`. Columns and places count from 1.

    Returns
    -------
    Analysis

    Raises
    ------
    InputError
        If the data or an option cannot be used, or leave a doubt that an option must settle.
    """
    plugins = [Path(path).expanduser() for path in listed(options.pop("plugin", None) or [])]
    workers = {name: options.pop(name) for name in ("jobs", "scheduler") if name in options}
    given = _known(options) | {"kernel": kernel}
    description = from_options(given | _data_options(data, given))
    return Analysis(analyse(description, plugins, **workers), plugins)


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with ``no_band=True`` as ``band=False``, and the like."""
    known = {}
    for name, value in options.items():
        if name in OPTIONS:
            known[name] = value
        elif name.removeprefix("no_") in OPTIONS and isinstance(value, bool):
            known[name.removeprefix("no_")] = False if value else None
        else:
            hint = _FLAGS_ONLY.get(name) or suggestion(name, [*OPTIONS, "plugin", "jobs", "scheduler"])
            raise InputError(
                f"invert has no option {name!r}.{hint or ' It takes the flags of cvxtikh solve.'}"
            )
    return known


def _data_options(data: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The options that say where the data are."""
    items = listed(data)
    if items and all(isinstance(path, str | os.PathLike) for path in items):
        return {"file": items[0], "other_files": items[1:] or None}
    if len(items) != 2 or np.isscalar(items[1]):
        raise InputError("data must be a path, a list of paths, or the arrays (x, g); x may be None.")
    return _array_options(items[0], items[1], given) | ({"gaps": True} if np.ma.is_masked(items[1]) else {})


def _array_options(points: Any, values: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The options that read arrays as the command would read a file of them."""
    file = InMemory("data", values)
    if points is None:
        # With no points to stand beside, all of a matrix is an image, however small.
        is_image = given["kernel"] == "identity" and not given.get("sets")
        return {"file": file, "shape": given.get("shape", file.table.values.shape if is_image else None)}
    if any(given.get(name) is not None for name in ("x", "y", "imag", "modulus", "phase")):
        raise InputError(
            "The arrays (x, g) have no columns to choose. Leave out x, y, imag, modulus and phase."
        )
    if given.get("kernel2"):
        is_pair = given.get("x2") is None and len(listed(points)) == 2
        return {"file": file} | (dict(zip(("x", "x2"), points, strict=True)) if is_pair else {"x": points})
    x: Any = InMemory("x", points).table.values.squeeze()
    g: Any = file.table.values
    if x.ndim != 1 or np.iscomplexobj(x) or len(x) not in g.shape[-2:]:
        raise InputError(f"x has shape {x.shape} and g has shape {g.shape}; give one real x for each datum.")
    if g.shape not in (x.shape, (len(x), 1)) or given.get("sets"):
        sets = given.get("sets") or ("rows" if len(x) == g.shape[-1] else "columns")
        return {"file": file, "x": x, "sets": sets}
    # As the columns of a table, the arrays get all the checks that a file does.
    columns = [x, g.real.ravel(), *[g.imag.ravel()] * np.iscomplexobj(g)]
    roles = dict(zip(("x", "y", "imag"), range(1, len(columns) + 1), strict=False))
    return {"file": InMemory("data", np.column_stack(columns)), **roles}
