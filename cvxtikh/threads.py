"""Keep small solves on one BLAS thread.

NumPy and SciPy each ship a BLAS with its own spinning threads. On small matrices the two pools fight for the
cores, and a solve takes many times longer than on one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_LARGE = 1000


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread(unknowns: int) -> Iterator[None]:
    """Limit BLAS to one thread, unless the problem is large. threadpoolctl's own limiter is too slow here."""
    busy = [
        (lib, count) for lib in _libraries() if unknowns < _LARGE and (count := lib.get_num_threads()) > 1
    ]
    for library, _ in busy:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in busy:
            library.set_num_threads(count)
