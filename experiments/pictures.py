"""A row of grey images with titles, as a small PNG."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cvxtikh.results import Array

FIGURES = Path(__file__).parents[1] / "figures"


def save_panels(panels: dict[str, Array], path: Path, inches: float) -> None:
    """Draw each image from black at 0 to white at 1, `inches` wide at 100 dots an inch."""
    figure = Figure(figsize=(inches * len(panels), inches + 0.3), dpi=100, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("L").save(path, optimize=True)
