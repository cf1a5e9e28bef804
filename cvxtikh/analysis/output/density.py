"""u as the density that its field draws, which does not change with the spacing of the grid."""

from typing import NamedTuple

import numpy as np

from cvxtikh.analysis.data.measurements import Axis, labelled
from cvxtikh.analysis.setup.resolving import Setup
from cvxtikh.fields.field import Density
from cvxtikh.results import Array


class DensityScale(NamedTuple):
    """How a run's u becomes its field's density.

    Attributes
    ----------
    widths
        The width of each point's cell, in the variable in which the field takes its density.
    is_density
        Whether u is that density already, and not an amount at each point.
    """

    form: Density
    axis: Axis
    data_unit: str
    widths: Array
    is_density: bool

    def factor(self, u: Array) -> Array:
        """What multiplies u and its band; for many sets, each set's. A u of no area is not normalised."""
        factor = np.ones_like(self.widths) if self.is_density else 1 / self.widths
        if not self.form.normalised:
            return factor
        area = np.sum(u * factor * self.widths, axis=-1, keepdims=True)
        return factor / np.where(area > 0, area, 1)

    @property
    def label(self) -> str:
        """The density's name with its unit, if that is known."""
        name, per_log, _, normalised = self.form
        if per_log:
            return labelled(name, "" if normalised else self.data_unit)
        above = "1" if normalised else _bracketed(self.data_unit)
        return labelled(name, above and self.axis.unit and f"{above}/{_bracketed(self.axis.unit)}")

    @property
    def meaning(self) -> str:
        """A sentence for the reader of its picture."""
        variable = f"ln {self.axis.name}" if self.form.per_log else self.axis.name
        what = "The share" if self.form.normalised else "The amount"
        return f"{what} in a range is the integral of {self.form.name} over {variable}."


def density_scale(setup: Setup) -> DensityScale | None:
    """None if the field draws u as it is, or if the grid has no cells, as components or ties have none."""
    forward = setup.forward
    form = forward.view.density
    points, places = np.unique(forward.axis.points, return_inverse=True)
    if form is None or forward.components or len(points) < max(len(places), 2):
        return None
    widths = np.gradient(np.log(points) if form.per_log else points)[places]
    return DensityScale(form, forward.axis, setup.data.y_unit, widths, forward.density)


def _bracketed(unit: str) -> str:
    return f"({unit})" if "/" in unit or " " in unit else unit
