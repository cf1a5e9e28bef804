"""Cases that come with the errors of the field's own tool, from the folder that CVXTIKH_DATA names."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.fields.case import Case, gyration_radius

#: For each kernel, the tool whose errors were recorded, and the array that holds each of them.
TOOLS = {
    "debye": ("hybrid-drt", {"all": "error", "cover": "cover"}),
    "maxwell": ("pyReSpect", {"H": "error", "log H": "error_log"}),
    "dipolar": ("DeerLab", {"all": "error", "cover": "cover"}),
    "pair-distance": ("BIFT", {"p(r)": "error", "Rg": "error_Rg"}),
    "identity": ("SciPy's spline", {"all": "error", "smooth": "error"}),
}
#: The impedances have a resistance of this many ohms in series.
_RESISTANCE = 10.0


def folder() -> Path | None:
    path = Path(os.environ.get("CVXTIKH_DATA", "")) / "specialists"
    return path if path.is_dir() else None


def cases(path: Path, kernel: str) -> Iterator[Case]:
    with np.load(path / f"{kernel.replace('-', '_')}.npz") as file:
        arrays = dict(file)
    for i, name in enumerate(arrays["names"]):
        x, data, grid, truth = (arrays[f"{key}_{i}"] for key in ("x", "data", "grid", "truth"))
        yield Case(
            kernel,
            str(name),
            x,
            data,
            grid,
            truth,
            options={"uncertainty": arrays[f"sigma_{i}"]} if f"sigma_{i}" in arrays else {},
            quantities=_quantities(kernel, grid, truth),
            is_sharp=name.startswith("Blocks"),
            recorded={error: float(arrays[key][i]) for error, key in TOOLS[kernel][1].items()},
        )


def _quantities(kernel: str, grid: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Those that the files settle. The grid of H ends with the data, so it does not give the viscosity."""
    if kernel == "debye":
        polarisation = float(np.trapezoid(truth, np.log(grid)))
        return {"resistance": _RESISTANCE, "polarisation_resistance": polarisation}
    if kernel == "dipolar":
        return {"mean_distance": float(np.average(grid, weights=truth))}
    if kernel == "pair-distance":
        forward = 4 * np.pi * float(np.trapezoid(truth, grid))
        return {"Rg": gyration_radius(grid, truth), "I0": forward, "Dmax": float(grid[truth > 0].max())}
    return {}
