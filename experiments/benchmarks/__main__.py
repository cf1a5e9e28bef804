"""Run the benchmarks on one thread and print a Markdown table; name modules to run only those."""

import os
import sys
import warnings
from importlib import import_module

MODULES = (
    "compiler",
    "exact",
    "smooth_terms",
    "counts",
    "low_rank",
    "images",
    "images_choice",
    "many_weights",
    "batch",
    "checks",
    "trust",
)

if __name__ == "__main__":
    # Set before NumPy is imported, and inherited by the processes that measure memory.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"))
    # The notes of a rule would break up the table.
    warnings.simplefilter("ignore", UserWarning)
    print("| work | times | result | target |\n| --- | --- | --- | --- |")
    for module in sys.argv[1:] or MODULES:
        for row in import_module(f"experiments.benchmarks.{module}").rows():
            missed = "" if row.met is None or row.met else " (missed)"
            print(f"| {row.work} | {row.figures} | {row.result} | {row.target}{missed} |", flush=True)
