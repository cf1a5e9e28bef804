"""Reconstruct a measured 60-degree X-ray scan of an acrylic disc with holes.

Run ``python -m experiments.ct_scan PATH``, where the folder PATH holds ``htc2022_ta_sparse_example.mat`` and
``htc2022_ta_full_recon_fbp_seg.png`` from the Helsinki Tomography Challenge 2022 (Meaney, Silva de Moura and
Siltanen, doi:10.5281/zenodo.6984868, CC BY 4.0). The PNG, from a full scan, serves only for the score.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
from PIL import Image
from scipy import io, ndimage, optimize, sparse
from scipy.sparse.linalg import lsqr

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.pictures import FIGURES, save_panels

SCAN, REFERENCE = "htc2022_ta_sparse_example.mat", "htc2022_ta_full_recon_fbp_seg.png"
#: In mm: from the axis to the source and to the detector, one detector, and the side of the reference image.
SOURCE, DETECTOR, SPACING, FIELD = 410.66, 143.08, 0.2, 512 * 0.148322
#: The angle of the middle beam.
MIDDLE = np.radians(30)
#: Rays this close to the outline, in mm, are taken to meet no hole.
RIM = 3.0
#: The score of the Core Imaging Library's entry on this scan, with two weights set by hand.
PUBLISHED = 0.963


@dataclass(frozen=True)
class Calibration:
    """The disc's outline; the data as mm of acrylic, free of beam hardening; and their error per ray.

    The error is the misfit where the object is known, so it holds the model's error as well as the noise.
    """

    centre: Array
    radius: float
    thickness: Array
    sigma: float


def calibrate(sinogram: Array, angles: Array) -> Calibration:
    """Fit a solid disc, and ``thickness = a s + b s^2`` for a signal s, to the rays that graze the object."""
    signal = sinogram - np.mean([sinogram[:, :10], sinogram[:, -10:]])
    a, p = np.radians(angles)[:, None], SPACING * (np.arange(signal.shape[1]) - (signal.shape[1] - 1) / 2)

    def distances(x: float, y: float) -> Array:
        """From a point to each ray."""
        across, along = x * np.cos(a) + y * np.sin(a), y * np.cos(a) - x * np.sin(a)
        return np.abs(across * (SOURCE + DETECTOR) - p * (along + SOURCE)) / np.hypot(SOURCE + DETECTOR, p)

    def misfit(q: Array) -> Array:
        chords = 2 * np.sqrt(np.maximum(q[2] ** 2 - distances(q[0], q[1]) ** 2, 0))
        return (q[3] * signal + q[4] * signal**2 - chords)[rim]

    depth = ndimage.distance_transform_edt(signal > 0.05 * signal.max(), sampling=(1e6, 1))
    depth = depth * SPACING * SOURCE / (SOURCE + DETECTOR)
    rim = (depth > RIM / 10) & (depth < RIM)
    start = [0, 0, depth.max(), 2 * depth.max() / signal.max(), 0]
    q = optimize.least_squares(misfit, start, loss="soft_l1", f_scale=0.2).x
    return Calibration(q[:2], q[2], q[3] * signal + q[4] * signal**2, float(np.sqrt(np.mean(misfit(q) ** 2))))


def matthews(u: Array, reference: Array) -> float:
    """The correlation of ``u > 1/2``, on the reference's grid, with the reference."""
    fine = ndimage.zoom(u, len(reference) / len(u), order=1, grid_mode=True, mode="nearest")
    return float(np.corrcoef((fine > 0.5).ravel(), reference.ravel())[0, 1])


def problem(folder: Path, size: int) -> tuple[sparse.csr_array, Array, Array, float]:
    """K, g, the upper bound on u, and delta; u is the share of acrylic in each pixel."""
    scan = io.loadmat(folder / SCAN, simplify_cells=True)["CtDataLimited"]
    angles, pixel = scan["parameters"]["angles"].astype(float), FIELD / size
    disc = calibrate(scan["sinogram"].astype(float), angles)
    # Detectors are averaged to the width of a pixel.
    binned = max(512 // size, 1)
    g = disc.thickness.reshape(len(angles), -1, binned).mean(axis=2)
    K = ct.operators.fan_beam(
        (size, size),
        angles,
        source_distance=SOURCE,
        detector_distance=DETECTOR,
        pixel_size=pixel,
        detectors=g.shape[1],
        detector_spacing=binned * SPACING,
    )
    x = pixel * (np.arange(size) - (size - 1) / 2)
    inside = np.hypot(x - disc.centre[0], -x[:, None] - disc.centre[1]) < disc.radius + pixel
    # Pixels outside the disc are held at zero, so their columns would only slow the products.
    K = K.A @ sparse.diags_array(inside.ravel().astype(float))
    return K, g.ravel(), inside.astype(float), disc.sigma * np.sqrt(g.size)


def across_the_beams(u: cp.Expression) -> cp.Expression:
    """The variation across the middle beam.

    It charges extra for the edges that the scan sees, so that TV can be weak enough to keep the others.
    """
    top, bottom = u[:-1], u[1:]
    rightwards, upwards = cp.diff(top + bottom, axis=1), (top - bottom)[:, :-1] + (top - bottom)[:, 1:]
    return cp.norm1(np.cos(MIDDLE) * rightwards + np.sin(MIDDLE) * upwards) / 2


def least_squares(K: sparse.csr_array, g: Array, delta: float) -> Array:
    """The first iterate of LSQR that fits the data to delta."""
    return lsqr(K, g, atol=0, btol=delta / np.linalg.norm(g), iter_lim=1000)[0]


def alone(model: ct.Model, eta: Array, delta: float) -> ct.Solution:
    """The multiple of eta whose residual is within 1 % of delta, by secants on loose solves."""
    slope, last = 0.3, None
    for _ in range(12):
        solution = model.solve(eta, tolerance=3e-3)
        if abs(miss := np.log(solution.residual_norm / delta)) < 0.01:
            return solution
        if last is not None:
            slope = max((miss - last[0]) / last[1], 0.05)
        last = miss, np.clip(-miss / slope, -2, 2)
        eta = eta * np.exp(last[1])
    raise ct.SelectionError(f"No multiple of eta = {eta} was found to fit the data to {delta:.3g}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="the folder that holds the scan")
    parser.add_argument("--size", type=int, default=256, choices=(64, 128, 256, 512), help="pixels a side")
    parser.add_argument("--picture", type=Path, default=FIGURES / "ct-scan.png", help="the PNG to write")
    options = parser.parse_args()
    for name in (SCAN, REFERENCE):
        if not (options.path / name).is_file():
            parser.error(f"{options.path} holds no {name}")
    reference = np.asarray(Image.open(options.path / REFERENCE).convert("L")) > 127
    K, g, upper, delta = problem(options.path, options.size)
    print(f"sigma = {delta / np.sqrt(g.size):.3g} mm of acrylic\n")
    print("| reconstruction | eta | Matthews correlation |\n| --- | --- | --- |")
    panels = {}

    def report(name: str, u: Array, eta: Array) -> None:
        score = matthews(u, reference)
        panels[f"{name}: {score:.3f}"] = u
        print(f"| {name} | {', '.join(f'{e:.3g}' for e in eta)} | {score:.3f} |", flush=True)

    report("least squares", least_squares(K, g, delta).reshape(upper.shape), np.zeros(0))
    penalties = {"TV": ct.penalties.tv(), "TV across": across_the_beams}
    model = ct.Model(K, g, penalties, constraints=[ct.constraints.box(0, upper)], shape=upper.shape)
    fit = ct.balanced_discrepancy(model, delta, progress=sys.stderr.isatty())
    report("both", fit.u, fit.eta)
    # TV across is blind to changes along the beams, so a trace of the other penalty is left to break ties.
    for name, eta in zip(penalties, fit.eta * (np.eye(2) + 0.01), strict=True):
        solution = alone(model, 2 * eta, delta)
        report(f"{name} alone", solution.u, solution.eta)
    print(f"| the source's, with weights set by hand | | {PUBLISHED} |")
    save_panels(panels | {"reference, from 360 degrees": reference}, options.picture, 2.3)


if __name__ == "__main__":
    main()
