"""A run that needs no file: the paper's first example, written out as a user's files would be."""

from pathlib import Path

import numpy as np

from cvxtikh.files.description import Description, describe
from cvxtikh.files.folder import Folder
from cvxtikh.files.run import ALWAYS, PROBLEM
from cvxtikh.problems import example1


def write_demo(out: Path, force: bool) -> Description:
    """Write the demo's inputs into the output folder, and describe its run."""
    problem = example1(noise=5e-3)
    t = np.asarray(problem.grid)

    def table(path: Path, name: str, values: np.ndarray) -> None:
        np.savetxt(path, np.column_stack([t, values]), "%.17g", ",", header=f"x,{name}", comments="")

    folder = Folder(out, force)
    folder.check([*ALWAYS, "solution.csv", "fit.csv"])
    folder.write(
        {
            "blurred.csv": lambda path: table(path, "g", problem.g),
            "truth.csv": lambda path: table(path, "u", problem.u_true),
            "K.npy": lambda path: np.save(path, np.asarray(problem.K)),
        }
    )
    contents = {
        "data": {"file": "blurred.csv", "truth": "truth.csv"},
        "model": {"matrix": "K.npy", "grid": f"lin:{t[0]:.6g}:{t[-1]:.6g}:{len(t)}"},
        "penalties": {"smooth": {"kind": "h1", "spacing": round(float(t[1] - t[0]), 6)}, "edges": "tv"},
        "bootstrap": {"draws": 40, "level": 0.9},
    }
    return describe(contents, out / PROBLEM)
