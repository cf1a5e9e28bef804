"""The command line: arguments in, a summary and a folder of results out.

The machinery is imported inside the commands, so that ``--help`` does not wait for it.
"""

import os
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from cvxtikh.analysis.catalogue import kinds
from cvxtikh.cli.terminal import fail
from cvxtikh.errors import CvxtikhError
from cvxtikh.spelling import spelt_as

app = typer.Typer(
    help="Solve K u = g with any penalties, their weights chosen for you. Start with: cvxtikh demo",
    epilog="Exit codes: 0 solved; 1 or 2 an error; 3 results written, but some of many data sets failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


#: The few words that the help adds to a kind's name.
_HINTS = {
    "penalty": {"h1": "smooth", "tv": "edges", "l1": "sparse", "l2": "small"},
    "constraint": {"box": "box:lower=0,upper=1"},
    "fidelity": {"least_squares": "default", "poisson": "counts", "huber": "huber:threshold=T"},
    "kernel": {"identity": "to denoise"},
}


def _offered(role: str) -> str:
    """The bundled kinds, as the help lists them."""
    hints = {kind: f" ({hint})" for kind, hint in _HINTS.get(role, {}).items()}
    names = [kind.replace("_", "-") + hints.get(kind, "") for kind in kinds()[role]]
    return f"{', '.join(names[:-1])} or {names[-1]}."


def _panel(title: str) -> Any:
    """A maker of the options that ``--help`` lists under a title, from a metavar, a text and any flags."""
    option = partial(typer.Option, rich_help_panel=title, show_default=False)
    return lambda metavar, text, *names: option(*names, metavar=metavar or " ", help=text)


_data = _panel("Data")
_noise = _panel("Noise")
_operator = _panel("K: give one of --matrix, --psf, --kernel")
_light = _panel("For --kernel dls, if the file does not say")
_prior = _panel("Solution")
_rule = _panel("Weights")
_many = _panel("Many data sets")
_output = _panel("Output")

_PENALTY = (
    f"Give one or more: {_offered('penalty')} With a name and options: bend=smoothness:order=2. "
    "Default: those usual for the kernel."
)
_KERNEL = f"{_offered('kernel')} A range fits an option: dipolar:rate=0:1."

Word = str | None
Words = list[str] | None
Switch = bool | None
Verbose = Annotated[bool, _output(None, "Show what the rules and the solvers do.", "--verbose", "-v")]
Out = Annotated[Path, _output("FOLDER", "Where to write. Default: out.", "--out", "-o")]
DemoOut = Annotated[Path, _output("FOLDER", "Where to write. Default: cvxtikh-demo.", "--out", "-o")]
Force = Annotated[bool, _output(None, "Replace earlier results.", "--force")]
Plugins = Annotated[list[Path] | None, _prior("FILE.py", "Run this file; its functions can then be named.")]
Jobs = Annotated[
    int, _many("N", "Worker processes, also for the bootstrap; -1 for all cores.", "--jobs", "-j")
]
Scheduler = Annotated[Word, _many("ADDRESS", "Run on the Dask cluster with this scheduler.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cvxtikh {version('cvxtikh')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, metavar=" ", help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(out: DemoOut = Path("cvxtikh-demo"), force: Force = False, verbose: Verbose = False) -> None:
    """Deblur a simulated signal and write a report. Needs no file."""
    flags = dict(locals())
    from cvxtikh.cli.demo import write_demo
    from cvxtikh.cli.running import carry_out

    carry_out(write_demo(out.expanduser(), force), flags)


@app.command(no_args_is_help=True, epilog="Example: cvxtikh solve decay.csv --kernel exponential")
def solve(
    files: Annotated[
        list[str], typer.Argument(metavar="DATA...", help="Text, xlsx, npy, npz, MAT, DSC, PNG or TIFF.")
    ],
    x: Annotated[Word, _data("COLUMN", "The data's points: a column, lin:FROM:TO:N or @FILE.", "--x")] = None,
    x_unit: Annotated[Word, _data("UNIT", "Their unit, as in rad/s, or a channel's width: 0.025ns.")] = None,
    x_range: Annotated[Word, _data("LOW:HIGH", "Keep the data in this range of x, as in the file.")] = None,
    origin: Annotated[float | None, _data("X", "Where the kernel's clock starts, in its unit.")] = None,
    x2: Annotated[Word, _data("ROW", "The points of a second axis, for --kernel2.", "--x2")] = None,
    y: Annotated[Word, _data("COLUMN", "The data, by name or by number from 1.", "--y")] = None,
    imag: Annotated[Word, _data("COLUMN", "Their imaginary part.")] = None,
    modulus: Annotated[Word, _data("COLUMN", "Or their modulus, with --phase.")] = None,
    phase: Annotated[Word, _data("COLUMN", "Their phase.")] = None,
    phase_unit: Annotated[Word, _data("UNIT", "Such as deg, rad or mrad, if not stated.")] = None,
    imag_sign: Annotated[int | None, _data("SIGN", "-1 if the file holds -Im or -phase; else 1.")] = None,
    rotate: Annotated[float | None, _data("DEGREES", "Take the real signal at this phase.")] = None,
    key: Annotated[Word, _data("NAME", "The table, sheet or variable in the file.")] = None,
    decimal: Annotated[Word, _data("MARK", "The decimal mark, if it is unclear.")] = None,
    exclude: Annotated[Word, _data("PLACES", "Data to leave out, as in 1,10-20.")] = None,
    gaps: Annotated[Switch, _data(None, "Leave out empty cells and NaN.")] = None,
    half: Annotated[Word, _data("SIDE", "Take the left or right half of a profile, or both.")] = None,
    centre: Annotated[float | None, _data("PIXEL", "Its centre, from 1. Default: the middle.")] = None,
    truth: Annotated[Word, _data("FILE", "The true u of a simulation, to compare with.")] = None,
    uncertainty: Annotated[Word, _noise("COLUMN", "Standard deviations: a column or @FILE.")] = None,
    relative: Annotated[Switch, _noise(None, "Or: it grows with each datum.")] = None,
    covariance: Annotated[Word, _noise("FILE", "Or its covariance, up to a factor.")] = None,
    fidelity: Annotated[Word, _noise("KIND", _offered("fidelity"))] = None,
    background: Annotated[float | None, _noise("LEVEL", "A known constant in the data.")] = None,
    matrix: Annotated[Word, _operator("FILE", "A dense or sparse matrix.")] = None,
    matrix_key: Annotated[Word, _operator("NAME", "Its sheet or variable.")] = None,
    psf: Annotated[Word, _operator("FILE", "The point-spread function of a blur.")] = None,
    psf_key: Annotated[Word, _operator("NAME", "Its sheet or variable.")] = None,
    psf_centre: Annotated[
        Word, _operator("PIXEL", "Its origin, from 1, or fft. Default: the middle.")
    ] = None,
    boundary: Annotated[Word, _operator("KIND", "reflect (default), zero or periodic.")] = None,
    raw: Annotated[bool, _operator(None, "Do not scale the PSF to sum to 1.", "--no-normalise")] = False,
    kernel: Annotated[Word, _operator("KIND", _KERNEL)] = None,
    response: Annotated[Word, _operator("FILE", "The instrument's response, for exponential.")] = None,
    response_key: Annotated[Word, _operator("NAME", "Its table, sheet or variable.")] = None,
    response_y: Annotated[Word, _operator("COLUMN", "Its column.")] = None,
    baseline: Annotated[Switch, _operator(None, "Add a free constant.")] = None,
    term: Annotated[
        Words, _operator("NAME", "Take this term of the field's model, as in background; or no-background.")
    ] = None,
    series: Annotated[
        Words, _operator("TERMS", "Free terms for debye: resistance, inductance, elastance; or none.")
    ] = None,
    angle: Annotated[Word, _light("DEGREES", "The scattering angle.")] = None,
    wavelength: Annotated[Word, _light("NM", "That of the laser, in vacuum.")] = None,
    temperature: Annotated[Word, _light("KELVIN", "Or with a unit, as in 25C.")] = None,
    viscosity: Annotated[Word, _light("MPA_S", "That of the solvent, in mPa s or cP.")] = None,
    refractive_index: Annotated[Word, _light("N", "That of the solvent.")] = None,
    grid: Annotated[
        Word, _operator("POINTS", "The points of u: log:FROM:TO:N, lin:FROM:TO:N or a file.")
    ] = None,
    kernel2: Annotated[Word, _operator("KIND", "The kernel of a second axis.", "--kernel2")] = None,
    grid2: Annotated[Word, _operator("POINTS", "Its grid.", "--grid2")] = None,
    shape: Annotated[Word, _operator("SIZES", "The shape of u, as in 64x64.")] = None,
    penalty: Annotated[Words, _prior("KIND", _PENALTY)] = None,
    nonneg: Annotated[bool, _prior(None, "Keep u >= 0.", "--nonneg")] = False,
    constraint: Annotated[Words, _prior("KIND", _offered("constraint"))] = None,
    components: Annotated[Word, _prior("N", "Fit N discrete times and amplitudes, or auto.")] = None,
    link: Annotated[Word, _prior("log", "Put the penalties and constraints on log u.")] = None,
    solver: Annotated[Word, _prior("NAME", "A CVXPY solver to use for every solve.")] = None,
    plugin: Plugins = None,
    rule: Annotated[Word, _rule("KIND", f"{_offered('rule')} Default: auto; with --penalty, choose.")] = None,
    delta: Annotated[float | None, _rule("NORM", "The norm of the noise. Default: estimated.")] = None,
    sigma: Annotated[float | None, _rule("SIZE", "Or its standard deviation in one real number.")] = None,
    eta: Annotated[
        Words, _rule("WEIGHTS", "Use these weights and no rule, as in 0.1,2e-3 or h1=0.1.")
    ] = None,
    fixed: Annotated[Words, _rule("NAME=ETA", "Keep this weight, and choose the others.")] = None,
    bounds: Annotated[Words, _rule("NAME=LOW:HIGH", "Choose this weight within these bounds.")] = None,
    band: Annotated[Switch, _output(None, "A band for u. Default: where cheap.")] = None,
    level: Annotated[float | None, _output("SHARE", "The band's level. Default: 0.95.")] = None,
    amounts: Annotated[
        Words, _output("NAME=LOW:HIGH", "Add the amount of u in this range as a quantity.", "--range")
    ] = None,
    bootstrap: Annotated[
        int | None, _output("DRAWS", "Add the spread of u and eta over noise draws.")
    ] = None,
    sets: Annotated[Word, _many("WHERE", "The file holds many sets, in its rows, columns or pages.")] = None,
    split: Annotated[
        Word, _many("COLUMN", "One set for each of its values; or sweeps, or none. Default: auto.")
    ] = None,
    label: Annotated[Word, _many("COLUMN", "The column that labels rows, such as a depth.")] = None,
    only: Annotated[Word, _many("PLACES", "Solve only these sets, as in 500-520.")] = None,
    together: Annotated[Switch, _many(None, "Add a penalty along the series.", "--together")] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Out = Path("out"),
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Solve for data files, with the problem given by flags."""
    flags = {**locals(), "normalise": False if raw else None, "nonneg": nonneg or None}
    flags |= {"file": files[0], "other_files": files[1:], "range": amounts}
    from cvxtikh.analysis.description.options import from_options
    from cvxtikh.cli.running import carry_out

    # Typer may pass an empty list for a repeatable flag that was not given.
    carry_out(from_options({name: value for name, value in flags.items() if value != []}), flags)


@app.command(no_args_is_help=True)
def run(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM", help="A TOML file; every run writes one.")],
    plugin: Plugins = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Out = Path("out"),
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Solve the problem that a TOML file describes."""
    flags = {**locals(), "problem": problem.expanduser()}
    from cvxtikh.analysis.description.problem_file import read_problem
    from cvxtikh.cli.running import carry_out

    carry_out(read_problem(flags["problem"]), flags)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command ``cvxtikh``, and exit. With CVXTIKH_TRACEBACK=1, an error shows its traceback."""
    try:
        with spelt_as(flags=True):
            app(arguments, prog_name="cvxtikh")
    except Exception as error:
        if os.environ.get("CVXTIKH_TRACEBACK"):
            raise
        if isinstance(error, CvxtikhError):
            fail(f"Error: {error}")
        if isinstance(error, MemoryError):
            fail("Error: the problem does not fit in memory. Use a coarser grid, or fewer data or jobs.")
        fail(f"Error: {type(error).__name__}: {error}. Set CVXTIKH_TRACEBACK=1 to see where it arose.")
