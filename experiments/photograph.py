"""Deblur a photograph with H1 and TV, given neither the weights nor the noise level.

Run ``python -m experiments.photograph``. The photograph is scikit-image's ``camera`` (Lav Varshney, CC0).
"""

import sys

import numpy as np
import skimage.data

import cvxtikh as ct
from cvxtikh.results import Array
from experiments.pictures import FIGURES, save_panels

SIGMA = 0.01


def gaussian(width: float, dimensions: int = 2) -> Array:
    """A Gaussian point-spread function of sum one, cut off at three times its standard deviation."""
    offsets = np.indices((2 * round(3 * width) + 1,) * dimensions) - round(3 * width)
    psf = np.exp(-(offsets**2).sum(axis=0) / (2 * width**2))
    return psf / psf.sum()


def main() -> None:
    u = skimage.data.camera() / 255
    K = ct.operators.convolution(gaussian(2), u.shape, boundary="reflect")
    g = (K @ u.ravel()).reshape(u.shape) + SIGMA * np.random.default_rng(0).standard_normal(u.shape)
    model = ct.Model(K, g, {"smooth": ct.penalties.h1(), "edges": ct.penalties.tv()}, shape=u.shape)
    fit = ct.choose(model, progress=sys.stderr.isatty())
    assert fit.delta is not None
    print(f"eta = {fit.eta}, sigma = {fit.delta / np.sqrt(g.size):.3g} (true {SIGMA})")
    panels = {}
    for name, image in {"blurred and noisy": g, "restored": fit.u}.items():
        title = f"{name}: PSNR {-10 * np.log10(np.mean((image - u) ** 2)):.1f} dB"
        panels[title] = image
        print(title)
    save_panels(panels, FIGURES / "photograph.png", 4.6)


if __name__ == "__main__":
    main()
