"""The options of penalties, constraints and rules as Python takes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cvxtikh.analysis.data.measurements import Measurements
from cvxtikh.analysis.data.tables import read_other, read_values
from cvxtikh.analysis.description import ranges
from cvxtikh.analysis.description.sections import Call, File
from cvxtikh.analysis.setup.builders import APPLIED
from cvxtikh.analysis.setup.defaults import point_weights
from cvxtikh.analysis.setup.forward_map import ForwardMap
from cvxtikh.errors import InputError
from cvxtikh.operators.base import parts_of
from cvxtikh.results import Array
from cvxtikh.spelling import option


@dataclass(frozen=True)
class Arguments:
    """Reads the files that options name, and fills in ``spacing=grid`` and ``operator=weights``."""

    forward: ForwardMap
    data: Measurements
    decimal: str | None

    def of(self, call: Call, size: int | None = None) -> dict[str, Any]:
        """The options of a call. A file holds `size` values: by default, one for each unknown on the grid."""
        return {key: self._value(key, item, size or self._unknowns) for key, item in call.options.items()}

    def split(self, call: Call) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options of a penalty or a constraint: its own, and those for `penalties.apply`."""
        own = self.of(call)
        applied = {key: own.pop(key) for key in APPLIED if key in own}
        if applied.get("part") in self.forward.free_terms:
            applied["part"] = parts_of(self.forward.K)[applied["part"]].entries
        elif "part" in applied:
            if len(self.forward.shape) > 1:
                raise InputError("part is for a signal; for part of an image, write the penalty in a plugin.")
            applied["part"] = ranges.positions(applied["part"], self.forward.shape[0], "part")
        elif self.forward.free_terms:
            applied["part"] = parts_of(self.forward.K)["u"].entries
        return own, applied

    def truth(self, file: File) -> Array:
        truth = self._read(file, self._unknowns)
        if truth.size != self._unknowns or np.iscomplexobj(truth) or not truth.any():
            raise InputError(
                f"{option.truth} must hold {self._unknowns} real values, not all zero, but holds "
                f"{truth.size}."
            )
        return truth

    @property
    def _unknowns(self) -> int:
        return parts_of(self.forward.K)["u"].size

    def _read(self, file: File, size: int) -> Array:
        """A file's values. If the data's rows were sorted, a value for each row is sorted with them."""
        values = read_values(file, self.decimal, size)
        order = self.forward.order
        return values[order] if order is not None and values.shape == order.shape else values

    def _value(self, key: str, item: Any, size: int) -> Any:
        if isinstance(item, File) and key == "operator":
            return read_other(item, self.decimal).array()
        if isinstance(item, File):
            return self._read(item, size)
        if (key, item) == ("operator", "weights"):
            return sparse.diags_array(point_weights(self.forward, self.data))
        return self._steps() if (key, item) == ("spacing", "grid") else item

    def _steps(self) -> Any:
        """The steps between the points of u; on a logarithmic grid, in decades."""
        if not self.forward.axes:
            raise InputError(
                f"spacing=grid needs the points of u. Give {option.grid}, or the spacing as a number."
            )
        scaled = [np.log10(axis.points) if axis.is_log else axis.points for axis in self.forward.axes]
        steps = [np.abs(np.diff(points)) for points in scaled]
        return steps[0] if len(steps) == 1 else steps
