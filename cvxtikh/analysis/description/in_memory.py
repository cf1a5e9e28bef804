"""Arrays that a caller in Python gives where the command line takes a file."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxtikh.errors import InputError
from cvxtikh.files.reading.table import from_array


class InMemory:
    """An array that stands in for a file. It is saved with the results, for their problem file to name."""

    def __init__(self, name: str, values: Any) -> None:
        if hasattr(values, "matvec"):
            if not hasattr(values, "A"):
                raise InputError(f"An operator cannot be saved as {name}. Give an array, or use ct.Model.")
            values = values.A
        try:
            # A copy, since the caller may change the array before the results are saved.
            values = values.copy() if sparse.issparse(values) else np.array(values, ndmin=1, subok=True)
        except ValueError:
            raise InputError(f"The rows of {name} differ in length. Give a rectangular array.") from None
        if np.ma.isMaskedArray(values):
            values = (1.0 * values).filled(np.nan)
        self.table = from_array(values, name)
        self.suffix = ".npz" if sparse.issparse(values) else ".npy"
        self.name = f"input-{name.replace(' ', '-')}{self.suffix}"

    def __str__(self) -> str:
        return self.table.source
