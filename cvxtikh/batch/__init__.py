"""One model and many data sets.

`many` hands the sets to `workers` and keeps their results in a `checkpoint`; `bands` is the bootstrap.
"""

from cvxtikh.batch.bands import Bands, bootstrap
from cvxtikh.batch.many import Batch, solve_many

__all__ = ["Bands", "Batch", "bootstrap", "solve_many"]
