"""Keep small solves on one BLAS thread.

NumPy and SciPy each ship a BLAS with its own spinning threads. On small matrices the two pools fight for the
cores, and a solve takes many times longer than on one thread.
"""

from functools import cache

from threadpoolctl import LibController, ThreadpoolController

_LARGE = 1000


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class OneThread:
    """Limits BLAS to one thread in a ``with`` block, unless the problem is large.

    threadpoolctl's own limiter takes too long to enter for each solve.
    """

    def __init__(self, unknowns: int) -> None:
        self._libraries = _libraries() if unknowns < _LARGE else []

    def __enter__(self) -> None:
        self._busy = [
            (library, count) for library in self._libraries if (count := library.get_num_threads()) > 1
        ]
        for library, _ in self._busy:
            library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, count in self._busy:
            library.set_num_threads(count)
