"""A run that needs no file: the paper's first example, written out as a user's files would be."""

import io
import os
from functools import partial
from pathlib import Path

import numpy as np

from cvxtikh.analysis.description.sections import Description
from cvxtikh.analysis.description.validation import describe
from cvxtikh.analysis.output.folder import PROBLEM, Folder
from cvxtikh.errors import InputError
from cvxtikh.problems import example1


def write_demo(out: Path, force: bool) -> Description:
    """Write the demo's inputs into the output folder, and describe its run."""
    problem = example1(noise=5e-3)
    t = np.asarray(problem.grid)

    inputs = {name: io.BytesIO() for name in ("blurred.csv", "truth.csv", "K.npy")}
    for name, header, values in (("blurred.csv", "x,g", problem.g), ("truth.csv", "x,u", problem.u_true)):
        np.savetxt(inputs[name], np.column_stack([t, values]), "%.17g", ",", header=header, comments="")
    np.save(inputs["K.npy"], np.asarray(problem.K))

    folder = Folder(out, force)
    folder.check([*folder.always, "solution.csv", "band.csv", "fit.csv"])
    missing = {}
    for name, stream in inputs.items():
        file = out / name
        if not os.path.lexists(file):
            missing[name] = partial(Path.write_bytes, data=stream.getvalue())
        elif not file.is_file() or file.read_bytes() != stream.getvalue():
            # A user's own data may well have these names, and --force is for results.
            raise InputError(f"{file} exists, and is not the demo's. Give another --out.")
    folder.write(missing)
    contents = {
        "data": {"file": "blurred.csv", "truth": "truth.csv"},
        "model": {"matrix": "K.npy", "grid": f"lin:{t[0]:.6g}:{t[-1]:.6g}:{len(t)}"},
        "penalties": {"smooth": {"kind": "h1", "spacing": round(float(t[1] - t[0]), 6)}, "edges": "tv"},
        "bootstrap": {"draws": 40, "level": 0.9},
    }
    return describe(contents, out / PROBLEM)
