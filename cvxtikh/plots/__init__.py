"""Results in, Matplotlib figures out.

Every function returns a `Figure` that pyplot does not know of: save it with ``savefig``, or leave it as the
value of a notebook cell. Given `ax`, a function draws there instead, dividing it if it needs several panels.
"""

from cvxtikh.plots.choices import criterion, l_curve
from cvxtikh.plots.fields import fit, residuals, solution
from cvxtikh.plots.plane import eta_plane

__all__ = ["criterion", "eta_plane", "fit", "l_curve", "residuals", "solution"]
