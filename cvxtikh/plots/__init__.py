"""Matplotlib figures of results.

Every function returns a `Figure`: save it with ``savefig``, leave it as the value of a notebook cell, or call
``pyplot.show()``. Given `ax`, a function draws there instead, dividing it if it needs several panels.
"""

from cvxtikh.plots.choices import criterion, l_curve
from cvxtikh.plots.data import fit, nyquist, residuals
from cvxtikh.plots.plane import eta_plane
from cvxtikh.plots.unknown import solution

__all__ = ["criterion", "eta_plane", "fit", "l_curve", "nyquist", "residuals", "solution"]
